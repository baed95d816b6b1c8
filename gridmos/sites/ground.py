"""The ground around a place, seen along 16 rays to 45 km: its relief, and its water.

Each quantity is a number, a vector or an axis that turns with the map, so none ties a correction
to the compass. Stored models rely on these definitions: a new one needs a new name.
"""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.geometry.bilinear import Positions
from gridmos.geometry.grid import KM_PER_DEGREE
from gridmos.runtime.jit import reordering_kernel
from gridmos.sites.surface import WHOLLY_WATER, Map

f4 = np.float32
RAYS = np.exp(2j * np.pi * np.arange(16) / 16)  # east + i north
KM = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45], f4)
EXPOSURE_KM = {"exposure_1km": 1.5, "exposure_4km": 4, "exposure_15km": 15, "exposure_45km": 45}
WATER_KM = {"water_1km": 1.5, "water_6km": 6, "water_30km": 30}
RELIEF = (
    *EXPOSURE_KM,
    *("horizon_15km", "ruggedness_8km", "uphill_east", "uphill_north", "valley_cos", "valley_sin"),
)
WATER = (*WATER_KM, "shore_east", "shore_north", "seaward_east", "seaward_north")
AT_ONCE = 1 << 11  # places whose rays stay in the processor's cache


def relief_around(terrain: Map, longitude: Array, latitude: Array, height: Array) -> Arrays:
    """For places at some `height`. Beyond the map, the ground is taken to be level."""
    found = np.zeros((len(RELIEF), len(height)), f4)
    rays, near = _Rays(terrain, longitude, latitude), (KM >= 1) & (KM <= 15)
    for start in range(0, len(height), AT_ONCE):
        part = slice(start, start + AT_ONCE)
        rise = rays.sample(part)  # (distance, ray, place)
        rise -= height[part]
        rise[:, :, ~rays.covered[part] | np.isnan(height[part])] = 0
        rings = rise.mean(axis=1)
        exposures = [
            np.tanh(-rings[(km / 4 < KM) & (km >= KM)].mean(axis=0) / f4(60 * km**0.5))
            for km in EXPOSURE_KM.values()
        ]
        # A slope of one in ten counts as 1.
        horizon = np.tanh((rise[near] / (100 * KM[near, None, None])).max(axis=0))
        ruggedness = np.tanh(rise[KM <= 8].std(axis=(0, 1)) / 200)
        uphill = 2 * _harmonic(horizon, 1)
        valley = 4 * _harmonic(np.maximum(horizon, 0), 2)
        found[:, part] = [*exposures, horizon.mean(axis=0), ruggedness, *uphill, *valley]
    return dict(zip(RELIEF, found, strict=True))


def water_around(water: Map, longitude: Array, latitude: Array) -> Arrays:
    """From a map of `surface.water_map`. Places beyond it get missing values."""
    found = np.zeros((len(WATER), len(latitude)), f4)
    rays = _Rays(water, longitude, latitude)
    for start in range(0, len(latitude), AT_ONCE):
        part = slice(start, start + AT_ONCE)
        wet = rays.sample(part)
        rings = wet.mean(axis=1)
        shares = [rings[km >= KM].mean(axis=0) for km in WATER_KM.values()]
        shore = 3 * _harmonic(wet[KM <= 4].mean(axis=0), 1)
        seaward = 3 * _harmonic(wet[KM >= 4].mean(axis=0), 1)
        found[:, part] = [*shares, *shore, *seaward]
    found /= WHOLLY_WATER
    found[:, ~rays.covered] = np.nan
    return dict(zip(WATER, found, strict=True))


def _harmonic(by_ray: Array, cycles: int) -> Array:
    """The cosine and sine parts of values (ray, place) that repeat so often round the compass."""
    turned = RAYS**cycles / len(RAYS)
    around = by_ray - by_ray[0]  # so that what is the same all round gives exactly zero
    return np.asarray(np.array([turned.real, turned.imag], f4) @ around)


class _Rays:
    """Where some places lie on a map, and how many rows and columns make a kilometre there."""

    def __init__(self, source: Map, longitude: Array, latitude: Array) -> None:
        grid, lon, lat = source.grid, longitude.astype(float), latitude.astype(float)
        at = Positions.of_points(grid, lon, lat)
        north = np.where(lat > 0, -1, 1) / KM_PER_DEGREE  # a step away from the pole
        east = 1 / KM_PER_DEGREE / np.maximum(np.cos(np.deg2rad(lat)), 0.01)
        x, y = grid.from_lon_lat(lon, lat)
        x_east, y_east = grid.from_lon_lat(lon + east, lat)
        x_north, y_north = grid.from_lon_lat(lon, lat + north)
        self.covered = at.row >= 0
        self._values, self._periodic = np.ascontiguousarray(source.values), grid.periodic
        frame = [
            at.row + at.down,
            (y_east - y) / grid.dy,
            (y_north - y) / grid.dy * np.sign(north),
            at.column + at.across,
            (x_east - x) / grid.dx,
            (x_north - x) / grid.dx * np.sign(north),
        ]
        self._frame = np.where(self.covered, frame, 0).T.astype(f4, order="C")

    def sample(self, places: slice) -> Array:
        """(distance, ray, place), bilinearly. A ray that leaves the map keeps its edge's value."""
        frame, offsets = self._frame[places], np.outer(KM, RAYS).ravel()
        out = np.empty((offsets.size, len(frame)), f4)
        _sample(
            self._values,
            self._periodic,
            frame,
            offsets.real.astype(f4),
            offsets.imag.astype(f4),
            out,
        )
        return out.reshape(len(KM), len(RAYS), -1)


@reordering_kernel
def _sample(
    values: Array, periodic: bool, frame: Array, east: Array, north: Array, out: Array
) -> None:
    rows, columns = values.shape
    last_row, last_column = f4(rows - 1), f4(columns - 1)
    for k in range(east.size):
        for i in range(len(frame)):
            y = frame[i, 0] + frame[i, 1] * east[k] + frame[i, 2] * north[k]
            x = frame[i, 3] + frame[i, 4] * east[k] + frame[i, 5] * north[k]
            y = min(max(y, f4(0)), last_row)
            if not f4(0) <= x <= last_column:
                x = x % f4(columns) if periodic else min(max(x, f4(0)), last_column)
            row, left = (
                min(np.uint32(y), np.uint32(rows - 2)),
                min(np.uint32(x), np.uint32(columns - 1)),
            )
            right = np.uint32(0) if left == columns - 1 else np.uint32(left + 1)
            down, across = y - f4(row), x - f4(left)
            below = np.uint32(row + 1)
            upper, lower = f4(values[row, left]), f4(values[below, left])
            upper += across * (f4(values[row, right]) - upper)
            lower += across * (f4(values[below, right]) - lower)
            out[k, i] = upper + down * (lower - upper)
