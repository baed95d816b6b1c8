"""The wind in a table: which columns hold it, where several might, and their values."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.units import angle_factor
from gridmos.observations import clock, headers, values
from gridmos.observations.flags import flagged
from gridmos.observations.reports import Fault
from gridmos.observations.roles import Doubt, Table, column_option
from gridmos.tables.sheet import Question, key, stem

_SAMPLE = 100_000  # rows enough to judge a file by
_OTHER_WEATHER = r"temp|humid|dew|rain|precip|pres|power|deg ?[cf]\b|°[cf]\b|%"


def wind_columns(table: Table) -> dict[str, str]:
    """The columns of speed and direction, or of u and v, or both; and of any gust."""
    stated = table.options.columns.keys()
    polar, parts = {"speed", "direction"}, {"u", "v"}
    found: dict[str, str | None] = {}
    if stated & polar or not stated & parts:
        found |= {role: _chosen(table, role) for role in ("speed", "direction")}
    if stated & parts or not stated & polar:
        found |= {role: table.column(role) for role in ("u", "v")}
    names = {role: name for role, name in found.items() if name}
    whole = [pair for pair in (polar, parts) if pair <= names.keys()]
    if whole:
        names = {role: name for role, name in names.items() if any(role in pair for pair in whole)}
    elif table.stated("speed") == []:
        names = {}
    elif "speed" in names and table.stated("direction") == []:
        names = {"speed": names["speed"]}
    elif names.keys() == {"speed"} and not stated & parts and not _may_hold_direction(table):
        note(f"{table.source} has no wind direction, so its speeds are read alone.")
    elif names.keys() & polar or stated & parts:
        lack_wind(table, sorted((parts if stated & parts else polar) - names.keys()))
    elif names:
        lack_wind(table, None)
    gust = _chosen(table, "gust")
    if gust and names and "gust" not in stated and (error := _gust_error(table, gust)):
        warn(f"{error.args[0]}\nThe winds were read without their gusts.")
        gust = None
    return names | ({"gust": gust} if gust else {})


def _gust_error(table: Table, column: str) -> InputError | None:
    try:
        units = values.file_units(table, "gust", column) or "m/s"
        scale = values.speed_factor(units, where=f"{table.source}: {column}")
        values.speeds(table, "gust", column, scale, "float32")
    except InputError as error:
        return error
    return None


def lack_wind(table: Table, roles: list[str] | None) -> None:
    """Name the columns that may hold what is missing of the wind: `roles`, or all of it."""
    sheet = table.sheet
    free = [name for name in sheet.cells.columns if name not in table.used]
    free = [name for name in free if not _is_day(table, name)]
    for role in roles or ("speed", "direction"):
        worded = [name for name in free if headers.is_worded(sheet, name, role, surely=False)]
        in_units = [name for name in free if _has_units_of(table, name, role)]
        likely = worded if set(worded) & set(in_units) else in_units + worded
        likely = [name for name in likely if _has_values(table, role, name)]
        if roles == ["direction"] and not likely:
            cause = "speeds but no column known to be the direction"
            option = "--column direction=HEADER (or none, for speeds alone)"
            table.doubts.append(Doubt(role, cause, blank=option))
        else:
            table.lack(role, likely)


def _may_hold_direction(table: Table) -> bool:
    """Whether a column that nothing else accounts for might, by its name or by its values."""
    sheet = table.sheet
    for name in sheet.cells.columns.difference(list(table.used)):
        if headers.is_worded(sheet, name, "direction", surely=False):
            return True
        if stem(sheet.header(name)) in headers.KNOWN or headers.is_other(sheet, name):
            continue
        if re.search(_OTHER_WEATHER, name.lower()):
            continue
        angles = _sampled(table, "direction", name)
        if angles is not None and np.nanmax(angles) > 1 and np.nanmedian(angles) <= 360:
            return True
    return False


def _has_values(table: Table, role: str, column: str) -> bool:
    """Whether a column holds some numbers, or else the points of the compass."""
    if table.sheet.top(column).str.contains(r"\d").any():
        return True
    return role in ("u", "v") or _sampled(table, role, column) is not None


def _is_day(table: Table, column: str) -> bool:
    """Whether a header that often means the direction means the day of the month here."""
    header = table.sheet.header(column)
    return stem(header) in ("dd", "d") and clock.is_day_of_month(table.sheet, column)


def _has_units_of(table: Table, column: str, role: str) -> bool:
    units = key(headers.stated_units(table.sheet, column) or "")
    if role == "direction":
        is_place = any(stem(column) in headers.SPELLINGS[axis] for axis in ("lat", "lon"))
        return units in ("deg", "degrees", "degt", "grad", "10sdeg") and not is_place
    try:
        return bool(values.speed_factor(units, where="")) and not headers.is_peak(
            table.sheet, column
        )
    except InputError:
        return False


def _chosen(table: Table, role: str) -> str | None:
    """The column for the speed, direction or gust. Several must agree, or the user is asked."""
    if (stated := table.stated(role)) is not None:
        table.used.update(stated)
        return stated[0] if stated else None
    sheet, spellings = table.sheet, headers.SPELLINGS[role]
    spelt = [name for group in table.spelt(spellings) for name in group]
    spelt = [name for name in spelt if role == "gust" or not headers.is_peak(sheet, name)]
    spelt = [name for name in spelt if not _is_day(table, name)]
    vague = [name for group in table.spelt(sorted(headers.VAGUE)) for name in group]
    names = [name for name in spelt if name not in vague]
    if not names:
        worded = [
            n for n in sheet.cells if n not in table.used and headers.is_worded(sheet, n, role)
        ]
        worded = [name for name in worded if name not in spelt]
        readable = [name for name in worded if _sampled(table, role, name) is not None]
        if role == "gust":
            # The highest mean wind is no gust. One that cannot be read is warned of later.
            named = [name for name in readable if "gust" in key(name)]
            readable = named or readable or [n for n in worded if (sheet.top(n) != "").any()]
        names = spelt + readable
    if len(spelt) > 1 or len(names) > 1:
        samples = {name: _sampled(table, role, name) for name in (*names, *spelt)}
        filled = {name: one for name, one in samples.items() if one is not None}
        names = [name for name in names if name in filled] or list(filled) or names[:1]
        if role == "direction" and len({sheet.header(name) for name in names}) == 1 and filled:
            names.sort(key=lambda name: _is_compass(filled[name]))  # degrees are finer
        rivals = [name for name in filled if not _agree(role, filled[name], filled[names[0]])]
        if role == "gust" and set(rivals) & set(names):
            warn(
                f"{table.source}: no gusts were read, since {listing(names)} could each be the "
                f"gust. Choose one, as in {column_option(role, names[0])}"
            )
            return None
        if set(rivals) & set(names):
            table.ask(role, names)
        elif rivals:
            warn(f"{table.source}: '{names[0]}' was taken as the wind's {role}, not '{rivals[0]}'.")
    table.used.update(names[:1])
    return names[0] if names else None


def _sampled(table: Table, role: str, column: str) -> Array | None:
    """Some of a column's values in a role. None if it has none, or cannot have that role."""
    part, units = replace(table, sheet=table.sheet.sample()), values.file_units(table, role, column)
    try:
        if role == "direction":
            found = values.directions(part, column, units, float)
        else:
            scale = values.speed_factor(units or "m/s", where="")
            found = values.speeds(part, role, column, scale, float)[0]
    except InputError:
        return None
    return found if np.isfinite(found).any() else None


