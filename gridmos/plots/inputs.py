"""What a picture is drawn from: the maps of a cube or a bias field, or one station's rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, listing, warn
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.makers import credited
from gridmos.cube.reading import Cube, at_stations, check_spacing, is_cube, open_cube, whole_cube
from gridmos.plots.kinds import is_bias_field
from gridmos.storage.files import NETCDF_LOCK, local_copy, locate, reading

REACH = pd.Timedelta(minutes=30)  # of the reports that are shown, beyond the forecast's times


def open_maps(source: Cube | xr.DataArray) -> xr.Dataset:
    """A cube is a folder, and a bias field is a file."""
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, pd.DataFrame):
        raise InputError("A table at stations has no maps. Give a cube, or draw a meteogram.")
    system, inner = locate(source)
    if is_cube(source) or not system.isfile(inner):
        return open_cube(source)
    remedy = "Give a cube from gridmos forecast, or a bias field from gridmos analyse."
    try:
        with (
            reading(source),
            NETCDF_LOCK,
            xr.open_dataset(local_copy(source), engine="netcdf4") as dataset,
        ):
            if is_bias_field(dataset.data_vars):
                return dataset.load()
    except (OSError, ValueError) as error:
        raise InputError(f"{source} is neither a Zarr cube nor NetCDF. {remedy}") from error
    raise InputError(f"{source} is NetCDF, but not a bias field. {remedy}")


def frames_of(
    cube: xr.Dataset,
    init: Init,
    lead: float | None,
    member: int | None,
    *,
    every_lead: bool,
    where: str,
) -> list[xr.Dataset]:
    """The maps of one time, or those of `every_lead` of one run."""
    if "init_time" not in cube.coords:
        if every_lead or any(choice is not None for choice in (init, lead, member)):
            raise InputError(
                f"{where} has no runs, leads or members. Leave out --init, --lead and --member, "
                "and write one .png, .pdf or .svg."
            )
        return [cube]
    cube = whole_cube(cube.expand_dims("member") if _one_member(cube) else cube)
    check_spacing(cube, gaussian=True, where=where)
    if not every_lead:
        return [choosing.one_time(cube, init=init, lead=lead, member=member, where=where)]
    run = choosing.one_run(cube, init=init, member=member, where=where)
    frames = [credited(run.isel(lead_time=k)) for k in range(run.sizes["lead_time"])]
    if absent := [f"{choosing.lead_hours(maps):g}" for maps in frames if choosing.absence(maps)]:
        warn(f"{where} has no forecast at {listing(absent)} h; those pictures say so.")
    return frames


def _one_member(cube: xr.Dataset) -> bool:
    return "member" in cube.coords and "member" not in cube.dims


def forecast_at(
    forecasts: Cube | pd.DataFrame, site: pd.DataFrame | None, init: Init, *, where: str
) -> pd.DataFrame:
    """A table as it is, or a cube's run at the `site`."""
    if not choosing.holds_maps(forecasts):
        return choosing.station_table(forecasts)
    if site is None:
        raise InputError(f"{where} is a cube, which knows no stations. Give --stations FILE.")
    cube = whole_cube(forecasts)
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


def observed_at(
    reports: pd.DataFrame, station: str, times: pd.Series, names: Sequence[str]
) -> pd.DataFrame | None:
    """A station's reports over these times that have any of the `names`."""
    during = reports["time"].between(times.min() - REACH, times.max() + REACH)
    own = reports[during & (reports["station"] == station)]
    own = own[own.reindex(columns=names).notna().any(axis=1)]
    if own.empty:
        warn(
            f"The observations hold no wind at {station} from {choosing.clock(times.min())} to "
            f"{choosing.clock(times.max())}, so none is drawn."
        )
        return None
    return own.sort_values("time")
