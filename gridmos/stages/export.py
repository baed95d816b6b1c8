"""Hand-over to other software: a cube as GeoTIFF or NetCDF, and a table as a MOS bulletin."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, listing, require, warn
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.reading import Cube, is_cube, open_cube
from gridmos.export.bulletin import station_block
from gridmos.export.geotiff import write_geotiff
from gridmos.export.netcdf import write_netcdf
from gridmos.plots.series import check_winds, of_run, of_stations
from gridmos.storage.files import PathLike, new_file, refuse_existing
from gridmos.tables.table import read_table

_GEOTIFF, _NETCDF = (".tif", ".tiff"), (".nc", ".nc4")


def export_cube(
    cube: Cube,
    *,
    out: PathLike,
    variables: Sequence[str] = (),
    init: Init = None,
    lead: float | None = None,
    member: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write a cube as a Cloud-Optimized GeoTIFF (.tif) or as CF NetCDF (.nc).

    A GeoTIFF holds one time, by default the latest run's first lead. NetCDF holds every run, lead
    and member, unless one is chosen.
    """
    if (suffix := PurePath(out).suffix.lower()) not in (*_GEOTIFF, *_NETCDF):
        raise InputError(f"{out}: the suffix names no export format. End the name in .tif or .nc.")
    refuse_existing(out, overwrite=overwrite)
    where, dataset = choosing.name_of(cube, "cube"), open_cube(cube)
    names = choosing.map_names(dataset, variables, where=where)
    if suffix in _GEOTIFF:
        require("rasterio", extra="geotiff", purpose=f"{out}: GeoTIFF")
        if "direction" in names and not ("u" in dataset and "v" in dataset):
            raise InputError(
                f"{where} lacks u and v, which overviews of direction need. Give the whole cube, "
                "and choose from it with --variables."
            )
        part = choosing.one_time(dataset, init=init, lead=lead, member=member, where=where)
    else:
        part = _chosen(dataset, init, lead, member, where=where)
    with new_file(out, overwrite=overwrite) as draft:
        (write_geotiff if suffix in _GEOTIFF else write_netcdf)(part, names, draft)


def bulletin(
    forecasts: PathLike | pd.DataFrame,
    *,
    out: PathLike | None = None,
    stations: Sequence[str] = (),
    init: Init = None,
    overwrite: bool = False,
) -> str:
    """One run of a forecast table, by default the latest, as the wind lines of a MOS bulletin."""
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    where = choosing.name_of(forecasts, "forecast table")
    if isinstance(forecasts, pd.DataFrame):
        table = forecasts
    elif isinstance(forecasts, xr.Dataset) or is_cube(forecasts):
        raise InputError(f"{where} is a cube. Make a table with gridmos forecast --stations.")
    else:
        table = read_table(forecasts)
    check_winds(table, where=where)
    wanted = [stations] if isinstance(stations, str) else list(dict.fromkeys(map(str, stations)))
    run = of_run(table, init, where=where)
    rows = of_stations(run, wanted, where=f"{where}, in that run,") if wanted else run
    times = rows["valid_time"]
    if (between := times[times != times.dt.floor("h")]).size:
        raise InputError(
            f"{where} is valid at {choosing.clock(between.iloc[0])}, but a bulletin shows whole "
            "hours. Forecast with --leads that fall on the hour."
        )
    by_station = dict(iter(rows.groupby(rows["station"].astype(str), sort=False)))
    text = "\n".join(
        block for name in wanted or by_station for block in _blocks(name, by_station[name])
    )
    if out is not None:
        with new_file(out, overwrite=overwrite) as draft:
            draft.write_text(text, encoding="utf-8", newline="\n")
    return text


def _blocks(station: str, rows: pd.DataFrame) -> list[str]:
    rows = rows.sort_values("valid_time")
    if "member" not in rows:
        return [station_block(station, rows)]
    return [station_block(station, own, remark=f"MEMBER {k}") for k, own in rows.groupby("member")]


def _chosen(
    cube: xr.Dataset, init: Init, lead: float | None, member: int | None, *, where: str
) -> xr.Dataset:
    """The cube with all its axes, each cut to one value where one is given."""
    if lead is not None:
        choosing.written(cube, where=where)
        cube = cube.isel(lead_time=[choosing.lead_number(cube, lead, where=where)])
    if init is not None:
        usable = choosing.written(cube, where=where).any(axis=1)
        number = choosing.run_number(cube["init_time"].values, usable, init, where=where)
        cube = cube.isel(init_time=[number])
    if member is not None:
        members = choosing.members_of(cube)
        cube = cube.isel(member=[choosing.member_number(members, member, where=where)])
    there = choosing.written(cube, where=where)
    if not there.any():
        raise InputError(f"{where} has only gaps or unfinished maps then. Choose another time.")
    if not there.all():
        absent = map(choosing.clock, cube["valid_time"].values[~there])
        warn(f"{where} has no forecast valid at {listing(absent, 3)}; those maps are missing.")
    return cube
