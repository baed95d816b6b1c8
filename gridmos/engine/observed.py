"""Observations beside rows of cases: as the predictand, and as predictors known at issue time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.rows import GridRows, Rows, RowSource, as_table, as_times
from gridmos.model.predictands import PRESSURE_NOW, WIND, Predictand
from gridmos.observations import ObservationIndex, require_overlap
from gridmos.observations.reading import as_observations
from gridmos.predictors.names import Predictor
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike

Observations: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame
WINDOW_MINUTES = 30.0
LATEST_AGE = pd.Timedelta(hours=3)


@dataclass(frozen=True, eq=False)
class Reports:
    """Observations at the stations of one list."""

    observations: pd.DataFrame
    stations: pd.DataFrame
    window_minutes: float = WINDOW_MINUTES
    issue_delay_hours: float = 0.0

    @cached_property
    def index(self) -> ObservationIndex:
        return ObservationIndex(self.observations)

    @property
    def window(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.window_minutes)

    def require_overlap(self, valid: Array) -> None:
        ids = self.stations["station"]
        require_overlap(ids, as_times(np.unique(valid)), self.observations, window=self.window)

    def none_match(self, forecast: str, input_name: str, valid: Array) -> InputError:
        times = self.observations["time"]
        return InputError(
            f"No observation lies within {self.window_minutes:g} minutes of {forecast}. "
            f"{input_name} is valid {span(valid)}, and the observations run from "
            f"{times.min()} to {times.max()}. Check their time zone, or --window-minutes."
        )

    def may_have(self, rows: Rows) -> Array:
        """A quick test that spares most look-ups where records are short."""
        key = (rows.valid // DAY) * len(self.stations) + rows.station
        return np.asarray(self._days.get_indexer(key) >= 0)

    @cached_property
    def _days(self) -> pd.Index:
        station = pd.Index(self.stations["station"]).get_indexer(self.observations["station"])
        time = self.observations["time"].to_numpy("datetime64[s]").astype(np.int64)[station >= 0]
        reach = round(self.window_minutes * 60)
        shifts = np.linspace(-reach, reach, 2 + 2 * reach // DAY).astype(int)
        keys = [
            (time + shift) // DAY * len(self.stations) + station[station >= 0] for shift in shifts
        ]
        return pd.Index(pd.unique(np.concatenate(keys)))

    def nearest(self, rows: Rows, time: Array) -> pd.DataFrame:
        ids = self.stations["station"].array.take(rows.station)
        return self.index.nearest(ids, as_times(time), window=self.window)

    def predictand(self, predictand: Predictand, rows: Rows) -> dict[str, Array]:
        now = self.nearest(rows, rows.valid)
        columns = {name: predictand[name].column for name in predictand.outputs}
        if predictand.change_hours:
            later = self.nearest(rows, rows.valid + predictand.change_hours * HOUR)
            return {name: (later[c] - now[c]).to_numpy(float) for name, c in columns.items()}
        columns |= {"direction": "direction"} if predictand.vector else {}
        absent = np.full(len(rows), np.nan)
        return {name: now[c].to_numpy(float) if c in now else absent for name, c in columns.items()}

    def known_at_issue(self, rows: Rows) -> Array:
        """The last second whose reports a forecast may use. Its own verifying report is later."""
        issued = rows.init + round(self.issue_delay_hours * HOUR)
        return np.asarray(np.minimum(issued, rows.valid - round(self.window_minutes * 60) - 1))

    def latest(self, rows: Rows, max_age: pd.Timedelta = LATEST_AGE) -> pd.DataFrame:
        ids = self.stations["station"].array.take(rows.station)
        return self.index.latest(ids, as_times(self.known_at_issue(rows)), max_age=max_age)

    def predictor(self, predictor: Predictor, rows: Rows) -> Array:
        column = predictor.quantity.removeprefix("observed_")
        if not predictor.modifiers:
            return np.asarray(self.latest(rows)[column].to_numpy(float))
        found = self.nearest(rows, rows.valid + round(predictor.modifiers[0].numbers[0] * HOUR))
        known = found["time"].to_numpy() <= as_times(self.known_at_issue(rows))
        return np.where(known, found[column].to_numpy(float), np.nan)


def observations_of(
    predictand: Predictand, given: Observations | None, source: RowSource | None, sites: Sites
) -> pd.DataFrame:
    """What verifies a predictand. Pressures may come from the input's own analyses instead."""
    if given is not None:
        observations = as_observations(given)
        if predictand is WIND:
            return observations
        if "pressure" not in observations:
            raise InputError(
                "The observations have no sea-level pressure. Give a column such as mslp_hpa, "
                "or leave --observations out to use the input's analyses."
            )
        return observations.dropna(subset="pressure")
    if predictand is WIND or not isinstance(source, GridRows):
        raise InputError(f"The {predictand.name} must be observed. Give --observations FILE.")
    source.require([PRESSURE_NOW])
    maps = source.archive.refs[PRESSURE_NOW]
    first = min(case.member for case in maps)
    analyses = sorted(case for case in maps if case.lead == 0 and case.member == first)
    if not analyses:
        raise InputError(
            f"{source.name} has no analyses (lead 0). Add them, or give --observations."
        )
    note("The pressure change is taken from the analyses (lead 0) of the input.")
    parts = list(GridRows(replace(source.archive, cases=analyses)).rows(sites, [PRESSURE_NOW]))
    table = as_table(parts, sites.where, ensemble=False).dropna()
    table = table.rename(columns={"valid_time": "time", PRESSURE_NOW: "pressure"})
    calm = dict.fromkeys((*WIND.outputs, "direction"), np.nan)
    observations = table[["station", "time", "pressure"]].assign(**calm)
    observations.attrs["dropped"] = {}
    return observations


def values_of(rows: Rows, site: Callable[[str], Array], reports: Reports | None) -> Values:
    """Any term for each row. With no reports, an observed predictor is missing."""

    def observed(predictor: Predictor) -> Array:
        return reports.predictor(predictor, rows) if reports else np.full(len(rows), np.nan)

    return Values(
        rows.init, rows.lead, lambda name: site(name)[rows.station], observed, rows.columns
    )
