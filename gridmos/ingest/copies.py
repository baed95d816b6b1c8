"""Maps that are decoded once into a working folder, so that any of their rows is cheap to read.

A GRIB message or a large chunk can only be decoded whole. Work that goes through an archive a
band of rows at a time would decode each map again for every band.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import GridmosError, InputError
from gridmos.core.memo import digest
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.archive import Archive
from gridmos.ingest.files import ChangedInput
from gridmos.ingest.live.fetching import fetch_together
from gridmos.ingest.records import Ref, read_maps
from gridmos.storage.files import locate

# A map is packed in 16 bits between its least and greatest value, as GRIB does, with a code for
# a missing value. A file holds that least value and the step, and then the rows.
MISSING, HEADER_BYTES = 2**16 - 1, 8
TASK_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Copies:
    """A reader of such files, whose positions are their names."""

    path: str  # of the folder
    grid: Grid
    window: Window  # the part of each map that is kept

    def read(self, positions: Sequence[str], window: Window) -> Array:
        """Beyond the part that is kept, a map is missing."""
        kept, (system, folder) = self.window, locate(self.path)
        top, bottom = max(window.top, kept.top), min(window.bottom, kept.bottom)
        columns = (window.columns(self.grid.x.size) - kept.left) % self.grid.x.size
        is_kept, width = columns < kept.shape[1], kept.shape[1]
        is_whole_width = np.array_equal(columns, np.arange(width))
        out = np.full((len(positions), *window.shape), np.nan, np.float32)
        start, size = HEADER_BYTES + 2 * width * (top - kept.top), 2 * width * (bottom - top)
        for name, result in zip(
            positions, out[:, top - window.top : bottom - window.top], strict=True
        ):
            try:
                with system.open(f"{folder}/{name}", "rb", cache_type="none") as file:
                    least, step = np.frombuffer(file.read(HEADER_BYTES), "<f4")
                    file.seek(start)
                    codes = np.frombuffer(file.read(size), "<u2").reshape(bottom - top, width)
            except (FileNotFoundError, ValueError) as error:
                raise GridmosError(
                    f"{self.path}/{name} has gone or is cut short. Remove that folder, and run the "
                    "same command again."
                ) from error
            if is_whole_width:
                _unpack(codes, least, step, result)
            else:
                codes = np.where(is_kept, codes[:, np.minimum(columns, width - 1)], MISSING)
                _unpack(codes, least, step, result)
        return out


def _unpack(codes: Array, least: float, step: float, out: Array) -> None:
    np.multiply(codes, step, out=out, dtype=np.float32)
    out += least
    if codes.max(initial=0) == MISSING:
        out[codes == MISSING] = np.nan


def _packed(values: Array) -> bytes:
    least, most = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    step = np.float32(np.fmax(most - least, 1e-20) / (MISSING - 1))
    least = np.rint(least / step) * step if most > least else least  # so that zero stays zero
    codes = (values - least) / step
    codes = np.fmin(np.rint(codes, out=codes).clip(0, MISSING - 1, out=codes), MISSING, out=codes)
    return b"".join([np.array([least, step], "<f4").tobytes(), codes.astype("<u2").tobytes()])


@dataclass(frozen=True, eq=False)
class Copying:
    """One task: some maps of one field, by the names of their copies."""

    copies: Copies
    refs: Mapping[str, Ref]

    def packed(self, *, allow_gaps: bool) -> tuple[dict[str, bytes], list[str]]:
        """The content of each copy, and why any of them is a gap."""
        refs, window = list(self.refs.values()), self.copies.window
        try:
            fetch_together(refs)
            return dict(zip(self.refs, map(_packed, read_maps(refs, window)), strict=True)), []
        except InputError as error:
            if not allow_gaps or isinstance(error, ChangedInput):
                raise
            if len(refs) == 1:
                blank = _packed(np.full(window.shape, np.nan, np.float32))
                return dict.fromkeys(self.refs, blank), [str(error)]
        files: dict[str, bytes] = {}
        failures: list[str] = []
        for name, ref in self.refs.items():
            file, failed = replace(self, refs={name: ref}).packed(allow_gaps=True)
            files |= file
            failures += failed
        return files, failures


def with_copies(
    archive: Archive,
    wanted: Sequence[Ref | None],
    folder: str,
    window: Window,
    done: Collection[str],
) -> tuple[Archive, list[Copying]]:
    """The archive as it reads once the `wanted` maps are copied; and the tasks that copy those
    which are not yet `done`."""
    if window.shape[1] >= archive.grid.x.size:
        window = Window(window.top, window.bottom, 0, archive.grid.x.size)
    copies, chosen = Copies(folder, archive.grid, window), {id(ref) for ref in wanted}
    at_once = max(TASK_CELLS // (window.shape[0] * window.shape[1]), 1)
    refs, tasks = {}, []
    for field, maps in archive.refs.items():
        prefix = digest(archive.fingerprint, field, window.top, window.left, window.shape)[:12]
        names = {
            case: f"{prefix}_{case.init}_{case.lead}_{case.member}"
            for case in sorted(maps)
            if id(maps[case]) in chosen
        }
        refs[field] = {**maps, **{case: Ref(copies, name) for case, name in names.items()}}
        left = [(name, maps[case]) for case, name in names.items() if name not in done]
        for start in range(0, len(left), at_once):
            tasks.append(Copying(copies, dict(left[start : start + at_once])))
    return replace(archive, refs=refs), tasks
