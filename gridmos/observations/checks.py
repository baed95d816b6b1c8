"""Quality control: impossible values, duplicates and stuck sensors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.observations.reports import Fault, reject

MAX_SPEED = 75.0  # m s-1
PRESSURE_RANGE = (860.0, 1090.0)  # hPa, just beyond the records at sea level
DUPLICATE_SPREAD = 2.5  # m s-1: reports of one time that differ by more contradict each other
# The fewest reports and hours for which an unchanging value is a fault and not weather.
STUCK_WIND = (12, 24)
STUCK_SPEED = (36, 48)
STUCK_CALM = (48, 72)
STUCK_DIRECTION = (120, 120)


def checked(frame: pd.DataFrame) -> pd.DataFrame:
    """The usable reports, sorted by station and time.

    `attrs["dropped"]` counts the other rows by reason. `attrs["blanked"]` counts values removed
    from rows that stay.
    """
    frame = reject(frame, frame["station"] == "", Fault.NO_STATION)
    frame = reject(frame, frame["time"].isna(), Fault.NO_TIME)
    frame = _with_components(_without_impossible(frame))
    frame["site"] = pd.factorize(frame["station"], sort=True)[0]
    frame = frame.iloc[np.lexsort((frame["time"], frame["site"]))].reset_index(drop=True)
    blanked = {}
    if "pressure" in frame:
        frame, blanked["impossible pressure"] = _with_sea_level_pressure(frame)
    frame = _without_stuck(_without_duplicates(frame))
    values = [name for name in ("u", "v", "speed", "direction", "pressure") if name in frame]
    keep = frame[values].notna().any(axis=1)
    faults = frame["fault"]
    blanked |= _counts(faults[keep & (faults != Fault.NO_WIND)])
    if "pressure" in frame and frame["pressure"].isna().all():
        values.remove("pressure")
    result = frame.loc[keep, ["station", "time", *values]].reset_index(drop=True)
    result.attrs = {
        "dropped": _counts(faults[~keep]),
        "blanked": {reason: count for reason, count in blanked.items() if count},
        "speed_units": "m s-1",
    }
    return result


def _counts(faults: pd.Series) -> dict[str, int]:
    return {Fault(code).reason: int(count) for code, count in faults.value_counts().items()}


def _without_impossible(frame: pd.DataFrame) -> pd.DataFrame:
    speed, direction = frame["speed"], frame["direction"]
    frame = reject(frame, (speed < 0) | (speed > MAX_SPEED), Fault.IMPOSSIBLE_SPEED)
    wrong = (speed > 0) & ((direction < 0) | (direction > 360))
    return reject(frame, wrong, Fault.IMPOSSIBLE_DIRECTION)


def _with_components(frame: pd.DataFrame) -> pd.DataFrame:
    """Calm has u = v = 0 and no direction; a variable wind has a speed only."""
    speed = frame["speed"].to_numpy()
    direction = np.where(speed > 0, frame["direction"] % 360, np.nan)
    u, v = wind.components(speed, direction)
    # Components that the file gave are kept to the last digit, if they are the same wind.
    same = np.hypot(frame["u"] - u, frame["v"] - v) < 1e-9
    u, v = np.where(same, frame["u"], u), np.where(same, frame["v"], v)
    return frame.assign(u=u, v=v, direction=direction)


def _with_sea_level_pressure(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    pressure = frame["pressure"]
    bad = pressure.notna() & ~pressure.between(*PRESSURE_RANGE)
    by_site = pressure.mask(bad).groupby(frame["site"])
    # No place has so low a median at sea level; a storm's few reports may.
    high_ground = (by_site.transform("median") < 970) & (by_site.transform("count") >= 50)
    if high_ground.any():
        warn(
            f"The pressure at {listing(frame['station'][high_ground].unique())} is too low to be "
            "at sea level, and was left out. Give pressure reduced to sea level."
        )
    bad |= high_ground & pressure.notna()
    placed = (frame["station"] != "") & frame["time"].notna()
    return frame.assign(pressure=pressure.where(placed & ~bad)), int(bad.sum())


def _changes(*columns: Array) -> Array:
    """True for the first row, and wherever any column differs from the row before."""
    changed = np.zeros(len(columns[0]), bool)
    changed[:1] = True
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    return changed


def _without_duplicates(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the last and fullest wind of each station and time, unless the winds contradict."""
    group = np.cumsum(_changes(frame["site"].to_numpy(), frame["time"].to_numpy()))
    repeated = np.bincount(group)[group] > 1
    if not repeated.any():
        return frame
    rows = frame[repeated].assign(group=group[repeated])
    winds = rows.groupby("group")[["u", "v", "speed"]]
    spread = winds.transform("max") - winds.transform("min")
    conflict = np.fmax(np.hypot(spread["u"], spread["v"]), spread["speed"]) > DUPLICATE_SPREAD
    fullness = rows[["speed", "u"]].count(axis=1).sort_values(kind="stable")
    spare = rows["group"][fullness.index].duplicated(keep="last")
    frame = reject(
        frame, conflict.reindex(frame.index, fill_value=False), Fault.CONFLICTING_DUPLICATE
    )
    spare = spare.reindex(frame.index, fill_value=False)
    frame = reject(frame, spare, Fault.DUPLICATE)
    if "pressure" in frame:
        pressures = rows.groupby("group")["pressure"]
        agree = pressures.transform("max") - pressures.transform("min") <= 1
        merged = pressures.transform("last").where(agree).reindex(frame.index)
        frame = frame.assign(pressure=frame["pressure"].mask(repeated, merged).mask(spare))
    return frame


def _without_stuck(frame: pd.DataFrame) -> pd.DataFrame:
    """Remove runs of unchanging values, and then any run that their removal has joined up."""
    while (stuck := _stuck(frame)).any():
        frame = reject(frame, stuck, Fault.STUCK_SENSOR)
    if (stuck := frame["fault"] == Fault.STUCK_SENSOR).any():
        warn(
            f"{stuck.sum():,} winds at {listing(frame['station'][stuck].unique())} did not change "
            f"for a day or more (the first at {frame['time'][stuck].iloc[0]}), and were left out "
            "as a stuck sensor's."
        )
    return frame


def _stuck(frame: pd.DataFrame) -> Array:
    site, time, speed, direction = (
        frame[name].to_numpy() for name in ("site", "time", "speed", "direction")
    )
    stuck = np.zeros(len(frame), bool)
    for rows, values, limit in (
        (direction >= 0, (speed, direction), STUCK_WIND),
        (speed >= 0, (np.where(speed > 0, speed, np.nan),), STUCK_SPEED),
        (speed >= 0, (np.where(speed == 0, speed, np.nan),), STUCK_CALM),
        (direction >= 0, (direction,), STUCK_DIRECTION),
    ):
        starts = _changes(site[rows], *(column[rows] for column in values))
        stuck[rows] |= _in_long_run(starts, time[rows], *limit)
    return stuck


def _in_long_run(starts: Array, time: Array, reports: int, hours: int) -> Array:
    first = np.flatnonzero(starts)
    length = np.diff(first, append=len(starts))
    span = time[first + length - 1] - time[first]
    return np.repeat((length >= reports) & (span >= np.timedelta64(hours, "h")), length)
