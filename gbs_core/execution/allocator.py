"""Keeps glibc's allocator from handing every freed array back to the system.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_=65536. Tasks make and free arrays of about a
megabyte all the time, and would then spend up to two thirds of their time on page faults.
"""

import ctypes
import gc
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The most that glibc chooses by itself when the variable is not set.
_MMAP_BYTES, _TRIM_BYTES = 2**25, 2**26


def return_freed_memory() -> None:
    """To the system, which takes a tenth of a second."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@cache
def reuse_freed_memory() -> None:
    """Make glibc reuse freed memory for the rest of this process.

    The process then holds on to 64 MB of free heap at most.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES)
        library.mallopt(_M_TRIM_THRESHOLD, _TRIM_BYTES)
