"""Keeping glibc's malloc from making a worker grow. Elsewhere these do nothing.

Each thread has a heap of its own, which keeps freed arrays for reuse. That is wanted while wide
circuits keep coming, as fresh pages are slow. Afterwards it would pass for a leak.
"""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's parameters
# The values to which glibc would raise them itself, as large arrays are freed.
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 64 << 20, 32 << 20
_libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def return_freed() -> None:
    """Give the system what is free in every heap, and what this thread's heap keeps on top."""
    if _libc is not None:
        _libc.mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        # `malloc_trim` leaves the top of a thread's heap alone. Only a large `free` trims that.
        _libc.mallopt(_TRIM_THRESHOLD, 0)
        bytearray(1 << 17)
        _libc.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
        _libc.malloc_trim(0)
