"""How much more memory this process may take, and whether a grid fits in it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
from dask.base import get_scheduler

from gridmos.core.errors import InputError
from gridmos.runtime.parallel import tasks_at_once

# For each cell of a cube, as measured on the raw wind: its place in the input's grid, and a
# float32 of each variable in each running task. A trained model takes more.
SHARED_BYTES, VALUE_BYTES = 20, 4


def require_room(shape: tuple[int, int], *, variables: int, maps: int) -> None:
    """Refuse a grid whose maps cannot be made here. Other machines have their own memory."""
    by_process = _threads_here()
    processes, threads = min(len(by_process), maps), min(sum(by_process), maps)
    if not threads:
        return
    needed = shape[0] * shape[1] * (SHARED_BYTES * processes + VALUE_BYTES * variables * threads)
    left = room(processes)
    if needed > left:
        fewer = "fewer --workers, " if threads > 1 else ""
        raise InputError(
            f"A grid of {shape[0]:,} x {shape[1]:,} cells needs about {needed / 1e9:.1f} GB of "
            f"memory, and {left / 1e9:.1f} GB is left. Use {fewer}a coarser grid or a smaller "
            "area, or allow more memory."
        )


def _threads_here() -> list[int]:
    """Of each process that runs tasks on this machine, as far as is known."""
    if threads := tasks_at_once():
        return [threads]
    from distributed import LocalCluster

    client = get_scheduler().__self__
    return list(client.nthreads().values()) if isinstance(client.cluster, LocalCluster) else []


def room(processes: int) -> int:
    """In bytes: the least that the machine, a container or batch job, and `ulimit -v` allow."""
    process = psutil.Process()
    used = process.memory_info()
    left = [limit - used.rss for limit in (psutil.virtual_memory().total, *_group_limits())]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            left.append((address_space - used.vms) * processes)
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
