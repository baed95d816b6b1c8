"""How much more memory this process may take."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil


def room() -> int:
    """In bytes: the least that the machine, a container or batch job, and `ulimit -v` allow."""
    process = psutil.Process()
    used = process.memory_info()
    left = [limit - used.rss for limit in (psutil.virtual_memory().total, *_group_limits())]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            left.append(address_space - used.vms)
    return max(int(min(left)), 0)


def _group_limits() -> Iterator[int]:
    """Of this process's control group on Linux, and of those that hold it."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, path = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        group = PurePosixPath(path)
        for folder in (group, *group.parents) if name else ():
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int(Path(f"/sys/fs/cgroup/{controller}{folder}/{name}").read_text())
