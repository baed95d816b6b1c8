"""The time of each report, from one column or from several, and its zone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.observations import headers
from gridmos.observations.layouts import LOCAL
from gridmos.observations.roles import Table, prevailing
from gridmos.tables.numbers import MISSING, numbers
from gridmos.tables.sheet import Sheet, key, stem
from gridmos.tables.times import is_time, time_zone, times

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
_ZONE_WORDS = r"utc|gmt|z|local|lst|lt|[ecmp][sd]t|ces?t"
_OWN_ZONE = (
    r"\d(?::\d\d|T\d+)(?:\.\d+)?\s*(?:[AaPp][Mm]\s*)?(?:[+-]\d|Z$|[A-Za-z]{3})|^1[0-8]\d{8}$"
)
# Words above the header which suggest that the times are not in UTC.
_ZONE_HINT = re.compile(
    r"\b(?:(?i:local (?:standard )?time)|[ECMP][SD]T|CES?T|BST|LST|(?:UTC|GMT) ?[+-]0?[1-9]\d?"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/\w+)\b"
)


def time_columns(table: Table) -> list[str]:
    """The column of times; or a date and a clock; or the year, month, day, hour and minute."""
    if stated := table.stated("time"):
        return stated
    sheet, parts = table.sheet, _named_parts(table, list(table.sheet.cells.columns))
    time, date = _first(table, headers.TIME), _first(table, headers.DATE)
    if time and not _is_time_of_day(sheet, time):
        return [time]
    if {"year", "month", "day"} <= parts.keys():
        days = [parts["year"], parts["month"], parts["day"]]
    elif {"year", "doy"} <= parts.keys():
        days = [parts["year"], parts["doy"]]
    elif date or time:
        days = [str(date or time)]
    else:
        return ["index"] if "index" in sheet.cells and _holds_times(sheet, "index") else []
    if time and time not in days:
        return [*days, time]
    if "hour" in parts:
        return [*days, *(parts[part] for part in ("hour", "minute") if part in parts)]
    clocks = [name for name in sheet.cells if re.fullmatch(f"hhmm|hrmn|{_ZONE_WORDS}", stem(name))]
    return days + [name for name in clocks if _is_time_of_day(sheet, name)][:1]


def likely_times(sheet: Sheet) -> list[str]:
    """The first column whose cells are dates, with the next if that has the time of day."""
    names = list(sheet.cells.columns)
    for name, after in zip(names, [*names[1:], None], strict=True):
        if _holds_times(sheet, name):
            has_clock = after and _top(sheet, after).str.fullmatch(r"\d\d?:\d\d.*").all()
            has_clock = has_clock or (
                after and _is_date_only(sheet, name) and _is_time_of_day(sheet, after)
            )
            return [f"{name},{after}" if has_clock else name]
    return []


def report_times(table: Table, columns: Sequence[str], zone: str | None) -> Array:
    """UTC times from `columns`, where those that state no zone are in `zone`."""
    zones = table.sheet.find(("timezone", "tz"))
    zones = None if zones in columns else zones
    order = table.options.date_order or table.layout.date_order or _order_in(columns[0])

    def read(part: Sheet, zone: str | None) -> Array:
        name = columns[0]
        if len(columns) == 1 and not zones and part.cells[name].dtype.kind == "M":
            return times(part, name, zone=zone)
        text, own_order = _joined(replace(table, sheet=part, used=set()), columns)
        text = text.mask(text.isin(table.missing), "")
        if zones:
            bare = (text != "") & ~text.str.contains(_OWN_ZONE)
            text = text.mask(bare, text + " " + part.text(zones))
        part = replace(part, cells=part.cells.assign(**{name: text}))
        return times(part, name, date_order=own_order or order, zone=zone)

    needed = [*columns, *filter(None, [zones])]
    found = table.sheet.each(needed, partial(read, zone=zone))
    if zone == table.layout.timezone:
        for year, earlier in sorted(table.layout.timezone_before.items(), reverse=True):
            if (before := found < np.datetime64(str(year))).any():
                found[before] = table.sheet.each(needed, partial(read, zone=earlier))[before]
    if len(columns) == 1 and _is_date_only(table.sheet, columns[0]):
        warn(f"{table.source} gives dates with no time of day. They were taken as 00:00.")
    return found


def zone_of(table: Table, columns: Sequence[str]) -> tuple[str | None, str]:
    """The zone of times that state none, and on whose word. It is `LOCAL` if it must be asked for.

    It is None where nothing speaks for or against UTC.
    """
    sheet, given = table.sheet, table.options.timezone
    if "speed_units" in sheet.attrs and "direction" in sheet.cells:
        return "UTC", "as gridmos writes them"
    if (
        isinstance(sheet.cells[columns[0]].dtype, pd.DatetimeTZDtype)
        or any(_top(sheet, name).str.contains(_OWN_ZONE).all() for name in columns)
        or sheet.find(("timezone", "tz"))
    ):
        return given or "UTC", ""
    words = [word for name in reversed(columns) if (word := _zone_word(sheet, name))]
    stated = next(iter(words), None) or sheet.facts.get("timezone") or table.layout.timezone
    if stated and stated != LOCAL:
        fixed = table.layout.fixed and "time" not in table.options.columns
        differs = given and time_zone(given) != time_zone(stated)
        if not (differs and prevailing(table, "timezone", stated, "times", fixed=fixed)):
            table.options.heeded.update([] if differs else ["timezone"])
            return stated, "as the file gives them"
    if given:
        table.options.heeded.add("timezone")
        return given, "as --timezone says"
    if hint := _ZONE_HINT.search(sheet.preamble):
        return LOCAL, f"mentions '{hint[0]}'"
    if stated or sheet.find(("utcoffset",)):
        return LOCAL, "holds local times"
    return None, "since the file states no zone"


def zone_needed(table: Table, column: str, cause: str) -> InputError:
    """The refusal of local times, with the standard time of the file's longitude as a hint."""
    advice = (
        "Pass --timezone ZONE, such as America/Chicago, or UTC-06:00 for standard time all year."
    )
    with suppress(InputError, ValueError, IndexError):
        name = replace(table, doubts=[]).column("lon")
        lon = numbers(table.sheet.sample(), name) if name else [table.sheet.facts.get("lon", "")]
        (hours,) = np.unique(np.round((np.asarray(lon, float) + 180) % 360 / 15 - 12))
        advice = (
            f"Its longitude suggests --timezone UTC{int(hours):+03d}:00 for standard time all "
            "year. Check that, since zones follow borders; for a clock that keeps summer time, "
            "give a name such as America/Chicago."
        )
    return InputError(f"{table.source} {cause}, but '{column}' states no known zone. {advice}")


