"""Dates and times in their usual spellings, converted to UTC."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.tables.numbers import MISSING
from gridmos.tables.sheet import Sheet

DATE_ORDERS = ("dmy", "mdy", "ymd")
_YEARS = range(1700, 2200)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_ZONE_HOURS = (
    {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
    | {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
    | {"AKST": -9, "AKDT": -8, "HST": -10}
)
_ISO_FORMS = (
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?",
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.0+)?)?(?:Z|\+00:00)",
)
_CLOCK = re.compile(
    r"(?:[T_,\s]+(?:at\s+)?)(\d{1,2})(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(\d\d)(\d\d)?)?"
    r"\s*(?:([ap])\.?m\.?)?\s*([a-z+-]\S*(?:\s?[+-][\d:]+)?)?",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\s]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/.,\s]+(\d{4}|\d{1,2})",
    re.IGNORECASE | re.ASCII,
)


class _Stamp(NamedTuple):
    """A written time: the date under each order that it allows, the time of day and the zone."""

    dates: dict[str, datetime]
    clock: timedelta
    zone: str


def time_zone(name: str) -> tzinfo:
    """The zone for an IANA name, a usual abbreviation, or an offset such as ``-06:00``."""
    name = name.strip()
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    offset = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name.upper())
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if re.fullmatch(r"[+-]?(1[0-4]|\d)\.(0|00|5|50|75)", name):
        return timezone(timedelta(hours=float(name)))
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"'{name}' is not a known time zone. "
            "Give a name such as America/Chicago, or an offset such as UTC-06:00."
        ) from error


def check_time_options(date_order: str | None, zone: str | None) -> None:
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order '{date_order}' is unknown. Use {listing(DATE_ORDERS)}.")
    if zone is not None:
        time_zone(zone)


def times(
    sheet: Sheet,
    column: str,
    text: pd.Series | None = None,
    *,
    date_order: str | None = None,
    zone: str | None = None,
) -> Array:
    """A column as UTC datetime64[ns], NaT where missing. `text` stands in for its cells, if given.

    `zone` applies to times that state none, and is UTC by default. A local time that a change of
    the clocks repeats or skips is NaT, with a warning.
    """
    if text is None and sheet.cells[column].dtype.kind == "M":
        index = pd.DatetimeIndex(sheet.cells[column])
        sheet.refuse(column, index.notna() & ~index.year.isin(_YEARS), "is out of range. Mend it.")
        return _to_utc(index, zone, sheet.source)
    codes, written = pd.factorize(sheet.text(column) if text is None else text)
    for pattern in _ISO_FORMS:
        if written.str.fullmatch(f"(?:{pattern})?").all():
            index = pd.to_datetime(written, format="ISO8601", errors="coerce")
            if (index.year.isin(_YEARS) | (written == "")).all():
                return np.asarray(_to_utc(index, zone, sheet.source)[codes])
    sheet.refuse(
        column,
        np.asarray(written.str.fullmatch(r"[2-6]\d{4}(?:[.,]\d+)?"), dtype=bool)[codes],
        "looks like a spreadsheet's day number. Format the column as a date and time, and save it.",
    )
    present = ~written.str.lower().isin(MISSING)
    stamps = [
        _stamp(value) if there else None for value, there in zip(written, present, strict=True)
    ]
    sheet.refuse(
        column,
        (present & np.array([stamp is None for stamp in stamps]))[codes],
        "is not a date and time that can be read. Write it as 2024-01-31 18:00.",
    )
    order = _order(sheet, column, stamps, codes, date_order)
    local = pd.DatetimeIndex([s.dates[order] + s.clock if s else None for s in stamps])
    zones = np.array([stamp.zone if stamp else "" for stamp in stamps])
    result = np.full(len(stamps), "NaT", "datetime64[ns]")
    for name in map(str, np.unique(zones)):
        if name.upper() in ("CST", "CDT", "PST"):
            note(f"{sheet.source}: {name} taken as the North American zone")
        try:
            result[zones == name] = _to_utc(local[zones == name], name or zone, sheet.source)
        except InputError as error:
            raise InputError(f"{sheet.place((zones == name)[codes])}: {error}") from error
    return np.asarray(result[codes])


def _to_utc(index: pd.DatetimeIndex, zone: str | None, source: str) -> Array:
    if index.tz is None and zone is not None:
        placed = index.tz_localize(time_zone(zone), ambiguous="NaT", nonexistent="NaT")
        if (lost := placed.isna() & index.notna()).any():
            warn(
                f"{source}: a change of the clocks in {zone} repeats or skips "
                f"{listing(index[lost].unique(), 3)}, so these times cannot be placed. If the "
                "clock kept standard time all year, give --timezone as an offset like UTC-06:00."
            )
        index = placed
    if index.tz is not None:
        index = index.tz_convert(None)
    return np.asarray(index.as_unit("ns").to_numpy())


def _order(
    sheet: Sheet, column: str, stamps: Sequence[_Stamp | None], codes: Array, given: str | None
) -> str:
    """The one order of day, month and year that fits every date."""
    fits = {o: np.array([s is None or o in s.dates for s in stamps]) for o in DATE_ORDERS}
    orders = [order for order in ([given] if given else DATE_ORDERS) if fits[order].all()]
    if not orders:
        order = given or max(fits, key=lambda name: fits[name].sum())
        whose = "--date-order" if given else "the other dates, which are"
        sheet.refuse(column, ~fits[order][codes], f"does not fit {whose} {order}. Mend either.")
    doubtful = np.array([bool(s and len({s.dates[o] for o in orders}) > 1) for s in stamps])
    sheet.refuse(
        column,
        doubtful[codes],
        "is ambiguous: no date in the file shows the order of day and month. "
        f"Pass --date-order {' or '.join(orders)}.",
        date_order=orders[0],
    )
    if not given and any(s and len(set(s.dates.values())) > 1 for s in stamps):
        note(f"{sheet.source}: dates read as {orders[0]}, the only order that fits them all")
    return orders[0]


def is_time(text: str) -> bool:
    """Whether a cell holds a date, with or without the time of day."""
    return _stamp(text) is not None


def _stamp(text: str) -> _Stamp | None:
    text = " ".join(text.split())
    if re.fullmatch(r"1[0-8]\d{8}(\d{3})?", text, re.ASCII):  # Unix time, 2001 to 2030
        moment = datetime.fromtimestamp(int(text[:10]), UTC).replace(tzinfo=None)
        return _Stamp(dict.fromkeys(DATE_ORDERS, moment), timedelta(), "UTC")
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(?=\d)|$)", r"\1-\2-\3 ", text).strip()
    text = re.sub(r"^(\d\d)(\d\d)(\d\d)[/ ](?=\d\d:?\d\d)", r"\1-\2-\3 ", text)
    date = _DATE.match(text)
    if date is None or not (dates := _dates(date[1], date[2], date[3])):
        return None
    if date.end() == len(text):
        return _Stamp(dates, timedelta(), "")
    if (clock := _CLOCK.fullmatch(text, date.end())) is None:
        return None
    hour, minute = int(clock[1]), int(clock[2] or clock[4] or 0)
    second = float((clock[3] or clock[5] or "0").replace(",", "."))
    if clock[6]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (clock[6].lower() == "p")
    elapsed = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 60 or elapsed > timedelta(days=1):
        return None
    return _Stamp(dates, elapsed, clock[7] or "")


def _dates(first: str, second: str, third: str) -> dict[str, datetime]:
    """The date under each order that gives one. A spelling with one meaning fits every order."""
    readings = {
        "dmy": (third, second, first),
        "mdy": (third, first, second),
        "ymd": (first, second, third),
    }
    dates = {order: date for order, parts in readings.items() if (date := _date(*parts))}
    named = not (first + second).isdigit()
    if len(dates) == 1 and (named or len(first) == 4):
        return dict.fromkeys(DATE_ORDERS, *dates.values())
    return dates


def _date(year: str, month: str, day: str) -> datetime | None:
    names = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month.lower())]
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        return None
    try:
        full = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
        date = datetime(full, names[0] if names else int(month), int(day))
    except ValueError:
        return None
    return date if full in _YEARS else None
