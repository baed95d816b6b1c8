"""Raw METAR and SPECI reports, one to a line or in bulletins."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, note
from gridmos.core.units import speed_factor
from gridmos.observations.options import Options, first_of_month
from gridmos.observations.reports import Fault, RawReports, joined, reports, unread

METAR_LINE = r"(?:\d{12} +)?(?:(?:METAR|SPECI) +)?(?:COR +)?[A-Z][A-Z0-9]{3} +\d{6}Z\b"
_START = re.compile(r"\b(TAF\s+(?:AMD\s+)?)?(COR\s+)?([A-Z][A-Z0-9]{3})\s+(\d\d)(\d\d)(\d\d)Z\b")
# The wind may be estimated (E), or out of its place. Those after the pressure are forecasts.
_WIND = re.compile(r"\sE?(\d{3}|VRB|///)/?P?(\d{2,3}|//)(?:GP?(\d{2,3}|//))?\s?(KT|MPS|KMH)S?\b")
_END = re.compile(
    r"=|\s(?:RMK|TEMPO|BECMG|NOSIG|TREND|INTER|PROB\d\d|FM\d{4}|WS|[AQ][\d/]{4})(?!\w)|\d{6}Z"
)
_CORRECTION = re.compile(r"(?:\s+AUTO)?\s+(?:COR|CC[A-Z])\b")
# Some archives put the full time before each report: 201907011200, or 2019/07/01 12:00.
_STAMP = re.compile(
    r"\b((?:19|20)\d\d)[/-]?(0[1-9]|1[0-2])[/-]?(\d\d) ?\d\d:?\d\d\s+(?:(?:METAR|SPECI)\s+)?$"
)
_SCALES = {name: speed_factor(name, where="METAR") for name in ("KT", "MPS", "KMH")}


class _Report(NamedTuple):
    station: str
    day: int
    minutes: float
    speed: float
    direction: float
    gust: float
    corrected: bool
    date: datetime | None


def read_metar(text: str, source: str, options: Options) -> RawReports:
    """Winds, each in the units that its report states. Pressure is not read."""
    starts = list(_START.finditer(text))
    found = pd.DataFrame([_report(text, start) for start in starts if not start[1]])
    if found.empty:
        raise InputError(f"{source} holds forecasts (TAF), not reports. Give METAR reports.")
    note(f"{source}: speeds taken in the units of each report")
    dates = pd.to_datetime(found["date"]).dt.as_unit("ns")
    if (undated := dates.isna()).any():
        dates = dates.fillna(_dates(found[undated], source, options.month))
    time = dates + pd.to_timedelta(found["minutes"], unit="min")
    frame = reports(found["station"], time, **found[["speed", "direction", "gust"]])
    correction = found["corrected"] & found["speed"].notna()
    replaced = correction.groupby([found["station"], time]).transform("any").eq(True) & ~correction
    return joined([frame.reject(replaced, Fault.CORRECTED_LATER), unread(_other_reports(text))])


def wind_in(report: str) -> tuple[float, float, float]:
    """The speed, direction and gust in the text of one report, in m s-1 and degrees.

    >>> wind_in("UUEE 010000Z 09005G12MPS 9999 TEMPO 18015MPS")
    (5.0, 90.0, 12.0)
    """
    start = _START.search(report)
    return _wind(report, start.end()) if start and not start[1] else (np.nan,) * 3


def _wind(text: str, start: int) -> tuple[float, float, float]:
    end = _END.search(text, start, start + 200)
    if not (group := _WIND.search(text, start, end.start() if end else start + 200)):
        return (np.nan,) * 3
    angle, speed, gust = (float(n) if n and n.isdigit() else np.nan for n in group.groups()[:3])
    return speed * _SCALES[group[4]], angle or np.nan, gust * _SCALES[group[4]]


def _report(text: str, start: re.Match[str]) -> _Report:
    hour, minute = int(start[5]), int(start[6])
    speed, direction, gust = _wind(text, start.end())
    corrected = bool(start[2] or _CORRECTION.match(text, start.end()))
    minutes = 60 * hour + minute if hour < 24 and minute < 60 else np.nan
    day, date = int(start[4]), None
    if stamp := _STAMP.search(text, max(0, start.start() - 32), start.start()):
        first = datetime(int(stamp[1]), int(stamp[2]), 1)
        date = _date(first, day, _months_later(day, int(stamp[3])))
    return _Report(start[3], day, minutes, speed, direction, gust, corrected, date)


def _other_reports(text: str) -> list[Fault]:
    """A fault for each text that ends in = like a report, but has no METAR station and time."""
    others = [part for part in text.split("=")[:-1] if part.strip() and not _START.search(part)]
    return [Fault.NIL_REPORT if "NIL" in part else Fault.UNREADABLE for part in others]


def _dates(found: pd.DataFrame, source: str, month: str | None) -> pd.Series:
    """Dates for days of the month. A file of a few days may reach into the next or last month."""
    days = found["day"]
    named = re.search(
        r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])(?:[-_]?(0[1-9]|[12]\d|3[01])\d{0,4})?(?!\d)",
        PurePosixPath(source).name,
    )
    if month is None:
        if named is None:
            raise InputError(
                f"{source}: METAR reports give no month or year. Pass --month, such as 2019-07."
            )
        month = f"{named[1]}-{named[2]}"
        note(f"{source}: month {month}, from the file name; pass --month if that is wrong")
    first = first_of_month(month)
    distinct = sorted(set(days))
    # A file that covers much of a month lies within it. Otherwise it lies around its main day.
    main = int(days.mode().iloc[0])
    if named and named[3] and month == f"{named[1]}-{named[2]}":
        main = int(named[3])
    spread = days.between(8, 23).mean() > 0.05
    if spread and (days.groupby(found["station"]).diff().abs() > 26).any():
        raise InputError(
            f"{source} runs on from one month into another, and METAR reports give only the day. "
            "Split it by month."
        )
    dates = {day: _date(first, day, 0 if spread else _months_later(day, main)) for day in distinct}
    if outside := [d for d in dates.values() if d and d.month != first.month]:
        shown = ", ".join(f"{date:%Y-%m-%d}" for date in outside)
        note(f"{source}: most reports are near day {main}, so others were dated {shown}")
    return pd.to_datetime(days.map(dates))


def _months_later(day: int, near: int) -> int:
    """1 for day 1 near day 31, -1 for the reverse, and 0 for days within 20 of each other."""
    return (near - day > 20) - (day - near > 20)


def _date(first: datetime, day: int, months_later: int) -> datetime | None:
    month = (first + timedelta(days=15 + 30 * months_later)).replace(day=1)
    try:
        return month.replace(day=day)
    except ValueError:
        return None
