"""Memory for large results."""

import contextlib
import math
import mmap

import numpy as np

from atmoref.physics.constants import Floats

_HUGE_PAGE = 2 << 20  # bytes


def result_array(shape: tuple[int, ...]) -> Floats:
    """Like ``np.empty``, but a large one goes back to the system as soon as it is dropped.

    The C allocator keeps freed chunks in an arena for each thread, which lets a long run creep
    up to half as much memory again as a short one.
    """
    size = 8 * math.prod(shape)
    if size < 2 * _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.empty(shape)
    pages = mmap.mmap(-1, size + -size % _HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with contextlib.suppress(OSError):  # huge pages are only quicker
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, count=size // 8).reshape(shape)
