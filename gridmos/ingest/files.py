"""An input as it was when it was scanned: a later read gives those bytes, or is refused."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import os
import time
import zipfile
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from gridmos.core import limits
from gridmos.core.errors import InputError
from gridmos.runtime.outages import reaching
from gridmos.storage import cache, http
from gridmos.storage.files import (
    ZARR_MARKS,
    is_url,
    is_web,
    local_copy,
    locate,
    open_binary,
    stamp,
)

GZIP, BZIP2 = b"\x1f\x8b", b"BZh"
CLOCK_TICK_NS = 50_000_000  # a file system's clock may lag ours by this much


class ChangedInput(InputError):
    """An input is no longer what was scanned. This is never a gap: the whole run is in doubt."""

    @classmethod
    def of(cls, path: str) -> ChangedInput:
        return cls(
            f"{path} has changed since it was opened, so its values may not belong to its times. "
            "Wait until it is complete, or give a name that stays the same, and run again."
        )


@dataclass(frozen=True)
class InputFile:
    """One file, which may be compressed with gzip or bzip2."""

    path: str
    mark: Hashable
    packed: bool = False

    @classmethod
    def at(cls, path: str, *, packed: bool = False) -> InputFile:
        return cls(path, _mark(path), packed)

    def confirm(self) -> None:
        if _mark(self.path) != self.mark:
            raise ChangedInput.of(self.path)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Surround a read. A change is also the true cause of whatever else went wrong in it."""
        try:
            with reaching(self.path):
                yield
        except (InputError, FileNotFoundError):
            self.confirm()
            raise
        self.confirm()

    def local(self) -> str:
        """A path on this machine, with the plain content."""
        return str(self._unpacked()) if self.packed else local_copy(self.path)

    def open(self) -> BinaryIO:
        return open_binary(self.local() if self.packed else self.path)

    def _unpacked(self) -> Path:
        packed = local_copy(self.path)
        key = hashlib.sha256(f"unpacked {self.path} {self.mark} {packed}".encode()).hexdigest()
        if not cache.has(copy := cache.cache_folder() / "files" / key[:24]):
            with cache.new_entry(copy) as draft, draft.open("wb") as out:
                for block in _plain_blocks(packed, self.path):
                    out.write(block)
                self.confirm()
        return copy


def most_unpacked(path: str) -> int:
    """The bytes that a local compressed file may unpack to."""
    by_ratio = max(limits.PACKING_FREE_BYTES, limits.PACKING_RATIO * os.path.getsize(path))
    return min(by_ratio, limits.UNPACKED_BYTES)


def _plain_blocks(local: str, path: str) -> Iterator[bytes]:
    most = most_unpacked(local)
    try:
        with reaching(path), open(local, "rb") as file:
            opener = gzip.open if file.peek(2).startswith(GZIP) else bz2.open
            with opener(file, "rb") as plain:
                while block := plain.read(2**22):
                    if plain.tell() > most:
                        raise InputError(f"{path} is too large to be read packed. Unpack it first.")
                    yield block
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again.") from error


@dataclass(frozen=True)
class InputFolder:
    """A Zarr store. Listing it takes long, so each read looks only at the files that it used."""

    path: str
    stamp: str  # of every file in it
    root: InputFile  # its metadata
    since_ns: int

    @classmethod
    def at(cls, path: str) -> InputFolder:
        since_ns = time.time_ns() - CLOCK_TICK_NS
        keys = [f"{path.rstrip('/')}/{name}" for name in ZARR_MARKS]
        root = http.first_present(keys) if is_web(path) else next(filter(_mark, keys), None)
        return cls(path, _folder_stamp(path), InputFile.at(root or keys[0]), since_ns)

    def confirm(self) -> None:
        self.confirm_keys(())
        if _folder_stamp(self.path) != self.stamp:
            raise ChangedInput.of(self.path)

    def confirm_keys(self, keys: Iterable[str]) -> None:
        """The metadata and, on a disk, these files within the store."""
        if _mark(self.root.path) != self.root.mark:
            raise ChangedInput.of(self.path)
        if is_url(self.path):
            return
        # Two machines' clocks may differ, so a recent time is only a reason to look closer.
        if any(_touched_ns(os.path.join(self.path, key)) > self.since_ns for key in keys):
            self.confirm()


def _folder_stamp(path: str) -> str:
    """As `stamp`. A disk is listed directly, which takes a fraction of fsspec's time."""
    if is_url(path):
        return stamp(path)
    with reaching(path):
        facts = sorted(_files_in(path.removeprefix("file://"), ""))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _files_in(root: str, inner: str) -> Iterator[tuple[str, int, int]]:
    with suppress(FileNotFoundError), os.scandir(root + inner) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _files_in(root, f"{inner}/{entry.name}")
            elif entry.is_file():
                facts = entry.stat()
                yield f"{inner}/{entry.name}", facts.st_size, facts.st_mtime_ns


def _touched_ns(path: str) -> int:
    """When a file last changed; or, if it is absent, the folder that would hold it."""
    try:
        return os.stat(path).st_ctime_ns
    except (FileNotFoundError, NotADirectoryError):
        return _touched_ns(os.path.dirname(path) or ".")


def _mark(path: str) -> Hashable:
    """What changes with a file's content, and is the same on every machine; None if it is gone."""
    try:
        with reaching(path):
            if is_web(path):
                return http.describe(path)
            if not is_url(path):
                facts = os.stat(path.removeprefix("file://"))
                return facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
            system, inner = locate(path)
            info = system.info(inner)
            return tuple(str(info.get(k)) for k in ("size", "ETag", "LastModified", "mtime", "CRC"))
    except (FileNotFoundError, NotADirectoryError, http.NotFound, zipfile.BadZipFile):
        return None
