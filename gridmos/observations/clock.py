"""The time of each report, from one column or from several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.observations import headers
from gridmos.observations.roles import Table
from gridmos.observations.zones import OWN_ZONE, ZONE_WORDS, is_zone, row_zones, zone_word
from gridmos.tables.numbers import MISSING, numbers
from gridmos.tables.sheet import Sheet, key, stem
from gridmos.tables.times import is_time, times

_PARTS = {
    "year": ("year", "yyyy", "yr", "yy"),
    "month": ("month", "mo", "mon"),
    "day": ("day", "dy", "da"),
    "doy": ("doy", "dayofyear", "julianday", "jday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi", "mn"),
}
# Names that are a part of the time only just after the part before.
_FOLLOWING = {"month": ("year", "mm"), "day": ("month", "dd"), "minute": ("hour", "mm")}
CLOCK_WORDS = r"time|clock|hour|hhmm|hora|heure|stunde|zeit|^u[uh]r|tijd|^tid|^ora|godzina"
_SINCE = re.compile(r"(?i)(second|minute|hour|day)s since (.+)")


def time_columns(table: Table) -> list[str]:
    """The column of times; or a date and a clock; or the year, month, day, hour and minute."""
    if stated := table.stated("time"):
        return stated
    sheet, parts = table.sheet, _named_parts(table, list(table.sheet.cells.columns))
    time, date = _first(table, headers.TIME), _first(table, headers.DATE)
    if time and (_count_since(table, time) or not _is_time_of_day(sheet, time)):
        return [time]
    if {"year", "month", "day"} <= parts.keys():
        days = [parts["year"], parts["month"], parts["day"]]
    elif {"year", "doy"} <= parts.keys():
        days = [parts["year"], parts["doy"]]
    elif date or time:
        days = [str(date or time)]
    else:
        if "index" in sheet.cells and _holds_times(sheet, "index"):
            return ["index"]
        spelt_out = [name for name in sheet.cells if "yymmddhh" in key(name)]
        return spelt_out if len(spelt_out) == 1 else []
    if time and time not in days:
        return [*days, time]
    if "hour" in parts:
        return [*days, *(parts[part] for part in ("hour", "minute") if part in parts)]
    clocks = [name for name in sheet.cells if re.fullmatch(f"hhmm|hrmn|{ZONE_WORDS}", stem(name))]
    return days + [name for name in clocks if _is_time_of_day(sheet, name)][:1]


def likely_times(sheet: Sheet) -> list[str]:
    """The first column whose cells are dates, and any other that has their time of day."""
    names = list(sheet.cells.columns)
    date = next((name for name in names if _holds_times(sheet, name)), None)
    if date is None:
        return []
    return [date, *_likely_clocks(sheet, date)[:1]]


def _likely_clocks(sheet: Sheet, date: str) -> list[str]:
    """The columns that may hold the time of day: those named so, then the one after the date."""
    if not _is_date_only(sheet, date):
        return []
    named = [name for name in sheet.cells if re.search(CLOCK_WORDS, key(name))]
    choices = filter(None, [*named, sheet.beside(date, 1)])
    return [name for name in choices if name != date and _is_time_of_day(sheet, name)]


def is_day_of_month(sheet: Sheet, column: str) -> bool:
    """Whether a column holds days, and stands beside their month."""

    def holds(name: str | None, pattern: str) -> bool:
        return name is not None and bool(sheet.top(name).str.fullmatch(pattern).all())

    def is_month(side: int) -> bool:
        month = sheet.beside(column, side)
        if month and re.search("^(month|mon?)$|mm$", stem(sheet.header(month))):
            return True
        is_year_next = holds(sheet.beside(column, 2 * side), r"(?:19|20)\d\d")
        return is_year_next and holds(month, "0?[1-9]|1[0-2]")

    return (is_month(-1) or is_month(1)) and holds(column, r"0?[1-9]|[12]\d|3[01]")


def report_times(table: Table, columns: Sequence[str], zone: str | None) -> Array:
    """UTC times from `columns`, where those that state no zone are in `zone`."""
    zones, zone_names = row_zones(table, columns) or (None, {})
    since = _count_since(table, columns[0]) if len(columns) == 1 else None
    order = table.options.date_order or table.layout.date_order or _order_in(columns[0])

    def read(part: Sheet, zone: str | None) -> Array:
        name = columns[0]
        if since:
            counted = since[0] + pd.to_timedelta(numbers(part, name), since[1]).round("s")
            part = replace(part, cells=part.cells.assign(**{name: counted}))
        if len(columns) == 1 and not zones and part.cells[name].dtype.kind == "M":
            return times(part, name, zone=zone)
        text, own_order = _joined(replace(table, sheet=part, used=set()), columns)
        text = text.mask(text.isin(table.missing), "")
        if re.search("(?<!yy)yymmddhhmm", key(name)):  # which would pass for other forms
            text = text.str.replace(r"^(\d{6})(\d{4})$", r"\1/\2", regex=True)
        if zones:
            bare = (text != "") & ~text.str.contains(OWN_ZONE)
            text = text.mask(bare, text + " " + part.text(zones).map(zone_names))
        part = replace(part, cells=part.cells.assign(**{name: text}))
        return times(part, name, date_order=own_order or order, zone=zone)

    needed = [*columns, *filter(None, [zones])]
    found = table.sheet.each(needed, partial(read, zone=zone))
    if zone == table.layout.timezone:
        for year, earlier in sorted(table.layout.timezone_before.items(), reverse=True):
            if (before := found < np.datetime64(str(year))).any():
                found[before] = table.sheet.each(needed, partial(read, zone=earlier))[before]
    if len(columns) == 1 and not since and _is_date_only(table.sheet, columns[0]):
        warn(f"{table.source} gives dates with no time of day. They were taken as 00:00.")
    return found


def _count_since(table: Table, column: str) -> tuple[pd.Timestamp, str] | None:
    """The start and the unit of times that are given as, say, ``minutes since 2024-01-31``."""
    sheet = table.sheet
    units = headers.stated_units(sheet, column) or table.layout.units.get("time", "")
    found = _SINCE.fullmatch(units)
    if not found or sheet.cells[column].dtype.kind == "M":
        return None
    start = sheet.facts.get(found[2].strip("{}"), found[2])
    start = re.sub(r"^(\d{4}) (\d\d) (\d\d) (\d\d) (\d\d) (\d\d)$", r"\1-\2-\3 \4:\5:\6", start)
    try:
        return pd.to_datetime(start, format="ISO8601"), found[1].lower()
    except ValueError as error:
        raise InputError(
            f"{table.source}: '{column}' counts from '{start}', which is not a date. "
            "Write that as 2024-01-31 18:00."
        ) from error


def _order_in(header: str) -> str | None:
    """The order of a date that a header spells out, as ``Date (MM/DD/YYYY)`` does."""
    forms = {"dmy": "dd.?mm.?yy", "mdy": "mm.?dd.?yy", "ymd": "yy.?mm.?dd"}
    return next((order for order, form in forms.items() if re.search(form, header.lower())), None)


def _first(table: Table, spellings: Sequence[str]) -> str | None:
    """The column with the earliest spelling: bare, or else in UTC, or else the only one."""
    for names in table.spelt(spellings, is_zone)[:1]:
        in_utc = [name for name in names if zone_word(table.sheet, name) == "UTC"]
        if key(names[0]) in spellings:
            return table.sheet.find([key(names[0])])
        if len(in_utc or names) > 1:
            table.ask("time", in_utc or names)
        return (in_utc or names)[0]
    return None


def _named_parts(table: Table, columns: list[str]) -> dict[str, str]:
    """The columns that are named as a year, a month and so on."""
    parts: dict[str, str] = {}
    for part, spellings in _PARTS.items():
        found = [name for names in table.spelt(spellings, is_zone) for name in names]
        before, spelling = _FOLLOWING.get(part, ("", ""))
        if before in parts:
            after = columns[columns.index(parts[before]) + 1 :][:1]
            found = [name for name in after if key(table.sheet.header(name)) == spelling] + found
        if found:
            parts[part] = found[0]
    return parts


def _joined(table: Table, columns: Sequence[str]) -> tuple[pd.Series, str | None]:
    """The columns as one text, and the order of its date if that was in several columns."""
    sheet, named = table.sheet, _named_parts(table, list(columns))
    if len(named) == len(columns):  # their names give their order
        columns = list(named.values())
    texts = [sheet.text(name).str.replace(r"^(\d+)\.0$", r"\1", regex=True) for name in columns]
    first, *rest = texts
    if not rest:
        return first, None
    order = "ymd" if first.str.fullmatch(r"\d{0,4}").all() else None
    if order and _counts_days(rest, named):
        days = pd.to_datetime(
            first + " " + rest.pop(0).str.zfill(3), format="%Y %j", errors="coerce"
        )
        first = days.dt.strftime("%Y-%m-%d").fillna(first + " day " + texts[1])
    elif order:
        first = first + "-" + rest.pop(0) + "-" + rest.pop(0)
    joined = first.str.replace(r"[ T]00:00:00$", "", regex=True)
    if rest:
        joined = joined + " " + _clock(rest, columns[-len(rest)])
    absent = np.any([text.str.lower().isin((*MISSING, *table.missing)) for text in texts], axis=0)
    return joined.mask(absent, ""), order


def _counts_days(after_year: list[pd.Series], named: dict[str, str]) -> bool:
    """Whether the year is followed by a day of the year, and not by a month and a day."""
    if len(after_year) == 1 or "doy" in named:
        return True
    is_beyond_12 = after_year[0].str.fullmatch(r"\d{3}|1[3-9]|[2-9]\d").any()
    has_clock_next = after_year[1].str.contains(r"\d{3}|:").any()
    return "month" not in named and bool(is_beyond_12 or has_clock_next)


def _clock(texts: list[pd.Series], header: str) -> pd.Series:
    """The time of day from hh:mm, hhmm or hours, and any minutes, seconds, AM or zone after it."""
    clock, *rest = texts
    is_packed = re.fullmatch(f"hhmm|hrmn|{ZONE_WORDS}", stem(header)) and key(header) != "utc"
    if is_packed or clock.str.fullmatch(r"\d{3,4}|2[5-9]|[3-5]\d").any():
        clock = clock.mask(clock.str.fullmatch(r"\d{1,3}"), clock.str.zfill(4))
    for text in rest:
        clock = clock + (":" + text.str.zfill(2)).where(text.str.isdigit(), " " + text)
    return clock


def _is_time_of_day(sheet: Sheet, column: str) -> bool:
    return bool(sheet.top(column).str.fullmatch(r"(?:\d{1,4}(?: ?(?:UTC|GMT|Z))?|\d\d?:.*)?").all())


def _is_date_only(sheet: Sheet, column: str) -> bool:
    top = sheet.top(column)
    return bool(top.str.len().max() <= 10 and not top.str.contains(r"\d{10}|:").any())


def _holds_times(sheet: Sheet, column: str) -> bool:
    return len(sheet.cells) > 0 and all(map(is_time, sheet.top(column).head(5)))
