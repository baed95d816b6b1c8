"""Coasts, borders, meridians and parallels on a map's own projection."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.axes import Axes

from gridmos.core.arrays import Array
from gridmos.geometry.grid import KM_PER_DEGREE, Grid, wrap
from gridmos.plots.outlines import outlines
from gridmos.plots.view import edges_of, on_map

_LINE_WIDTHS = {"states": 0.4, "countries": 0.6, "coast": 0.65}
_WORLD_WIDTHS = {"countries": 0.25, "coast": 0.45}
_INK = "#4a4540"
_LONGEST = 0.25  # degrees: a longer segment is divided, so that it bends with the projection
_FINE_BELOW_KM, _STATES_BELOW_KM = 4000, 12000
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)  # of the graticule, in degrees


def draw_backdrop(axes: Axes, grid: Grid) -> None:
    size_km = grid.spacing_km * max(grid.shape)
    world = _world("intermediate" if size_km < _FINE_BELOW_KM else "low")
    for kind, width in (_LINE_WIDTHS if size_km < _STATES_BELOW_KM else _WORLD_WIDTHS).items():
        points = _visible(grid, world[kind])
        axes.plot(*points, color="white", alpha=0.3, lw=2.4 * width, zorder=1.9)  # for dark shading
        axes.plot(*points, color=_INK, lw=width, zorder=2, gid=kind)
    step = next((s for s in _STEPS if size_km / KM_PER_DEGREE / s <= 7), _STEPS[-1])
    axes.plot(*_visible(grid, _graticule(grid, step)), color=_INK, lw=0.3, alpha=0.4, zorder=2)
    left, right, bottom, top = edges_of(grid)
    x, y = np.linspace(left, right, 500), np.linspace(bottom, top, 500)
    lon = np.unwrap(grid.to_lon_lat(x, np.full_like(x, bottom))[0], period=360)
    lat = grid.to_lon_lat(np.full_like(y, left), y)[1]
    places, angles = _crossings(x, lon, step)
    axes.set_xticks(places, [degrees(float(wrap(angle)), "W", "E") for angle in angles])
    places, angles = _crossings(y, lat, step)
    axes.set_yticks(places, [degrees(angle, "S", "N") for angle in angles])
    axes.tick_params(labelsize=8, length=2, colors=_INK)


@cache
def _world(resolution: str) -> dict[str, Array]:
    return {kind: _joined(lines) for kind, lines in outlines(resolution).items()}


def _joined(lines: Sequence[Array]) -> Array:
    """(point, 2) in short segments, with a missing point between one line and the next."""
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([part for line in lines for part in (line, gap)])
    steps = np.nan_to_num(np.diff(points, axis=0, append=gap))
    counts = np.maximum(np.ceil(abs(steps).max(axis=1) / _LONGEST), 1).astype(int)
    start = np.repeat(np.arange(len(points)), counts)
    share = (np.arange(len(start)) - (counts.cumsum() - counts)[start]) / counts[start]
    return np.asarray(points[start] + steps[start] * share[:, None])


def _graticule(grid: Grid, step: float) -> Array:
    left, right, bottom, top = edges_of(grid)
    mesh = np.meshgrid(np.linspace(left, right, 40), np.linspace(bottom, top, 40))
    lon, lat = (one[np.isfinite(one)] for one in grid.to_lon_lat(*mesh))
    meridians, parallels = (np.unique(np.round(one / step)) * step for one in (wrap(lon), lat))
    south, north = max(parallels[0] - step, -89), min(parallels[-1] + step, 89)
    lines = [np.array([[x, south], [x, north]]) for x in meridians]
    return _joined(lines + [np.array([[-180, y], [180, y]]) for y in parallels if abs(y) < 90])


def _visible(grid: Grid, points: Array) -> tuple[Array, Array]:
    """The stretches in or near the view, broken where they cross the projection's cut."""
    x, y = on_map(grid, *points.T)
    left, right, bottom, top = edges_of(grid)
    margin = 2 * _LONGEST * (1 if grid.angular else KM_PER_DEGREE * 1e3)
    near = (x > left - margin) & (x < right + margin) & (y > bottom - margin) & (y < top + margin)
    kept = np.flatnonzero(near)
    x, y = x[kept], y[kept]
    jumps = np.hypot(np.diff(x), np.diff(y)) > 10 * margin
    breaks = np.flatnonzero((np.diff(kept) > 1) | jumps) + 1
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)


def _crossings(places: Array, angles: Array, step: float) -> tuple[Array, Array]:
    """Where along an edge the angle passes a multiple of `step`, and those multiples."""
    level = np.floor(angles / step)
    k = np.flatnonzero(abs(np.diff(level)) == 1)
    crossed = np.maximum(level[k], level[k + 1]) * step
    share = (crossed - angles[k]) / (angles[k + 1] - angles[k])
    return places[k] + share * (places[k + 1] - places[k]), crossed


def degrees(angle: float, negative: str, positive: str) -> str:
    angle = round(angle, 6)
    side = "" if angle % 180 == 0 else negative if angle < 0 else positive
    return f"{abs(angle):g}°{side}"
