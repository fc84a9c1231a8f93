"""Have the C library reuse the memory of one block's arrays for the next."""

import ctypes
import platform

# The parameters of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """Call this early, and only in a process of our own: it cannot be undone.

    Otherwise glibc hands large arrays back to the system, which clears their pages again for each
    block, and no thread can use what another has freed.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting in (_ARENA_MAX, 1), (_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**28):
            ctypes.CDLL(None).mallopt(*setting)
