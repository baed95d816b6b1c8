"""Single GRIB messages by byte range: checked against the index, cached, and decoded."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.grib import reading as grib
from gridmos.ingest.grib.messages import number
from gridmos.ingest.live.fetching import Download
from gridmos.ingest.live.indexes import Promise
from gridmos.ingest.sources import Entry, Source, recognise
from gridmos.ingest.vocabulary import Unpacking
from gridmos.storage import cache, http

REDUCTIONS = {"prmsl", "mslet", "mslma"}  # different fields, all read as pressure@msl


@dataclass(frozen=True)
class RemoteFile:
    url: str
    case: Case
    digest: str  # of the index, so that a file published anew is fetched anew
    servers: http.Mirrors

    def entry(self, promise: Promise) -> Path:
        key = hashlib.sha256(f"{self.url} {self.digest} {promise.offset}".encode()).hexdigest()
        return cache.cache_folder() / "messages" / key[:2] / key[2:32]

    def message(self, promise: Promise) -> tuple[bytes, grib.Header]:
        """The promised message, from the cache or else the server. Only a good one is kept."""
        if cache.has(copy := self.entry(promise)):
            with suppress(FileNotFoundError, InputError):
                return self._checked(copy.read_bytes(), promise)
        content = http.get_range(self.url, promise.offset, promise.length, self.servers)
        message, header = self._checked(content, promise)
        with cache.new_entry(copy) as draft:
            draft.write_bytes(message)
        return message, header

    def _checked(self, content: bytes, promise: Promise) -> tuple[bytes, grib.Header]:
        if not content.startswith(b"GRIB"):
            found = "no GRIB message starts there" if content else "the file ends before that"
            raise self._broken(promise, found)
        length = number(content, 8, 8) if number(content, 7) == 2 else number(content, 4, 3)
        message = content[:length]
        if len(message) < length or not message.endswith(b"7777"):
            raise self._broken(promise, "the message there is cut short")
        headers = [header for header, _ in grib.headers(io.BytesIO(message), self.url)]
        if promise.part >= len(headers):
            raise self._broken(promise, f"the message there has no field {promise.part + 1}")
        header = headers[promise.part]
        if header.case != self.case or not _is_promised(header, promise):
            when = header.case or "a span of time"
            found = f"the message there is {header.name} at level {header.level} for {when}"
            raise self._broken(promise, found)
        return message, header

    def _broken(self, promise: Promise, found: str) -> InputError:
        return InputError(
            f"{self.url} does not match its index, which puts {promise.field} for {self.case} at "
            f"byte {promise.offset}: {found}. Use another mirror, download the whole file and "
            "give that as input, or pass --allow-gaps."
        )


def _is_promised(header: grib.Header, promise: Promise) -> bool:
    name = header.name.lower()
    meaning = recognise(Entry(), name, header.code, name.lstrip("0123456789"))  # as in 200u
    return (
        meaning is not None
        and meaning.field(header.level) == promise.field
        and header.rank == promise.layer
        and (name == promise.name or not {name, promise.name} <= REDUCTIONS)
    )


def is_wind(field: str) -> bool:
    return field.startswith(("u@", "v@"))


@dataclass(frozen=True, eq=False)
class RangeReader:
    """Positions are the index's promises. `grid` and `along_grid` were learnt from one message."""

    file: RemoteFile
    grid: Grid
    along_grid: bool
    source: Source

    @property
    def path(self) -> str:
        return self.file.url

    def download(self, promise: Promise) -> Download:
        fetch = partial(self.file.message, promise)
        return Download(self.file.entry(promise), promise.length, fetch)

    def read(self, positions: Sequence[Promise], window: Window) -> Array:
        out = np.empty((len(positions), *window.shape), np.float32)
        for promise, to in zip(positions, out, strict=True):
            message, header = self.file.message(promise)
            stored = grib.stored_grid(header, self.path, self.source)
            turned = grib.along_grid(stored, self.source) != self.along_grid
            if not stored.layout.grid.matches(self.grid) or (turned and is_wind(promise.field)):
                raise InputError(
                    f"{self.path} has {promise.field} on another grid, or along other axes, than "
                    f"the other fields asked for: {stored.layout.grid}, against {self.grid}. "
                    "If the model changed, choose a --period on one side of the change."
                )
            where = f"{self.path}: '{header.name}'"
            unpack = Unpacking.of(where, promise.field, header.units, fills=(grib.MISSING,))
            if header.product.period == 0:  # a maximum over no time
                unpack = unpack.blank()
            position = (promise.offset, promise.part)
            unpack(grib.decode_window(message, position, stored, window, self.path), to)
        return out
