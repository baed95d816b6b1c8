"""One variable of a cube or a bias field as a map, or as the frames of a loop."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.cube.choosing import absence, clock, lead_hours
from gridmos.cube.reading import grid_of
from gridmos.geometry.grid import Box, Grid, Window, wrap
from gridmos.model.names import SUPPORT, UNSUPPORTED
from gridmos.model.predictands import predictand_in
from gridmos.observations.matching import ObservationIndex
from gridmos.plots import hatching, overlays, relief, stations
from gridmos.plots.backdrop import degrees, draw_backdrop, note_coarse_coasts
from gridmos.plots.inputs import REACH
from gridmos.plots.kinds import kind_of
from gridmos.plots.page import INK, LEFT, MUTED, local_clock, new_page, place, provenance
from gridmos.plots.quantities import Quantity
from gridmos.plots.scales import GALE, Scale, SpeedUnit, fixed_scale, scale_for
from gridmos.plots.view import aspect_of, cells_in, edges_of, window_round
from gridmos.sites.surface import Map

STYLES = ("barbs", "streamlines", "none")
_LARGEST = (10.0, 7.2)  # inches across and up
_LEAST_PAGE = 8.5
_SMOOTH = range(40, 500)  # cells across; fewer are shown as cells, and more are too small to see
_RIGHT = 1.15  # inches for the colour bar
_LETTERS_PER_INCH = 15  # of the key


@dataclass(frozen=True, eq=False)
class MapOptions:
    """What the user has asked of a map."""

    quantity: Quantity
    unit: SpeedUnit
    style: str = "barbs"
    title: str | None = None
    extent: Box | None = None
    levels: Array | None = None
    hatching: bool = True
    zone: tzinfo = UTC
    terrain: Map | None = None
    stations: pd.DataFrame | None = None
    reports: ObservationIndex | None = None


@dataclass(frozen=True, eq=False)
class MapPlan:
    """What stays the same from one frame to the next."""

    options: MapOptions
    window: Window
    grid: Grid  # of the window
    scale: Scale
    unsupported: hatching.Hatch | None  # if any frame has such cells
    gaps: bool  # whether any frame has cells with no value
    shadows: Array | None
    places: pd.DataFrame | None  # the stations in view


def plan_map(frames: Sequence[xr.Dataset], options: MapOptions, *, where: str) -> MapPlan:
    """One view and one scale that hold every frame's values. Frames are read one at a time."""
    grid, quantity, name = grid_of(frames[0]), options.quantity, options.quantity.name
    low, high = np.full((2, *grid.shape), np.nan, np.float32)
    gaps, doubtful = np.zeros((2, *grid.shape), bool)
    for maps in (maps for maps in frames if not absence(maps)):
        values = quantity.shown(maps[name].values)
        low, high, gaps = np.fmin(low, values), np.fmax(high, values), gaps | np.isnan(values)
        if options.hatching and SUPPORT in maps and name != SUPPORT:
            doubtful |= (maps[SUPPORT].values < UNSUPPORTED) & ~np.isnan(values)
    known = np.isfinite(high)
    if not known.any():
        raise InputError(f"{where} has no value of {name} then. Choose another time.")
    cells = known if options.extent is None else cells_in(grid, options.extent)
    if not (cells & known).any():
        raise InputError(
            f"{where} ({grid}) has no value of {name} within --extent {options.extent}. "
            "Write WEST,SOUTH,EAST,NORTH round a part of it."
        )
    window = window_round(grid, cells)
    view = window.of(grid)
    note_coarse_coasts(view)
    seen = [window.cut(low).ravel(), window.cut(high).ravel()]
    if f"station_{name}" in frames[0]:
        seen.append(quantity.shown(frames[0][f"station_{name}"].values))
    return MapPlan(
        options=options,
        window=window,
        grid=view,
        scale=_scale(options, np.concatenate(seen)),
        unsupported=hatching.unsupported(frames[0].attrs) if window.cut(doubtful).any() else None,
        gaps=bool(window.cut(gaps).any()) or any(map(absence, frames)),
        shadows=relief.shadows(options.terrain, view) if options.terrain else None,
        places=None if options.stations is None else stations.in_view(options.stations, view),
    )


