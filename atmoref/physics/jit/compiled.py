"""All use of numba: how kernels are compiled, and where the machine code is kept.

Kernels are serial and release the GIL, since Dask owns parallelism. No fast-math flag
that assumes away NaN is used.
"""

import functools
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba import types

from atmoref.physics.jit.numba_private import (
    NO_REFERENCE_COUNTS,
    NOT_FOR_C,
    NOT_FOR_PYTHON,
    caching_in,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    **NOT_FOR_C,
    **NO_REFERENCE_COUNTS,
}
_COMPILING = threading.Lock()

# numba compiles a helper once more for every literal that it is passed. These are not literals.
ZERO: Any = np.int64(0)
NO: Any = np.False_

FLOAT = types.float64
BOOLEAN = types.boolean


def floats(dimensions: int) -> Any:
    """The type of a contiguous float64 array."""
    return types.Array(types.float64, dimensions, "C")


def integers(dimensions: int) -> Any:
    """The type of a contiguous int64 array."""
    return types.Array(types.int64, dimensions, "C")


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that only compiled code calls."""
    options = {**_OPTIONS, **NOT_FOR_PYTHON, **options}
    return cast(Function, numba.njit(function, **options))


def inlined(function: Function) -> Function:
    """Like `helper`, for a function whose call would cost more than its body."""
    return helper(function, forceinline=True)


def summing_helper(function: Function) -> Function:
    """Like `inlined`, but sums may be reordered, which lets them use vector instructions."""
    return helper(function, forceinline=True, fastmath={"contract", "reassoc"})


def kernel(*argument_types: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile a function that Python calls, on first use, for these argument types alone.

    Input arrays are copied if their layout does not suit. Outputs must be new arrays.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        machine_code: list[Callable[..., Any]] = []

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if not machine_code:
                with _COMPILING:
                    if not machine_code:
                        machine_code.append(_compile(function, argument_types))
            return machine_code[0](
                *(
                    np.require(a, None, ["C", "W"]) if isinstance(a, np.ndarray) else a
                    for a in arguments
                )
            )

        return call

    return decorate


def is_first_use() -> bool:
    """True if no machine code is kept yet, so that the next calculation must compile."""
    try:
        return not any(_cache_folder().rglob("antenna_rays*.nbi"))
    except (OSError, RuntimeError):
        return True


def _compile(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    # A read-only, full or damaged cache must only cost time. A real fault recurs at the last try.
    for attempt in ("cached", "healed", "uncached"):
        try:
            if attempt == "healed":
                for entry in _cache_folder().rglob(f"*.{function.__name__}-*.nb?"):
                    entry.unlink(missing_ok=True)
            cached = attempt != "uncached"
            dispatcher = (
                _cached_dispatcher(function) if cached else numba.njit(function, **_OPTIONS)
            )
            dispatcher.compile(argument_types)
            break
        except Exception:
            if attempt == "uncached":
                raise
    dispatcher.disable_compile()
    return dispatcher


def _cached_dispatcher(function: Callable[..., Any]) -> Any:
    folder = _cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(folder)
    with caching_in(folder):
        return numba.njit(function, cache=True, **_OPTIONS)


@functools.cache
def _cache_folder() -> Path:
    """A folder for this source code on this kind of processor.

    numba notices changes to a kernel's own file only, not to its helpers. Its index can also
    be corrupted when unlike machines add to it at once. With one entry an index, racing
    writers write the same thing.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(llvmlite.binding.get_host_cpu_name().encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    for source in sorted(Path(__file__).parents[2].rglob("*.py")):
        text = source.read_bytes()
        if b"physics.jit.compiled" in text or source.stem in (
            "compiled",
            "constants",
            "numba_private",
        ):
            digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache") / "atmoref" / digest.hexdigest()[:16]
