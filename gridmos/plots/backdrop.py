"""Coasts, borders, meridians and parallels on a map's own projection."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes

from gridmos.core.arrays import Array
from gridmos.core.errors import note
from gridmos.geometry.grid import KM_PER_DEGREE, Grid, wrap
from gridmos.plots.outlines import has_fine_outlines, outlines
from gridmos.plots.view import edges_of, on_map

_LINE_WIDTHS = {"states": 0.4, "countries": 0.6, "coast": 0.65}
_WORLD_WIDTHS = {"countries": 0.25, "coast": 0.45}
_INK = "#4a4540"
_LONGEST = 0.25  # degrees: a longer segment is divided, so that it bends with the projection
_STATES_BELOW_KM = 12000
# The widest map, in km, that each resolution of the outlines is for
_WIDEST = {"finest": 200, "fine": 800, "intermediate": 4000, "low": np.inf}
_NEED_THE_EXTRA = ("finest", "fine")
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)  # of the graticule, in degrees


def draw_backdrop(axes: Axes, grid: Grid) -> None:
    size_km, resolution = _size_km(grid), _resolution(grid)
    if resolution in _NEED_THE_EXTRA:  # too many points to take the whole world's
        lat = _lon_lat(grid)[1]
        band = float(np.floor(lat.min() - 0.5)), float(np.ceil(lat.max() + 0.5))
        world = _world(resolution if has_fine_outlines() else "islands", *band)
    else:
        world = _world(resolution, -90, 90)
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


def note_coarse_coasts(grid: Grid) -> None:
    if _resolution(grid) in _NEED_THE_EXTRA and not has_fine_outlines():
        note('Coasts are good to 1 km. For finer, in the gridmos folder: pip install ".[coasts]"')


def _size_km(grid: Grid) -> float:
    return grid.spacing_km * max(grid.shape)


def _resolution(grid: Grid) -> str:
    return next(name for name, widest in _WIDEST.items() if _size_km(grid) < widest)


@lru_cache(maxsize=3)
def _world(resolution: str, south: float, north: float) -> dict[str, Array]:
    found = outlines(resolution, south=south, north=north)
    return {kind: _joined(lines) for kind, lines in found.items()}


def _joined(lines: Sequence[Array]) -> Array:
    """(point, 2) in short segments, with a missing point between one line and the next."""
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap, *(part for line in lines for part in (line, gap))])
    steps = np.nan_to_num(np.diff(points, axis=0, append=gap))
    counts = np.maximum(np.ceil(abs(steps).max(axis=1) / _LONGEST), 1).astype(int)
    start = np.repeat(np.arange(len(points)), counts)
    share = (np.arange(len(start)) - (counts.cumsum() - counts)[start]) / counts[start]
    return np.asarray(points[start] + steps[start] * share[:, None])


def _lon_lat(grid: Grid) -> tuple[Array, Array]:
    """Of points all over the view."""
    left, right, bottom, top = edges_of(grid)
    mesh = np.meshgrid(np.linspace(left, right, 40), np.linspace(bottom, top, 40))
    lon, lat = (one[np.isfinite(one)] for one in grid.to_lon_lat(*mesh))
    return lon, lat


def _graticule(grid: Grid, step: float) -> Array:
    lon, lat = _lon_lat(grid)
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
