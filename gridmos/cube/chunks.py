"""From finished maps to compressed chunks, at full resolution and in overviews."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.times import Case
from gridmos.cube.chunking import Chunking, divide_up
from gridmos.cube.layout import CubeLayout
from gridmos.model import summation
from gridmos.model.predictands import Variable, direction_of, predictand_in


class Tiled:
    """One map, held as columns of tiles so that each chunk is compressed where it lies."""

    def __init__(self, shape: tuple[int, int], chunking: Chunking) -> None:
        self.shape = shape
        height, width = chunking.tile_shape(shape)
        down, across = divide_up(shape[0], height), divide_up(shape[1], width)
        self.columns = np.empty((across, down * height, width), np.float32)
        self.columns[:, shape[0] :] = np.nan
        self.columns[-1, :, shape[1] - (across - 1) * width :] = np.nan

    def put(self, rows: slice, values: Array) -> Tiled:
        width = self.columns.shape[2]
        for k, column in enumerate(self.columns):
            part = values[:, k * width : (k + 1) * width]
            column[rows, : part.shape[1]] = part
        return self

    def tile(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self.columns[columns.start // self.columns.shape[2], rows])

    def whole(self) -> Array:
        return np.hstack(list(self.columns))[: self.shape[0], : self.shape[1]]


def encode(
    layout: CubeLayout, case: Case, maps: Mapping[str, Tiled]
) -> Iterator[tuple[str, bytes]]:
    """The key and content of every chunk of one case."""
    chunking, levels = layout.chunking, [maps]
    compressor = chunking.compressor()
    for means in overviews(layout, maps):
        levels.append({n: Tiled(a.shape, chunking).put(slice(len(a)), a) for n, a in means.items()})
    for level, level_maps in enumerate(levels):
        for name, tiled in level_maps.items():
            for key, rows, columns in layout.tiles(case, name, level):
                yield key, compressor.encode(tiled.tile(rows, columns))


def overviews(layout: CubeLayout, maps: Mapping[str, Tiled]) -> Iterator[dict[str, Array]]:
    """Means over blocks of the cells that have values.

    Speed is averaged as itself, since the mean of u and v is a slower wind. An angle is derived
    again from the other means; or beside a speed alone, from the means of its own components.
    """
    if not layout.overviews:
        return
    predictand = predictand_in(layout.variables)
    described = [one for one in predictand.variables if one.name in maps] if predictand else []
    angles = {one.name: one.derive for one in described if one.derive and one.units == "degree"}
    steps = {name: attrs.get("precision", 0) for name, attrs in layout.variables.items()}
    names = [name for name in layout.level_variables(1) if name not in angles]
    totals = {name: maps[name].whole() for name in names}
    if "direction" in totals and predictand and predictand.lacks_direction:
        totals["u"], totals["v"] = wind.components(totals["speed"], totals.pop("direction"))
        steps |= {"u": 0, "v": 0}
        angles["direction"] = direction_of
    names = list(totals)
    counts = {name: np.isfinite(totals[name]).astype(np.float32) for name in names}
    totals = {name: np.nan_to_num(totals[name], copy=False) for name in names}
    for _ in range(layout.overviews):
        totals, counts = ({n: _halve(a) for n, a in sums.items()} for sums in (totals, counts))
        with np.errstate(invalid="ignore"):
            means = {name: totals[name] / counts[name] for name in names}
        _round(means, steps, [one for one in described if one.at_least])
        for name, derive in angles.items():
            means[name] = angle = derive(means, means.__getitem__)
            summation.settle(angle, step=steps[name])
            angle %= 360
        yield {name: means[name] for name in layout.level_variables(1)}


def _round(means: dict[str, Array], steps: Mapping[str, float], bounded: list[Variable]) -> None:
    """In place. A speed that was not less than the length of (u, v) stays so."""

    def floor(one: Variable) -> Array:
        return np.asarray(np.sqrt(sum(means[name].astype(float) ** 2 for name in one.at_least)))

    held = [means[one.name] >= floor(one) - 1e-4 for one in bounded]
    for name, values in means.items():
        summation.settle(values, step=steps[name])
    for one, where in zip(bounded, held, strict=True):
        if step := steps[one.name]:
            lowest = np.ceil(floor(one) / step) * step
            np.maximum(means[one.name], lowest, out=means[one.name], where=where)


def _halve(values: Array) -> Array:
    even = np.pad(values, [(0, size % 2) for size in values.shape])
    rows = even[::2] + even[1::2]
    return np.asarray(rows[:, ::2] + rows[:, 1::2])
