"""Many requests at once, however few cores there are; and a job's downloads, sized beforehand."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from functools import cache as remembered
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import dask

from gridmos.core.errors import InputError, note, warn
from gridmos.ingest.records import Ref
from gridmos.runtime.parallel import progress
from gridmos.storage import cache

T = TypeVar("T")
R = TypeVar("R")
CONNECTIONS, MOST_CONNECTIONS = 16, 256
_THIS_MACHINE = (None, "threads", "threading", "synchronous", "sync", "single-threaded")


class Download(NamedTuple):
    """What a reader of remote maps gives, from its method `download(position)`."""

    entry: Path  # in the cache
    size: int | None  # the index does not state that of a file's last message
    fetch: Callable[[], object]


def connections() -> int:
    text = os.environ.get("GRIDMOS_CONNECTIONS") or str(CONNECTIONS)
    if not text.strip().isdecimal() or not 1 <= int(text) <= MOST_CONNECTIONS:
        raise InputError(f"GRIDMOS_CONNECTIONS is '{text}'. Give 1 to {MOST_CONNECTIONS}.")
    return int(text)


@remembered
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """One for a process, whose threads keep their connections. A fork needs its own."""
    return ThreadPoolExecutor(size, "gridmos-fetch")


def at_once(request: Callable[[T], R], items: Sequence[T], *, label: str = "") -> list[R]:
    """`request(item)` for each item, in order. The first failure stops the rest."""
    size, report = connections(), progress.get() if label else lambda *_: None
    flying: deque[Future[R]] = deque()
    results: list[R] = []
    report(label, 0, len(items))
    try:
        while len(results) < len(items):
            for item in items[len(results) + len(flying) : len(results) + 4 * size]:
                flying.append(_pool(size, os.getpid()).submit(copy_context().run, request, item))
            results.append(flying.popleft().result())
            report(label, len(results), len(items))
    except BaseException as error:
        running = [future for future in flying if not future.cancel()]
        wait(running if isinstance(error, Exception) else ())
        raise
    return results


def fetch_ahead(refs: Iterable[Ref | None]) -> None:
    """Before a job's tasks run: say how much they will download, and check that it fits.

    It is then fetched here, unless the tasks run on a cluster, whose workers fetch their own.
    """
    if not (wanted := _uncached(refs)):
        return
    cache.make_room(_size(wanted), f"{len(wanted):,} GRIB message{'s' * (len(wanted) > 1)}")
    if dask.config.get("scheduler", None) in _THIS_MACHINE:
        at_once(_fetch, wanted, label="Fetching")


def say_size(refs: Iterable[Ref | None]) -> None:
    """For a lazy result, which fetches nothing until its values are asked for."""
    if (size := _size(_uncached(refs))) >= cache.NOTABLE:
        free = cache.in_words(cache.free_space())
        (warn if size >= cache.LARGE else note)(
            f"Computing all of this will fetch {cache.in_words(size)} into {cache.cache_folder()} "
            f"({free} free). Select from it first, to fetch less."
        )


def fetch_together(refs: Iterable[Ref | None]) -> None:
    """Within a task: fetch its maps at once, not one by one as they are read."""
    if len(wanted := _uncached(refs)) > 1:
        at_once(_fetch, wanted)


def _uncached(refs: Iterable[Ref | None]) -> list[Download]:
    distinct = {one.entry: one for one in _downloads(refs)}
    return [one for one in distinct.values() if not cache.has(one.entry)]


def _size(downloads: Sequence[Download]) -> int:
    known = [one.size for one in downloads if one.size]
    return round(sum(known) * len(downloads) / max(len(known), 1))


def _downloads(refs: Iterable[Any]) -> Iterator[Download]:
    for reader, position in (ref for ref in refs if isinstance(ref, Ref)):
        if hasattr(reader, "download"):
            yield reader.download(position)
        elif type(position) is tuple:  # a map that is made from others
            yield from _downloads(position)


def _fetch(download: Download) -> None:
    with suppress(InputError):  # the task that reads it meets this again, and may leave a gap
        download.fetch()
