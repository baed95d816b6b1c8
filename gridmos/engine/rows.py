"""Cases at stations: what extraction, training and updating read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import warn
from gridmos.core.times import HOUR, Case
from gridmos.runtime.parallel import run_tasks


@dataclass(frozen=True, eq=False)
class Rows:
    """`station` counts through the station list. Times are seconds."""

    station: Array
    init: Array
    lead: Array
    member: Array
    columns: Mapping[str, Array]

    @property
    def valid(self) -> Array:
        return np.asarray(self.init + self.lead)

    def __len__(self) -> int:
        return len(self.station)

    def __getitem__(self, which: Any) -> Rows:
        keys = (a[which] for a in (self.station, self.init, self.lead, self.member))
        return Rows(*keys, {name: values[which] for name, values in self.columns.items()})  # type: ignore[call-arg]


Read = Callable[[Any], tuple[Rows, list[str]]]  # gives the rows, and why any are gaps


class Extraction(NamedTuple):
    """How to get the rows of any cases: `part` says where they lie, and a task can `read` that."""

    cases: list[Case]
    part: Callable[[Sequence[Case]], Any]
    read: Read
    at_once: int  # cases that make one task
    fetch: Callable[[Sequence[Case]], None]  # downloads what some cases need


def extracted(extraction: Extraction) -> Iterator[Rows]:
    cases, size = extraction.cases, extraction.at_once
    extraction.fetch(cases)
    parts = [extraction.part(cases[start : start + size]) for start in range(0, len(cases), size)]
    for rows, failures in run_tasks(_read, extraction.read, parts, label="Extracting"):
        for why in failures:
            warn(f"Left as a gap: {why}")
        yield rows


def _read(read: Read, part: Any) -> tuple[Rows, list[str]]:
    return read(part)


def as_table(parts: Sequence[Rows], stations: pd.DataFrame, *, ensemble: bool) -> pd.DataFrame:
    """The key columns of a TABLE, then the rows' own columns."""
    station, init, lead, member = (
        np.concatenate([getattr(part, key) for part in parts])
        for key in ("station", "init", "lead", "member")
    )
    keys = {
        "station": stations["station"].array.take(station),
        "init_time": as_times(init),
        "lead_hours": lead / HOUR if (lead % HOUR).any() else lead // HOUR,
        "valid_time": as_times(init + lead),
    } | ({"member": member} if ensemble else {})
    names = (name for name in parts[0].columns if name not in keys)
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    return pd.DataFrame(keys | columns, copy=False)


def as_times(seconds: Array) -> Array:
    return np.asarray(seconds * 10**9).view("datetime64[ns]")
