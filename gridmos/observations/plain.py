"""Observations in named columns: plain tables, the Iowa Mesonet and Synoptic (MesoWest)."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, quietly, warn
from gridmos.core.units import conversion
from gridmos.observations import columns
from gridmos.observations.clock import report_times
from gridmos.observations.columns import find_measure, speed_scale
from gridmos.observations.options import Options
from gridmos.observations.reports import Fault, RawReports, reports
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import STATION, Sheet, key

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * step for step, point in enumerate(_POINTS.split())}
_VARIABLE = ("VRB", "VAR", "VARIABLE", "V")
_CALM = ("CALM", "CLM", "C")
_SPEED_CODES = (99, 99.9, 999, 999.9, 9999, 9999.9, 99999)
_DIRECTION_CODES = (990, 999, 999.9, 9999, 99999, -99, -99.9, -999, -999.9, -9999, -99999)
_NAMED_UNITS = {"sknt": "knots", "sped": "mph"}
_HPA_IN_INCH = 33.8639


def read_plain(sheet: Sheet, options: Options) -> RawReports:
    """Reports from direction and speed, or u and v, or sea-level pressure alone."""
    sheet = _without_sensor_sets(columns.with_units_row(sheet))
    winds, coded = _winds(sheet, options)
    pressure = _pressure(sheet)
    gust, units = find_measure(sheet, columns.GUST)
    if gust:
        speed, speed_units = find_measure(sheet, columns.SPEED)
        units = units or speed_units or ("knots" if key(speed) in _NAMED_UNITS else None)
        raw = numbers(sheet, gust)
        with quietly(bool(winds)):
            scale = _scale(sheet, units, options, raw / 2)
        winds["gust"] = np.where(_is_code(raw), np.nan, raw * scale)
    if not winds and not pressure:
        raise sheet.lacks("wind columns", "Name them wind_dir and wind_speed, or u and v.")
    values = winds | pressure
    frame = reports(_stations(sheet, options), report_times(sheet, options), **values)
    return frame.reject(coded, Fault.MISSING_VALUE_CODE)


def _without_sensor_sets(sheet: Sheet) -> Sheet:
    """Give Synoptic's first sensors their plain names. Its `pressure` is not at sea level."""
    names: dict[str, str] = {}
    for name in sorted(sheet.cells.columns):
        match = re.fullmatch(
            r"(wind_speed|wind_direction|wind_gust|sea_level_pressure)_set_1d?", name.lower()
        )
        if match and match[1] not in (*names.values(), *sheet.cells.columns):
            names[name] = match[1]
    units = {names.get(name, name): text for name, text in sheet.units.items()}
    return replace(sheet, cells=sheet.cells.rename(columns=names), units=units)


def _stations(sheet: Sheet, options: Options) -> pd.Series | str:
    if name := sheet.find(STATION):
        return sheet.ids(name)
    if options.station:
        return options.station
    raise sheet.lacks("'station' column", "Add or rename one, or pass --station.")


def _winds(sheet: Sheet, options: Options) -> tuple[dict[str, Array], Array]:
    """The wind columns in m s-1 and degrees, and where a speed is a code for missing."""
    speed, speed_units = find_measure(sheet, columns.SPEED)
    direction, angle_units = find_measure(sheet, columns.DIRECTION)
    (u, u_units), (v, v_units) = find_measure(sheet, columns.U), find_measure(sheet, columns.V)
    if speed and direction:
        raw, angle = _speed_and_direction(sheet, speed, direction, angle_units)
        stated = speed_units or _NAMED_UNITS.get(key(speed))
        scale = _scale(sheet, stated, options, raw)
        found = {"speed": raw * scale, "direction": angle}
        if u and v:
            found |= {"u": numbers(sheet, u) * scale, "v": numbers(sheet, v) * scale}
            _compare_components(sheet.source, found)
        return found, _is_code(raw)
    if u and v:
        if key(u_units) != key(v_units):
            raise InputError(f"{sheet.source}: {u} and {v} differ in units. Use the same for both.")
        east, north = numbers(sheet, u), numbers(sheet, v)
        coded = _is_code(east) | _is_code(north)
        scale = _scale(sheet, u_units, options, np.hypot(east, north))
        east, north = east * scale, north * scale
        found = {"speed": np.hypot(east, north), "direction": wind.direction(east, north)}
        return found | {"u": east, "v": north}, coded
    if present := speed or direction or u or v:
        partner = "wind_dir" if speed else "wind_speed" if direction else "v" if u else "u"
        raise sheet.lacks(f"'{partner}' column to go with '{present}'")
    if unknown := [
        name for name in sheet.cells.columns if "wind" in key(name) and "gust" not in key(name)
    ]:
        raise sheet.lacks(
            f"known wind columns, though it has '{unknown[0]}'",
            "Name them wind_dir and wind_speed, or u and v.",
        )
    return {}, np.zeros(len(sheet.cells), bool)


def _is_code(speed: Array) -> Array:
    return np.isin(abs(speed).round(3), _SPEED_CODES)


