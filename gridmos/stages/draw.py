"""Pictures: a map of a cube or a bias field, and a station's meteogram."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from datetime import UTC
from typing import Unpack

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gridmos.core.errors import InputError, suggestion, warn
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.reading import Cube
from gridmos.engine.observed import Observations
from gridmos.engine.sources import Stations
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.targets import checked_box
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.heights import height_of_table
from gridmos.model.names import SUPPORT, UNSUPPORTED
from gridmos.model.predictands import predictand_in, wind_words
from gridmos.observations import read_stations
from gridmos.observations.matching import ObservationIndex
from gridmos.observations.options import MapReading, PlotReading, options_of, takes_reading
from gridmos.observations.reading import read_observations
from gridmos.plots.field import STYLES, MapOptions, map_figure, plan_map, wind_names
from gridmos.plots.inputs import forecast_at, frames_of, observed_at, open_maps
from gridmos.plots.kinds import usual_variable
from gridmos.plots.meteogram import meteogram_figure
from gridmos.plots.page import provenance
from gridmos.plots.quantities import difference_of, is_speed, quantity_of
from gridmos.plots.saving import STILLS, checked_suffix, name_for_lead, names_leads, save, save_loop
from gridmos.plots.scales import checked_levels, speed_unit
from gridmos.plots.series import of_stations, speeds_in, station_series
from gridmos.sites.surface import Map
from gridmos.stages.difference import less_raw
from gridmos.storage.files import PathLike, refuse_existing
from gridmos.tables.times import time_zone


@takes_reading
def draw_map(
    cube: Cube | xr.DataArray,
    *,
    out: PathLike | None = None,
    variable: str | None = None,
    init: Init = None,
    lead: float | None = None,
    member: int | None = None,
    units: str = "m/s",
    style: str = "barbs",
    extent: Sequence[float] | None = None,
    title: str | None = None,
    loop: bool = False,
    levels: Sequence[float] | None = None,
    hatching: bool = True,
    timezone: str | None = None,
    relief: Terrain = None,
    stations: Stations | None = None,
    observations: Observations | None = None,
    observed_timezone: str | None = None,
    raw: Inputs | None = None,
    source: PathLike | None = None,
    overwrite: bool = False,
    **reading: Unpack[MapReading],
) -> Figure:
    """Map one variable of a cube, or a bias field with its stations.

    By default it shades the speed, under wind barbs, at the first lead of the latest run. Fine
    hatching marks the cells whose `support` is low, and grey hatching those with no value.

    Parameters
    ----------
    cube
        A cube or a bias field, as a path or a Dataset; or a selection from one.
    out
        Write the picture here: .png, .pdf, .svg, or .gif for a loop. A name with ``{lead}`` in
        it, or ``{lead:03}`` for three digits, gives a picture for each lead, all on one scale.
    variable
        What to shade, such as ``"gust"``, ``"speed_p90"`` or ``"prob_gust_above_34kt"``.
    init
        The start of the run, in UTC; by default that of the latest one with values.
    lead
        The lead in hours; by default the first with values.
    member
        The member of an ensemble, which must be named.
    units
        ``"m/s"``, ``"kt"`` or ``"mph"``, for every speed on the map.
    style
        How direction is shown: ``"barbs"``, ``"streamlines"`` or ``"none"``.
    extent
        The view, as ``(west, south, east, north)`` in degrees; by default all the values.
    title
        Replaces the variable's name. The times and the source stay.
    loop
        Animate the leads of one run, on one scale. `out` must end in .gif.
    levels
        A fixed scale: the edges between its colours, in the map's `units`, or for a probability
        in percent. By default the scale fits the values.
    hatching
        Whether to hatch the cells whose `support` is low, and those with no value.
    timezone
        Show the valid time in this zone, such as ``"America/Chicago"``.
    relief
        A file of terrain, whose hills are drawn as shadows.
    stations, observations
        Mark these stations; and show their reports of the map's time.
    observed_timezone
        The zone of the reports' times, if they state none and are not in UTC.
    raw, source
        The weather model's own files, and their source catalog. The map then shows the forecast
        less the weather model's value.
    overwrite
        Replace `out` if it exists.
    **reading
        How the observations and the station list are read, as in `read_observations`: `columns`,
        `missing`, `layout`, `speed_units`, `direction_units`, `elevation_units`, `date_order`,
        `month`, `encoding` and `station`.

    Returns
    -------
    matplotlib.figure.Figure
        The map, or the first of several.

    Examples
    --------
    >>> figure = gridmos.draw_map("wind.zarr", variable="speed_p90", lead=12, units="kt")
    >>> figure.axes[1].get_ylabel()
    'Wind speed (kt)'
    """
    suffix = checked_suffix(out, (*STILLS, ".gif"), overwrite=overwrite)
    _check_kind_of_output(out, suffix, lead=lead, loop=loop)
    if style not in STYLES:
        raise InputError(f"Unknown --style '{style}'. {suggestion(style, STYLES)}")
    if observations is not None and stations is None:
        raise InputError("Reports need their stations' positions. Give --stations FILE too.")
    options_of(reading)  # any keyword that is still here is unknown
    unit, box = speed_unit(units), None if extent is None else checked_box(extent, "--extent")
    zone = UTC if timezone is None else time_zone(timezone)

    where, dataset = choosing.name_of(cube, "cube"), open_maps(cube)
    names = choosing.map_names(dataset, () if variable is None else [variable], where=where)
    variable = usual_variable(names) or names[0]
    has_wind = bool(wind_names(dataset))
    if style == "streamlines" and not has_wind:
        raise InputError(f"{where} holds no wind to draw as streamlines. Leave out --style.")
    if unit.size != 1 and not (has_wind or is_speed(dataset[variable])):
        raise InputError(f"{where}: {variable} is not a speed. Leave out --units.")
    if "init_time" not in dataset.coords and not (observations is None and raw is None):
        raise InputError(f"{where} is of no time. Leave out --observations and --raw.")
    every_lead = suffix == ".gif" or (names_leads(out) and lead is None)
    frames = frames_of(dataset, init, lead, member, every_lead=every_lead, where=where)
    paths = _paths(out, frames, overwrite=overwrite)
    if suffix == ".gif" and len(frames) == 1:
        warn(f"{where} has one lead, so the loop has one frame.")

    quantity = quantity_of(dataset[variable], unit)
    if raw is not None:
        frames = less_raw(frames, variable, raw, source=source)
        quantity = difference_of(quantity)
    reports = None
    if observations is not None:
        reports = ObservationIndex(read_observations(observations, timezone=observed_timezone))
    options = MapOptions(
        quantity=quantity,
        unit=unit,
        style=style,
        title=title,
        extent=box,
        levels=None if levels is None else checked_levels(levels, quantity.kind),
        hatching=hatching,
        zone=zone,
        terrain=None if relief is None else _terrain(relief),
        stations=None if stations is None else read_stations(stations),
        reports=reports,
    )
    plan = plan_map(frames, options, where=where)
    first = map_figure(frames[0], plan)
    figures = itertools.chain([first], (map_figure(maps, plan) for maps in frames[1:]))
    if out is not None and suffix == ".gif":
        save_loop(figures, out, overwrite=overwrite)
    else:
        for figure, path in zip(figures, paths, strict=True):
            save(figure, path, overwrite=overwrite)
    return first


def _check_kind_of_output(
    out: PathLike | None, suffix: str, *, lead: float | None, loop: bool
) -> None:
    if loop and suffix != ".gif":
        raise InputError("--loop makes an animation. Give --out a name that ends in .gif.")
    if suffix == ".gif" and lead is not None:
        raise InputError(f"{out} is a loop over every lead. Leave out --lead, or write a .png.")
    if suffix == ".gif" and names_leads(out):
        raise InputError(f"{out} is one loop over every lead. Leave out {{lead}}, or write a .png.")


def _paths(
    out: PathLike | None, frames: Sequence[xr.Dataset], *, overwrite: bool
) -> Sequence[PathLike | None]:
    """The name of each picture. None is drawn unless all may be written."""
    if out is None or not names_leads(out):
        return [out]
    paths = [name_for_lead(out, float(choosing.lead_hours(maps))) for maps in frames]
    for path in paths:
        refuse_existing(path, overwrite=overwrite)
    return paths


def _terrain(relief: Terrain) -> Map:
    maps = read_surface(relief).maps
    if "terrain" not in maps:
        raise InputError("--relief holds a land mask, but no heights. Give a file of terrain.")
    return maps["terrain"]


@takes_reading
def draw_meteogram(
    forecasts: Cube | pd.DataFrame,
    *,
    station: str,
    out: PathLike | None = None,
    stations: Stations | None = None,
    observations: Observations | None = None,
    init: Init = None,
    member: int | None = None,
    units: str = "m/s",
    display_timezone: str | None = None,
    overwrite: bool = False,
    **reading: Unpack[PlotReading],
) -> Figure:
    """Draw one station's wind and gust over time, with their percentiles as bands.

    It shows one run. Where the forecast has only one lead, it shows every run.

    Parameters
    ----------
    forecasts
        A forecast table or a cube, as a path, DataFrame or Dataset.
    station
        The station's id.
    out
        Write the picture here: .png, .pdf or .svg.
    stations
        A station list, for the station's name and position. A cube needs it.
    observations
        Files of reports, or a table of them, to draw beside the forecast.
    init
        The start of the run, in UTC; by default that of the latest one with values.
    member
        The member of an ensemble, which must be named.
    units
        ``"m/s"``, ``"kt"`` or ``"mph"``.
    display_timezone
        Show the valid times in this zone, such as ``"America/Chicago"``.
    overwrite
        Replace `out` if it exists.
    **reading
        How the observations and the station list are read, as in `read_observations`: `columns`,
        `missing`, `layout`, `speed_units`, `direction_units`, `elevation_units`, `timezone`,
        `date_order`, `month` and `encoding`.

    Returns
    -------
    matplotlib.figure.Figure
        The meteogram.

    Examples
    --------
    >>> station = gridmos.read_stations("stations.csv").station[0]
    >>> figure = gridmos.draw_meteogram("forecasts.csv", station=station, observations="obs.csv")
    >>> figure.axes[0].get_ylabel()
    'Wind speed (m/s)'
    """
    checked_suffix(out, STILLS, overwrite=overwrite)
    options_of(reading)  # any keyword that is still here is unknown
    unit, where, station = speed_unit(units), choosing.name_of(forecasts, "forecast"), str(station)
    zone = UTC if display_timezone is None else time_zone(display_timezone)
    site = None
    if stations is not None:
        listed = choosing.name_of(stations, "station list")
        site = of_stations(read_stations(stations), [station], where=listed)
    table = forecast_at(forecasts, site, init, where=where)
    series, times = station_series(table, station, init=init, member=member, where=where)
    name = "" if site is None else site["name"].iloc[0]
    observed = None
    if observations is not None:
        reports = read_observations(observations)
        observed = observed_at(reports, station, series["valid_time"], speeds_in(series))
    doubtful = SUPPORT in series and bool((series[SUPPORT] < UNSUPPORTED).any())
    caution = "Low support: the equations were not fitted on places like this one."
    notes = [caution] if doubtful else []
    predictand = predictand_in(series.columns)
    if predictand and predictand.lacks_direction and "direction" in series:
        notes.append("The direction is the weather model's own, uncorrected.")
    wind = wind_words(height_of_table(table, where)).capitalize()
    figure = meteogram_figure(
        series,
        observed,
        notes=notes,
        zone=zone,
        unit=unit,
        title=f"{wind} at {name} ({station})" if name else f"{wind} at {station}",
        subtitle="\n".join([times, provenance(table.attrs)]),
        southern=site is not None and bool(site["lat"].iloc[0] < 0),
    )
    save(figure, out, overwrite=overwrite)
    return figure
