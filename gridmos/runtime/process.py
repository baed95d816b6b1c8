"""Whole processes: settings for those that gridmos starts, and how a command ends."""

from __future__ import annotations

import atexit
import ctypes
import gc
import io
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

WHILE_IMPORTING, AFTERWARDS = 10_000_000, 100_000  # new objects between searches for cycles
_last_steps: ContextVar[list[Callable[[], None]] | None] = ContextVar("last_steps", default=None)


def tune() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a station's name must not stop a cron job
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing the scientific libraries makes a million lasting objects. Searching them for
    # cycles, over and over and once more at exit, would cost about a second.
    gc.set_threshold(WHILE_IMPORTING, 20, 20)
    atexit.register(gc.freeze)
    # glibc hands each large array back to the kernel, which must zero it again for the next.
    # Keeping that memory halves the time of most kernels.
    if mallopt := from_glibc("mallopt"):
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        for setting, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
            mallopt(setting, value)


def imports_done() -> None:
    """In a process that `tune` has set up, spare all that exists by now the search for cycles."""
    if gc.get_threshold()[0] == WHILE_IMPORTING:
        gc.freeze()
        gc.set_threshold(AFTERWARDS)


def hand_back() -> None:
    """Give the kernel the freed memory that `tune` keeps, and that Arrow does."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := from_glibc("malloc_trim"):
        trim(ctypes.c_size_t(0))


def tune_worker(dask_worker: Any) -> None:
    """Dask pauses a worker that nears its memory limit until its memory falls. So above half of
    the limit, the memory that `tune` keeps is handed back."""
    from tornado.ioloop import PeriodicCallback

    tune()
    imports_done()
    limit = dask_worker.memory_manager.memory_limit

    def check() -> None:
        if dask_worker.monitor.get_process_memory() > limit / 2:
            hand_back()

    if limit:
        watch = dask_worker.periodic_callbacks["gridmos"] = PeriodicCallback(check, 500)
        watch.start()


@contextmanager
def command() -> Iterator[None]:
    """Hold back what is given to `last_of_all` until the block has ended well."""
    steps: list[Callable[[], None]] = []
    token = _last_steps.set(steps)
    try:
        yield
    finally:
        _last_steps.reset(token)
    for step in steps:
        step()


@contextmanager
def interruptible() -> Iterator[None]:
    """Take SIGTERM, which batch systems send before they kill, as Ctrl-C: the block can clear up.

    A second one ends the process at once.
    """

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise KeyboardInterrupt("SIGTERM")

    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def last_of_all(step: Callable[[], None]) -> None:
    """Do `step` when the command ends; or, outside a command, now."""
    if (steps := _last_steps.get()) is None:
        step()
    else:
        steps.append(step)


def has_ended(owner: Mapping[str, Any]) -> bool:
    """Whether the process with this `host` and `pid` is known to be gone."""
    import psutil

    return owner["host"] == socket.gethostname() and not psutil.pid_exists(int(owner["pid"]))


def from_glibc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
