"""The form in which every format hands over its reports, before they are checked."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.errors import note, warn
from gridmos.core.units import speed_factor


class Fault(IntEnum):
    """Why a report, or its wind, cannot be used."""

    NO_WIND = 0
    NO_STATION = 1
    NO_TIME = 2
    UNREADABLE = 3
    MISSING_VALUE_CODE = 4
    FAILED_QUALITY_CHECK = 5
    IMPOSSIBLE_SPEED = 6
    IMPOSSIBLE_DIRECTION = 7
    CORRECTED_LATER = 8
    DUPLICATE = 9
    CONFLICTING_DUPLICATE = 10
    STUCK_SENSOR = 11
    NIL_REPORT = 12

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Options:
    """What the user says of files that do not say it themselves."""

    units: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    month: str | None = None
    station: str | None = None


def reports(station: Any, time: Any, speed: Any, direction: Any, **others: Any) -> pd.DataFrame:
    """Unchecked reports in m s-1, degrees and UTC. `others` may be `u`, `v` and `pressure` (hPa).

    The `fault` column says why a speed is missing.
    """
    frame = pd.DataFrame({"time": np.asarray(time, "datetime64[ns]")})
    frame.insert(0, "station", station if isinstance(station, str) else pd.array(station, "str"))
    columns = {"u": np.nan, "v": np.nan, "speed": speed, "direction": direction} | others
    for name, values in columns.items():
        frame[name] = np.broadcast_to(np.asarray(values, float), len(frame))
    return frame.assign(fault=np.int8(Fault.NO_WIND))


def reject(frame: pd.DataFrame, bad: Any, fault: Fault) -> pd.DataFrame:
    """Take the wind out of the rows where `bad` is true. A row keeps its first fault."""
    bad = np.asarray(bad, bool)
    if not bad.any():
        return frame
    winds = {name: frame[name].mask(bad) for name in ("u", "v", "speed", "direction")}
    first = bad & (frame["fault"] == Fault.NO_WIND)
    return frame.assign(**winds, fault=frame["fault"].mask(first, np.int8(fault)))


def speed_scale(source: str, stated: str | None, options: Options) -> float:
    """Metres per second in one unit of the file. What the file states outranks --units."""
    units = stated or options.units or "m s-1"
    scale = speed_factor(units, where=f"{source}: the wind speed")
    if stated and options.units and speed_factor(options.units, where="--units") != scale:
        warn(f"{source} gives speeds in {stated}, so --units {options.units} was not applied.")
    why = "as the file gives them" if stated else "as --units says"
    if not (stated or options.units):
        why = "since the file states no units; pass --units if that is wrong"
    note(f"{source}: speeds taken as {units}, {why}")
    return scale