def _scale(sheet: Sheet, stated: str | None, options: Options, raw: Array) -> Array | float:
    """Metres per second in the file's unit, which a `units` column may give row by row."""
    name = sheet.find(("windspeedunits", "windspeedunit", "speedunits", "speedunit", "windunits"))
    name = name or sheet.find(("units", "unit"))
    if name and not stated:
        text = sheet.text(name)
        sheet.refuse(name, (text == "") & (raw > 0), "is empty. Give every speed its units.")
        scales = {unit: speed_scale(sheet.source, unit, options) for unit in text.unique() if unit}
        return np.asarray(text.map(scales | {"": 1.0}), float)
    stated = stated or sheet.attrs.get("speed_units")
    if not (stated or options.units):
        if hint := re.search(r"\b(knots?|kts?|mph|km/?h|kph)\b", sheet.preamble, re.IGNORECASE):
            raise InputError(
                f"{sheet.source} mentions '{hint[0]}' above its header, but the speed column "
                f"states no units. Pass --units {hint[0]}, or --units m/s."
            )
        usual = raw[(raw > 0) & ~_is_code(raw)]
        if len(usual) >= 50 and np.median(usual) > 12:
            warn(
                f"{sheet.source}: half the speeds exceed {np.median(usual):g}, which is a lot in "
                "m s-1. If they are in knots, km/h or mph, pass --units."
            )
    return speed_scale(sheet.source, stated, options)


def _speed_and_direction(
    sheet: Sheet, speed_name: str, name: str, units: str | None
) -> tuple[Array, Array]:
    if sheet.cells[speed_name].dtype.kind in "iuf":
        speed = numbers(sheet, speed_name)
    else:
        text = sheet.text(speed_name)
        speed = numbers(sheet, speed_name, text.mask(text.str.upper().isin(_CALM), "0"))
    if sheet.cells[name].dtype.kind in "iuf":
        angle = _degrees(sheet, numbers(sheet, name), units)
    else:
        codes, written = pd.factorize(sheet.text(name))
        words = written.str.upper().str.replace(r"ORTH|OUTH|AST|EST|[\s-]", "", regex=True)
        points = np.asarray(words.map(_COMPASS), float)[codes]
        worded = words.isin((*_COMPASS, *_VARIABLE, *_CALM))[codes]
        text = sheet.text(name).str.rstrip("°º ").mask(worded, "")
        angle = _degrees(sheet, numbers(sheet, name, text), units)
        angle = np.where(np.isnan(points), angle, np.where(points == 0, 360, points))
        speed = np.where(words.isin(_CALM)[codes] & np.isnan(speed), 0, speed)
    return speed, _without_false_north(sheet.source, speed, angle, key(name) == "drct")


def _degrees(sheet: Sheet, angle: Array, units: str | None) -> Array:
    angle = np.where(np.isin(angle.round(3), _DIRECTION_CODES), np.nan, angle)
    if key(units).startswith("rad"):
        return np.asarray(np.rad2deg(angle))
    if units and not re.match(r"deg|true|from|compass|cardinal|0?360|$", key(units)):
        raise InputError(f"{sheet.source}: directions are in '{units}'. Give them in degrees.")
    turning = angle[(angle > 0) & (angle != 99)]
    if len(turning) >= 50 and turning.max() <= 36 and len(np.unique(turning)) > 8:
        warn(
            f"{sheet.source}: no direction exceeds {turning.max():g}. They were read as degrees; "
            "if they are tens of degrees, radians or sector numbers, convert them."
        )
    return angle


def _without_false_north(source: str, speed: Array, angle: Array, is_coded: bool) -> Array:
    """In reports coded in tens of degrees, north is 360, and 0 with a speed is a variable wind."""
    moving = speed > 0
    zero, north = moving & (angle == 0), moving & (angle == 360)
    if not zero.any() or np.mean(angle[moving & (angle >= 0)] % 10 == 0) < 0.9:
        return angle
    if not is_coded and north.sum() < 5 * zero.sum():
        return angle
    note(f"{source}: north is 360 here, so {zero.sum():,} winds from 0 were taken as variable")
    return np.where(zero, np.nan, angle)


def _compare_components(source: str, found: dict[str, Array]) -> None:
    turn = wind.turn(wind.direction(found["u"], found["v"]), found["direction"])
    if (differing := (abs(turn) > 20) & (found["speed"] > 1)).any():
        warn(
            f"{source}: u and v disagree with the direction in {differing.sum():,} rows. Speed "
            "and direction were used; check that the direction is where the wind blows from."
        )


def _pressure(sheet: Sheet) -> dict[str, Array]:
    name, units = find_measure(sheet, (*columns.PRESSURE, "pressure"))
    if name is None:
        return {}
    values = numbers(sheet, name)
    values = np.where((values <= 0) | np.isin(values, (9999, 9999.9)), np.nan, values)
    if np.isnan(values).all():
        return {"pressure": values}
    if units is None:
        # The ranges of sea-level pressure in these units do not overlap.
        typical = np.nanmedian(values)
        units = "Pa" if typical > 50_000 else "hPa" if typical > 200 else "kPa"
        units = "inHg" if typical < 40 else units
        note(f"{sheet.source}: {name} taken as sea-level pressure in {units}, from its size")
    if key(units) == "inhg":
        return {"pressure": values * _HPA_IN_INCH}
    scale, _ = conversion(units, "hPa", where=f"{sheet.source}: {name}")
    return {"pressure": values / (1 / scale)}
