"""NOAA's archive formats: ISD (CSV, fixed width and lite), GHCNh and NDBC. All are in UTC."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.observations.clock import report_times
from gridmos.observations.columns import speed_scale
from gridmos.observations.options import Options
from gridmos.observations.reports import Fault, RawReports, reports
from gridmos.tables.delimited import even_rows
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import STATION, Sheet, key
from gridmos.tables.times import times

ISD_LINE = r"\d{4}\w{6}\d{17}.[+-]\d{5}[+-]\d{6}.{19}\d{3}\w\w\d{4}\w"
ISD_LITE_LINE = r"\d{4}[ \t]+\d\d[ \t]+\d\d[ \t]+\d\d(?:[ \t]+-?\d+){8}[ \t]*$"
NDBC_HEADER = r"(?i:#? ?YY(?:YY)?[ \t]+MM[ \t]+DD[ \t]+hh\b)"
_ISD_FAILED = ("2", "3", "6", "7")
# ISD's codes for a value that passed, or that a validator accepted or replaced.
_PASSED = ("", "0", "1", "4", "5", "9", "A", "C", "I", "M", "P", "R", "U")


def read_isd_csv(sheet: Sheet, options: Options) -> RawReports:
    """Global-hourly CSV, whose WND and SLP cells join values and quality codes with commas."""
    name = sheet.need(("wnd",), "WND")
    group = sheet.text(name).replace("", "999,9,9,9999,9")
    sheet.refuse(
        name,
        ~group.str.fullmatch(r"\d{3},\w,\w,\d{4},\w"),
        "is not an ISD wind group such as 270,1,N,0051,1. Fetch the file again.",
    )
    slp, gust = sheet.find(("slp",)), sheet.find(("oc1",))
    return _isd(
        sheet,
        sheet.ids(sheet.need(STATION, "STATION")),
        times(sheet, sheet.need(("date",), "DATE"), date_order=options.date_order),
        group.str.replace(",", ""),
        sheet.text(slp).str.replace(",", "") if slp else None,
        sheet.text(gust).str.replace(",", "") if gust else None,
        options,
    )


def read_isd_fixed(text: str, source: str, options: Options) -> RawReports:
    """The fixed-width archive format. The station is the USAF and WBAN numbers, joined."""
    sheet = records(text, source, ISD_LINE, "an ISD record")
    line = sheet.cells["record"]
    time = times(sheet, "record", line.str[15:27])
    added = line.str[105:].str.replace(r"(?:REM|EQD).*", "", regex=True)
    gust = added.str.extract(r"^ADD.*?OC1(\d{4}\w)")[0].fillna("")
    return _isd(sheet, line.str[4:15], time, line.str[60:70], line.str[99:105], gust, options)


def isd_positions(text: str, source: str) -> Sheet:
    """The station, time, position and elevation in each fixed-width record."""
    line = records(text, source, ISD_LINE, "an ISD record").cells["record"]
    lat, lon = line.str[28:34].astype(float) / 1000, line.str[34:41].astype(float) / 1000
    elevation = line.str[46:51]
    cells = {"station": line.str[4:15], "time": line.str[15:27], "elev_m": elevation}
    return Sheet(pd.DataFrame(cells | {"lat": lat.mask(lat > 99), "lon": lon}), source, "line")


def _isd(
    sheet: Sheet, station: Any, time: Array, group: Any, slp: Any, gust: Any, options: Options
) -> RawReports:
    """Decode a wind group: direction (3), quality, type, speed in tenths (4), quality."""
    speed_scale(sheet.source, "m s-1", options)
    angle, tenths = _digits(group.str[:3], 999), _digits(group.str[5:9], 9999)
    kind = group.str[4:5].to_numpy()
    speed = np.where((kind == "C") & np.isnan(tenths), 0, tenths / 10)
    others = {}
    if slp is not None:
        failed = slp.str[5:6].isin(_ISD_FAILED)
        others["pressure"] = np.where(failed, np.nan, _digits(slp.str[:5], 99999) / 10)
    if gust is not None:
        failed = gust.str[4:5].isin(_ISD_FAILED)
        others["gust"] = np.where(failed, np.nan, _digits(gust.str[:4], 9999) / 10)
    # Type V with a direction gives the mean of a wind that varied, which is kept.
    frame = reports(
        station, time, speed=speed, direction=np.where(angle == 0, np.nan, angle), **others
    )
    failed = group.str[9:10].isin(_ISD_FAILED) | (group.str[3:4].isin(_ISD_FAILED) & (speed > 0))
    return frame.reject(failed, Fault.FAILED_QUALITY_CHECK)


def _digits(text: pd.Series, missing: int) -> Array:
    values = text.where(text.str.fullmatch("[0-9]+")).astype("float64").to_numpy()
    return np.where(values == missing, np.nan, values)


def read_isd_lite(text: str, source: str, options: Options) -> RawReports:
    """Twelve whole numbers a line, in tenths. The station is in the file name only."""
    sheet = records(text, source, ISD_LITE_LINE, "an ISD-lite record")
    speed_scale(source, "m s-1", options)
    fields = sheet.cells["record"].str.split(expand=True)
    time = times(sheet, "record", fields[0] + fields[1] + fields[2] + fields[3])
    pressure, angle, speed = fields[[6, 7, 8]].astype(float).replace(-9999, np.nan).to_numpy().T
    station = _station_from_name(source, r"([0-9A-Z]\d{5})(?:-(\d{5}))?", options)
    angle = np.where(angle == 0, np.nan, angle)
    return reports(station, time, speed=speed / 10, direction=angle, pressure=pressure / 10)


def read_ghcnh(sheet: Sheet, options: Options) -> RawReports:
    """GHCN hourly, by station or by year. A value with a doubtful quality code is not used."""

    def codes(variable: str, kind: str) -> pd.Series:
        name = sheet.find((f"{variable}{kind}code",))
        return sheet.text(name) if name else pd.Series("", sheet.cells.index, dtype="str")

    speed_scale(sheet.source, "m s-1", options)
    speed = numbers(sheet, sheet.need(("windspeed",), "wind_speed"))
    name = sheet.need(("winddirection",), "wind_direction")
    angle = numbers(sheet, name, sheet.text(name).replace("VRB", ""))
    calm = codes("windspeed", "measurement").str.startswith("C")
    speed = np.where(calm & np.isnan(speed), 0, speed)
    angle = np.where(np.isin(angle, (0, 999)), np.nan, angle)
    others = {}
    if slp := sheet.find(("sealevelpressure",)):
        passed = codes("sealevelpressure", "quality").isin(_PASSED)
        others["pressure"] = np.where(passed, numbers(sheet, slp), np.nan)
    if gust := sheet.find(("windgust",)):
        passed = codes("windgust", "quality").isin(_PASSED)
        others["gust"] = np.where(passed, numbers(sheet, gust), np.nan)
    time = report_times(sheet, replace(options, timezone=None))
    frame = reports(
        sheet.ids(sheet.need(STATION, "STATION")), time, speed=speed, direction=angle, **others
    )
    failed = ~codes("windspeed", "quality").isin(_PASSED)
    failed |= ~codes("winddirection", "quality").isin(_PASSED) & (speed > 0) & (angle > 0)
    return frame.reject(failed, Fault.FAILED_QUALITY_CHECK)


def read_ndbc(text: str, source: str, options: Options) -> RawReports:
    """Standard meteorological files, real-time or historical. The station is in the file name."""
    lines = list(enumerate(text.split("\n"), 1))
    start, header = next((n, line) for n, line in lines if re.match(NDBC_HEADER, line.strip()))
    names = header.strip("# \t").split()
    clock = ["year", "month", "day", "hour", "minute"][: 5 if key(names[4:5]) == "mm" else 4]
    names[: len(clock)] = clock
    rows = [(n, line.split()) for n, line in lines[start:] if not re.match(r"\s*(#|YY)", line)]
    cells = even_rows(rows, names, source).set_axis(names, axis=1)
    cells["year"] = cells["year"].mask(cells["year"].str.len() == 2, "19" + cells["year"])
    sheet = Sheet(cells, source, "line")

    def values(spellings: tuple[str, ...], missing: float) -> Array:
        found = numbers(sheet, sheet.need(spellings, spellings[0].upper()))
        return np.where(found == missing, np.nan, found)

    speed_scale(source, "m s-1", options)
    others = {"pressure": values(("pres", "bar"), 9999)} if sheet.find(("pres", "bar")) else {}
    others |= {"gust": values(("gst",), 99)} if sheet.find(("gst",)) else {}
    return reports(
        _station_from_name(source, r"(\d{5}|[A-Z]{3}[A-Z\d]\d|\d\d[A-Z]\d\d)(?:H\d{4})?", options),
        report_times(sheet, Options()),
        speed=values(("wspd", "spd"), 99),
        direction=values(("wdir", "wd", "dir"), 999),
        **others,
    )


def records(text: str, source: str, pattern: str, what: str) -> Sheet:
    """The lines of a file as the column `record`. Each must match `pattern`, which is `what`."""
    lines = pd.Series(text.split("\n"), dtype="str").str.strip()
    lines.index += 1
    lines = lines[(lines != "") & ~lines.str.startswith("#")]
    sheet = Sheet(lines.to_frame("record"), source, "line")
    sheet.refuse("record", ~lines.str.match(pattern), f"is not {what}. Mend or remove that line.")
    return sheet


def _station_from_name(source: str, pattern: str, options: Options) -> str:
    if options.station:
        return options.station
    name = PurePosixPath(source).name.upper()
    found = {"".join(m.groups("")) for m in re.finditer(rf"(?<![^\W_]){pattern}(?![^\W_])", name)}
    if len(found) != 1:
        raise InputError(
            f"{source}: neither the content nor the file name gives one station id. "
            "Keep the archive's file name, or pass --station."
        )
    station = found.pop()
    note(f"{source}: station {station}, from the file name")
    return station
