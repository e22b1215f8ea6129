"""Asking the C library to reuse memory. Only a command may do so: it owns its process."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the parameters' numbers in glibc's malloc.h


def keep_freed_memory() -> None:
    """Keep up to 256 MB of freed memory for the next arrays.

    By default it returns a loop's temporaries to the system, which clears them for every round.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        if not mallopt(_MMAP_THRESHOLD, 2**28):
            mallopt(_MMAP_THRESHOLD, 2**25)  # the most that older versions take
        mallopt(_TRIM_THRESHOLD, 2**28)
