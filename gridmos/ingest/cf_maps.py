"""Reading the maps of a NetCDF or Zarr variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.layout import Layout
from gridmos.ingest.stores import Readable
from gridmos.ingest.vocabulary import Unpacking


@dataclass(frozen=True, eq=False)
class ArrayReader:
    """Positions index the variable's other dimensions, in their stored order."""

    store: Readable
    name: str
    map_axes: tuple[int, int]  # where the rows and the columns are among the dimensions
    layout: Layout
    unpack: Unpacking
    lacking: int = 0  # how many of the two the variable lacks; they are counted last

    @property
    def path(self) -> str:
        return self.store.path

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    def read(self, positions: Sequence[tuple[int, ...]], window: Window) -> Array:
        places = np.array(positions, int).reshape(len(positions), -1)
        with self.store.variable(self.name, sparse=self.unpack.sparse) as fetch:

            def block(low: Array, high: Array) -> Array:
                index = self._index([slice(*ends) for ends in zip(low, high, strict=True)], window)
                values = fetch(index[: len(index) - self.lacking])
                if self.lacking:
                    shape = [part.stop - part.start for part in index]
                    values = np.broadcast_to(values[..., *[None] * self.lacking], shape)
                return np.moveaxis(values, self.map_axes, (-2, -1))

            def gather(places: Array) -> Array:
                """One read serves a dense selection. Another is halved until it is dense."""
                low, high = places.min(axis=0), places.max(axis=0) + 1
                if len(places) == 1:
                    one = block(low, high)
                    return one.reshape(1, *one.shape[-2:])
                if not places.size:  # a map that does not change, for several cases
                    return gather(places[:1]).repeat(len(places), axis=0)
                if math.prod(high - low) <= 4 * len(places):
                    return np.asarray(block(low, high)[tuple((places - low).T)])
                slowest = places[:, np.flatnonzero(high - low > 1)[0]]
                changes = np.flatnonzero(np.diff(slowest)) + 1
                return np.concatenate(
                    list(map(gather, np.split(places, [changes[len(changes) // 2]])))
                )

            maps = gather(places)
        maps = maps.reshape(len(places), *maps.shape[-2:])
        return self.unpack(self.layout.arrange(maps, window))

    def _index(self, others: list[slice], window: Window) -> tuple[slice, ...]:
        for axis, part in sorted(zip(self.map_axes, self.layout.stored(window), strict=True)):
            others.insert(axis, part)
        return tuple(slice(int(part.start), int(part.stop)) for part in others)
