"""The part of a grid that a map shows, and which way a wind points on it."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Box, Grid, Window, inside, wrap
from gridmos.geometry.mesh import Reach

_STEP = 20.0  # metres downwind, over which a direction is measured


def cells_in(grid: Grid, box: Box) -> Array:
    """Which cells have their centres in a box of longitude and latitude."""
    return inside(box, *grid.to_lon_lat(*np.meshgrid(grid.x, grid.y)))


def window_round(grid: Grid, cells: Array) -> Window:
    """The smallest window that holds the marked cells. On a global grid it may cross the seam."""
    rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
    ny, nx = grid.shape
    left, right = int(columns[0]), int(columns[-1]) + 1
    if grid.periodic and (first := np.diff(columns, prepend=columns[-1] - nx).argmax()):
        left, right = int(columns[first]) - nx, int(columns[first - 1]) + 1
    top, left = min(int(rows[0]), ny - 2), min(left, nx - 2)
    return Window(top, max(int(rows[-1]) + 1, top + 2), left, max(right, left + 2))


def edges_of(grid: Grid) -> tuple[float, float, float, float]:
    """Left, right, bottom and top, in the grid's coordinates."""
    dx, _, left, _, dy, top = grid.transform
    return left, left + dx * grid.x.size, top + dy * grid.y.size, top


def aspect_of(grid: Grid) -> float:
    """Page length of a unit of y over that of x. A lat/lon map is true at its middle latitude."""
    return 1 / max(float(np.cos(np.deg2rad(grid.y.mean()))), 0.3) if grid.angular else 1.0


def on_map(grid: Grid, longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Map coordinates, with longitudes in the same turn as the grid's own."""
    x, y = grid.from_lon_lat(longitude, latitude)
    return (wrap(x, float(grid.x.mean()) - 180) if grid.geographic else x), y


def regridded(values: Array, grid: Grid, target: Grid) -> Array:
    """One map, interpolated bilinearly. It is missing where `grid` does not reach."""
    to_cells = Interpolator.to(grid, Positions.of_cells(grid, target), Reach())
    return to_cells(to_cells.mesh.window.cut(values)[None]).reshape(target.shape)


def downwind(grid: Grid, x: Array, y: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """The unit vector on the page along which air at (x, y) moves; missing where u = v = 0.

    It follows a short step over the earth, so it holds on any projection.
    """
    lon, lat = grid.to_lon_lat(x, y)
    lat = np.clip(lat, -89.99, 89.99)
    bearing = np.where((u == 0) & (v == 0), np.nan, np.rad2deg(np.arctan2(u, v)))
    earth = grid.crs.get_geod()
    assert earth is not None
    ahead = earth.fwd(lon, lat, bearing, np.full(lon.shape, _STEP))[:2]
    across, up = np.subtract(grid.from_lon_lat(*ahead), grid.from_lon_lat(lon, lat))
    across, up = (wrap(across) if grid.angular else across), up * aspect_of(grid)
    with np.errstate(invalid="ignore"):
        length = np.hypot(across, up)
        return across / length, up / length
