"""Asking the C library to reuse memory. Only a command may do so: it owns its process."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the parameters' numbers in glibc's malloc.h


def keep_freed_memory() -> None:
    """Keep up to 256 MB that is freed in pieces below 32 MB, the most that glibc allows.

    By default it returns a loop's temporaries to the system, which clears them for every round.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**28)
