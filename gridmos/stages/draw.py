"""Pictures: a map of a cube or a bias field, and a station's meteogram."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Unpack

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gridmos.core.errors import InputError, suggestion
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.reading import Cube
from gridmos.engine.observed import Observations
from gridmos.engine.sources import Stations
from gridmos.ingest.targets import checked_box
from gridmos.model.names import SUPPORT, UNSUPPORTED
from gridmos.observations import read_stations
from gridmos.observations.options import PlotReading, options_of, takes_reading
from gridmos.observations.reading import read_observations
from gridmos.plots.field import STYLES, is_speed, map_figure, plan_map, wind_names
from gridmos.plots.inputs import forecast_at, frames_of, observed_at, open_maps
from gridmos.plots.kinds import usual_variable
from gridmos.plots.meteogram import meteogram_figure
from gridmos.plots.page import provenance
from gridmos.plots.saving import STILLS, checked_suffix, save, save_loop
from gridmos.plots.scales import speed_unit
from gridmos.plots.series import of_stations, speeds_in, station_series
from gridmos.storage.files import PathLike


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
    overwrite: bool = False,
) -> Figure:
    """Map one variable of a cube, or a bias field with its stations.

    By default it shades the speed, under wind barbs, at the first lead of the latest run. Fine
    hatching marks the cells whose `support` is low, and grey hatching those with no value.

    Parameters
    ----------
    cube
        A cube or a bias field, as a path or a Dataset; or a selection from one.
    out
        Write the picture here: .png, .pdf, .svg, or .gif for a loop.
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
    overwrite
        Replace `out` if it exists.

    Returns
    -------
    matplotlib.figure.Figure
        The map, or the first frame of a loop.

    Examples
    --------
    >>> figure = gridmos.draw_map("wind.zarr", variable="speed_p90", lead=12, units="kt")
    >>> figure.axes[1].get_ylabel()
    'speed_p90 (kt)'
    """
    suffix = checked_suffix(out, (*STILLS, ".gif"), overwrite=overwrite)
    if loop and suffix != ".gif":
        raise InputError("--loop makes an animation. Give --out a name that ends in .gif.")
    if suffix == ".gif" and lead is not None:
        raise InputError(f"{out} is a loop over every lead. Leave out --lead, or write a .png.")
    if style not in STYLES:
        raise InputError(f"Unknown --style '{style}'. {suggestion(style, STYLES)}")
    unit, box = speed_unit(units), None if extent is None else checked_box(extent, "--extent")
    where, dataset = choosing.name_of(cube, "cube"), open_maps(cube)
    names = choosing.map_names(dataset, () if variable is None else [variable], where=where)
    variable = usual_variable(names) or names[0]
    has_wind = bool(wind_names(dataset))
    if style == "streamlines" and not has_wind:
        raise InputError(f"{where} holds no wind to draw as streamlines. Leave out --style.")
    if unit.size != 1 and not (has_wind or is_speed(dataset[variable])):
        raise InputError(f"{where}: {variable} is not a speed. Leave out --units.")
    frames = frames_of(dataset, init, lead, member, loop=suffix == ".gif", where=where)
    plan = plan_map(frames, variable, unit=unit, style=style, extent=box, where=where)
    figures = (map_figure(maps, plan, title=title) for maps in frames)
    first = next(figures)
    if out is not None and suffix == ".gif":
        save_loop(itertools.chain([first], figures), out, overwrite=overwrite)
    else:
        save(first, out, overwrite=overwrite)
    return first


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
    overwrite
        Replace `out` if it exists.
    **reading
        How the observations and the station list are read, as in `read_observations`: `columns`,
        `missing`, `layout`, `speed_units`, `direction_units`, `elevation_units`, `timezone`,
        `date_order` and `month`.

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
    figure = meteogram_figure(
        series,
        observed,
        notes=["Low support: the equations were not fitted on places like this one."] * doubtful,
        unit=unit,
        title=f"Surface wind at {name} ({station})" if name else f"Surface wind at {station}",
        subtitle="\n".join([times, provenance(table.attrs)]),
        southern=site is not None and bool(site["lat"].iloc[0] < 0),
    )
    save(figure, out, overwrite=overwrite)
    return figure
