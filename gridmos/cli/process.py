"""Settings of the whole process, which a program may make and a library should not."""

from __future__ import annotations

import atexit
import ctypes
import gc
import io
import sys


def tune() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a station's name must not stop a cron job
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing the scientific libraries makes a million lasting objects. Searching them for
    # cycles, over and over and once more at exit, would cost about a second.
    gc.set_threshold(100_000, 20, 20)
    atexit.register(gc.freeze)
    # glibc hands each large array back to the kernel, which must zero it again for the next.
    # Keeping that memory halves the time of most kernels.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        for setting, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
            mallopt(setting, value)
