"""Paths traced upwind on the sphere through a steady wind field."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import EARTH_RADIUS
from gridmos.geometry.lattice import lon_lat
from gridmos.geometry.mesh import Mesh


def upwind_points(
    u: Array, v: Array, mesh: Mesh, *, hours: float, step_hours: float
) -> tuple[Array, Array]:
    """Longitude and latitude, as (case, cell), from which the air at each cell came.

    Each step follows a great circle with the wind at its midpoint. A path that leaves the
    grid, or meets a missing wind, is missing.
    """
    steps = int(np.ceil(hours / step_hours - 1e-9))
    seconds = hours * 3600 / steps
    lon, lat = (np.tile(np.deg2rad(a).reshape(1, -1), (len(u), 1)) for a in lon_lat(mesh.grid))
    place = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def velocity(at: Array) -> Array:
        lon, lat = _angles(at)
        sample = sampler(mesh, np.rad2deg(lon), np.rad2deg(lat))
        east, north = sample.each(u), sample.each(v)
        inward = north * at[2]
        x = -east * np.sin(lon) - inward * np.cos(lon)
        y = east * np.cos(lon) - inward * np.sin(lon)
        return np.asarray(np.stack([x, y, north * np.cos(lat)]) / EARTH_RADIUS)

    for _ in range(steps):
        middle = _unit(place - velocity(place) * seconds / 2)
        place = _unit(place - velocity(middle) * seconds)
    lon, lat = _angles(place)
    return np.rad2deg(lon), np.rad2deg(lat)


def sampler(mesh: Mesh, longitude: Array, latitude: Array) -> Interpolator:
    """An interpolator to any points, from a mesh that covers its whole grid."""
    return Interpolator.on(mesh, Positions.of_points(mesh.whole, longitude, latitude))


def _angles(place: Array) -> tuple[Array, Array]:
    return np.arctan2(place[1], place[0]), np.arcsin(np.clip(place[2], -1, 1))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.sqrt((vector**2).sum(axis=0)))
