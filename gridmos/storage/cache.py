"""The cache of downloads and of results that can be made again, and its size limit.

An entry's modification time is that of its last use, and the least recently used go first. Each
process that uses the cache keeps a claim in `jobs/`, which says since when: nothing that has been
used since then is dropped.
"""

from __future__ import annotations

import atexit
import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dask.utils import parse_bytes

from gridmos.core.errors import GridmosError, InputError, Outage, note, warn
from gridmos.core.times import DAY
from gridmos.runtime import process

PARTS = ("messages", "files", "mesonet", "analyses")  # nothing else in the folder is touched
DEFAULT_LIMIT = "20GB"
NOTABLE, LARGE = 10**8, 2 * 10**9  # bytes: a download that earns a note, and a warning
RENEW_SECONDS, LAPSE_SECONDS = 60, 600


def cache_folder() -> Path:
    """GRIDMOS_CACHE, or else the user's cache folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("GRIDMOS_CACHE") or home / "gridmos")


def limit() -> int:
    text = os.environ.get("GRIDMOS_CACHE_LIMIT") or DEFAULT_LIMIT
    with suppress(ValueError):
        if text[0].isdigit():
            return parse_bytes(text)
    raise InputError(f"GRIDMOS_CACHE_LIMIT is '{text}', which is not a size. Write it as 20GB.")


def in_words(size: float) -> str:
    """
    >>> in_words(3.74e9), in_words(806178)
    ('3.7 GB', '806 kB')
    """
    scale, unit = next((u for u in ((1e9, "GB"), (1e6, "MB")) if size >= u[0]), (1e3, "kB"))
    return f"{size / scale:,.{int(size < 10 * scale)}f} {unit}"


def has(entry: Path) -> bool:
    """Whether the entry is there. If so, it stays for as long as this job runs."""
    if not os.path.isfile(entry):
        return False
    _claim()
    try:
        os.utime(entry)
    except OSError:  # just dropped; or another user's, which may still be read
        return entry.is_file()
    return True


@contextmanager
def new_entry(entry: Path) -> Iterator[Path]:
    """Give a path to write; on success it becomes the entry at once."""
    claim, draft = _claim(), entry.with_name(f".{uuid.uuid4().hex[:8]}.{entry.name}")
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Outage(  # and not the input's fault, which could become a gap
            f"The cache {entry.parent} cannot be made ({error.strerror}). Set GRIDMOS_CACHE to a "
            "folder that you can write."
        ) from error
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        claim.added += draft.stat().st_size
        draft.replace(entry)
    finally:
        draft.unlink(missing_ok=True)
    if claim.added > max(claim.limit // 20, NOTABLE):
        claim.added = 0
        trim(claim.folder, claim.limit)


def make_room(size: int, what: str) -> None:
    """Before a download: say its size, drop old entries for it, and stop if it cannot fit."""
    folder, most = cache_folder(), limit()
    _claim()
    trim(folder, most - size)
    if (short := size - free_space()) > 0:
        trim(folder, sum(size for _, size, _ in _entries(folder)) - short)
    if size > (free := free_space()):
        raise GridmosError(
            f"Fetching {what} needs {in_words(size)} in the cache {folder}, whose disk has "
            f"{in_words(free)} free. Ask for less, free some space, or set GRIDMOS_CACHE to a "
            "folder on a larger disk."
        )
    said = f"Fetching {in_words(size)} into {folder} ({in_words(free)} free): {what}."
    if size > most:
        said += f" That passes GRIDMOS_CACHE_LIMIT, so only {in_words(most)} will be kept after."
    (warn if size >= LARGE else note)(said)


def free_space() -> int:
    folder = cache_folder().absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def trim(folder: Path, most: int) -> None:
    """Drop the least recently used entries, down to `most` bytes, but none that a job needs."""
    entries = sorted(_entries(folder))
    excess = sum(size for _, size, _ in entries) - most
    needed_since = _oldest_claim(folder)
    for _, size, path in entries:
        if excess <= 0:
            return
        with suppress(OSError):
            if path.stat().st_mtime < needed_since:  # now, since a job may just have taken it up
                path.unlink()
                excess -= size


def _entries(folder: Path) -> Iterator[tuple[float, int, Path]]:
    for part in PARTS:
        for inner, _, names in os.walk(folder / part):
            for path in (Path(inner, name) for name in names):
                with suppress(OSError):
                    facts = path.stat()
                    yield facts.st_mtime, facts.st_size, path


def _oldest_claim(folder: Path) -> float:
    """Claims that have lapsed are removed."""
    oldest = float("inf")
    for path in folder.glob("jobs/*.claim"):
        with suppress(OSError, ValueError, KeyError):
            said = json.loads(path.read_text())
            if process.has_ended(said) or time.time() - path.stat().st_mtime > LAPSE_SECONDS:
                path.unlink()
            else:
                oldest = min(oldest, said["since"])
    return oldest


class _Claim:
    """A command's claim lasts until it ends. Any other process, such as a notebook or a worker,
    may live for ever, and so claims only what it has used in the last day."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.limit, self.added = folder, limit(), 0
        self.path = folder / "jobs" / f"{uuid.uuid4().hex}.claim"
        self.since, self.pid = time.time() - 2, os.getpid()  # file times can be that coarse
        self.ended = threading.Event()
        self._write()
        threading.Thread(target=self._renew, daemon=True).start()
        atexit.register(self.end)

    def end(self) -> None:
        if not self.ended.is_set() and self.pid == os.getpid():
            self.ended.set()
            with suppress(OSError):
                self.path.unlink()
            trim(self.folder, self.limit)

    def _renew(self) -> None:
        while not self.ended.wait(RENEW_SECONDS) and self.folder.exists():
            if not _in_job.is_set():
                self.since = max(self.since, time.time() - DAY)
            self._write()

    def _write(self) -> None:
        draft = self.path.with_suffix(".draft")
        with suppress(OSError):  # a cache that cannot be written cannot be trimmed either
            self.path.parent.mkdir(parents=True, exist_ok=True)
            owner = {"host": socket.gethostname(), "pid": self.pid}
            draft.write_text(json.dumps(owner | {"since": self.since}))
            draft.replace(self.path)


_claims: dict[tuple[int, Path], _Claim] = {}
_claiming, _in_job = threading.Lock(), threading.Event()


def _claim() -> _Claim:
    with _claiming:
        if (key := (os.getpid(), cache_folder())) not in _claims:
            _claims[key] = _Claim(key[1])
        return _claims[key]


@contextmanager
def job() -> Iterator[None]:
    """Keep all that the block uses until it ends, and then bring the cache within its limit."""
    _in_job.set()
    try:
        yield
    finally:
        _in_job.clear()
        while _claims:
            _claims.popitem()[1].end()
