"""Bilinear interpolation from a grid to stations or to another grid, with weights made once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.lattice import on_cells
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.runtime.jit import kernel

SNAP = 1e-4  # a point this share of a cell from a grid line, or from the edge, lies on it


@dataclass(frozen=True, eq=False)
class Positions:
    """Where points lie: the cell to their north-west (-1 outside), and how far on from it."""

    row: Array
    column: Array
    down: Array
    across: Array

    @classmethod
    def of_points(cls, grid: Grid, longitude: Array, latitude: Array) -> Positions:
        return cls._of(grid, *grid.from_lon_lat(longitude, latitude))

    @classmethod
    def of_cells(cls, grid: Grid, target: Grid) -> Positions:
        if not grid.angular and grid.crs == target.crs:
            return cls._of(grid, *np.meshgrid(target.x, target.y))
        return cls._of(grid, *on_cells(target, grid.from_lon_lat, tolerance=grid.dx * SNAP))

    @classmethod
    def _of(cls, grid: Grid, x: Array, y: Array) -> Positions:
        x, y = (np.ascontiguousarray(values, float).reshape(-1) for values in (x, y))
        if not grid.even:
            even = grid.evened().y[::-1]
            y = np.where(np.abs(y) <= np.abs(even).max(), np.interp(y, grid.y[::-1], even), y)
        found = cls(*(np.empty(x.size, kind) for kind in (np.int32, np.int32, "f4", "f4")))
        turn = 360 / grid.dx if grid.angular else 0.0
        axes = (float(grid.x[0]), grid.dx, grid.x.size, float(grid.y[0]), grid.dy, grid.y.size)
        _locate(x, y, axes, turn, grid.periodic, found.row, found.column, found.down, found.across)
        return found

    def window(self, grid: Grid) -> Window:
        """The smallest window that holds all the points."""
        rows, columns = np.zeros(grid.y.size, bool), np.zeros(grid.x.size, bool)
        _mark(self.row, self.column, rows, columns)
        if not rows.any():
            return Window(0, 2, 0, 2)
        used_rows, used = np.flatnonzero(rows), np.flatnonzero(columns)
        left, right = used[0], used[-1]
        if grid.periodic:
            gap = int(np.diff(used, prepend=used[-1] - grid.x.size).argmax())
            left, right = used[gap], used[gap - 1] + (grid.x.size if gap else 0)
        return Window(int(used_rows[0]), int(used_rows[-1]) + 2, int(left), int(right) + 2)


@dataclass(frozen=True, eq=False)
class Interpolator:
    """Takes (case, row, column) on `mesh` to (case, point). A point outside the grid is missing."""

    mesh: Mesh
    index: Array
    down: Array
    across: Array

    @classmethod
    def to(cls, grid: Grid, positions: Positions, reach: Reach) -> Interpolator:
        """Interpolate from no more of the grid than the points, and `reach` around them, need."""
        core = Window.whole(grid) if reach.everywhere else positions.window(grid)
        return cls.on(Mesh.around(grid, core, reach), positions, core.left)

    @classmethod
    def on(cls, mesh: Mesh, positions: Positions, first_column: int = 0) -> Interpolator:
        window, index = mesh.window, np.empty(positions.row.size, np.int32)
        corner = (window.top, window.left, window.shape[1], first_column, mesh.whole.x.size)
        _flatten(positions.row, positions.column, corner, index)
        return cls(mesh, index, positions.down, positions.across)

    @property
    def covered(self) -> Array:
        return np.asarray(self.index >= 0)

    def rows_of(self, points: slice) -> slice:
        """The rows of the mesh that some points need."""
        index, width = self.index[points], self.mesh.window.shape[1]
        last = max(int(index.max()), 0)
        return slice(int(index.min(where=index >= 0, initial=last)) // width, last // width + 2)

    def part(self, points: slice, rows: slice) -> Interpolator:
        """To some points, from maps of just those `rows`."""
        index = np.maximum(self.index[points] - rows.start * self.mesh.window.shape[1], -1)
        mesh = self.mesh.rows(rows.start, rows.stop)
        return Interpolator(mesh, index, self.down[points], self.across[points])

    def __call__(self, values: Array) -> Array:
        out = np.empty((values.shape[0], self.index.size), np.float32)
        flat = np.ascontiguousarray(values, np.float32).reshape(values.shape[0], -1)
        _blend(flat, values.shape[2], self.index, self._runs, self.down, self.across, out)
        return out

    def each(self, values: Array) -> Array:
        """For points that come case after case: interpolate each case to its own points."""
        cases, ny, nx = values.shape
        index = self.index.reshape(cases, -1)
        index = np.where(index >= 0, index + np.arange(cases)[:, None] * ny * nx, -1)
        stacked = replace(self, index=index.reshape(-1).astype(np.int32))
        return stacked(values.reshape(1, -1, nx)).reshape(cases, -1)

    @cached_property
    def _runs(self) -> Array:
        """Where each run of points between the same four cells starts, and where the last ends."""
        changes = np.ones(self.index.size + 1, bool)
        np.not_equal(self.index[1:], self.index[:-1], out=changes[1:-1])
        return np.flatnonzero(changes).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Identity:
    """Stands in for an interpolator when the target is the grid itself."""

    mesh: Mesh

    def rows_of(self, points: slice) -> slice:
        return slice(points.start // self.mesh.whole.x.size, points.stop // self.mesh.whole.x.size)

    def part(self, points: slice, rows: slice) -> Identity:
        """As for an interpolator; but the points are all those of `rows`."""
        return Identity(self.mesh.rows(rows.start, rows.stop))

    def __call__(self, values: Array) -> Array:
        left = -self.mesh.window.left
        return values[..., left : left + self.mesh.whole.x.size].reshape(values.shape[0], -1)


@kernel
def _split(position: float, last: int) -> tuple[int, float]:
    """The cell before a position on an axis of cells 0..last, and the rest; -1 if outside."""
    if not -SNAP <= position <= last + SNAP:
        return -1, 0.0
    cell = min(int(position + SNAP), last - 1)
    rest = position - cell
    return cell, 0.0 if rest < SNAP else (1.0 if rest > 1 - SNAP else rest)


@kernel
def _locate(
    x: Array,
    y: Array,
    axes: tuple[float, float, int, float, float, int],
    turn: float,
    periodic: bool,
    row: Array,
    column: Array,
    down: Array,
    across: Array,
) -> None:
    x0, dx, nx, y0, dy, ny = axes
    for p in range(x.size):
        position = (x[p] - x0) / dx
        if turn > 0 and not -SNAP <= position < turn - SNAP:
            position -= turn * np.floor((position + SNAP) / turn)
        i, across[p] = _split(position, nx if periodic else nx - 1)
        j, down[p] = _split((y[p] - y0) / dy, ny - 1)
        row[p], column[p] = (j, i) if min(i, j) >= 0 else (-1, -1)


@kernel
def _mark(row: Array, column: Array, rows: Array, columns: Array) -> None:
    for p in range(row.size):
        if row[p] >= 0:
            rows[row[p]] = columns[column[p]] = True


@kernel
def _flatten(row: Array, column: Array, corner: tuple[int, int, int, int, int], out: Array) -> None:
    top, left, width, first, nx = corner
    for p in range(row.size):
        unwrapped = column[p] + (nx if column[p] < first else 0)
        out[p] = (row[p] - top) * width + unwrapped - left if row[p] >= 0 else -1


@kernel
def _between(a: np.float32, b: np.float32, share: np.float32) -> np.float32:
    """A value with no weight has no say, even if it is missing."""
    return a if share == 0 else (b if share == 1 else a + share * (b - a))


@kernel
def _blend(
    maps: Array, nx: int, index: Array, runs: Array, down: Array, across: Array, out: Array
) -> None:
    # Unsigned indices need no test for a negative one, and so let the loop vectorise.
    one, width = np.uint64(1), np.uint64(nx)
    for n in range(len(maps)):
        z, to = maps[n], out[n]
        for run in range(len(runs) - 1):
            first, stop = np.uint64(runs[run]), np.uint64(runs[run + 1])
            if index[first] < 0:
                for p in range(first, stop):
                    to[p] = np.nan
                continue
            k = np.uint64(index[first])
            a, b, c, d = z[k], z[k + one], z[k + width], z[k + width + one]
            if np.isfinite(a + b + c + d):
                for p in range(first, stop):
                    top, bottom = a + across[p] * (b - a), c + across[p] * (d - c)
                    to[p] = top + down[p] * (bottom - top)
            else:
                for p in range(first, stop):
                    to[p] = _between(_between(a, b, across[p]), _between(c, d, across[p]), down[p])
