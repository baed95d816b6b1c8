"""Columns of speeds, directions and pressures as numbers in gridmos's units, and their flags."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, warn
from gridmos.core.units import angle_factor, conversion, scaled_factor
from gridmos.model.predictands import Variable
from gridmos.observations import headers
from gridmos.observations.flags import flagged
from gridmos.observations.layouts import ASK
from gridmos.observations.roles import Table, column_option, prevailing
from gridmos.tables.header import is_unit
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import Question, Sheet, key

CALM = ("CALM", "CLM", "C")
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * step or 360 for step, point in enumerate(_POINTS.split())}
_VARIABLE = ("VRB", "VAR", "VARIABLE", "V")
_SPEED_CODES = (99, 99.9, 999, 999.9, 9999, 9999.9, 99999)
_DIRECTION_CODES = (990, 999, 999.9, 9999, 99999, -99, -99.9, -999, -999.9, -9999, -99999)
_LEAST_OVERFLOW = 2**15 - 1  # loggers write the end of an integer's range for a missing value
# In m s-1: in small units, 99 is a wind like any other.
_LEAST_CODE = {"speed": 20, "u": 20, "v": 20, "gust": 30}
_UNITS_HINT = r"\b(knots?|kts?|mph|km/?h|kph|(?:0[.,]1|tenths of) ?m/s)\b"
_SPEED_UNITS_COLUMNS = ("windspeedunits", "windspeedunit", "speedunits", "speedunit", "windunits")
UNITS_WORDS = "units?|uom"
_HPA_IN_INCH = 33.8639
UNSTATED = "since the file states no units; pass --units if that is wrong"


def file_units(table: Table, role: str, column: str) -> str | None:
    """The units that the file states for a whole column, or else the layout."""
    sheet = table.sheet
    by_key = {key(name): units for name, units in table.layout.units.items() if units != ASK}
    return (
        sheet.units.get(column)
        or (by_key.get(key(column)) if key(column) != role else None)
        or headers.stated_units(sheet, column)
        or (_units_in_cells(sheet, column) if role in _LEAST_CODE else None)
        or by_key.get("speed" if role in ("u", "v") else role)
        or next((units for name, units in headers.NAMED_UNITS.items() if name in key(column)), None)
    )


def units_column(table: Table, column: str) -> str | None:
    """The column that gives the units of another row by row, if there is one."""
    found = headers.companions(table.sheet, column, UNITS_WORDS)
    own = [name for name in found if headers.subject(name, UNITS_WORDS)]
    usual = [name for name in table.sheet.cells.columns if key(name) in _SPEED_UNITS_COLUMNS]
    return next(iter(own + usual + found), None)


def row_scales(table: Table, role: str, column: str, units: str) -> Array:
    """Metres per second in each row's speed, by the column of `units`."""

    def factor(cell: str) -> float:
        try:
            return speed_factor(cell, where="") if cell else np.nan
        except InputError as error:
            cause = f"{table.source}: '{units}' holds '{cell}', which is no unit of speed."
            raise InputError(f"{cause} Write one such as m/s there.") from error

    def read(part: Sheet) -> list[float]:
        cells = (table.layout.unit_codes.get(cell.lower(), cell) for cell in part.codes(units))
        return list(map(factor, cells))

    scales = table.sheet.each([units], read)
    if np.isnan(scales).any():
        empty = np.isnan(scales) & (speeds(table, role, column, 1.0, float)[0] > 0)
        table.sheet.refuse(units, empty, "is empty. Give every speed its units.")
    return np.nan_to_num(scales, nan=1.0)


def _units_in_cells(sheet: Sheet, column: str) -> str | None:
    """The units of a column whose first cells are written as ``12 mph``."""
    if sheet.cells[column].dtype.kind in "iuf":
        return None
    cells = map(str, sheet.cells[column].array[:200].tolist())
    found = {end[1] for cell in cells if (end := re.search(r"\d ?([A-Za-z][A-Za-z/]+)$", cell))}
    return min(found) if len(found) == 1 and is_unit(min(found)) else None


