"""Station forecasts as the heading, time and wind lines of an NWS MOS bulletin."""

from __future__ import annotations

import math
from collections.abc import Iterable

import pandas as pd

from gridmos.core.units import KNOT

MISSING = 99
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUNE", "JULY", "AUG", "SEPT", "OCT", "NOV", "DEC")


def station_block(station: str, rows: pd.DataFrame, *, remark: str = "") -> str:
    """Five lines for one station, run and member. `rows` are in order of valid time."""
    init, times = rows["init_time"].iloc[0], list(rows["valid_time"])
    coded = [wind_code(*one) for one in rows[["speed", "direction"]].to_numpy(float)]
    name = "".join(letter if letter.isprintable() else " " for letter in station)
    lines = [
        f"{name:<6} GRIDMOS GUIDANCE   {init.month:2}/{init:%d/%Y  %H%M} UTC  {remark}".rstrip(),
        _dates(times),
        _line("HR", (time.hour for time in times)),
        _line("WDR", (direction for direction, _ in coded)),
        _line("WSP", (speed for _, speed in coded)),
    ]
    return "\n".join(lines) + "\n"


def wind_code(speed: float, direction: float) -> tuple[int, int]:
    """Tens of degrees and knots, from m s-1 and degrees. Calm is (0, 0), and north is 36.

    >>> wind_code(5.0, 2.0)
    (36, 10)
    """
    tens = (math.floor(direction / 10 + 0.5) % 36 or 36) if math.isfinite(direction) else MISSING
    if not 0 <= speed < math.inf:
        return tens, MISSING
    knots = math.floor(speed / KNOT + 0.5)
    if knots == MISSING:  # a real wind must not read as a missing one
        knots += 1 if speed / KNOT >= MISSING else -1
    return (tens, knots) if knots else (0, 0)


def _line(label: str, numbers: Iterable[int]) -> str:
    return f"{label:<4}" + "".join(f"{number:02}".rjust(3) for number in numbers)


def _dates(times: list[pd.Timestamp]) -> str:
    """A slash over each day's first hour, then as much of the date as there is room for."""
    firsts = [k for k, time in enumerate(times) if not k or time.date() != times[k - 1].date()]
    starts = [5 + 3 * k if k else 3 for k in firsts]
    line = "DT"
    for k, start, end in zip(firsts, starts, [*starts[1:], 4 + 3 * len(times)], strict=True):
        time = times[k]
        full = f"/{_MONTHS[time.month - 1]:<4}{time.day:3}"
        label = full if end - start >= len(full) else f"/{time.day}" if end - start >= 3 else "/"
        follows = k and (time.date() - times[k - 1].date()).days == 1
        line = line.ljust(start) + (full if k == firsts[-1] and not follows else label)
    return line