def _scale(options: MapOptions, values: Array) -> Scale:
    quantity = options.quantity
    gale = GALE / quantity.size if quantity.is_speed else np.inf
    whole = 1 / quantity.size
    if options.levels is not None:
        return fixed_scale(quantity.kind, options.levels, gale=gale, whole=whole)
    values = values[np.isfinite(values)]
    low, high = float(values.min()), float(values.max())
    return scale_for(quantity.kind, low, high, gale=gale, whole=whole)


def map_figure(maps: xr.Dataset, plan: MapPlan) -> Figure:
    """The map of one time."""
    options = plan.options
    left, right, bottom, top = edges_of(plan.grid)
    shape = (top - bottom) * aspect_of(plan.grid) / (right - left)
    width = min(_LARGEST[0], _LARGEST[1] / shape)
    height, page = width * shape, max(LEFT + width + _RIGHT, _LEAST_PAGE)
    body, start = max(height, 2.5), (page - width - _RIGHT + LEFT) / 2
    missing = hatching.MISSING if options.hatching else hatching.BLANK
    hatches = [one for one in (plan.unsupported, missing if plan.gaps else None) if one]
    key_lines = 1 if plan.places is None else 2
    legend = 0.25 + hatching.LINE * (key_lines + len(hatches))
    figure, below = new_page(
        page,
        body + legend,
        title=options.quantity.title if options.title is None else options.title,
        subtitle="\n".join([_times(maps, options.zone), provenance(maps.attrs)]),
        notes=[],
    )
    below += legend
    axes = figure.add_axes(place(figure, start, below + (body - height) / 2, width, height))
    hatching.hatch_behind(axes, missing)
    image, key = _draw(axes, maps, plan, inches=width)
    lines = textwrap.wrap(key, int((page - LEFT) * _LETTERS_PER_INCH))
    for number, line in enumerate(lines):
        at = place(figure, LEFT, below - 0.52 - number * hatching.LINE, 0, 0)[:2]
        figure.text(*at, line, size=8.5, color=MUTED, parse_math=False)
    hatching.draw_legend(figure, hatches, top=below - 0.32 - key_lines * hatching.LINE)
    _colour_bar(image, figure.add_axes(place(figure, start + width + 0.15, below, 0.2, body)), plan)
    return figure


def _draw(axes: Axes, maps: xr.Dataset, plan: MapPlan, *, inches: float) -> tuple[AxesImage, str]:
    """All that lies within the frame. It returns the shading, and the key to the rest."""
    quantity, cause = plan.options.quantity, absence(maps)
    left, right, bottom, top = edges = edges_of(plan.grid)
    values = np.full(plan.grid.shape, np.nan, np.float32)
    if not cause:
        values = plan.window.cut(quantity.shown(maps[quantity.name].values))
    blends = quantity.kind not in ("compass", "flag") and not plan.gaps
    image = axes.imshow(
        values,
        cmap=plan.scale.colours,
        norm=plan.scale.norm,
        extent=edges,
        origin="upper",
        aspect="auto",
        interpolation="bilinear" if blends and max(values.shape) in _SMOOTH else "nearest",
        interpolation_stage="data",
        zorder=1,
    )
    if plan.shadows is not None:
        relief.draw_shadows(axes, plan.grid, plan.shadows)
    if plan.unsupported and not cause:
        support = np.where(np.isnan(values), np.nan, plan.window.cut(maps[SUPPORT].values))
        hatching.hatch_unsupported(axes, plan.grid, support, plan.unsupported)
    draw_backdrop(axes, plan.grid)
    axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False)
    if cause:
        _label_absent(axes, cause)
        return image, ""
    keys = [_overlay(axes, maps, plan, inches), _stations(axes, maps, plan)]
    if quantity.kind == "size" and np.isfinite(values).any():
        keys.insert(0, _highest(values, plan))
    return image, " ".join(filter(None, keys))


