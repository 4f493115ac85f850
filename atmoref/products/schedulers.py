"""Which Dask scheduler is at work, and what to say when a cluster fails."""

import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import dask
import dask.system
from dask.base import get_scheduler


def active_client() -> Any:
    """The ``distributed.Client`` that is Dask's scheduler, if one is."""
    distributed = sys.modules.get("distributed")  # with no import of it, there is no client
    if distributed is None:
        return None
    chosen = dask.config.get("scheduler", None)
    chosen = getattr(chosen, "__self__", chosen)  # a user may give `client.get` for the client
    if isinstance(chosen, distributed.Client):
        return chosen
    try:
        client = distributed.Client.current()
    except ValueError:
        return None
    return client if get_scheduler() == client.get else None


def thread_count() -> int:
    """How many tasks the active scheduler runs at once."""
    if client := active_client():
        with naming_the_cluster(client):
            return max(sum(client.nthreads().values()), 1)
    if get_scheduler() is dask.get:
        return 1
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


@contextmanager
def naming_the_cluster(client: Any) -> Iterator[None]:
    """Turn the many errors of a lost scheduler or worker into one. `client` may be None."""
    if client is None:
        yield
        return
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    address = getattr(client.scheduler, "address", None)
    try:
        yield
    except Exception as error:
        lost = isinstance(error, KilledWorker | CancelledError | CommClosedError)
        if not lost and client.status == "running":
            raise
        raise OSError(
            f"The Dask cluster{f' at {address}' if address else ''} failed "
            f"({str(error).partition(chr(10))[0] or type(error).__name__}). Finished files are "
            "kept; run again for the rest."
        ) from error
