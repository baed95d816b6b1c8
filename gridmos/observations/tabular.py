"""Observations in named columns, whoever made the table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.observations import advice, clock, headers, metar_column, values, winds, zones
from gridmos.observations.checks import MAX_SPEED
from gridmos.observations.identity import is_named_as_id, row_stations
from gridmos.observations.layouts import LOCAL
from gridmos.observations.reports import PLAIN, VALUES, Fault, RawReports, reports, unread
from gridmos.observations.roles import Table
from gridmos.tables.times import time_zone


def read_reports(table: Table, dtype: Any) -> list[RawReports]:
    """Reports of the wind, the gust, sea-level pressure and so on, with values of one `dtype`."""
    if table.layout.refusal and not table.options.columns.keys() & {*VALUES}:
        raise InputError(f"{table.source}: {table.layout.refusal}")
    if not (time_columns := clock.time_columns(table)):
        time_columns = clock.likely_times(table.sheet)
        table.lack("time", [",".join(time_columns)] if time_columns else [])
    table.used.update(time_columns)
    names = winds.wind_columns(table)
    pressure, metar = table.column("pressure"), table.column("metar")
    plain = {role: column for role in PLAIN if (column := table.column(role))}
    if not (names.keys() - {"gust"} or metar or table.stated("speed") == []):
        others = table.sheet.cells.columns.difference([*table.used, pressure or ""])
        windy = any(headers.is_worded(table.sheet, n, "speed", surely=False) for n in others)
        if windy or not (names or pressure or plain):
            winds.lack_wind(table, None)
    station = row_stations(table, time_columns)
    time = np.empty(0)
    with table.gathering():
        time = _times(table, time_columns, station, metar) if time_columns else time
    found: dict[str, Array] = {}
    faults: dict[Fault, Array] = {}
    with table.gathering():
        if metar and not names.keys() & {"speed", "u"}:
            found = metar_column.metar_winds(table, metar, dtype)
        elif names and not table.doubts:
            found, faults = winds.read_winds(table, names, dtype)
            if metar and "speed" in names:
                metar_column.check_units(table, metar, found["speed"], names["speed"])
    advice.settle(table, _is_sound)
    if pressure:
        try:
            found["pressure"] = values.pressures(table, pressure, dtype)
        except InputError as error:
            if not found or "pressure" in table.options.columns:
                raise
            warn(f"{error.args[0]}\nThe winds were read without the pressure.")
    found |= {role: values.plain(table, PLAIN[role], name, dtype) for role, name in plain.items()}
    result = reports(station, time, **found)
    for fault, rows in faults.items():
        result.reject(rows, fault)
    table.summarise()
    options = table.options
    if table.layout.caution and not (options.units and options.timezone):
        warn(f"{table.source}: {table.layout.caution}")
    left_out = [Fault.INCOMPLETE_ROW] * table.sheet.incomplete
    return [result, unread(left_out)] if left_out else [result]


def _is_sound(table: Table, guessed: set[str]) -> bool:
    """Whether the columns that were `guessed` give what times, ids and winds are like."""
    found = read_reports(table, float)[0].columns
    rows = pd.DataFrame(found).dropna(subset="time")
    if 2 * len(rows) <= len(found["time"]):
        return False
    if guessed & {"time", "station"} and rows.duplicated(["site", "time"]).mean() > 0.2:
        return False
    if "station" in guessed and not _could_be_ids(table, rows):
        return False
    for role, most in {"speed": MAX_SPEED, "direction": 360}.items():
        if role in guessed and rows[role].dropna().between(0, most).mean() < 0.8:
            return False
    return True


def _could_be_ids(table: Table, rows: pd.DataFrame) -> bool:
    """False for a measurement in whole numbers, which takes more values than a time has rows."""
    column = str(table.column("station"))
    if is_named_as_id(column) or not table.sheet.text(column).str.fullmatch(r"-?\d*").all():
        return True
    return bool(rows["site"].nunique() <= 1.5 * rows["time"].value_counts().max())


def _times(
    table: Table, columns: list[str], station: pd.Categorical | str, metar: str | None
) -> Array:
    """UTC times. Where no zone is stated, the rows' own METARs give it."""
    zone, why = zones.zone_of(table, columns)
    is_open = zone in (None, LOCAL)
    if zone == LOCAL and not metar:
        table.errors.append(zones.zone_needed(table, columns[0], why))
    time = clock.report_times(table, columns, None if is_open else zone)
    detail = (
        f"{time_zone(zone) if zone and not is_open else 'UTC'}, {why}"
        if why
        else "in their own zone"
    )
    if metar:
        ahead = metar_column.clock_errors(table, metar, station, time)
        wrong = abs(ahead) > 0
        if is_open and (zone == LOCAL or wrong.any()):
            unknown = np.isnan(ahead) & ~np.isnat(time)
            if unknown.any() and (zone == LOCAL or wrong.mean() > 0.05):
                raise zones.zone_needed(table, columns[0], "holds local times")
            time = time - np.nan_to_num(ahead).astype("timedelta64[m]")
            detail = f"local, put into UTC by the METAR in '{metar}'"
            if zone is None:
                warn(f"{table.source}: the times are {detail}.")
        elif wrong.mean() > 0.05:
            raise metar_column.contradicted_zone(table, metar, str(zone), ahead)
    table.take("time", columns, detail)
    return time
