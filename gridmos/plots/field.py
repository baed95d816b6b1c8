"""One variable of a cube or a bias field as a map, or as the frames of a loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.cube.choosing import absence, clock, lead_hours
from gridmos.cube.reading import grid_of
from gridmos.geometry.grid import Box, Grid, Window, wrap
from gridmos.model.names import SUPPORT, UNSUPPORTED
from gridmos.model.predictands import predictand_in
from gridmos.plots import hatching, overlays
from gridmos.plots.backdrop import degrees, draw_backdrop
from gridmos.plots.kinds import kind_of
from gridmos.plots.page import INK, LEFT, MUTED, new_page, place, provenance
from gridmos.plots.scales import GALE, Scale, SpeedUnit, scale_for
from gridmos.plots.view import aspect_of, cells_in, edges_of, window_round

STYLES = ("barbs", "streamlines", "none")
_LARGEST = (10.0, 7.2)  # inches across and up
_LEAST_PAGE = 8.5
_SMOOTH = range(40, 500)  # cells across; fewer are shown as cells, and more are too small to see
_RIGHT = 1.15  # inches for the colour bar


@dataclass(frozen=True, eq=False)
class MapPlan:
    """What stays the same from one frame to the next."""

    variable: str
    unit: SpeedUnit
    style: str
    window: Window
    grid: Grid  # of the window
    scale: Scale
    unsupported: hatching.Hatch | None  # if any frame has such cells
    gaps: bool  # whether any frame has cells with no value


def plan_map(
    frames: Sequence[xr.Dataset],
    variable: str,
    *,
    unit: SpeedUnit,
    style: str,
    extent: Box | None,
    where: str,
) -> MapPlan:
    """One view and one scale that hold every frame's values. Frames are read one at a time."""
    grid = grid_of(frames[0])
    low, high = np.full((2, *grid.shape), np.nan, np.float32)
    gaps, doubtful = np.zeros((2, *grid.shape), bool)
    for maps in (maps for maps in frames if not absence(maps)):
        values = _shown(maps[variable], unit)
        low, high, gaps = np.fmin(low, values), np.fmax(high, values), gaps | np.isnan(values)
        if SUPPORT in maps and variable != SUPPORT:
            doubtful |= (maps[SUPPORT].values < UNSUPPORTED) & ~np.isnan(values)
    known = np.isfinite(high)
    cells = known if extent is None else cells_in(grid, extent)
    if not (cells & known).any():
        if not known.any():
            raise InputError(f"{where} has no value of {variable} then. Choose another time.")
        raise InputError(
            f"{where} ({grid}) has no value of {variable} within --extent {extent}. "
            "Write WEST,SOUTH,EAST,NORTH round a part of it."
        )
    window = window_round(grid, cells)
    seen = [window.cut(low).ravel(), window.cut(high).ravel()]
    if f"station_{variable}" in frames[0]:
        seen.append(_shown(frames[0][f"station_{variable}"], unit))
    values = np.concatenate(seen)
    values = values[np.isfinite(values)]
    gale = GALE / unit.size if is_speed(frames[0][variable]) else np.inf
    scale = scale_for(variable, float(values.min()), float(values.max()), gale=gale)
    hatch = hatching.unsupported(frames[0].attrs) if window.cut(doubtful).any() else None
    missing = bool(window.cut(gaps).any()) or any(map(absence, frames))
    return MapPlan(variable, unit, style, window, window.of(grid), scale, hatch, missing)