def units_of(
    table: Table, option: str, stated: str | None, factor: Callable[..., float]
) -> str | None:
    """The units that prevail, of those `stated` by the file and those of an option."""
    given = getattr(table.options, option)
    if given and stated:
        try:
            same = math.isclose(factor(stated, where=""), factor(given, where=""))
        except InputError:
            same = False
        what = {"units": "speeds", "direction_units": "directions"}.get(option, "elevations")
        fixed = (table.layout.fixed and "speed" not in table.options.columns) or (
            option == "units" and "speed_units" in table.sheet.attrs
        )
        if not same and not prevailing(table, option, stated, what, fixed=fixed):
            return stated
    if given:
        table.options.heeded.add(option)
    return given or stated


def speed_factor(units: str, *, where: str) -> float:
    return scaled_factor(units, "m s-1", where=where)


def speed_scale(table: Table, role: str, column: str) -> tuple[Array | float, str]:
    """Metres per second in the column's unit, and its name. A column may give it row by row."""
    sheet, stated = table.sheet, file_units(table, role, column)
    if not stated and (name := units_column(table, column)):
        try:
            return row_scales(table, role, column, name), f"in the units of '{name}'"
        except InputError as error:
            if not table.options.units:
                raise Question(f"{error.args[0]} Or pass --units UNITS.", units="km/h") from error
    stated = stated or sheet.attrs.get("speed_units")
    if units := units_of(table, "units", stated, speed_factor):
        try:
            return speed_factor(units, where=f"{table.source}: {column}"), units
        except InputError as error:
            raise InputError(
                f"{error.args[0]} If it is a mean wind, pass --units UNITS."
            ) from error
    if hint := re.search(_UNITS_HINT, sheet.preamble, re.IGNORECASE):
        raise Question(
            f"{table.source} mentions '{hint[0]}' above its header, but '{column}' states no "
            f"units. Pass --units {shlex.quote(hint[0])}, or --units m/s.",
            units=hint[0],
        )
    if table.layout.units.get("speed") == ASK:
        raise Question(
            f"{table.source} does not state the units of '{column}', and its producer lets the "
            "user choose them. Pass --units km/h, mph, kt or m/s, as it was asked for.",
            units="km/h",
        )
    return 1.0, f"m s-1, {UNSTATED}"


def speeds(
    table: Table, role: str, column: str, scale: Array | float, dtype: Any
) -> tuple[Array, Array]:
    """A column of speeds or components in m s-1, and where it holds a code for a missing value."""
    uniform = scale if isinstance(scale, float) else 1.0
    suffix = _units_in_cells(table.sheet, column)
    codes = [code for code in _SPEED_CODES if code * uniform >= _LEAST_CODE[role]]

    def read(part: Sheet) -> Array:
        text = _text(table, part, column)
        if text is not None:
            text = text.mask(text.str.upper().isin(CALM), "0")
            text = text.str.removesuffix(suffix).str.rstrip() if suffix else text
        raw = numbers(part, column, text, missing=table.missing)
        coded = np.isin(abs(raw).round(3), codes) | np.isin(raw, (-99, -999))
        coded |= abs(raw) >= _LEAST_OVERFLOW
        return np.where(coded, np.inf, raw * uniform)

    values = table.sheet.each([column], read, dtype)
    values[coded := np.isinf(values)] = np.nan
    return values if isinstance(scale, float) else (values * scale).astype(dtype), coded


def directions(table: Table, column: str, units: str | None, dtype: Any) -> Array:
    """Degrees, from numbers or compass points. A variable wind is NaN, and calm is infinite."""
    scale = angle_factor(units or "deg", where=f"{table.source}: {column}")
    compass = table.layout.compass
    codes = (*_DIRECTION_CODES, *([99] if scale == 10 else []))

    def read(part: Sheet) -> Array:
        worded = np.full(len(part.cells), np.nan)
        if (text := _text(table, part, column)) is not None:
            text = text.str.lower().replace(compass) if compass else text
            words = text.str.upper().str.replace(r"ORTH|OUTH|AST|EST|[\s-]", "", regex=True)
            worded = np.asarray(words.map(_COMPASS | dict.fromkeys(CALM, np.inf)), float)
            text = text.str.rstrip("°º ").mask(words.isin((*_COMPASS, *_VARIABLE, *CALM)), "")
        angle = numbers(part, column, text, missing=table.missing)
        is_angle = ~np.isin(angle.round(3), codes) & (abs(angle) < _LEAST_OVERFLOW)
        return np.where(is_angle, angle * scale, worded)

    return table.sheet.each([column], read, dtype)


