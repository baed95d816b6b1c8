"""True distances, latitudes and north on a window of a grid."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.core.units import GRAVITY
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
        if grid.geographic:
            rows = slice(self.window.top, self.window.bottom)
            width, height = (values[rows] for values in row_spacing(self.whole))
            width = np.where(np.abs(grid.y) > 89.99, np.nan, width)
            by_row = [np.sin(np.deg2rad(grid.y)), width, height, 1 + 0 * height, 0 * height]
            return [np.repeat(v.astype(np.float32)[:, None], grid.x.size, axis=1) for v in by_row]

        def factors(longitude: Array, latitude: Array) -> list[Array]:
            scale, angle = _conformal_factors(grid, longitude, latitude)
            return [np.sin(np.deg2rad(latitude)), 1 / scale, np.cos(angle), np.sin(angle)]

        sine, shrink, cos, sin = on_cells(grid, factors, tolerance=1e-6, dtype=np.float32)
        width = shrink * np.float32(grid.dx)
        height = width if np.isclose(grid.dx, -grid.dy) else shrink * np.float32(-grid.dy)
        return [sine, width, height, cos, sin]


def row_spacing(grid: Grid) -> tuple[Array, Array]:
    """Metres between columns and between rows, down the middle column of the grid."""
    if not grid.geographic:
        middle = np.full(grid.y.size, grid.x.mean())
        scale = _conformal_factors(grid, *grid.to_lon_lat(middle, grid.y))[0]
        return grid.dx / scale, -grid.dy / scale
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


def _conformal_factors(grid: Grid, longitude: Array, latitude: Array) -> tuple[Array, Array]:
    factors = grid.projection.get_factors(longitude, np.clip(latitude, -89.9999, 89.9999))
    scale = np.asarray(factors.parallel_scale)
    if np.nanmedian(np.abs(np.asarray(factors.meridional_scale) / scale - 1)) > 1e-4:
        raise InputError(
            f"The input's projection ({grid}) is not conformal. Regrid it to a lat/lon, "
            "Lambert, polar stereographic or Mercator grid."
        )
    return scale, np.deg2rad(factors.meridian_convergence)
