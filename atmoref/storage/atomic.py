"""Files that are whole or absent.

A file is written in a hidden folder beside its destination and renamed when done. The writer
holds a lock in that folder, which the system releases however the process ends, so a later run
can tell the remains of a dead writer from the work of a live one.
"""

import errno
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from atmoref.errors import InputError

_WORKSPACE = re.compile(r"\.(.+)\.[^.]+\.partial")


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} exists. To replace it, pass overwrite=True (--overwrite).")


@contextmanager
def atomically(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends well."""
    while True:
        workspace = Path(tempfile.mkdtemp(".partial", f".{path.name}.", path.parent))
        with suppress(FileNotFoundError), (workspace / "lock").open("w") as lock:
            # A sweep may take the folder in the instant before it is locked.
            if _lock(lock) is False or not (workspace / "lock").exists():
                continue
            held = os.dup(lock.fileno())
            break
    try:
        yield workspace / "new"
        _publish(workspace / "new", path, overwrite)
    finally:
        shutil.rmtree(workspace, ignore_errors=True)
        os.close(held)
        shutil.rmtree(workspace, ignore_errors=True)  # NFS and Windows keep a file that is open


def _publish(temporary: Path, path: Path, overwrite: bool) -> None:
    if not overwrite and temporary.is_file():
        try:
            os.link(temporary, path)  # unlike a rename, it cannot replace a file made meanwhile
        except FileExistsError:
            raise already_exists(path) from None
        except OSError:
            pass  # the file system has no hard links
        else:
            return
    if path.exists() and not overwrite:
        raise already_exists(path)
    if path.is_dir():  # a folder cannot be renamed over another
        old = path.replace(temporary.with_name("old"))
        try:
            temporary.replace(path)
        except BaseException:
            old.replace(path)
            raise
    else:
        temporary.replace(path)


def sweep(folder: Path, names: Collection[str]) -> None:
    """Remove what dead writers of these files left in `folder`."""
    for workspace in folder.glob(".*.partial"):
        match = _WORKSPACE.fullmatch(workspace.name)
        if match and match[1] in names:
            with suppress(OSError), (workspace / "lock").open("a") as lock:
                if _lock(lock):
                    shutil.rmtree(workspace, ignore_errors=True)


def _lock(file: IO[str]) -> bool | None:
    """Whether the lock was free; None where the system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
