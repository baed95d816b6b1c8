"""Pictures: a map of a cube or a bias field, and a station's meteogram."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from gridmos.core.errors import InputError, listing, suggestion, warn
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.reading import Cube, at_stations, is_cube, open_cube
from gridmos.engine.observed import WINDOW_MINUTES, Observations
from gridmos.engine.rows import Stations
from gridmos.ingest.targets import checked_box
from gridmos.observations import read_stations
from gridmos.observations.reading import as_observations
from gridmos.plots.field import STYLES, WIND, is_speed, map_figure, plan_map
from gridmos.plots.meteogram import meteogram_figure
from gridmos.plots.page import provenance
from gridmos.plots.scales import speed_unit
from gridmos.plots.series import of_stations, station_series
from gridmos.storage.files import (
    NETCDF_LOCK,
    PathLike,
    local_copy,
    locate,
    new_file,
    refuse_existing,
)
from gridmos.tables.table import read_table

STILLS = (".png", ".pdf", ".svg")
FRAME_MILLISECONDS = 700
_USUAL = ("speed", "pressure_change", "speed_bias", "pressure_change_bias")


def draw_map(
    cube: Cube,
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

    By default it shades the speed at the latest run's first lead, under barbs. A loop over the
    leads goes to a .gif, and its first frame is returned. docs/maps.md describes each option.
    """
    suffix = _checked_suffix(out, (*STILLS, ".gif"), overwrite=overwrite)
    if loop and suffix != ".gif":
        raise InputError("--loop makes an animation. Give --out a name that ends in .gif.")
    if suffix == ".gif" and lead is not None:
        raise InputError(f"{out} is a loop over every lead. Leave out --lead, or write a .png.")
    if style not in STYLES:
        raise InputError(f"Unknown --style '{style}'. {suggestion(style, STYLES)}")
    unit, box = speed_unit(units), None if extent is None else checked_box(extent, "--extent")
    where, dataset = choosing.name_of(cube, "cube"), _open_maps(cube)
    names = choosing.map_names(dataset, () if variable is None else [variable], where=where)
    variable = next((name for name in _USUAL if name in names), names[0])
    has_wind = all(name in dataset for name in WIND)
    if style == "streamlines" and not has_wind:
        raise InputError(f"{where} holds no wind to draw as streamlines. Leave out --style.")
    if unit.size != 1 and not (has_wind or is_speed(dataset[variable])):
        raise InputError(f"{where}: {variable} is not a speed. Leave out --units.")
    frames = _frames(dataset, init, lead, member, loop=suffix == ".gif", where=where)
    plan = plan_map(frames, variable, unit=unit, style=style, extent=box, where=where)
    figures = (map_figure(maps, plan, title=title) for maps in frames)
    first = next(figures)
    if out is not None and suffix == ".gif":
        _save_loop(itertools.chain([first], figures), out, overwrite=overwrite)
    else:
        _save(first, out, overwrite=overwrite)
    return first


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
) -> Figure:
    """Draw one station's wind over time, from a forecast table, or from a cube and `stations`.

    It shows the latest run, or every run where there is only one lead.
    """
    _checked_suffix(out, STILLS, overwrite=overwrite)
    unit, where, station = speed_unit(units), choosing.name_of(forecasts, "forecast"), str(station)
    site = None
    if stations is not None:
        listed = choosing.name_of(stations, "station list")
        site = of_stations(read_stations(stations), [station], where=listed)
    table = _station_table(forecasts, site, init, where=where)
    series, times = station_series(table, station, init=init, member=member, where=where)
    name = "" if site is None else site["name"].iloc[0]
    figure = meteogram_figure(
        series,
        None if observations is None else _observed(observations, station, series["valid_time"]),
        unit=unit,
        title=f"Surface wind at {name} ({station})" if name else f"Surface wind at {station}",
        subtitle="\n".join([times, provenance(table.attrs)]),
        southern=site is not None and bool(site["lat"].iloc[0] < 0),
    )
    _save(figure, out, overwrite=overwrite)
    return figure


