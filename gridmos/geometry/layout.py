"""From the order in which a file stores a grid to north up, west first."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import Grid, Window, check_size, wrap


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid, and the order in which a file stores it. Build one with `layout_of`.

    Every task carries one, so it pickles as a few numbers, and equal ones unpickle as one object.
    """

    definition: str
    x: tuple[float, float, int]  # first, last and count
    y: tuple[float, ...]  # the same; or, for Gaussian latitudes, all of them
    gaussian: bool
    flipped: bool  # the stored rows run northward
    runs: tuple[tuple[int, int], ...]  # the first and last stored column of each stretch

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, astuple(self)

    @cached_property
    def grid(self) -> Grid:
        def axis(first: float, last: float, count: float) -> Array:
            return np.linspace(first, last, int(count)).round(9)  # so that -100 is exactly that

        y = np.array(self.y) if self.gaussian else axis(*self.y)
        return Grid(self.definition, axis(*self.x), y)

    @cached_property
    def columns(self) -> Array:
        """For each column of the grid, the stored one."""
        return np.concatenate(
            [np.linspace(a, b, abs(b - a) + 1).round() for a, b in self.runs]
        ).astype(int)

    def stored(self, window: Window) -> tuple[slice, slice]:
        """The stored rows and columns that cover `window`."""
        ny, top, bottom = self.grid.y.size, window.top, window.bottom
        rows = slice(ny - bottom, ny - top) if self.flipped else slice(top, bottom)
        return rows, _stored_columns(self, window.left, window.right)[0]

    def arrange(self, part: Array, window: Window) -> Array:
        """Put in order what was read from `stored(window)`; a view where that is possible."""
        _, columns, runs = _stored_columns(self, window.left, window.right)
        if len(runs) > 4:
            part = part.take(columns, axis=-1)
        elif len(runs) > 1:  # across a seam
            part = np.concatenate([part[..., run[0] : run[-1] + 1] for run in runs], axis=-1)
        return part[..., ::-1, :] if self.flipped else part


@lru_cache(maxsize=64)
def _stored_columns(layout: Layout, left: int, right: int) -> tuple[slice, Array, list[Array]]:
    """The span of stored columns, the wanted ones within it, and their unbroken runs."""
    columns = layout.columns[Window(0, 0, left, right).columns(layout.columns.size)]
    span = slice(int(columns.min()), int(columns.max()) + 1)
    columns -= span.start
    return span, columns, np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)


def layout_of(definition: str, x: Array, y: Array, *, where: str) -> Layout:
    """The layout of a file whose columns lie at `x` and rows at `y`, in its own order.

    A global grid starts at -180, and a column that repeats the seam is left out. A regional
    one has its centre in -180..180.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    check_size(y.size, x.size, where=where)
    if min(x.size, y.size) < 2 or not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(
            f"{where}: its {y.size} x {x.size} points are not a grid. Give at least 2 x 2 "
            "cells with valid coordinates, or a table of predictors at stations."
        )
    angular, geographic = (kind := Grid(definition, x, y)).angular, kind.geographic
    columns, x = _order_longitudes(x) if angular else (np.argsort(x), np.sort(x))
    flipped = bool(y[-1] > y[0])
    y = y[::-1] if flipped else y
    if angular and np.abs(y).max() > 90.001:
        raise InputError(f"{where}: latitudes reach {np.abs(y).max():g}. Are lat and lon swapped?")
    gaussian = geographic and not _is_even(y, 0.002) and _is_even(y, 0.3)
    if not _is_even(x, 0.02) or not (gaussian or _is_even(y, 0.02)):
        raise InputError(
            f"{where}: the grid's coordinates are not evenly spaced. Regrid it to a regular "
            "grid, for example with cdo remapbil."
        )
    stretches = np.split(columns, np.flatnonzero(np.abs(np.diff(columns)) != 1) + 1)
    return _shared(
        definition,
        (float(x[0]), float(x[-1]), x.size),
        tuple(y.tolist()) if gaussian else (float(y[0]), float(y[-1]), y.size),
        gaussian,
        flipped,
        tuple((int(run[0]), int(run[-1])) for run in stretches),
    )


@lru_cache(maxsize=64)
def _shared(*fields: Any) -> Layout:
    return Layout(*fields)


def _is_even(values: Array, cells: float) -> bool:
    line, step = np.linspace(values[0], values[-1], values.size, retstep=True)
    return bool(np.abs(values - line).max() < cells * abs(step))


def _order_longitudes(longitude: Array) -> tuple[Array, Array]:
    east = wrap(longitude + 1e-4) - 1e-4
    columns = np.argsort(east, kind="stable")
    columns = columns[np.diff(east[columns], prepend=-999) > 1e-4]
    east = east[columns]
    gaps = np.diff(east, append=east[0] + 360)
    if gaps.max() < 1.5 * gaps.min():
        return columns, east[0] + np.arange(east.size) * 360 / east.size
    start = int(gaps.argmax()) + 1
    east = np.unwrap(np.roll(east, -start), period=360)
    return np.roll(columns, -start), east - 360 * ((east.mean() + 180) // 360)
