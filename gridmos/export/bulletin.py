"""Station forecasts as the heading, time and wind lines of an NWS MOS bulletin."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from gridmos.core.errors import InputError, listing, suggestion
from gridmos.core.units import KNOT
from gridmos.cube.choosing import Init, clock, run_number
from gridmos.model.heights import SURFACE, height_of_table

MISSING = 99
HEADING = "GMS MOS GUIDANCE"  # parsers want a model of three or four letters, then MOS
_KEYS = ("station", "init_time", "valid_time")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUNE", "JULY", "AUG", "SEPT", "OCT", "NOV", "DEC")


def bulletin_text(table: pd.DataFrame, stations: Sequence[str], init: Init, *, where: str) -> str:
    """The blocks of one run, for `stations` or else for all."""
    table = _checked(table, where)
    has_values = table[[name for name in ("speed", "gust") if name in table]].notna().any(axis=1)
    usable = has_values.groupby(table["init_time"]).any()
    number = run_number(usable.index.to_numpy(), usable.to_numpy(), init, where=where)
    run = table[table["init_time"] == usable.index[number]]
    by_station = dict(iter(run.groupby(run["station"].astype(str), sort=False)))
    if absent := [name for name in stations if name not in by_station]:
        hint = suggestion(absent[0], by_station)
        raise InputError(f"{where}, in that run, has no station '{absent[0]}'. {hint}")
    return "\n".join(
        block for name in stations or by_station for block in _blocks(name, by_station[name], where)
    )


def _checked(table: pd.DataFrame, where: str) -> pd.DataFrame:
    table = table.reset_index(drop="station" not in table.index.names or "station" in table)
    winds = ("gust",) if "gust" in table and "speed" not in table else ("speed", "direction")
    if absent := [name for name in (*_KEYS, *winds) if name not in table]:
        raise InputError(
            f"{where} has no {listing(absent)}. Give a wind forecast from gridmos forecast."
        )
    times = {name: pd.to_datetime(table[name], utc=True).dt.tz_localize(None) for name in _KEYS[1:]}
    table = table.assign(**times).dropna(subset="valid_time")
    if table.duplicated([name for name in (*_KEYS, "member") if name in table]).any():
        raise InputError(f"{where} repeats a station, run and lead. Keep one row of each.")
    return table


def _blocks(station: str, rows: pd.DataFrame, where: str) -> list[str]:
    rows, times = rows.sort_values("valid_time"), rows["valid_time"]
    if (between := times[times != times.dt.floor("h")]).size:
        raise InputError(
            f"{where} is valid at {clock(between.iloc[0])}, but a bulletin shows whole hours. "
            "Forecast with --leads that fall on the hour."
        )
    height = height_of_table(rows, where)
    remark = "" if height == SURFACE else f"AT {height:g} M"
    if "member" not in rows:
        return [station_block(station, rows, remark=remark)]
    members = rows.groupby("member")
    return [station_block(station, own, remark=f"MEMBER {k}  {remark}") for k, own in members]


def station_block(station: str, rows: pd.DataFrame, *, remark: str = "") -> str:
    """The lines of one station, run and member. `rows` are in order of valid time."""
    init, times = rows["init_time"].iloc[0], list(rows["valid_time"])
    name = "".join(letter if letter.isprintable() else " " for letter in station)
    lines = [
        f"{name:<6} {HEADING}   {init.month:2}/{init:%d/%Y  %H%M} UTC  {remark}".rstrip(),
        _dates(times),
        _line("HR", (time.hour for time in times)),
    ]
    if "speed" in rows:
        coded = [wind_code(*one) for one in rows[["speed", "direction"]].to_numpy(float)]
        lines += map(_line, ("WDR", "WSP"), zip(*coded, strict=True))
    if "gust" in rows:
        lines.append(_line("GST", map(_knots, rows["gust"].to_numpy(float))))
    return "\n".join(lines) + "\n"


def wind_code(speed: float, direction: float) -> tuple[int, int]:
    """Tens of degrees and knots, from m s-1 and degrees. Calm is (0, 0), and north is 36.

    >>> wind_code(5.0, 2.0)
    (36, 10)
    """
    tens = (math.floor(direction / 10 + 0.5) % 36 or 36) if math.isfinite(direction) else MISSING
    return (tens, knots) if (knots := _knots(speed)) else (0, 0)


def _knots(speed: float) -> int:
    if not 0 <= speed < math.inf:
        return MISSING
    knots = math.floor(speed / KNOT + 0.5)
    if knots == MISSING:  # a real wind must not read as a missing one
        knots += 1 if speed / KNOT >= MISSING else -1
    return knots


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
