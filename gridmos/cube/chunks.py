"""From finished maps to compressed chunks, at full resolution and in overviews."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from gridmos.arrays import Array
from gridmos.cube.layout import CubeLayout, codec, tile_shape
from gridmos.equations import summation
from gridmos.ingest.records import Case


def encode(
    layout: CubeLayout, case: Case, maps: Mapping[str, Array]
) -> Iterator[tuple[str, bytes]]:
    """The key and content of every chunk of one case."""
    compressor = codec()
    for level, level_maps in enumerate([maps, *overviews(layout, maps)]):
        tile = np.empty(tile_shape(layout.level_grid(level).shape), np.float32)
        for name, values in level_maps.items():
            for key, rows, columns in layout.tiles(case, name, level):
                part = values[rows, columns]
                height, width = part.shape
                tile[:height, :width], tile[height:], tile[:, width:] = part, np.nan, np.nan
                yield key, compressor.encode(tile)


def overviews(layout: CubeLayout, maps: Mapping[str, Array]) -> Iterator[dict[str, Array]]:
    """Means over blocks of the cells that have values.

    Speed is averaged as itself, since the mean of u and v is a slower wind. Direction is that of
    the mean vector.
    """
    if not layout.overviews:
        return
    names = [name for name in layout.level_variables(1) if name != "direction"]
    totals = {name: np.nan_to_num(maps[name]) for name in names}
    counts = {name: np.isfinite(maps[name]).astype(np.float32) for name in names}
    for _ in range(layout.overviews):
        totals, counts = ({n: _halve(a) for n, a in sums.items()} for sums in (totals, counts))
        with np.errstate(invalid="ignore"):
            means = {name: totals[name] / counts[name] for name in names}
        for name, values in means.items():
            summation.settle(values, step=layout.variables[name]["precision"])
        if "direction" in maps:
            means["direction"] = direction = summation.direction(means["u"], means["v"])
            summation.settle(direction, step=layout.variables["direction"]["precision"])
            direction %= 360
        yield means


def _halve(values: Array) -> Array:
    even = np.pad(values, [(0, size % 2) for size in values.shape])
    rows = even[::2] + even[1::2]
    return np.asarray(rows[:, ::2] + rows[:, 1::2])
