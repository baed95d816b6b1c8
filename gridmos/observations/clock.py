"""The time of each report, from one column or from several."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, warn
from gridmos.observations import columns
from gridmos.observations.columns import find_clock
from gridmos.observations.options import Options
from gridmos.tables.sheet import Sheet, key
from gridmos.tables.times import time_zone, times

_OWN_ZONE = r"\d(?::\d\d|T\d+)(?:\.\d+)?\s*(?:[AaPp][Mm]\s*)?(?:[+-]\d|Z$|[A-Za-z]{3})"
# Words above the header which suggest that the times are not in UTC.
_ZONE_HINT = re.compile(
    r"\b(?:(?i:local (?:standard )?time)|[ECMP][SD]T|CES?T|BST|LST|(?:UTC|GMT) ?[+-]0?[1-9]\d?"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/\w+)\b"
)


def report_times(sheet: Sheet, options: Options) -> Array:
    """UTC times from a time column, a date and a clock, or year, month, day, hour and minute."""
    name, qualifier, text = _written(sheet)
    if zones := sheet.find(("timezone", "tz")):
        text = sheet.text(name) if text is None else text
        bare = (text != "") & ~text.str.contains(_OWN_ZONE)
        text = text.mask(bare, text + " " + sheet.text(zones))
    if text is not None:
        sheet = replace(sheet, cells=sheet.cells.assign(**{name: text}))
    zone = _zone(sheet, name, qualifier, options)
    return times(sheet, name, date_order=options.date_order, zone=zone)


def _written(sheet: Sheet) -> tuple[str, str | None, pd.Series | None]:
    """The main column, what its name says of the zone, and the text if columns must be joined."""
    time, time_zone_word = find_clock(sheet, columns.TIME)
    date, date_zone_word = find_clock(sheet, columns.DATE)
    hour, hour_zone_word = find_clock(sheet, ("hour", "hr", "hh"))
    if time and not _is_time_of_day(sheet, time):
        return time, time_zone_word, None
    year, month = sheet.find(("year", "yyyy")), sheet.find(("month", "mo"))
    if year and month and (day := sheet.find(("day", "dy"))):
        name, days = day, sheet.text(year) + "-" + sheet.text(month) + "-" + sheet.text(day)
        days = days.mask(days == "--", "")
    elif date:
        name, days = date, sheet.text(date)
    elif time:
        return time, time_zone_word, None
    else:
        raise sheet.lacks("'time' column")
    if time:
        clock = sheet.text(time)
        if (clock.str.fullmatch(r"\d{3,4}")).any():
            clock = clock.mask(clock.str.fullmatch(r"\d{1,3}"), clock.str.zfill(4))
    elif hour:
        clock = sheet.text(hour)
        if minute := sheet.find(("minute", "min")):
            clock = clock.mask(clock != "", clock + ":" + sheet.text(minute).str.zfill(2))
    else:
        return name, date_zone_word, days
    joined = days.str.replace(r"[ T]00:00:00$", "", regex=True) + " " + clock
    zone_word = time_zone_word or hour_zone_word or date_zone_word
    return name, zone_word, joined.mask((days == "") | (clock == ""), "")


def _is_time_of_day(sheet: Sheet, name: str) -> bool:
    sample = replace(sheet, cells=sheet.cells.head(1000)).text(name)
    return bool(sample.str.fullmatch(r"(?:\d{1,4}|\d\d?:.*)?").all())


def _zone(sheet: Sheet, name: str, qualifier: str | None, options: Options) -> str | None:
    """The zone of times that do not state their own."""
    column = sheet.cells[name]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return None
    sample = replace(sheet, cells=sheet.cells.head(1000)).text(name)
    sample = sample[sample != ""]
    if sample.str.contains(_OWN_ZONE).all():
        return options.timezone
    if sample.str.len().max() <= 10 and not sample.str.contains(r"\d{10}|:").any():
        warn(f"{sheet.source} gives dates with no time of day. They were taken as 00:00.")
    word = "utc" if key(name) == "utc" else qualifier or ""
    is_local = "local" in key(name) or key(word) in ("lst", "lt")
    if word and not is_local and not re.search("yy|hh", word, re.IGNORECASE):
        try:
            time_zone(word)
        except InputError:
            is_local = True
        else:
            note(f"{sheet.source}: times taken as {time_zone(word)}, as the header says")
            return word
    hint = _ZONE_HINT.search(sheet.preamble)
    if options.timezone is None and (is_local or hint or sheet.find(("utcoffset",))):
        cause = f"mentions '{hint[0]}'" if hint else "seems to hold local times"
        raise InputError(
            f"{sheet.source} {cause}, but '{name}' states no known zone. "
            "Pass --timezone, such as America/Chicago, UTC-06:00 or UTC."
        )
    note(f"{sheet.source}: times taken as {time_zone(options.timezone or 'UTC')}")
    return options.timezone
