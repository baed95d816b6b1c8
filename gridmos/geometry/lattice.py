"""Smooth functions of position on millions of cells, from a few thousand evaluations.

A map projection costs about half a microsecond a point. Evaluating it on a coarse lattice and
interpolating with cubics is thirty times quicker. Each result is checked between the nodes,
and where the function is not smooth (a pole, a seam) every cell is evaluated instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid, wrap
from gridmos.runtime.jit import kernel

NODES = 96


def on_cells(
    grid: Grid,
    function: Callable[[Array, Array], Sequence[Array]],
    *,
    tolerance: float,
    dtype: DTypeLike = np.float64,
) -> list[Array]:
    """The arrays that `function(longitude, latitude)` gives, on every cell, within `tolerance`."""
    centre = float(grid.to_lon_lat(grid.x.mean(keepdims=True), grid.y.mean(keepdims=True))[0][0])

    def exact(x: Array, y: Array) -> Sequence[Array]:
        longitude, latitude = grid.to_lon_lat(*np.meshgrid(x, y))
        with np.errstate(invalid="ignore"):
            return function(wrap(longitude, centre - 180), latitude)

    if min(grid.shape) > 2 * NODES:
        x, y = (np.linspace(axis[0], axis[-1], NODES) for axis in (grid.x, grid.y))
        nodes = exact(x, y)
        between = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
        with np.errstate(invalid="ignore"):
            smooth = all(
                np.abs(_refine(node, x, y, *between, np.float64) - truth).max() <= tolerance
                for node, truth in zip(nodes, exact(*between), strict=True)
            )
        if smooth:
            return [_refine(node, x, y, grid.x, grid.y, dtype) for node in nodes]
    return [np.ascontiguousarray(values, dtype) for values in exact(grid.x, grid.y)]


def lon_lat(grid: Grid, dtype: DTypeLike = np.float64) -> list[Array]:
    """Every cell's longitude, within 180 degrees of the centre's, and latitude; to about 1 m."""
    if grid.geographic:
        return [np.asarray(values, dtype) for values in np.meshgrid(grid.x, grid.y)]
    return on_cells(grid, lambda lon, lat: (lon, lat), tolerance=1e-5, dtype=dtype)


def _refine(nodes: Array, x: Array, y: Array, to_x: Array, to_y: Array, dtype: DTypeLike) -> Array:
    wide = np.empty((to_x.size, y.size))
    _mix_rows(np.ascontiguousarray(nodes.T, float), *_cubic(x, to_x), wide)
    out = np.empty((to_y.size, to_x.size), dtype)
    _mix_rows(np.ascontiguousarray(wide.T), *_cubic(y, to_y), out)
    return out


def _cubic(nodes: Array, points: Array) -> tuple[Array, Array]:
    """For each point, the first of four nodes, and their Lagrange weights."""
    position = (points - nodes[0]) / (nodes[1] - nodes[0])
    first = np.clip(position.astype(np.int64) - 1, 0, nodes.size - 4)
    a, b, c, d = (position - first - k for k in range(4))
    return first, np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)


@kernel
def _mix_rows(rows: Array, first: Array, weights: Array, out: Array) -> None:
    for j in range(out.shape[0]):
        a, b, c, d = rows[first[j]], rows[first[j] + 1], rows[first[j] + 2], rows[first[j] + 3]
        wa, wb, wc, wd = weights[j]
        for i in range(out.shape[1]):
            out[j, i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