def _zone_word(sheet: Sheet, column: str) -> str | None:
    """The zone that a header states, or `LOCAL` if it speaks of one that is not known."""
    name = sheet.header(column)
    if re.search("utc$|universal", key(name)):
        return "UTC"
    brackets = re.findall(r"[(\[]([^)\]]+)", name)
    words = [*re.findall(r"(?:UTC|GMT) ?[+-][\d:]+|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    for word in (*brackets, sheet.units.get(column, ""), *words):
        if "local" in key(word) or key(word) in ("lst", "lt"):
            return LOCAL
        if _is_zone(word) or (
            word in brackets and not re.search("(?i)yy|hh|dd|^(?:h|s|iso.*)$", word)
        ):
            with suppress(InputError):
                time_zone(word)
                return str(word)
            return LOCAL
    return LOCAL if "local" in key(name) else None


def _is_zone(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i:{_ZONE_WORDS})|(UTC|GMT) ?[+-][\d:]+", text))


def _order_in(header: str) -> str | None:
    """The order of a date that a header spells out, as ``Date (MM/DD/YYYY)`` does."""
    forms = {"dmy": "dd.?mm.?yy", "mdy": "mm.?dd.?yy", "ymd": "yy.?mm.?dd"}
    return next((order for order, form in forms.items() if re.search(form, header.lower())), None)


def _first(table: Table, spellings: Sequence[str]) -> str | None:
    """The column with the earliest spelling: bare, or else in UTC, or else the only one."""
    for names in table.spelt(spellings, _is_zone)[:1]:
        in_utc = [name for name in names if _zone_word(table.sheet, name) == "UTC"]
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
        found = [name for names in table.spelt(spellings, _is_zone) for name in names]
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
    if len(columns) == 1:
        return sheet.text(columns[0]), None
    if len(named) == len(columns):  # their names give their order
        columns = list(named.values())
    first, *rest = texts = [sheet.text(name) for name in columns]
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
    is_packed = re.fullmatch(f"hhmm|hrmn|{_ZONE_WORDS}", stem(header)) and key(header) != "utc"
    if is_packed or clock.str.fullmatch(r"\d{3,4}|2[5-9]|[3-5]\d").any():
        clock = clock.mask(clock.str.fullmatch(r"\d{1,3}"), clock.str.zfill(4))
    for text in rest:
        clock = clock + (":" + text.str.zfill(2)).where(text.str.isdigit(), " " + text)
    return clock


def _top(sheet: Sheet, column: str) -> pd.Series:
    text = replace(sheet, cells=sheet.cells[[column]].head(200)).text(column)
    return text[text != ""] if (text != "").any() else text


def _is_time_of_day(sheet: Sheet, column: str) -> bool:
    return bool(_top(sheet, column).str.fullmatch(r"(?:\d{1,4}|\d\d?:.*)?").all())


def _is_date_only(sheet: Sheet, column: str) -> bool:
    top = _top(sheet, column)
    return bool(top.str.len().max() <= 10 and not top.str.contains(r"\d{10}|:").any())


def _holds_times(sheet: Sheet, column: str) -> bool:
    return len(sheet.cells) > 0 and all(map(is_time, _top(sheet, column).head(5)))
