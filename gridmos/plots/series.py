"""The rows of a forecast table that belong on a meteogram or in a bulletin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, listing, suggestion
from gridmos.cube.choosing import Init, clock, member_number, run_number
from gridmos.model.predictands import WIND
from gridmos.plots.kinds import kind_of
from gridmos.verification.catalog import SCALARS

_KEYS = ("station", "init_time", "lead_hours", "valid_time")


def speeds_in(table: pd.DataFrame) -> list[str]:
    """The kinds of speed that a table forecasts, the main one first."""
    return [name for name in SCALARS if name in table and kind_of(name) == "size"]


def check_winds(table: pd.DataFrame, *, where: str) -> None:
    main = (speeds_in(table) or [WIND.scalar])[0]
    needed = [*_KEYS, main, *(WIND.derived if main == WIND.scalar else ())]
    if absent := [name for name in needed if name not in table]:
        raise InputError(
            f"{where} has no {listing(absent)}. Give a wind forecast from gridmos forecast."
        )
    keys = [name for name in ("station", "init_time", "valid_time", "member") if name in table]
    if table.duplicated(keys).any():
        raise InputError(f"{where} repeats a station, run and lead. Keep one row of each.")


def of_stations(table: pd.DataFrame, stations: Sequence[str], *, where: str) -> pd.DataFrame:
    ids = table["station"].astype(str)
    known = set(ids.unique())
    if absent := [name for name in stations if name not in known]:
        raise InputError(f"{where} has no station '{absent[0]}'. {suggestion(absent[0], known)}")
    return table[ids.isin(stations)]


def of_run(table: pd.DataFrame, init: Init, *, where: str) -> pd.DataFrame:
    """By default, the latest run that has a speed."""
    usable = table[speeds_in(table)[0]].notna().groupby(table["init_time"]).any()
    number = run_number(usable.index.to_numpy(), usable.to_numpy(), init, where=where)
    return table[table["init_time"] == usable.index[number]]


def station_series(
    table: pd.DataFrame, station: str, *, init: Init, member: int | None, where: str
) -> tuple[pd.DataFrame, str]:
    """One run's leads, or every run of a one-lead archive; and the words that say which."""
    rows = of_stations(table, [station], where=where)
    check_winds(rows, where=where)
    main = speeds_in(rows)[0]
    members = sorted(rows["member"].unique().tolist()) if "member" in rows else []
    which = ""
    if (number := member_number(members, member, where=where)) is not None:
        rows, which = rows[rows["member"] == members[number]], f"  ·  Member {members[number]}"
    over_runs = init is None and rows["lead_hours"].nunique() == 1 and len(rows) > 1
    if not over_runs and rows[main].notna().any():
        rows = of_run(rows, init, where=where)
    if rows[main].isna().all():
        raise InputError(
            f"{where} has no wind at station {station} then. Check that the station lies on the "
            "grid, or choose another --init."
        )
    rows = rows.sort_values("valid_time")
    first, last = (clock(time) for time in rows["init_time"].iloc[[0, -1]])
    if not over_runs:
        return rows, f"Run {first}{which}"
    lead = rows["lead_hours"].iloc[0]
    return _with_gaps(rows), f"Runs {first} to {last}  ·  Lead {lead:g} h{which}"


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """An empty row wherever runs are absent, so that no line is drawn across them."""
    times = rows["valid_time"].to_numpy()
    steps = np.diff(times)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    gaps = pd.DataFrame({"valid_time": times[:-1][steps >= 2 * usual] + usual})
    return pd.concat([rows, gaps], ignore_index=True).sort_values("valid_time")
