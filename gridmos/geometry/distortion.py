"""How a map projection stretches and turns the ground."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid


def is_conformal(grid: Grid) -> bool:
    """Whether a projected grid keeps angles: its axes are square on the ground, at one scale."""
    x, y = (axis[[0, axis.size // 2, -1]] for axis in (grid.x, grid.y))
    across, down, _, shear = _distortion(grid, *grid.to_lon_lat(*np.meshgrid(x, y)))
    return bool(np.nanmedian(np.abs(across / down - 1) + np.abs(shear)) < 1e-6)


def distortion(
    grid: Grid, longitude: Array, latitude: Array, *, conformal: bool
) -> tuple[Array, Array, Array, Array]:
    """A projection's scale across and along grid north, the clockwise angle in radians from true
    north to grid north, and the shear: how far a row climbs that way for each metre across."""
    if not conformal:
        return _distortion(grid, longitude, latitude)
    factors = grid.projection.get_factors(longitude, np.clip(latitude, -89.9999, 89.9999))
    scale = np.asarray(factors.parallel_scale)
    return scale, scale, np.deg2rad(factors.meridian_convergence), 0 * scale


def grid_north(grid: Grid, longitude: Array, latitude: Array) -> Array:
    """The clockwise angle in radians from true north to grid north, on any grid."""
    if grid.geographic:
        return np.zeros(np.shape(latitude))
    if not grid.rotated:
        return _distortion(grid, longitude, latitude)[2]
    pole_lon, pole_lat = np.deg2rad(grid.to_lon_lat(np.zeros(1), np.full(1, 90.0)))
    apart, lat = pole_lon - np.deg2rad(longitude), np.deg2rad(latitude)
    north = np.cos(lat) * np.sin(pole_lat) - np.sin(lat) * np.cos(pole_lat) * np.cos(apart)
    return np.asarray(np.arctan2(np.sin(apart) * np.cos(pole_lat), north))


def _distortion(grid: Grid, longitude: Array, latitude: Array) -> tuple[Array, Array, Array, Array]:
    at = grid.projection.get_factors(longitude, np.clip(latitude, -89.9999, 89.9999))
    with np.errstate(invalid="ignore"):
        # Where a metre to the east, and a metre to the north, lead on the map.
        east, north = np.array([at.dx_dlam, at.dy_dlam]), np.array([at.dx_dphi, at.dy_dphi])
        x_east, y_east = east * at.parallel_scale / np.hypot(*east)
        x_north, y_north = north * at.meridional_scale / np.hypot(*north)
        across, area = np.hypot(x_east, x_north), x_east * y_north - x_north * y_east
        shear = -(x_north * y_north + x_east * y_east) / area
        return across, area / across, np.arctan2(-x_north, x_east), shear
