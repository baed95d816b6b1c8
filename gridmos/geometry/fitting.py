"""The map projection on which the latitudes and longitudes of some cells form a regular grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.grid import EARTH_RADIUS, Grid, rotated_pole, wrap

SLACK = 0.05  # cells by which a position may miss a regular grid
SAMPLES = 7  # along each axis
WGS84 = "+ellps=WGS84"


def sampled(count: int) -> Array:
    """A few evenly spread rows or columns, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, SAMPLES).round().astype(int))


@dataclass(frozen=True, eq=False)
class Cells:
    """Where some rows and columns of a grid cross: `longitude` and `latitude` are (row, column)."""

    rows: Array
    columns: Array
    longitude: Array
    latitude: Array

    def on(self, definition: str) -> tuple[Array, Array]:
        """Their x and y."""
        grid = Grid(definition, np.zeros(1), np.zeros(1))
        x, y = grid.from_lon_lat(self.longitude, self.latitude)
        return (np.unwrap(np.unwrap(x, period=360), period=360, axis=0) if grid.angular else x), y

    def regular(self, definition: str) -> tuple[Array, Array, float]:
        """The whole axes of the regular grid that fits best, and the worst miss in cells."""
        x, y = self.on(definition)
        if not np.isfinite([x, y]).all():
            return x[0], y[:, 0], np.inf
        axes, misses = [], []
        for index, values in ((self.columns, x), (self.rows, y.T)):
            step, first = np.polyfit(index, values.mean(axis=0), 1)
            axes.append(first + step * np.arange(index[-1] + 1))
            misses.append(np.abs(values - axes[-1][index]).max() / max(abs(step), 1e-12))
        return axes[0], axes[1], max(misses)

    def best(self, definitions: Iterable[str]) -> Grid | None:
        """The first grid that fits exactly, or else the one that fits best. It is as stored."""
        found, least = None, SLACK
        for definition in definitions:
            x, y, miss = self.regular(definition)
            if miss < least:
                found, least = Grid(definition, x, y), miss
            if miss < SLACK / 25:
                break
        return found


def projections(cells: Cells, radius: float | None = None) -> Iterator[str]:
    """The Mercator, polar, Lambert and rotated projections that suit the cells, the plainest first.

    Columns are taken to run along +x.
    """
    if min(cells.latitude.shape) < 3:
        return
    sphere = f"+R={radius or EARTH_RADIUS}"
    yield from _cones(cells, sphere, 0.0)
    yield _rotated(cells, sphere)
    yield from _cones(cells, WGS84, 0.0818191908)


def _cones(cells: Cells, earth: str, eccentricity: float) -> Iterator[str]:
    """On a conformal cone of constant n, x + iy is linear in exp(n (i longitude - Mercator y))."""
    from scipy.optimize import minimize_scalar

    middle = tuple(size // 2 for size in cells.latitude.shape)
    centre = float(wrap(cells.longitude[middle]))
    sine = np.sin(np.deg2rad(np.clip(cells.latitude, -89.999999, 89.999999)))
    mercator = np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine)
    place = (1j * np.deg2rad(wrap(cells.longitude - centre)) + mercator.mean() - mercator).ravel()
    row, column = (a.ravel() for a in np.meshgrid(cells.rows, cells.columns, indexing="ij"))
    design = np.stack([column, row, np.ones(row.size)], axis=1)

    def fit(n: float) -> tuple[float, float]:
        """The squared miss, and the meridian that runs along y."""
        n = n or 1e-9
        plane = -1j * np.expm1(n * place) / n
        steps = np.linalg.lstsq(design, plane, rcond=None)[0]
        miss = np.abs((design @ steps - plane) / steps[0])
        return float(miss @ miss), float(wrap(centre + np.angle(steps[0], deg=True) / n))

    yield f"+proj=merc +lat_ts={cells.latitude[middle]:.0f} +lon_0={centre:.0f} {earth}"
    pole = float(np.copysign(1, cells.latitude[middle]))
    yield f"+proj=stere +lat_0={90 * pole} +lat_ts={60 * pole} +lon_0={fit(pole)[1]:.4f} {earth}"
    n = minimize_scalar(lambda n: fit(n)[0], bounds=(-0.9999, 0.9999), options={"xatol": 1e-9}).x
    for digits in (1, 6):
        parallel = round(float(np.rad2deg(np.arcsin(n))), digits) or 0.1
        meridian = round(fit(np.sin(np.deg2rad(parallel)))[1], digits)
        parallels = " ".join(f"+lat_{k}={parallel}" for k in (1, 2, 0))
        yield f"+proj=lcc {parallels} +lon_0={meridian} {earth}"


def _rotated(cells: Cells, earth: str) -> str:
    """Each row of a rotated grid lies in a plane that is square to the axis through its pole."""
    lon, lat = np.deg2rad(cells.longitude), np.deg2rad(cells.latitude)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    axis = np.linalg.svd((points - points.mean(axis=1, keepdims=True)).reshape(-1, 3))[2][-1]
    x, y, z = axis * np.sign(axis @ np.cross(points[0, 0], points[0, 1]))
    pole = np.rad2deg([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(6)
    return rotated_pole(pole[0], pole[1], earth)
