"""Station tables: one row for each station, model run and lead, as CSV, Parquet or NetCDF."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.runtime.outages import reaching, retried
from gridmos.storage.files import PathLike, is_url, locate, new_file
from gridmos.storage.text import encoding_of, read_bytes, read_start, unify_lines
from gridmos.tables.containers import TableFile, container
from gridmos.tables.delimited import write_csv
from gridmos.tables.header import find_header
from gridmos.tables.numbers import MISSING, numbers
from gridmos.tables.sheet import STATION, Sheet, key, text_attrs
from gridmos.tables.times import check_time_options, times

_INIT = (
    *("inittime", "inittimeutc", "init", "initialtime", "forecastreferencetime", "referencetime"),
    *("reftime", "runtime", "run"),
)
_LEAD = (
    *("leadhours", "leadh", "leadhour", "leadhr", "leadtimehours", "leadtimeh", "leadtime"),
    *("lead", "forecasthour", "fhour", "fhr", "fxx", "forecastperiod", "step"),
)
_VALID = ("validtime", "validtimeutc", "valid", "ftime", "time")
_MEMBER = ("member", "ensemblemember", "realization")
_KNOWN = frozenset((*STATION, *_INIT, *_LEAD, *_VALID))
_FILL_VALUES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_SUFFIXES = {"CSV": (".csv", ".csv.gz"), "Parquet": (".parquet", ".pq"), "NetCDF": (".nc", ".nc4")}
Described = Mapping[str, Mapping[str, Any]]  # the attributes of some columns, such as their units


def read_table(
    path: PathLike, *, date_order: str | None = None, timezone: str | None = None
) -> pd.DataFrame:
    """Read `station`, `init_time`, `lead_hours`, `valid_time`, any `member`, and the values.

    Any one of the three time columns follows from the other two. Times come out in UTC;
    `timezone` is that of times which state none. `date_order` is dmy, mdy or ymd.
    """
    check_time_options(date_order, timezone)
    sheet = retried(lambda: TableFile(str(path)).sheet(_KNOWN), path)
    return table_of(sheet, date_order, timezone)


def table_of(
    sheet: Sheet, date_order: str | None = None, timezone: str | None = None
) -> pd.DataFrame:
    """As `read_table`, from the cells of a file or of an object."""
    path = sheet.source
    if sheet.repeats:
        repeated = listing(dict.fromkeys(sheet.repeats.values()))
        raise InputError(f"{path} has more than one column named {repeated}. Keep only one.")
    station, member = sheet.need(STATION, "station"), sheet.find(_MEMBER)
    clocks = sheet.find(_INIT), sheet.find(_LEAD), sheet.find(_VALID)
    if clocks.count(None) > 1:
        raise sheet.lacks("two of init_time, lead_hours and valid_time", "Add or rename them.")
    if sheet.cells.empty:
        raise InputError(f"{path} has a header but no rows. Check how it was made.")
    keys = {"station": sheet.ids(station), **_clocks(sheet, *clocks, date_order, timezone)}
    sheet.refuse(station, keys["station"] == "", "is empty. Give every row a station.")
    if member:
        keys["member"] = _members(sheet, member)
    others = [name for name in sheet.cells.columns if name not in (station, member, *clocks)]
    values = {name: _values(sheet, name) for name in others if _is_numeric(sheet, name)}
    table = _without_repeats(sheet, pd.DataFrame(keys | values, copy=False), list(keys))
    table.attrs = dict(sheet.attrs)
    return table


def _clocks(
    sheet: Sheet,
    init_name: str | None,
    lead_name: str | None,
    valid_name: str | None,
    date_order: str | None,
    zone: str | None,
) -> dict[str, Array]:
    def read(name: str) -> Array:
        own = None if key(name).endswith("utc") else zone
        values = times(sheet, name, date_order=date_order, zone=own)
        sheet.refuse(name, np.isnat(values), "gives no time. Give every row one, best in UTC.")
        return values

    if init_name and valid_name:
        init, valid = read(init_name), read(valid_name)
        if lead_name:
            sheet.refuse(
                lead_name,
                abs(valid - init - _leads(sheet, lead_name)) > np.timedelta64(30, "s"),
                f"is not the hours from {init_name} to {valid_name}. Mend or remove one of them.",
            )
    else:
        lead, known = _leads(sheet, str(lead_name)), read(str(init_name or valid_name))
        init, valid = (known, known + lead) if init_name else (known - lead, known)
    sheet.refuse(
        str(lead_name or valid_name), valid < init, "is before the start of the run. Mend it."
    )
    hours = _whole((valid - init) / np.timedelta64(1, "h"))
    return {"init_time": init, "lead_hours": hours, "valid_time": valid}


def _leads(sheet: Sheet, name: str) -> Array:
    if sheet.cells[name].dtype.kind == "m":
        hours = (sheet.cells[name] / pd.Timedelta(hours=1)).to_numpy()
    elif key(sheet.units.get(name, "h")) in ("h", "hr", "hrs", "hour", "hours"):
        hours = numbers(sheet, name)
    else:
        raise InputError(f"{sheet.source}: {name} is in '{sheet.units[name]}'. Give it in hours.")
    sheet.refuse(name, ~(abs(hours) < 1e5), "is not a lead in hours. Give every row one.")
    return np.asarray(np.round(hours * 3600).astype("int64").astype("timedelta64[s]"))


def _whole(values: Array) -> Array:
    return values.astype("int64") if (values % 1 == 0).all() else values


def _members(sheet: Sheet, name: str) -> pd.Series:
    text = sheet.text(name)
    sheet.refuse(name, text == "", "is empty. Give every row a member.")
    return text.astype("int64") if text.str.fullmatch("-?[0-9]{1,9}").all() else text


def _is_numeric(sheet: Sheet, name: str) -> bool:
    """False, with a warning, for a column of words or dates, which cannot be a predictor."""
    if sheet.cells[name].dtype.kind in "biuf":
        return True
    text = sheet.text(name)
    if text.str.fullmatch("[+\u2212-]?[0-9.,' \u00a0\u202f]*[0-9](?:[eE][+-]?[0-9]+)?").any():
        return True
    if text.str.lower().isin(MISSING).all():
        return True
    warn(f"{sheet.source}: left out the column '{name}', which holds no numbers.")
    return False


def _values(sheet: Sheet, name: str) -> Array:
    values = numbers(sheet, name)
    if (fill := np.isin(values, _FILL_VALUES) | (abs(values) > 1e19)).any():
        warn(f"{sheet.place(fill)}: {values[fill][0]:g} in {name} was taken to mean missing.")
    values = np.where(fill, np.nan, values)
    return values.astype("float32") if sheet.cells[name].dtype == "float32" else values


def _without_repeats(sheet: Sheet, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if not has_repeats(table, [name for name in keys if name != "valid_time"]):
        return table.reset_index(drop=True)
    repeated = table.duplicated(keys)
    if (differing := repeated & ~table.duplicated()).any():
        raise InputError(
            f"{sheet.place(differing)} repeats an earlier station, run and lead with other "
            "values. Remove one, or tell ensemble members apart in a 'member' column."
        )
    note(f"{sheet.source}: dropped {repeated.sum():,} repeated rows")
    return table[~repeated].reset_index(drop=True)


def has_repeats(table: pd.DataFrame, keys: Sequence[str]) -> bool:
    """As `table.duplicated(keys).any()`, which takes several times the memory."""
    number, size = np.zeros(len(table), np.int64), 1
    for name in keys:
        codes, distinct = pd.factorize(table[name], use_na_sentinel=False)
        size *= len(distinct)
        if size >= 2**63:
            return bool(table.duplicated(list(keys)).any())
        number *= len(distinct)
        number += codes
    number.sort()
    return bool((number[1:] == number[:-1]).any())


def is_table(path: PathLike) -> bool:
    """Whether `path` is a station table and not a grid, judged by its column names."""
    try:
        start = read_start(path, 2**18)
        if container(start) == "xlsx":  # No grid is a workbook; other zip archives may be.
            return b"xl/" in start
        with reaching(path):
            names = {key(name) for name in _column_names(path, start)}
    except (InputError, OSError, pa.ArrowException):
        return False
    return not names.isdisjoint(STATION) and not names.isdisjoint(_INIT + _LEAD)


def _column_names(path: PathLike, start: bytes) -> list[str]:
    kind, (system, inner) = container(start), locate(path)
    if kind == "text":
        text = unify_lines(start.decode(encoding_of(start), errors="replace"))
        return [] if "\0" in text else find_header(text, str(path), _KNOWN).names
    if kind not in ("Parquet", "NetCDF"):
        return []
    packed = system.cat_file(inner, 0, 4)[:4] != start[:4]
    if kind == "Parquet":
        with io.BytesIO(read_bytes(path)) if packed else system.open(inner, "rb") as file:
            return list(parquet.read_schema(file).names)
    from gridmos.tables.netcdf import variable_names

    if not (is_url(path) or packed):
        return variable_names(inner, str(path))
    # A remote grid is not fetched whole just to learn that it has no stations.
    return variable_names(read_bytes(path), str(path)) if b"station" in start.lower() else []


def check_table_path(path: PathLike) -> str:
    """The format that the suffix of `path` asks for: CSV, Parquet or NetCDF."""
    for kind, suffixes in _SUFFIXES.items():
        if str(path).lower().endswith(suffixes):
            return kind
    raise InputError(
        f"{path}: the suffix names no table format. End the name in .csv, .csv.gz, .parquet or .nc."
    )


def write_table(
    frame: pd.DataFrame,
    path: PathLike,
    *,
    overwrite: bool = False,
    variables: Described | None = None,
) -> None:
    """Write any frame in the format of the suffix, whole or not at all.

    Named index levels become columns. Parquet and NetCDF keep the `attrs` that are text, and
    NetCDF what `variables` says of the columns.
    """
    kind = check_table_path(path)
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    flat = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    flat = flat.rename(columns=str)
    for name in flat.select_dtypes("datetimetz"):
        flat[name] = flat[name].dt.tz_convert(None)
    for name in flat.columns[flat.dtypes.map(pd.api.types.is_object_dtype).to_numpy(bool)]:
        inferred = flat[name].infer_objects()
        flat[name] = inferred.astype("str") if inferred.dtype == object else inferred
    flat.attrs = text_attrs(frame.attrs)
    with new_file(path, overwrite=overwrite) as draft:
        _write(flat, draft, kind, variables or {})


def _write(frame: pd.DataFrame, path: Path, kind: str, variables: Described) -> None:
    if kind == "CSV":
        write_csv(frame, path)
    elif kind == "Parquet":
        # Measurements seldom repeat: a dictionary of them is slow, and makes the file larger.
        repeating = list(frame.select_dtypes(exclude="float32"))
        frame.to_parquet(path, index=False, compression="zstd", use_dictionary=repeating)
    else:
        from gridmos.tables.netcdf import write_netcdf

        write_netcdf(frame, path, variables)
