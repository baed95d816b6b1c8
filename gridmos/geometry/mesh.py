"""True distances, latitudes and north on a window of a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo
from gridmos.core.units import GRAVITY
from gridmos.geometry.distortion import distortion, grid_north, is_conformal
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.lattice import on_cells

EARTH_ROTATION = 7.292115e-5
TROPICS, POLAR_CAP = 10.0, 89.0


@dataclass(frozen=True)
class Reach:
    """How far from a cell a calculation looks."""

    cells: int = 0
    km: float = 0.0
    everywhere: bool = False

    def __or__(self, other: Reach) -> Reach:
        everywhere = self.everywhere or other.everywhere
        return Reach(max(self.cells, other.cells), max(self.km, other.km), everywhere)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The metrics are float32 arrays of the window's shape, each computed when first used.

    A window of a global grid wraps round the seam, so stencils need no special case for it.
    """

    whole: Grid
    window: Window
    wider: Mesh | None = None  # one that holds these rows and more, and lends its metrics
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def around(cls, grid: Grid, core: Window, reach: Reach) -> Mesh:
        """A mesh wide enough that results in `core` are those of the whole grid."""
        (ny, nx), core = grid.shape, Window.whole(grid) if reach.everywhere else core
        width, height = row_spacing(grid)
        rows = reach.cells + 1 + _cells(reach.km, height.min())
        top, bottom = max(core.top - rows, 0), min(core.bottom + rows, ny)
        columns = reach.cells + 1 + min(_cells(reach.km, width[top:bottom].min()), nx // 2 + 2)
        left, right = core.left - columns, core.right + columns
        if not grid.periodic:
            left, right = max(left, 0), min(right, nx)
        return cls(grid, Window(top, bottom, left, right))

    def rows(self, top: int, bottom: int) -> Mesh:
        """Some of the window's rows."""
        first = self.window.top
        window = Window(first + top, first + bottom, self.window.left, self.window.right)
        return self.memo.get((top, bottom), lambda: Mesh(self.whole, window, self))

    @property
    def grid(self) -> Grid:
        return self.memo.get("grid", lambda: self.window.of(self.whole))

    @property
    def sin_latitude(self) -> Array:
        return self._metrics()[0]

    @property
    def spacing(self) -> tuple[Array, Array]:
        """Metres on the ground between columns and between rows."""
        return self._metrics()[1], self._metrics()[2]

    @property
    def rotation(self) -> tuple[Array, Array]:
        """Cosine and sine of the clockwise angle from true north to grid north."""
        return self._metrics()[3], self._metrics()[4]

    @property
    def shear(self) -> Array | None:
        """How far a row climbs toward grid north for each metre across. None where the axes are
        square on the ground, as on all but equal-area grids."""
        return self._metrics()[5] if self._metrics()[5:] else None

    @property
    def geostrophic_factor(self) -> Array:
        """g / f; missing near the equator and at the poles, where the balance means nothing."""

        def compute() -> Array:
            if self.wider:
                return self._own_rows(self.wider, self.wider.geostrophic_factor)
            sine = np.abs(self.sin_latitude)
            low, high = np.sin(np.deg2rad([TROPICS - 1e-4, POLAR_CAP])).astype(np.float32)
            valid = np.where((sine >= low) & (sine <= high), self.sin_latitude, np.float32("nan"))
            return np.float32(GRAVITY / (2 * EARTH_ROTATION)) / valid

        return self.memo.get("geostrophic", compute)

    def cells_per(self, km: float) -> tuple[Array, Array]:
        """How many columns and rows span `km`, in each row of the window."""
        width, height = self.memo.get("rows", lambda: row_spacing(self.whole))
        rows = slice(self.window.top, self.window.bottom)
        return np.minimum(km * 1e3 / width[rows], self.whole.x.size / 2), km * 1e3 / height[rows]

    def _own_rows(self, wider: Mesh, values: Array) -> Array:
        return values[self.window.top - wider.window.top :][: self.window.shape[0]]

    def _metrics(self) -> list[Array]:
        return self.memo.get("metrics", self._compute_metrics)

    def _compute_metrics(self) -> list[Array]:
        if self.wider:
            return [self._own_rows(self.wider, values) for values in self.wider._metrics()]
        grid = self.grid
        if grid.angular:
            rows = slice(self.window.top, self.window.bottom)
            width, height = (values[rows] for values in row_spacing(self.whole))
            width = np.where(np.abs(grid.y) > 89.99, np.nan, width)
            by_row = [np.sin(np.deg2rad(grid.y)), width, height, 1 + 0 * height, 0 * height]
            found = [np.repeat(v.astype(np.float32)[:, None], grid.x.size, axis=1) for v in by_row]
            if grid.rotated:
                found[0], found[3], found[4] = _on_cells(
                    grid, lambda lon, lat: _bearings(lat, grid_north(grid, lon, lat))
                )
            return found
        conformal = is_conformal(self.whole)

        def factors(longitude: Array, latitude: Array) -> list[Array]:
            across, down, angle, shear = distortion(grid, longitude, latitude, conformal=conformal)
            more = [] if conformal else [1 / down, shear]
            return [*_bearings(latitude, angle), 1 / across, *more]

        sine, cos, sin, shrink, *more = _on_cells(grid, factors)
        width = shrink * np.float32(grid.dx)
        if more:
            return [sine, width, more[0] * np.float32(-grid.dy), cos, sin, more[1]]
        height = width if np.isclose(grid.dx, -grid.dy) else shrink * np.float32(-grid.dy)
        return [sine, width, height, cos, sin]


def _on_cells(grid: Grid, function: Callable[[Array, Array], list[Array]]) -> list[Array]:
    return on_cells(grid, function, tolerance=1e-6, dtype=np.float32)


def _bearings(latitude: Array, angle: Array) -> list[Array]:
    return [np.sin(np.deg2rad(latitude)), np.cos(angle), np.sin(angle)]


def row_spacing(grid: Grid) -> tuple[Array, Array]:
    """Metres between columns and between rows, down the middle column of the grid."""
    if not grid.angular:
        middle = grid.to_lon_lat(np.full(grid.y.size, grid.x.mean()), grid.y)
        across, down, _, _ = distortion(grid, *middle, conformal=is_conformal(grid))
        return grid.dx / across, -grid.dy / down
    ellipsoid = grid.crs.ellipsoid
    assert ellipsoid is not None
    e2 = 1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
    latitude = np.deg2rad(grid.y)
    w2 = 1 - e2 * np.sin(latitude) ** 2
    normal = ellipsoid.semi_major_metre / np.sqrt(w2)
    step = np.gradient(latitude, edge_order=2 if latitude.size > 2 else 1)
    width = normal * np.maximum(np.cos(latitude), 1e-9) * np.deg2rad(grid.dx)
    return width, -normal * (1 - e2) / w2 * step


def _cells(km: float, metres: float) -> int:
    return int(np.ceil(km * 1e3 / metres)) + 2 if km * 1e3 > metres else 0
