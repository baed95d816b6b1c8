"""Station lists: plain tables, isd-history.csv, MDL's table, or positions in observation rows."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.units import conversion
from gridmos.observations import archives, columns
from gridmos.observations.columns import find_clock, find_measure
from gridmos.observations.options import Reading, options_of
from gridmos.observations.sources import Sources, expanded, object_sheet
from gridmos.storage.text import decode, read_bytes
from gridmos.tables.containers import container, parse_sheet
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import STATION, Sheet, key

ELEVATION_RANGE = (-450.0, 8850.0)  # m; codes such as -999 and 9999 lie outside
SAME_PLACE = 0.02  # degrees, about 2 km
_NAME = ("name", "stationname", "sitename", "sname")
_MDL_LINE = r"[^:\n]+(?::[^:\n]*){5}: *[NS][ \d.]+: *[EW][ \d.]+:"
_SEXAGESIMAL = re.compile(
    r"(-?)(\d{1,3})[°º:]\s*(\d{1,2}(?:[.,]\d+)?)(?:['\u2032\u2019:]\s*(?:(\d{1,2}(?:[.,]\d+)?)\D*)?)?"
)


def read_stations(source: Sources, **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read `station`, `lat`, `lon` (-180 to 180), `elev_m`, `name` and any `region`.

    Stations keep the order of the file. An unknown elevation is NaN and an unknown name is empty.
    Stations with no position are left out, with a warning.
    """
    options_of(reading)
    lists = [_read(item) for item in expanded(source, "a station list")]
    if len(lists) == 1:
        return lists[0]
    return _one_row_each(pd.concat(lists), "the station lists", may_move=False)


def _read(source: Any) -> pd.DataFrame:
    sheet = columns.with_units_row(_sheet(source))
    is_history = sheet.find(("usaf",)) and sheet.find(("wban",)) and not sheet.find(("station",))
    ids = _isd_ids(sheet) if is_history else sheet.ids(sheet.need(STATION, "station"))
    lat, lon = _positions(sheet)
    label, region = sheet.find(_NAME), sheet.find(("region",))
    stations = pd.DataFrame(
        {
            "station": ids,
            "lat": lat,
            "lon": np.where(lon > 180, (lon - 360).round(10), lon),
            "elev_m": _elevations(sheet),
            "name": sheet.text(label) if label else "",
            **({"region": sheet.text(region)} if region else {}),
        }
    )
    has_reports = bool(find_clock(sheet, (*columns.TIME, *columns.DATE, "year"))[0])
    if not has_reports:
        used = [
            find_measure(sheet, s)[0]
            for s in (columns.LATITUDE, columns.LONGITUDE, columns.ELEVATION)
        ]
        used += [label, region, sheet.find(STATION), "USAF", "WBAN", *stations]
        stations = stations.assign(**_other_numbers(sheet, used))
    return _one_row_each(_placed(stations, sheet), sheet.source, may_move=has_reports)


def _other_numbers(sheet: Sheet, used: list[Any]) -> dict[str, Array]:
    """The further columns that hold numbers, which may serve as predictors."""
    found = {}
    for name in sheet.cells.columns.difference(used, sort=False):
        with suppress(InputError):
            values = numbers(sheet, name)
            if not np.isnan(values).all():
                found[name] = np.where(np.isin(values, (-999, -999.9, -9999)), np.nan, values)
    return found


def _sheet(source: Any) -> Sheet:
    if not isinstance(source, str):
        return object_sheet(source, "the station list")
    content, name = read_bytes(source), str(source)
    if container(content) != "text":
        return parse_sheet(content, name, columns.KNOWN)
    text = decode(content, where=name)
    if re.search(f"^{_MDL_LINE}", text[:20_000], re.MULTILINE):
        return _mdl_sheet(text, name)
    if re.search(f"^{archives.ISD_LINE}", text[:20_000], re.MULTILINE):
        return archives.isd_positions(text, name)
    return _with_synoptic_position(parse_delimited(text, name, columns.KNOWN))


def _mdl_sheet(text: str, source: str) -> Sheet:
    """MDL's table has no header, colons between its fields, and elevations in feet."""
    line = archives.records(text, source, _MDL_LINE, "a line of MDL's station table").cells
    fields = line["record"].str.split(":", n=8, expand=True)[[0, 2, 5, 6, 7]]
    fields.columns = ["station", "name", "elev_ft", "lat", "lon"]
    return Sheet(fields, source, "line")


def _with_synoptic_position(sheet: Sheet) -> Sheet:
    """Synoptic gives its one station's position in comments above the header."""
    found = re.findall(
        r"^# ?(STATION NAME|LATITUDE|LONGITUDE|ELEVATION(?: \[\w+\])?): *(.*?)[, ]*$",
        sheet.preamble,
        re.MULTILINE,
    )
    if not found or find_measure(sheet, columns.LATITUDE)[0]:
        return sheet
    cells = columns.with_units_row(sheet).cells
    return Sheet(cells.assign(**dict(found)), sheet.source, sheet.row_word)


