"""Settings for the processes that Tickloom starts. They change how long work takes, and no result."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

# The numbers of glibc's options, with their values.
_TRIM_THRESHOLD = -1, 128 * 2**20
_MMAP_THRESHOLD = -3, 32 * 2**20


@cache
def tune_memory() -> None:
    """Search for garbage seldom, and keep freed memory for the next array."""
    gc.set_threshold(100_000)  # else importing a library takes twice as long
    atexit.register(gc.freeze)  # spares the exit a search through all the libraries' objects
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            for option in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
                ctypes.CDLL(None).mallopt(*option)


def take_cores(number: int, sharing: int) -> None:
    """Hold this process to its share of its parent's cores, or with ``sharing`` 1 give it all of them.

    Polars hands each step to a thread of its own. On a busy machine that is far quicker if the thread is on this core.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            cores = sorted(os.sched_getaffinity(os.getppid()))
            # With cores left over, the system knows better which are free.
            share = cores[number % sharing :: sharing] if len(cores) == sharing else cores
            for thread in Path("/proc/self/task").iterdir():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(int(thread.name), share)
