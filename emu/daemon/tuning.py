"""Settings of the process that keep the daemon small, and quick to answer."""

import ctypes
import gc
import sys
from contextlib import suppress

M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8  # of glibc's malloc.h
LARGE_BYTES = 128 * 1024
SWITCH_S = 0.0005  # how long a busy thread may keep another from the interpreter


def tune_process() -> None:
    """Call it after the imports, and before any thread starts."""
    # A command should wait neither for a collection over all the imports, nor long for a solve.
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(SWITCH_S)
    with suppress(AttributeError, OSError):  # other C libraries lack it
        library = ctypes.CDLL(None)
        library.mallopt(M_ARENA_MAX, 1)  # or each thread would keep a heap of its own
        library.mallopt(M_MMAP_THRESHOLD, LARGE_BYTES)  # so that a solve's arrays are given back
