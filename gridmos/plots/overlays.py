"""What is drawn over the shading: barbs, streamlines, isobars and stations."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid
from gridmos.plots.page import INK
from gridmos.plots.scales import Scale, SpeedUnit
from gridmos.plots.view import aspect_of, downwind, on_map

_HALO: list[Any] = [withStroke(linewidth=1.6, foreground="white", alpha=0.6)]
_BARB_INCHES = 0.33  # from one barb to the next
_MOST_POINTS = 300  # along a side, for streamlines and isobars


def put_barbs(
    axes: Axes,
    places: tuple[Array, Array],
    heading: tuple[Array, Array],
    speed: Array,
    unit: SpeedUnit,
    *,
    southern: Array | bool,
    colour: str = INK,
) -> None:
    """Barbs for `speed` in m s-1, along unit vectors that point downwind on the page.

    A wind with a speed and no direction gets no barb, unless it is light enough for a circle.
    """
    speed = speed / unit.size
    light = speed < unit.half_barb / 2
    across, up = (np.where(light, np.nan_to_num(part), part) * speed for part in heading)
    if (known := np.isfinite(across) & np.isfinite(up)).any():
        axes.barbs(
            *(part[known] for part in (*places, across, up)),
            barb_increments=unit.increments,
            flip_barb=np.broadcast_to(southern, known.shape)[known],
            length=5.4,
            linewidth=0.65,
            sizes={"emptybarb": 0.12, "spacing": 0.16, "height": 0.42},
            color=colour,
            path_effects=_HALO,
            zorder=4,
        )


def draw_barbs(
    axes: Axes, grid: Grid, u: Array, v: Array, speed: Array, unit: SpeedUnit, *, inches: float
) -> str:
    """On a map `inches` wide. The feathers show `speed`, which is not the length of (u, v)."""
    apart = _BARB_INCHES / inches * grid.x.size * grid.dx
    down, across = (max(1, int(np.ceil(apart / s))) for s in (-grid.dy * aspect_of(grid), grid.dx))
    rows, columns = _spaced(grid.y.size, down), _spaced(grid.x.size, across)
    x, y = np.meshgrid(grid.x[columns], grid.y[rows])
    heading = downwind(grid, x, y, u[rows, columns], v[rows, columns])
    put_barbs(
        axes, (x, y), heading, speed[rows, columns], unit, southern=grid.to_lon_lat(x, y)[1] < 0
    )
    return unit.barb_key


def draw_streamlines(axes: Axes, grid: Grid, u: Array, v: Array) -> str:
    x, y, (u, v) = _thinned(grid, u, v)
    mesh_x, mesh_y = np.meshgrid(x, y)
    across, up = downwind(grid, mesh_x, mesh_y, u, v)
    length = np.hypot(u, v)
    axes.streamplot(
        x,
        y,
        np.ma.masked_invalid(across * length),
        np.ma.masked_invalid(up * length / aspect_of(grid)),
        density=1.8,
        color=INK,
        linewidth=0.6,
        arrowsize=0.8,
        zorder=4,
    )
    return "Streamlines follow the forecast wind."


def draw_isobars(axes: Axes, grid: Grid, pressure: Array) -> str:
    x, y, (pressure,) = _thinned(grid, pressure)
    if not (known := pressure[np.isfinite(pressure)]).size:
        return ""
    levels = np.arange(np.floor(known.min() / 4) + 1, np.ceil(known.max() / 4)) * 4
    if levels.size:
        lines = axes.contour(x, y, pressure, levels, colors=INK, linewidths=0.9, zorder=4)
        for label in axes.clabel(lines, fmt="%.0f", fontsize=8):
            label.set_path_effects(_HALO)
    return "Isobars of forecast sea-level pressure, every 4 hPa."


def draw_stations(
    axes: Axes, grid: Grid, longitude: Array, latitude: Array, values: Array, scale: Scale
) -> str:
    x, y = on_map(grid, longitude, latitude)
    known = np.isfinite(values)
    look: dict[str, Any] = {"s": np.clip(6000 / max(len(x), 1), 12, 60), "lw": 0.7, "zorder": 5}
    axes.scatter(
        x[known], y[known], c=values[known], cmap=scale.colours, norm=scale.norm, ec=INK, **look
    )
    key = "Dots: each station's own bias, on the same scale."
    if known.all():
        return key
    axes.scatter(x[~known], y[~known], marker="x", color=INK, **look)
    return f"{key} Crosses: stations with none."


def _spaced(size: int, step: int) -> slice:
    """Every `step`th cell, centred, and about half a step clear of the edges."""
    count = max(size // step, 1)
    first = (size - 1 - (count - 1) * step) // 2
    return slice(first, first + count * step, step)


def _thinned(grid: Grid, *maps: Array) -> tuple[Array, Array, list[Array]]:
    """Every few cells, with y rising, as matplotlib wants it."""
    down, across = (-(-size // _MOST_POINTS) for size in grid.shape)
    x, y = (np.linspace(a[0], a[-1], a.size) for a in (grid.x[::across], grid.y[::-down]))
    return x, y, [one[::-down, ::across] for one in maps]
