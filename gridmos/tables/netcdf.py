"""Tables in NetCDF: one `row` dimension when written; any station layout when read."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.storage.files import NETCDF_LOCK, reading
from gridmos.storage.text import refuse_size
from gridmos.tables.sheet import STATION, Sheet, from_frame, key, text_attrs

_TRUE_NAME = "column_name"
_KEPT = ("long_name", "units", "height")  # not standard_name, by which reading renames a column
_KEYS = {
    "lead_hours": {"long_name": "lead", "units": "h"},  # xarray would turn "hours" into durations
    "height_m": {"long_name": "height above ground", "units": "m"},
}
_STANDARD_NAMES = {
    "wind_speed": "speed",
    "wind_from_direction": "direction",
    "wind_speed_of_gust": "gust",
    "eastward_wind": "u",
    "northward_wind": "v",
    "air_pressure_at_mean_sea_level": "mslp",
    "latitude": "lat",
    "longitude": "lon",
}


def write_netcdf(
    frame: pd.DataFrame, path: Path, described: Mapping[str, Mapping[str, Any]]
) -> None:
    """Write each column as a variable. A name that NetCDF forbids is kept in an attribute."""
    variables = {}
    for position, name in enumerate(frame.columns):
        legal = re.fullmatch(r"\w([ -.0-~]{0,200}[!-.0-~])?", name, re.ASCII) and name != "row"
        known = described.get(name) or _KEYS.get(name, {})
        attrs = {key: known[key] for key in _KEPT if key in known}
        attrs |= {} if legal else {_TRUE_NAME: name}
        variables[name if legal else f"column_{position}_"] = ("row", _values(frame[name]), attrs)
    with NETCDF_LOCK:
        xr.Dataset(variables, attrs=text_attrs(frame.attrs)).to_netcdf(path, engine="netcdf4")


def _values(column: pd.Series) -> Any:
    if column.dtype.kind in "biuf" and column.hasnans:
        return column.to_numpy("float32" if column.dtype == "float32" else float, na_value=math.nan)
    if column.dtype.kind in "biufmM":
        return column.to_numpy()
    return column.astype("str").fillna("").to_numpy(dtype=str)


def variable_names(content: bytes | str, source: str) -> list[str]:
    """The variables of a NetCDF file, given as its bytes or its local path."""
    with _opened(content, source) as file:
        return list(file.variables)


def parse_netcdf(content: bytes, source: str, wanted: Collection[str] = ()) -> Sheet:
    """The cells of a NetCDF file, as `from_dataset` gives them."""
    with _opened(content, source) as file:
        refuse_size(8 * sum(math.prod(v.shape) for v in file.variables.values()), source)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        stored = xr.Dataset({n: _stored(v) for n, v in file.variables.items()}, attrs=vars(file))
    try:
        decoded = xr.decode_cf(stored, decode_timedelta=True).load()
    except (ValueError, OverflowError) as error:
        raise InputError(f"{source} cannot be decoded ({error}). Mend its metadata.") from error
    return from_dataset(decoded, source, wanted)


def from_dataset(
    decoded: xr.Dataset | xr.DataArray, source: str, wanted: Collection[str] = ()
) -> Sheet:
    """One row for each station and time. Variables on further dimensions are left out.

    The rows follow the dimensions of the variables whose keys are `wanted`, or else of the largest.
    """
    if isinstance(decoded, xr.DataArray):
        decoded = decoded.to_dataset(name=decoded.name or "values")
    dataset, renamed = _with_usual_names(decoded)
    dataset = _rows_only(dataset, source, wanted)
    frame = dataset.to_dataframe()
    frame = frame.reset_index([name for name in dataset.dims if name in dataset.coords])
    names = {n: str(v.attrs.get(_TRUE_NAME, n)) for n, v in dataset.variables.items()}
    units = {
        names[n]: str(v.attrs["units"]) for n, v in dataset.variables.items() if "units" in v.attrs
    }
    frame = frame.reset_index(drop=True).rename(columns=names)
    frame.attrs = dict(dataset.attrs)
    variables = {names[name]: variable.attrs for name, variable in dataset.variables.items()}
    renamed = {usual: own for usual, own in renamed.items() if usual in frame}
    return from_frame(frame, source, units=units, variables=variables, renamed=renamed)


def _stored(variable: Any) -> xr.Variable:
    """A variable as it lies in the file. Cells never written are marked as missing."""
    values, attrs = np.asarray(variable[...]), dict(vars(variable))
    marked = "_FillValue" in attrs or "missing_value" in attrs
    if values.dtype.kind in "if" and not marked:
        unwritten = netCDF4.default_fillvals[values.dtype.str[1:]]
        if (values == unwritten).any():
            attrs["_FillValue"] = unwritten
    marks = np.ravel(attrs.get("missing_value", []))
    if marks.size and {values.dtype.kind, marks.dtype.kind} <= set("iuf"):
        marks = marks.astype(values.dtype)  # they become one mark, as xarray warns of several
        del attrs["missing_value"]
        values = np.where(np.isin(values, marks), attrs.setdefault("_FillValue", marks[0]), values)
    return xr.Variable(variable.dimensions, values, attrs)


@contextmanager
def _opened(content: bytes | str, source: str) -> Iterator[Any]:
    with NETCDF_LOCK:
        try:
            path, memory = (content, None) if isinstance(content, str) else ("table.nc", content)
            with reading(source), netCDF4.Dataset(path, memory=memory) as file:
                yield file
        except (OSError, RuntimeError) as error:
            raise InputError(f"{source} is damaged NetCDF ({error}). Fetch it again.") from error


def _with_usual_names(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, str]]:
    """Rename variables that CF attributes identify. Their own names are given, by the new ones."""
    wanted: dict[str, list[Any]] = {}
    for name, variable in dataset.variables.items():
        if variable.attrs.get("cf_role") == "timeseries_id":
            wanted.setdefault("station", []).append(name)
        elif usual := _STANDARD_NAMES.get(str(variable.attrs.get("standard_name"))):
            wanted.setdefault(usual, []).append(name)
    if wanted.get("station", ["station"]) != ["station"]:
        dataset = dataset.drop_vars("station", errors="ignore")
        if "station" in dataset.dims:
            dataset = dataset.rename_dims(station="station_index")
    free = {usual: names for usual, names in wanted.items() if usual not in dataset.variables}
    renamed = {usual: str(names[0]) for usual, names in free.items() if len(names) == 1}
    return dataset.rename({own: usual for usual, own in renamed.items()}), renamed


def _rows_only(dataset: xr.Dataset, source: str, wanted: Collection[str]) -> xr.Dataset:
    """Keep the dimensions of the rows, which must account for the stations."""
    variables = dataset.variables
    bounds = {variable.attrs.get("bounds") for variable in variables.values()}
    shapes = [variable for name, variable in variables.items() if name not in bounds]
    rows = set(max(shapes, key=lambda one: (one.size, one.ndim)).dims) if shapes else set()
    needed = [v for name, v in variables.items() if key(name) in wanted or v.dtype.kind == "M"]
    if wanted and any(name in dataset.data_vars and key(name) in wanted for name in variables):
        rows = rows & {dim for variable in needed for dim in variable.dims} or rows
    stations = [variable for name, variable in variables.items() if key(name) in STATION]
    single = {dim for dim, size in dataset.sizes.items() if size == 1}
    if not rows or (len(rows - single) > 1 and not stations):
        raise InputError(
            f"{source} is not a table of stations: it has no 'station' variable. "
            "Check that it is the right file."
        )
    if stations and not any(set(variable.dims) <= rows | single for variable in stations):
        raise InputError(f"{source} is a ragged array. Save it with a station id on every row.")
    dataset = dataset.squeeze(list(single - rows))
    return dataset.drop_dims(set(dataset.dims) - rows)