def _agree(role: str, first: Array, second: Array) -> bool:
    """Whether two columns are one measurement, but for units, rounding or compass points."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    if role == "direction":
        close = abs(wind.turn(first, second)) <= (11.3 if _is_compass(first, second) else 5)
    else:
        close = abs(first - second) <= 0.41  # half a knot, and half a kilometre an hour
    return bool(both.any() and close.mean() >= 0.98)


def _is_compass(*angles: Array) -> bool:
    return any((one % 22.5 == 0).all() for one in angles)


def read_winds(
    table: Table, names: dict[str, str], dtype: Any
) -> tuple[dict[str, Array], dict[Fault, Array]]:
    """The columns `names` in m s-1 and degrees, and the rows whose wind is at fault."""
    found: dict[str, Array] = {}
    coded = failed = np.zeros(len(table.sheet.cells), bool)
    main = next(role for role in ("speed", "u", "gust") if role in names)
    scale, units = values.speed_scale(table, main, names[main])
    stated = values.file_units(table, main, names[main])
    for role in ("speed", "u", "v", "gust"):
        if name := names.get(role):
            own = values.file_units(table, role, name)
            if role == "v" and main == "u" and key(own) != key(stated):
                raise InputError(f"{table.source}: u and v differ in units. Use the same for both.")
            apart = own if own and key(own) != key(stated) else None
            factor = values.speed_factor(apart, where=f"{table.source}: {name}") if apart else scale
            by_row = None if own or role == main else values.units_column(table, name)
            if by_row and by_row != values.units_column(table, names[main]):
                factor = values.row_scales(table, role, name, by_row)
                apart = f"in the units of '{by_row}'"
            found[role], is_code = values.speeds(table, role, name, factor, dtype)
            coded = coded | is_code if role == main or (role, main) == ("v", "u") else coded
            table.take(role, [name], apart or (units if role == main else units.split(",")[0]))
    if main == "u":
        failed = flagged(table, "speed", names["u"]) | flagged(table, "speed", names["v"])
        found["speed"] = np.hypot(found["u"], found["v"])
        found["direction"] = wind.direction(found["u"], found["v"]).astype(dtype)
    elif main == "speed":
        for header, pattern in table.layout.calm.items():
            if name := table.sheet.named(header):
                found["speed"][table.sheet.matches(name, pattern) & np.isnan(found["speed"])] = 0
        failed = flagged(table, "speed", names["speed"])
    if "direction" in names:
        angle = found["direction"] = _directions(table, names["direction"], found["speed"], dtype)
        doubted = flagged(table, "direction", names["direction"])
        failed = failed | (doubted & (found["speed"] > 0) & (angle > 0))
    if "gust" in names:
        doubted = flagged(table, "gust", names["gust"])
        found["gust"][doubted | (coded & np.isclose(found["gust"], 99 * scale))] = np.nan
        failed = doubted if main == "gust" else failed
    _warn_of_misreadings(table, found, names, assumed=units.endswith(values.UNSTATED))
    return found, {Fault.FAILED_QUALITY_CHECK: failed, Fault.MISSING_VALUE_CODE: coded}


def _directions(table: Table, column: str, speed: Array, dtype: Any) -> Array:
    stated = values.file_units(table, "direction", column)
    stated = stated or _direction_units_in_rows(table, column)
    stated = stated or ("deg" if "speed_units" in table.sheet.attrs else None)
    units = values.units_of(table, "direction_units", stated, angle_factor)
    try:
        is_in_tens = angle_factor(units or "", where=f"{table.source}: {column}") == 10
    except InputError as error:
        advice = f"{error.args[0]} Or pass one of those as --direction-units UNITS."
        raise Question(advice, direction_units="deg") from error
    angle = values.directions(table, column, units, dtype)
    calm = np.isinf(angle)
    speed[calm & np.isnan(speed)], angle[calm] = 0, np.nan
    if is_in_tens and np.sum(angle > 360) > 0.3 * np.sum(angle > 0):
        raise InputError(
            f"{table.source}: '{column}' should be in tens of degrees, but is often over 36. "
            "Pass --direction-units deg if it is in degrees."
        )
    is_coded = table.layout.zero_is_variable or key(column) == "drct"
    values.drop_false_north(table.source, speed, angle, is_coded)
    table.take("direction", [column], units or "deg")
    return angle


def _direction_units_in_rows(table: Table, column: str) -> str | None:
    """The units of angle that a column of units gives, which must be the same in every row."""
    for name in headers.companions(table.sheet, column, values.UNITS_WORDS):
        found = {cell for cell in table.sheet.sample().text(name) if re.search("(?i)deg|rad", cell)}
        if len({angle_factor(cell, where=f"{table.source}: {name}") for cell in found}) > 1:
            raise InputError(f"{table.source}: '{name}' holds {listing(found)}. Use one of them.")
        if found:
            return str(min(found))
    return None


def _warn_of_misreadings(
    table: Table, found: dict[str, Array], names: dict[str, str], *, assumed: bool
) -> None:
    some = {role: column[:: len(column) // _SAMPLE + 1] for role, column in found.items()}
    usual = some["speed"][some["speed"] > 0] if "speed" in some else some["gust"][some["gust"] > 0]
    if assumed and len(usual) >= 50 and np.median(usual) > (12 if "speed" in some else 18):
        warn(
            f"{table.source}: half the speeds exceed {np.median(usual):g}, which is a lot in "
            "m s-1. If they are in knots, km/h, mph or tenths, pass --units."
        )
    if "direction" not in names:
        return
    turning = some["direction"][(some["direction"] > 0) & (some["direction"] != 99)]
    if len(turning) >= 50 and turning.max() <= 36 and len(np.unique(turning)) > 8:
        warn(
            f"{table.source}: no direction exceeds {turning.max():g}. They were read as degrees; "
            "if they are tens of degrees, pass --direction-units '10 deg'."
        )
    if "u" in names:
        u, v = wind.components(found["speed"], found["direction"])
        apart = np.hypot(u - found["u"], v - found["v"]) > np.maximum(0.35 * found["speed"], 1)
        if apart.any():
            warn(
                f"{table.source}: u and v disagree with the speed and direction in {apart.sum():,} "
                "rows. Speed and direction were used; check that the direction is where the wind "
                "blows from."
            )
