"""Rows that carry their own METAR, which shows their true time and the units of their speed."""

from __future__ import annotations

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.observations import values
from gridmos.observations.layouts import groups
from gridmos.observations.metar import wind_in
from gridmos.observations.roles import Table

_TIME = r"\b[A-Z][A-Z0-9]{3} +(?P<day>[0-3]\d)(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)Z\b"
_UNITS = ("m/s", "kt", "mph", "km/h", "0.1 m/s")


def metar_winds(table: Table, column: str, dtype: object) -> dict[str, Array]:
    """The speed, direction and gust in each row's report."""
    found = table.sheet.each([column], lambda part: [*map(wind_in, part.text(column))], dtype)
    table.take("wind", [column], "METAR")
    return dict(zip(("speed", "direction", "gust"), found.reshape(-1, 3).T.copy(), strict=True))


def clock_errors(table: Table, column: str, station: pd.Categorical | str, time: Array) -> Array:
    """The minutes by which each row's `time` is ahead of UTC, or NaN if its station gives no clue.

    A row whose own report is absent or garbled takes after the rows beside it.
    """
    said = groups(table.sheet.text(column), _TIME).astype(float).to_numpy()
    ahead = np.full(len(time), np.nan)
    for days in (-1, 0, 1):
        date = time.astype("datetime64[D]") + days
        day = (date - date.astype("datetime64[M]")).astype(float) + 1
        minutes = (time - date) / np.timedelta64(1, "m") - 60 * said[:, 1] - said[:, 2]
        ahead = np.where((day == said[:, 0]) & (abs(minutes) < 15 * 60), minutes, ahead)
    # Archives may round a report's time to the hour. No zone is less than an hour from UTC.
    zones = np.where((ahead % 15 == 0) & (abs(ahead) > 180), ahead, np.round(ahead / 60) * 60)
    rows = pd.DataFrame({"station": station, "zone": np.where(abs(ahead) < 45, 0, zones)})
    known = rows.dropna().groupby("station", observed=True)["zone"]
    zone = rows["zone"].dropna()
    agreed = (zone == known.shift(1)).astype(int) + (zone == known.shift(-1))
    agreed += (zone == known.shift(2)).astype(int) + (zone == known.shift(-2))
    trusted = (agreed >= 2) | (known.transform("size") <= 2) & (
        (zone == 0) | ((zone != 0).mean() > 0.5)
    )
    rows["zone"] = zone[trusted]
    by_station = rows.groupby("station", observed=True)["zone"]
    return np.asarray(by_station.ffill().fillna(by_station.bfill()))


def contradicted_zone(table: Table, column: str, zone: str, ahead: Array) -> InputError:
    """The refusal of times that are `ahead` of UTC after they were taken to be in `zone`."""
    return InputError(
        f"{table.sheet.place(abs(ahead) > 0)}: taken as {zone}, the time is "
        f"{abs(ahead[abs(ahead) > 0][0]) / 60:g} hours from that of the METAR in '{column}'. "
        + (
            "Leave --timezone out, and the reports give the zone."
            if table.options.timezone
            else "Mend the header, or pass --column metar=none to trust it."
        )
    )


def check_units(table: Table, column: str, speed: Array, speed_column: str) -> None:
    """Refuse speeds that are not those of the rows' own reports, but would be in other units."""
    rows = np.flatnonzero(speed > 0)
    rows = rows[:: len(rows) // 500 + 1]
    some = replace(table, sheet=replace(table.sheet, cells=table.sheet.cells.iloc[rows]))
    true = np.array([wind_in(report)[0] for report in some.sheet.text(column)])

    def agreeing(speeds: Array) -> float:
        return float(np.mean((abs(speeds - true) <= 0.3 + 0.02 * true)[true > 0]))

    if not (true > 0).any() or agreeing(speed[rows]) > 0.9:
        return
    written = values.speeds(some, "speed", speed_column, 1.0, float)[0]
    shares = {name: agreeing(written * values.speed_factor(name, where="")) for name in _UNITS}
    best = max(shares, key=shares.__getitem__)
    if shares[best] > max(0.8, agreeing(speed[rows]) + 0.1):
        raise InputError(
            f"{table.source}: the speeds in '{speed_column}', as their units were taken, are "
            f"not those of the METAR in '{column}'. Pass --units {shlex.quote(best)}"
        )
