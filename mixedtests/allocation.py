"""Keeping the C library from returning each batch's temporaries to the system, to fault them in again for the next."""

import ctypes
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

_KEPT = 30 * 2**20  # bytes
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _USUAL_MMAP_THRESHOLD = -1, -3, 2**17  # as in glibc's mallopt(3)


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Dask's workers have a low threshold, which makes a screen several times as slow. It is put back afterwards."""
    fixed = _trim_threshold_at_start()
    if fixed is None or fixed > _KEPT or platform.libc_ver()[0] != "glibc":
        keep_freed_memory()
        yield
        return
    _set_thresholds(2 * _KEPT, _KEPT)
    try:
        yield
    finally:
        _set_thresholds(fixed, _USUAL_MMAP_THRESHOLD)


@cache
def keep_freed_memory() -> None:
    """glibc keeps free memory up to twice the largest block that it has mapped and released. This is never touched."""
    np.empty(_KEPT, dtype=np.uint8)


@cache
def _trim_threshold_at_start() -> int | None:
    """glibc reads it only then. A process that starts Dask's workers sets it later, for them alone."""
    with suppress(OSError):
        if found := re.search(rb"(?:^|\0)MALLOC_TRIM_THRESHOLD_=(\d+)\0", Path("/proc/self/environ").read_bytes()):
            return int(found[1])
    return None


def _set_thresholds(trim: int, mmap: int) -> None:
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_TRIM_THRESHOLD, trim)
    mallopt(_MMAP_THRESHOLD, mmap)