def _open_maps(source: Cube) -> xr.Dataset:
    """A cube is a folder, and a bias field is a file."""
    if isinstance(source, xr.Dataset):
        return source
    system, inner = locate(source)
    if is_cube(source) or not system.isfile(inner):
        return open_cube(source)
    remedy = "Give a cube from gridmos forecast, or a bias field from gridmos analyse."
    try:
        with NETCDF_LOCK, xr.open_dataset(local_copy(source), engine="netcdf4") as dataset:
            if any(str(name).endswith("_bias_error") for name in dataset.data_vars):
                return dataset.load()
    except (OSError, ValueError) as error:
        raise InputError(f"{source} is neither a Zarr cube nor NetCDF. {remedy}") from error
    raise InputError(f"{source} is NetCDF, but not a bias field. {remedy}")


def _frames(
    cube: xr.Dataset, init: Init, lead: float | None, member: int | None, *, loop: bool, where: str
) -> list[xr.Dataset]:
    if "init_time" not in cube.coords:
        if loop or any(choice is not None for choice in (init, lead, member)):
            raise InputError(
                f"{where} has no runs, leads or members. Leave out --init, --lead and --member, "
                "and write a .png, .pdf or .svg."
            )
        return [cube]
    if not loop:
        return [choosing.one_time(cube, init=init, lead=lead, member=member, where=where)]
    run = choosing.one_run(cube, init=init, member=member, where=where)
    frames = [run.isel(lead_time=k) for k in range(run.sizes["lead_time"])]
    if len(frames) == 1:
        warn(f"{where} has one lead, so the loop has one frame.")
    if absent := [f"{choosing.lead_hours(maps):g}" for maps in frames if choosing.absence(maps)]:
        warn(f"{where} has no forecast at {listing(absent)} h; those frames say so.")
    return frames


def _station_table(
    forecasts: Cube | pd.DataFrame, site: pd.DataFrame | None, init: Init, *, where: str
) -> pd.DataFrame:
    if isinstance(forecasts, pd.DataFrame):
        return forecasts
    if not isinstance(forecasts, xr.Dataset) and not is_cube(forecasts):
        return read_table(forecasts)
    if site is None:
        raise InputError(f"{where} is a cube, which knows no stations. Give --stations FILE.")
    cube = open_cube(forecasts)
    there = choosing.written(cube, where=where)
    cube = cube[choosing.map_names(cube, (), where=where)]
    if init is not None or cube.sizes["lead_time"] > 1:
        runs = cube["init_time"].values
        number = choosing.run_number(runs, there.any(axis=1), init, where=where)
        cube, there = cube.isel(init_time=[number]), there[[number]]
    table = at_stations(cube, site)
    finished = table["valid_time"].isin(cube["valid_time"].values[there])
    table.loc[~finished, list(cube.data_vars.keys() & set(table))] = np.nan
    table.attrs = dict(cube.attrs)
    return table


def _observed(given: Observations, station: str, times: pd.Series) -> pd.DataFrame | None:
    reports, reach = as_observations(given), pd.Timedelta(minutes=WINDOW_MINUTES)
    during = reports["time"].between(times.min() - reach, times.max() + reach)
    own = reports[during & (reports["station"] == station) & reports["speed"].notna()]
    if own.empty:
        warn(
            f"The observations hold no wind at {station} from {choosing.clock(times.min())} to "
            f"{choosing.clock(times.max())}, so none is drawn."
        )
        return None
    return own.sort_values("time")


def _checked_suffix(out: PathLike | None, known: Sequence[str], *, overwrite: bool) -> str:
    if out is None:
        return ""
    if (suffix := PurePath(out).suffix.lower()) not in known:
        raise InputError(f"{out}: the suffix names no format for this. Use {listing(known)}.")
    refuse_existing(out, overwrite=overwrite)
    return suffix


def _save(figure: Figure, out: PathLike | None, *, overwrite: bool) -> None:
    if out is not None:
        with new_file(out, overwrite=overwrite) as draft:
            figure.savefig(draft, dpi="figure")


def _save_loop(figures: Iterable[Figure], out: PathLike, *, overwrite: bool) -> None:
    def picture(figure: Figure) -> Image.Image:
        figure.canvas.draw()
        pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        return Image.fromarray(pixels[..., :3]).quantize(method=Image.Quantize.FASTOCTREE)

    first, *rest = map(picture, figures)
    with new_file(out, overwrite=overwrite) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
