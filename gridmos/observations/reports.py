"""The form in which every format hands over its reports, before they are checked."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.model.predictands import PREDICTANDS

WINDS = ("u", "v", "speed", "direction")
_WITH_OWN_RULES = (*WINDS, "pressure", "gust")
# Whatever else a predictand is observed as: a column of that name, in a plausible range.
PLAIN = {
    one[name].column: one[name]
    for one in PREDICTANDS.values()
    for name in one.outputs
    if one[name].column not in _WITH_OWN_RULES
}
VALUES = (*_WITH_OWN_RULES, *PLAIN)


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
    INCOMPLETE_ROW = 13
    IMPOSSIBLE_GUST = 14

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass
class RawReports:
    """Columns of one length: `site` (a position in `ids`), `time` (UTC), `fault`, and any `VALUES`.

    Values are in m s-1, degrees and hPa. The checks remove the wind of a row that has a fault.
    """

    ids: pd.Index
    columns: dict[str, Array]

    def __len__(self) -> int:
        return len(self.columns["time"])

    def reject(self, bad: Any, fault: Fault) -> RawReports:
        """Give the rows where `bad` is true a fault. A row keeps its first."""
        faults = self.columns["fault"]
        faults[np.asarray(bad, bool) & (faults == Fault.NO_WIND)] = fault
        return self

    def where(self, taken: Array) -> RawReports:
        """A copy of some rows."""
        return RawReports(self.ids, {name: one[taken] for name, one in self.columns.items()})


def reports(station: Any, time: Any, **values: Any) -> RawReports:
    """Reports from one id or a column of them, times, and columns named as in `VALUES`."""
    time = np.asarray(time, "datetime64[ns]")
    if isinstance(station, str):
        site, ids = np.zeros(len(time), "int8"), pd.Index([station], dtype="str")
    else:
        coded = pd.Categorical(station)
        site, ids = coded.codes, coded.categories.astype("str")
    columns = {name: np.asarray(column) for name, column in values.items()}
    return RawReports(ids, columns | {"site": site, "time": time, "fault": _no_faults(len(time))})


def unread(faults: list[Fault]) -> RawReports:
    """Rows of which nothing is known but why they were left out, so that they are counted."""
    found = reports("", np.full(len(faults), "NaT", "datetime64[ns]"))
    found.columns["fault"][:] = faults
    return found


def _no_faults(count: int) -> Array:
    return np.full(count, Fault.NO_WIND, "int8")


def joined(parts: list[RawReports], dtype: Any = float) -> RawReports:
    """One set of reports, with sorted ids and values of one `dtype`. The parts are emptied."""
    ids = parts[0].ids.append([part.ids for part in parts[1:]]).unique().sort_values()
    for part in parts:
        places = ids.get_indexer(part.ids).astype("int16" if len(ids) < 2**15 else "int32")
        part.columns["site"] = places[part.columns["site"]]
    sizes, columns = [len(part) for part in parts], {}
    for name in ("site", "time", "fault", *VALUES):
        pieces = [part.columns.pop(name, None) for part in parts]
        if any(piece is not None for piece in pieces):
            whole = [
                np.full(size, np.nan, dtype) if piece is None else piece
                for piece, size in zip(pieces, sizes, strict=True)
            ]
            column = whole[0] if len(whole) == 1 else np.concatenate(whole)
            columns[name] = column.astype(dtype, copy=False) if name in VALUES else column
    return RawReports(ids, columns)
