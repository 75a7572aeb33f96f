"""Training frees and allocates the same large arrays at every step."""

import ctypes
import platform

_M_TRIM_THRESHOLD = -1  # mallopt's names for its parameters
_M_MMAP_THRESHOLD = -3
_MAX_KEPT = 512 << 20  # bytes
_MAX_MMAP_THRESHOLD = 32 << 20  # the most that glibc allows


def keep_freed_memory() -> None:
    """Have glibc reuse it. By default it goes back to the kernel, which clears every page again for the next step."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _MAX_MMAP_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, _MAX_KEPT)
