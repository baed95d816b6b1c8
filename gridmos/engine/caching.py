"""What is slow to compute for a model on a grid, kept in the cache for other workers and runs.

An entry is named by a hash of all that it was made from, so it is never stale.
"""

from __future__ import annotations

import math
import mmap
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import GridmosError, Outage
from gridmos.core.memo import Arrays, digest
from gridmos.core.version import __version__
from gridmos.geometry.grid import Grid
from gridmos.model.stored.reading import Model
from gridmos.sites.sites import Sites
from gridmos.storage import cache
from gridmos.storage.lock import locked

LEAST_CELLS = 200_000  # a smaller grid is worked out in a moment
# Bytes. A mapped entry is not copied, and one machine's workers share it; but it holds a file open.
LEAST_MAPPED = 8_000_000
PATIENCE_SECONDS = 120  # with another process that is making the same entry


def cached(sites: Sites, model: Model) -> Sites:
    grid, stations = sites.where, model.stations
    if not isinstance(grid, Grid) or grid.size < LEAST_CELLS or stations.empty:
        return sites
    ground = [(name, one.mark) for name, one in sorted(sites.surface.maps.items())]
    levels = stations[["lat", "lon", "elev_m"]].to_numpy(float)
    places = digest(__version__, grid.definition, grid.x, grid.y, levels, *ground)
    return replace(sites, keep=_Entries(places))


@dataclass(frozen=True)
class _Entries:
    places: str

    def __call__(self, compute: Callable[[], Arrays], facts: tuple[object, ...]) -> Arrays:
        entry = cache.cache_folder() / "analyses" / f"{digest(self.places, *facts)[:32]}.arrays"
        if found := _read(entry):
            return found
        with ExitStack() as stack:
            with suppress(OSError):  # a cache that cannot be written only costs time
                _wait_for(entry, stack)
            if not (found := _read(entry)):
                found = compute()
                with (
                    suppress(OSError, GridmosError),
                    cache.new_entry(entry) as draft,
                    draft.open("wb") as file,
                ):
                    for array in (_contents(found), *found.values()):
                        np.save(file, array, allow_pickle=False)
        return found


def _wait_for(entry: Path, stack: ExitStack) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            stack.enter_context(locked(str(entry)))
            return
        except Outage:  # nobody holds it, and nobody can
            return
        except GridmosError:
            if not entry.parent.is_dir():
                return
        time.sleep(0.05)


def _contents(arrays: Arrays) -> Array:
    """Each array's name, and a checksum that is quick enough for gigabytes."""

    def checksum(name: str, values: Array) -> str:
        flat = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        whole = flat.size - flat.size % 8
        total = flat[:whole].view(np.uint64).sum()
        return digest(name, values.shape, values.dtype.str, total, flat[whole:])

    return np.array([[name, checksum(name, values)] for name, values in arrays.items()])


def _read(entry: Path) -> Arrays:
    """Nothing, if it is absent or fails its checksum."""
    if cache.has(entry):
        with suppress(Exception), entry.open("rb") as file:  # damage shows as many kinds of error
            contents, load = np.load(file), partial(np.load, file)
            if entry.stat().st_size >= LEAST_MAPPED:
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
                load = partial(_next_array, file, mapped)
            found = {name: load() for name in contents[:, 0].tolist()}
            if np.array_equal(contents, _contents(found)):
                return found
    return {}


def _next_array(file: BinaryIO, mapped: mmap.mmap) -> Array:
    np.lib.format.read_magic(file)
    shape, is_transposed, dtype = np.lib.format.read_array_header_1_0(file)
    found = np.frombuffer(mapped, dtype, math.prod(shape), file.tell())
    file.seek(found.nbytes, os.SEEK_CUR)
    return found.reshape(shape, order="F" if is_transposed else "C")
