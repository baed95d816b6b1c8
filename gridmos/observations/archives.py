"""NOAA's Integrated Surface Database (ISD), as CSV, fixed width or lite, all of which are coded."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, warn
from gridmos.observations.identity import station_in_name
from gridmos.observations.options import Options
from gridmos.observations.reports import Fault, RawReports, reports
from gridmos.observations.values import speed_factor
from gridmos.tables.sheet import STATION, Sheet
from gridmos.tables.times import times

ISD_LINE = r"\d{4}\w{6}\d{17}.[+-]\d{5}[+-]\d{6}.{19}\d{3}\w\w\d{4}\w"
ISD_LITE_LINE = r"\d{4}[ \t]+\d\d[ \t]+\d\d[ \t]+\d\d(?:[ \t]+-?\d+){8}[ \t]*$"
_ISD_FAILED = ("2", "3", "6", "7")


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
    sheet = _records(text, source, ISD_LINE, "an ISD record")
    line = sheet.cells["record"]
    time = times(sheet, "record", line.str[15:27])
    added = line.str[105:].str.replace(r"(?:REM|EQD).*", "", regex=True)
    gust = added.str.extract(r"^ADD.*?OC1(\d{4}\w)")[0].fillna("")
    return _isd(sheet, line.str[4:15], time, line.str[60:70], line.str[99:105], gust, options)


def isd_positions(text: str, source: str) -> Sheet:
    """The station, time, position and elevation in each fixed-width record."""
    line = _records(text, source, ISD_LINE, "an ISD record").cells["record"]
    lat, lon = line.str[28:34].astype(float) / 1000, line.str[34:41].astype(float) / 1000
    elevation = line.str[46:51]
    cells = {"station": line.str[4:15], "time": line.str[15:27], "elev_m": elevation}
    return Sheet(pd.DataFrame(cells | {"lat": lat.mask(lat > 99), "lon": lon}), source, "line")


def _isd(
    sheet: Sheet, station: Any, time: Array, group: Any, slp: Any, gust: Any, options: Options
) -> RawReports:
    """Decode a wind group: direction (3), quality, type, speed in tenths (4), quality."""
    _in_tenths(sheet.source, options)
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
    sheet = _records(text, source, ISD_LITE_LINE, "an ISD-lite record")
    _in_tenths(source, options)
    fields = sheet.cells["record"].str.split(expand=True)
    time = times(sheet, "record", fields[0] + fields[1] + fields[2] + fields[3])
    pressure, angle, speed = fields[[6, 7, 8]].astype(float).replace(-9999, np.nan).to_numpy().T
    station = options.station or station_in_name(source, r"([0-9A-Z]\d{5})(?:-(\d{5}))?")
    if not station:
        raise InputError(
            f"{source}: neither the content nor the file name gives one station id. "
            "Keep the archive's file name, or pass --station ID."
        )
    note(f"{source}: station {station}")
    angle = np.where(angle == 0, np.nan, angle)
    return reports(station, time, speed=speed / 10, direction=angle, pressure=pressure / 10)


def _records(text: str, source: str, pattern: str, what: str) -> Sheet:
    """The lines of a file as the column `record`. Each must match `pattern`, which is `what`."""
    lines = pd.Series(text.split("\n"), dtype="str").str.strip()
    lines.index += 1
    lines = lines[(lines != "") & ~lines.str.startswith("#")]
    sheet = Sheet(lines.to_frame("record"), source, "line")
    sheet.refuse("record", ~lines.str.match(pattern), f"is not {what}. Mend or remove that line.")
    return sheet


def _in_tenths(source: str, options: Options) -> None:
    note(f"{source}: ISD, with times in UTC and speeds in tenths of m s-1")
    if options.units and speed_factor(options.units, where="--units") != 1:
        warn(f"{source} is ISD, so --units {options.units} was not applied.")