def map_figure(maps: xr.Dataset, plan: MapPlan, *, title: str | None = None) -> Figure:
    """The map of one time. `title` replaces the variable's name, and nothing else."""
    left, right, bottom, top = edges = edges_of(plan.grid)
    shape = (top - bottom) * aspect_of(plan.grid) / (right - left)
    width = min(_LARGEST[0], _LARGEST[1] / shape)
    height, page = width * shape, max(LEFT + width + _RIGHT, _LEAST_PAGE)
    body, start = max(height, 2.5), (page - width - _RIGHT + LEFT) / 2
    name = str(maps[plan.variable].attrs.get("long_name", plan.variable)).replace("m s-1", "m/s")
    kind = kind_of(plan.variable)
    name = name.removeprefix("1 ") if kind == "flag" else name
    hatches = [*filter(None, [plan.unsupported]), *[hatching.MISSING] * plan.gaps]
    legend = 0.45 + hatching.LINE * len(hatches)
    figure, below = new_page(
        page,
        body + legend,
        title=name[:1].upper() + name[1:] if title is None else title,
        subtitle="\n".join([_times(maps), provenance(maps.attrs)]),
        notes=[],
    )
    below += legend
    axes = figure.add_axes(place(figure, start, below + (body - height) / 2, width, height))
    hatching.hatch_behind(axes, hatching.MISSING)
    values = plan.window.cut(_shown(maps[plan.variable], plan.unit))
    smooth = max(values.shape) in _SMOOTH and kind not in ("compass", "flag") and not plan.gaps
    if cause := absence(maps):
        values = np.full_like(values, np.nan)
    image = axes.imshow(
        values,
        cmap=plan.scale.colours,
        norm=plan.scale.norm,
        extent=edges,
        origin="upper",
        aspect="auto",
        interpolation="bilinear" if smooth else "nearest",
        interpolation_stage="data",
        zorder=1,
    )
    if plan.unsupported and not cause:
        support = np.where(np.isnan(values), np.nan, plan.window.cut(maps[SUPPORT].values))
        hatching.hatch_unsupported(axes, plan.grid, support, plan.unsupported)
    draw_backdrop(axes, plan.grid)
    axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False)
    key = _label_absent(axes, cause) if cause else _overlay(axes, maps, plan, width)
    if kind == "size" and np.isfinite(values).any():
        key = f"{_highest(values, plan)} {key}".strip()
    figure.text(*place(figure, LEFT, below - 0.52, 0, 0)[:2], key, size=8.5, color=MUTED)
    hatching.draw_legend(figure, hatches, top=below - 0.52)
    bar = figure.colorbar(
        image,
        cax=figure.add_axes(place(figure, start + width + 0.15, below, 0.2, body)),
        spacing="uniform" if kind in ("size", None) else "proportional",
        ticks=list(plan.scale.ticks or plan.scale.edges),
        format="{x:g}",
    )
    if plan.scale.ticks:
        upright = max(map(len, plan.scale.ticks.values())) > 2
        bar.set_ticklabels(list(plan.scale.ticks.values()), rotation=90 * upright, va="center")
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=9, length=2)
    bar.set_label(_bar_label(maps[plan.variable], plan.unit), size=10, parse_math=False)
    return figure


def is_speed(array: xr.DataArray) -> bool:
    return bool(array.attrs.get("units") == "m s-1")


def wind_names(maps: xr.Dataset) -> tuple[str, ...]:
    """The components and the speed, if it holds a wind."""
    found = predictand_in(maps.data_vars)
    return (*found.vector, found.scalar) if found and found.vector else ()


def _highest(values: Array, plan: MapPlan) -> str:
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    lon, lat = plan.grid.to_lon_lat(plan.grid.x[[column]], plan.grid.y[[row]])
    north, east = (round(float(angle[0]), 1) for angle in (lat, wrap(lon)))
    where = f"{degrees(north, 'S', 'N')} {degrees(east, 'W', 'E')}"
    return f"Highest: {values[row, column]:.1f} {plan.unit.name}, at {where}."


def _shown(array: xr.DataArray, unit: SpeedUnit) -> Array:
    return np.asarray(array.values / (unit.size if is_speed(array) else 1), np.float32)


def _bar_label(array: xr.DataArray, unit: SpeedUnit) -> str:
    units = unit.name if is_speed(array) else array.attrs.get("units", "1")
    return str(array.name) if units in ("1", "degree") else f"{array.name} ({units})"


def _times(maps: xr.Dataset) -> str:
    if "init_time" not in maps.coords:
        return ""
    init, lead = maps["init_time"].values, maps["lead_time"].values
    facts = [f"Valid {clock(init + lead)}", f"Run {clock(init[()])}"]
    facts.append(f"Lead {lead_hours(maps):g} h")
    if "member" in maps.coords:
        facts.append(f"Member {maps['member'].item()}")
    if not (predictand := predictand_in(maps.data_vars)) or not predictand.change_hours:
        return "  ·  ".join(facts)
    end = clock(init + lead + np.timedelta64(predictand.change_hours, "h"))
    return f"Valid {end} (change since {clock(init + lead)})\n" + "  ·  ".join(facts[1:])


def _overlay(axes: Axes, maps: xr.Dataset, plan: MapPlan, inches: float) -> str:
    """Draw what goes over the shading, and return the words that explain it."""
    if (own := f"station_{plan.variable}") in maps:
        lon, lat = maps["station_lon"].values, maps["station_lat"].values
        values = _shown(maps[own], plan.unit)
        return overlays.draw_stations(axes, plan.grid, lon, lat, values, plan.scale)
    if plan.style == "none":
        return ""
    levels = (maps[name] for name in maps.data_vars if kind_of(str(name)) == "level")
    if pressures := [one for one in levels if one.attrs.get("units", "hPa") == "hPa"]:
        return overlays.draw_isobars(axes, plan.grid, plan.window.cut(pressures[0].values))
    if not (names := wind_names(maps)):
        return ""
    u, v, speed = (plan.window.cut(maps[name].values) for name in names)
    if plan.style == "streamlines":
        return overlays.draw_streamlines(axes, plan.grid, u, v)
    return overlays.draw_barbs(axes, plan.grid, u, v, speed, plan.unit, inches=inches)


def _label_absent(axes: Axes, cause: str) -> str:
    axes.text(
        0.5,
        0.5,
        f"No forecast: {cause}",
        transform=axes.transAxes,
        size=16,
        color=INK,
        ha="center",
        va="center",
        bbox={"fc": "white", "ec": INK, "pad": 8},
        zorder=6,
    )
    return ""