def _isd_ids(sheet: Sheet) -> pd.Series:
    """USAF and WBAN joined, as in ISD's data files. Both have a fixed width."""
    usaf, wban = (sheet.ids(sheet.need((name,), name)) for name in ("usaf", "wban"))
    return usaf.str.zfill(6) + wban.str.zfill(5)


def _positions(sheet: Sheet) -> tuple[Array, Array]:
    lat_name, lat = _degrees(sheet, columns.LATITUDE, "NS")
    lon_name, lon = _degrees(sheet, columns.LONGITUDE, "EW")
    if not (abs(lon) > 90).any():
        swapped = f"is beyond 90 degrees: {lat_name} and {lon_name} look swapped. Exchange them."
        sheet.refuse(lat_name, (abs(lat) > 90) & (abs(lat) <= 360), swapped)
    sheet.refuse(lat_name, abs(lat) > 90, "is not a latitude. Is it swapped with the longitude?")
    sheet.refuse(lon_name, (lon < -180) | (lon > 360), "is not a longitude. Give it in degrees.")
    if len(lat) and ((lat < -66) & (lon > 20) & (lon < 60)).all():
        warn(f"{sheet.source}: every station is in Antarctica. Are lat and lon swapped?")
    return lat, lon


def _degrees(sheet: Sheet, spellings: tuple[str, ...], sides: str) -> tuple[str, Array]:
    """Decimal degrees from a number, ``W104.6``, ``104.6 W`` or degrees, minutes and seconds."""
    name, units = find_measure(sheet, spellings)
    if name is None:
        raise sheet.lacks(f"'{spellings[0]}' column")
    if sheet.cells[name].dtype.kind in "iuf":
        values = numbers(sheet, name)
    else:
        text = sheet.text(name).str.upper().replace(["NAN", "NA", "N/A", "NONE", "NULL"], "")
        other = "EW" if sides == "NS" else "NS"
        sheet.refuse(
            name,
            text.str.contains(rf"^[{other}] *\d|[^A-Z][{other}]$"),
            "has the wrong hemisphere letter: lat and lon look swapped. Exchange them.",
        )
        negative = text.str.contains(f"^{sides[1]}|{sides[1]}$")
        sheet.refuse(name, negative & text.str.contains("-"), "has a sign and a letter. Keep one.")
        text = text.str.strip(f"{sides} °º")
        if text.str.contains("[°º:]").any():
            text = text.map(_decimal)
        values = np.where(negative, -1, 1) * numbers(sheet, name, text, small=True)
    if re.fullmatch("(deg(rees?)?)?(w|west|s|south)", key(units or "")):
        values = -abs(values)
    elif key(units).startswith("rad"):
        values = np.rad2deg(values)
    return name, np.where(np.isin(np.trunc(abs(values)), (999, 9999)), np.nan, values)


def _decimal(text: str) -> str:
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return text
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:])
    if max(minutes, seconds) >= 60:
        return text
    return f"{match[1]}{degrees + minutes / 60 + seconds / 3600:.8f}"


def _elevations(sheet: Sheet) -> Array | float:
    name, units = find_measure(sheet, columns.ELEVATION)
    if name is None:
        return np.nan
    if units is None:
        note(f"{sheet.source}: {name} taken as metres; name it elev_ft if it is in feet")
    units = "m" if units is None or key(units) in ("masl", "mamsl", "mmsl") else units
    raw = numbers(sheet, name)
    metres = raw * conversion(units, "m", where=f"{sheet.source}: {name}")[0]
    unknown = (metres < ELEVATION_RANGE[0]) | (metres > ELEVATION_RANGE[1])
    unknown |= np.isin(np.trunc(raw), (-999, 9999))
    if unknown.any():
        note(
            f"{sheet.source}: {unknown.sum():,} elevations such as {raw[unknown][0]:g} are unknown"
        )
    return np.where(unknown, np.nan, metres)


def _placed(stations: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The rows with a position. Archives write 0, 0 for an unknown one."""
    position = stations[["lat", "lon"]]
    placed = position.notna().all(axis=1) & (position != 0).any(axis=1)
    if (nameless := placed & (stations["station"] == "")).any():
        raise InputError(f"{sheet.place(nameless)} has a position but no station id. Add one.")
    if not placed.any():
        raise InputError(
            f"{sheet.source} has no station with a position (0, 0 counts as none). Add lat and lon."
        )
    ids = stations["station"]
    if len(lost := ids[~ids.isin(ids[placed])].unique()):
        warn(f"{sheet.source}: left out {len(lost):,} stations with no position: {listing(lost)}.")
    return stations[placed]


def _one_row_each(stations: pd.DataFrame, source: str, *, may_move: bool) -> pd.DataFrame:
    groups = stations.groupby("station", sort=False)
    spread = groups[["lat", "lon"]].max() - groups[["lat", "lon"]].min()
    if len(moved := spread.index[(spread > SAME_PLACE).any(axis=1)]):
        cause = f"{source} gives more than one position for {listing(moved)}"
        if not may_move:
            raise InputError(f"{cause}. Keep one row for each station.")
        warn(f"{cause}. The last was taken.")
    if not may_move and len(spread) < len(stations):
        note(f"{source}: dropped {len(stations) - len(spread):,} repeated stations")
    return groups.last().reset_index()