def _text(table: Table, part: Sheet, column: str) -> pd.Series | None:
    """The cells, without those that hold their own failing flag. None for a column of numbers."""
    if part.cells[column].dtype.kind in "iuf":
        return None
    text = part.text(column)
    for flag in table.layout.quality:
        if flag.column == "{}" and flag.fails:
            text = text.mask(text.str.fullmatch(flag.fails), "")
    return text


def plain(table: Table, variable: Variable, column: str, dtype: Any) -> Array:
    """A quantity that has no rules of its own, in the units of its `variable`."""
    role, where = variable.column, f"{table.source}: {column}"
    units = file_units(table, role, column)
    scale, offset = conversion(units or variable.units, variable.units, where=where)
    raw = numbers(table.sheet, column, missing=table.missing)
    raw[flagged(table, role, column)] = np.nan
    table.take(role, [column], units or f"{variable.units}, since the file states no units")
    return np.asarray(raw * scale + offset, dtype)


def pressures(table: Table, column: str, dtype: Any) -> Array:
    """Sea-level pressure in hPa. Units that are not stated are told from its size."""

    def read(part: Sheet) -> Array:
        raw = numbers(part, column, _text(table, part, column), missing=table.missing)
        return np.where(
            (raw <= 0) | np.isin(raw, (9999, 9999.9)) & (units != "0.1 hPa"), np.nan, raw
        )

    units = file_units(table, "pressure", column)
    values = table.sheet.each([column], read, float)
    if not len(known := values[~np.isnan(values)]):
        return values.astype(dtype)
    if units is None:  # The ranges of sea-level pressure in these units do not overlap.
        sizes = {"inHg": 40, "kPa": 200, "hPa": 5000, "0.1 hPa": 50_000, "Pa": np.inf}
        typical = np.median(known[:: len(known) // 10_000 + 1])
        units = next(name for name, most in sizes.items() if typical < most)
    if key(units) == "inhg":
        values *= _HPA_IN_INCH
    else:
        values /= 1 / scaled_factor(units, "hPa", where=f"{table.source}: {column}")
    values[flagged(table, "pressure", column)] = np.nan
    if _is_station_pressure(table, column, values):
        warn(
            f"{table.source}: '{column}' fits the stations' own height, not sea level, and was "
            f"left out. If it is at sea level, pass {column_option('pressure', column)}"
        )
        return np.full(len(values), np.nan, dtype)
    table.take("pressure", [column], f"{units}, at sea level")
    return values.astype(dtype, copy=False)


def _is_station_pressure(table: Table, column: str, values: Array) -> bool:
    """Whether a column named only "pressure" lies nearer the standard one at the file's heights."""
    if table.stated("pressure") or headers.qualifier(column, "pressure", is_unit) is None:
        return False
    for name, *_ in table.spelt(headers.SPELLINGS["elevation"])[:1]:
        part = table.sheet.sample()
        height = pd.to_numeric(part.text(name), errors="coerce").to_numpy()
        height = height * (0.3048 if key(headers.stated_units(part, name)) in ("ft", "feet") else 1)
        found = pd.Series(values, table.sheet.cells.index)[part.cells.index].to_numpy()
        if (high := (height > 200) & (height < 6000) & (found > 0)).any():
            drop = 1013.25 * (1 - np.exp(-height[high] / 8300))
            return bool(np.median((1013.25 - found[high]) / drop) > 0.6)
    return False


def drop_false_north(source: str, speed: Array, angle: Array, is_coded: bool) -> None:
    """In reports coded in tens of degrees, north is 360, and 0 with a speed is a variable wind."""
    moving = speed > 0
    zero = moving & (angle == 0)
    if not zero.any():
        return
    if is_coded or (
        np.count_nonzero(moving & (angle == 360)) >= 5 * zero.sum()
        and np.mean(angle[moving & (angle >= 0)] % 10 == 0) >= 0.9
    ):
        note(f"{source}: north is 360 here, so {zero.sum():,} winds from 0 were taken as variable")
        angle[zero] = np.nan