def _colour_bar(image: AxesImage, axes: Axes, plan: MapPlan) -> None:
    quantity, scale = plan.options.quantity, plan.scale
    even = quantity.kind in ("size", None) or plan.options.levels is not None
    bar = axes.figure.colorbar(
        image,
        cax=axes,
        spacing="uniform" if even else "proportional",
        ticks=list(scale.ticks or scale.edges),
        format="{x:g}",
    )
    if scale.ticks:
        upright = max(map(len, scale.ticks.values())) > 2
        bar.set_ticklabels(list(scale.ticks.values()), rotation=90 if upright else 0, va="center")
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=9, length=2)
    bar.set_label(quantity.bar_label, size=10, parse_math=False)


def wind_names(maps: xr.Dataset) -> tuple[str, ...]:
    """The components and the speed, if it holds a wind."""
    found = predictand_in(maps.data_vars)
    return (*found.vector, found.scalar) if found and found.vector else ()


def _highest(values: Array, plan: MapPlan) -> str:
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    lon, lat = plan.grid.to_lon_lat(plan.grid.x[[column]], plan.grid.y[[row]])
    north, east = (round(float(angle[0]), 1) for angle in (lat, wrap(lon)))
    where = f"{degrees(north, 'S', 'N')} {degrees(east, 'W', 'E')}"
    return f"Highest: {values[row, column]:.1f} {plan.options.quantity.units}, at {where}."


def _valid_time(maps: xr.Dataset) -> Any:
    return maps["init_time"].values + maps["lead_time"].values


def _times(maps: xr.Dataset, zone: tzinfo) -> str:
    """A run is known by its start in UTC, whatever the zone."""
    if "init_time" not in maps.coords:
        return ""
    facts = [f"Run {clock(maps['init_time'].values[()])}", f"Lead {lead_hours(maps):g} h"]
    if "member" in maps.coords:
        facts.append(f"Member {maps['member'].item()}")
    valid, predictand = _valid_time(maps), predictand_in(maps.data_vars)
    if not predictand or not predictand.change_hours:
        return "  ·  ".join([f"Valid {local_clock(valid, zone)}", *facts])
    end = local_clock(valid + np.timedelta64(predictand.change_hours, "h"), zone)
    return f"Valid {end} (change since {local_clock(valid, zone)})\n" + "  ·  ".join(facts)


def _overlay(axes: Axes, maps: xr.Dataset, plan: MapPlan, inches: float) -> str:
    """Draw what goes over the shading, and return the words that explain it."""
    options, own = plan.options, f"station_{plan.options.quantity.name}"
    if own in maps:
        lon, lat = maps["station_lon"].values, maps["station_lat"].values
        values = options.quantity.shown(maps[own].values)
        return overlays.draw_stations(axes, plan.grid, lon, lat, values, plan.scale)
    if options.style == "none":
        return ""
    levels = (maps[name] for name in maps.data_vars if kind_of(str(name)) == "level")
    pressure = next((one for one in levels if one.attrs.get("units", "hPa") == "hPa"), None)
    if pressure is not None:
        return overlays.draw_isobars(axes, plan.grid, plan.window.cut(pressure.values))
    names = wind_names(maps)
    if not names:
        return ""
    u, v, speed = (plan.window.cut(maps[name].values) for name in names)
    if options.style == "streamlines":
        return overlays.draw_streamlines(axes, plan.grid, u, v)
    return overlays.draw_barbs(axes, plan.grid, u, v, speed, options.unit, inches=inches)


def _stations(axes: Axes, maps: xr.Dataset, plan: MapPlan) -> str:
    options, places = plan.options, plan.places
    if places is None:
        return ""
    if options.reports is None:
        return stations.draw_places(axes, places)
    valid = _valid_time(maps)
    reports = options.reports.nearest(places["station"], np.full(len(places), valid), window=REACH)
    if reports["time"].isna().all():
        warn(f"No station on the map has a report within half an hour of {clock(valid)}.")
    return stations.draw_reports(
        axes,
        plan.grid,
        places,
        reports,
        quantity=options.quantity,
        scale=plan.scale,
        unit=options.unit,
    )


def _label_absent(axes: Axes, cause: str) -> None:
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
