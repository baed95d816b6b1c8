"""Hand-over to other software: a cube as GRIB2, GeoTIFF or NetCDF, and a table as a bulletin."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, require
from gridmos.cube import choosing
from gridmos.cube.choosing import Init
from gridmos.cube.reading import Cube, check_spacing, is_cube, whole_cube
from gridmos.export import grib
from gridmos.export.bulletin import bulletin_text
from gridmos.export.geotiff import write_geotiff
from gridmos.export.netcdf import write_netcdf
from gridmos.export.selection import part_of
from gridmos.storage.files import PathLike, new_file, refuse_existing
from gridmos.tables.table import read_table

_GRIB, _GEOTIFF, _NETCDF = (".grib2", ".grb2", ".grib", ".grb"), (".tif", ".tiff"), (".nc", ".nc4")


def export_cube(
    cube: Cube,
    *,
    out: PathLike,
    variables: Sequence[str] = (),
    init: Init = None,
    lead: float | None = None,
    member: int | None = None,
    centre: int = 255,
    subcentre: int = 0,
    process: int = 255,
    overwrite: bool = False,
) -> None:
    """Write a cube as GRIB2, as CF NetCDF, or as a Cloud-Optimized GeoTIFF.

    GRIB2 and NetCDF hold every run, lead and member, unless one is chosen. A GeoTIFF holds one
    time, by default the latest run's first lead.

    Parameters
    ----------
    cube
        A cube's path, or a cube as a Dataset. A selection of its cells or times will do.
    out
        The file to write. Its suffix chooses the format: ``.grib2``, ``.nc`` or ``.tif``.
    variables
        Only these. By default, all that the format can hold; a note names any that it cannot.
    init
        Only this run: its start, or ``"latest"``.
    lead
        Only this lead, in hours.
    member
        Only this member of an ensemble.
    centre, subcentre, process
        In GRIB2: the originating centre's WMO number, the office within it, and its own number for
        this product. 255 leaves one unstated.
    overwrite
        Replace `out` if it exists.

    Returns
    -------
    None

    Examples
    --------
    >>> gridmos.export_cube("wind.zarr", out="speed.grib2", variables=["speed", "speed_p90"])
    >>> gridmos.export_cube("wind.zarr", out="wind.nc", variables=["u", "v"])
    >>> list(xr.load_dataset("wind.nc", decode_coords="all").data_vars)
    ['u', 'v']
    """
    if (suffix := PurePath(out).suffix.lower()) not in (*_GRIB, *_GEOTIFF, *_NETCDF):
        raise InputError(
            f"{out}: the suffix names no export format. End the name in .grib2, .nc or .tif."
        )
    origin = grib.Origin(centre=centre, subcentre=subcentre, process=process)
    if origin != grib.Origin() and suffix not in _GRIB:
        raise InputError(f"{out} is not GRIB2. Leave out --centre, --subcentre and --process.")
    refuse_existing(out, overwrite=overwrite)
    where, dataset = choosing.name_of(cube, "cube"), whole_cube(cube)
    names = choosing.map_names(dataset, variables, where=where)
    if suffix in _GEOTIFF:
        require("rasterio", extra="geotiff", purpose=f"{out}: GeoTIFF")
        check_spacing(dataset, where=where)
        part = choosing.one_time(dataset, init=init, lead=lead, member=member, where=where)
        write = partial(write_geotiff, part, names)
    else:
        part = part_of(dataset, init, lead, member, where=where)
        write = partial(write_netcdf, part, names)
    if suffix in _GRIB:
        check_spacing(dataset, gaussian=True, where=where)
        fields = grib.fields_of(part, names, asked=bool(variables), where=where)
        write = partial(grib.write_grib, part, fields, origin=origin, where=where)
    with new_file(out, overwrite=overwrite) as draft:
        write(draft)


def bulletin(
    forecasts: PathLike | pd.DataFrame | xr.Dataset,
    *,
    out: PathLike | None = None,
    stations: Sequence[str] = (),
    init: Init = None,
    overwrite: bool = False,
) -> str:
    """One run of station forecasts, as the wind lines of a National Weather Service MOS bulletin.

    ``WDR`` is the direction in tens of degrees, ``WSP`` the speed in knots, and ``GST`` the gust
    in knots, if there is one. 99 is a missing value.

    Parameters
    ----------
    forecasts
        The table that `forecast` gives for stations: a path, a DataFrame or a Dataset.
    out
        A text file to write as well.
    stations
        Only these, in this order.
    init
        The run's start. By default, the latest run that has values.
    overwrite
        Replace `out` if it exists.

    Returns
    -------
    str
        A block of lines for each station and member.

    Examples
    --------
    >>> text = gridmos.bulletin("forecasts.csv")
    >>> [line.split()[0] for line in text.splitlines()[1:5]]
    ['DT', 'HR', 'WDR', 'WSP']
    """
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    where = choosing.name_of(forecasts, "forecast table")
    if isinstance(forecasts, pd.DataFrame):
        table = forecasts
    elif isinstance(forecasts, xr.Dataset) and "station" in forecasts.variables:
        table = forecasts.to_dataframe()
    elif isinstance(forecasts, xr.Dataset | xr.DataArray) or is_cube(forecasts):
        raise InputError(f"{where} is a cube. Make a table with gridmos forecast --stations.")
    else:
        table = read_table(forecasts)
    wanted = [stations] if isinstance(stations, str) else list(dict.fromkeys(map(str, stations)))
    text = bulletin_text(table, wanted, init, where=where)
    if out is not None:
        with new_file(out, overwrite=overwrite) as draft:
            draft.write_text(text, encoding="utf-8", newline="\n")
    return text
