"""Observations beside rows of cases: as the predictand, and as predictors known at issue time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.memo import Memo
from gridmos.core.times import HOUR, span
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.rows import Rows, as_table, as_times
from gridmos.engine.sources import RowSource
from gridmos.engine.timeline import Timeline
from gridmos.model.predictands import WIND, Predictand
from gridmos.observations import require_overlap
from gridmos.observations.reading import compact_observations, read_observations
from gridmos.predictors.names import Predictor, ingredients
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.training.recipe import Recipe

Observations: TypeAlias = (
    PathLike | pd.DataFrame | xr.Dataset | Sequence[PathLike | pd.DataFrame | xr.Dataset]
)
WINDOW_MINUTES = 30.0


@dataclass(frozen=True)
class Matching:
    """How reports and runs are matched to cases."""

    window_minutes: float = WINDOW_MINUTES
    issue_delay_hours: float = 0.0
    as_of: int | None = None  # the last second whose reports may be used


@dataclass(frozen=True, eq=False)
class Reports:
    """Observations at the stations of one list."""

    observations: pd.DataFrame
    stations: pd.DataFrame
    window_minutes: float = WINDOW_MINUTES
    issue_delay_hours: float = 0.0
    _timelines: Memo = field(default_factory=Memo)

    def timeline(self, needed: str = "speed") -> Timeline:
        """Of the reports that have a value of one column."""

        def make() -> Timeline:
            table = self.observations
            station = pd.Index(self.stations["station"]).get_indexer(table["station"])
            taken = (station >= 0) & table["time"].notna().to_numpy()
            taken &= table[needed].notna().to_numpy() if needed in table else False
            time = table["time"].to_numpy("datetime64[s]").astype(np.int64)[taken]
            numbers = table.select_dtypes("number")
            columns = {str(name): one.to_numpy(float)[taken] for name, one in numbers.items()}
            seconds = round(self.window_minutes * 60), round(self.issue_delay_hours * HOUR)
            return Timeline.of(station[taken], time, columns, *seconds)

        return self._timelines.get(needed, make)

    @property
    def window(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.window_minutes)

    def require_overlap(self, valid: Array) -> None:
        ids = self.stations["station"]
        require_overlap(ids, as_times(np.unique(valid)), self.observations, window=self.window)

    def none_match(self, forecast: str, input_name: str, valid: Array) -> InputError:
        times = self.observations["time"].to_numpy("datetime64[s]").astype(np.int64)
        return _none_match(self.window_minutes, forecast, input_name, valid, times)

    def nearest(self, rows: Rows, time: Array, needed: str = "speed") -> pd.DataFrame:
        timeline = self.timeline(needed)
        return self._table(
            rows, timeline, timeline.find(rows.station, time, *[timeline.window] * 2)
        )

    def latest(self, rows: Rows, max_age: pd.Timedelta, needed: str = "speed") -> pd.DataFrame:
        """The last report that was known at issue time."""
        timeline, age = self.timeline(needed), round(max_age.total_seconds())
        found = timeline.find(rows.station, timeline.known_at_issue(rows), age, 0)
        return self._table(rows, timeline, found)

    def predictand(self, predictand: Predictand, rows: Rows) -> dict[str, Array]:
        """A report with the main scalar outranks one with only another."""
        found: dict[str, Array] = {}
        for scalar in predictand.scalars:
            timeline = self.timeline(predictand[scalar].column)
            made = timeline.observed(predictand, rows, timeline.nearest(rows))
            seen = np.isfinite(found.get(predictand.scalar, np.nan))
            found = {name: np.where(seen, found.get(name, one), one) for name, one in made.items()}
        return found

    def _table(self, rows: Rows, timeline: Timeline, reports: Array) -> pd.DataFrame:
        columns = {name: timeline.take(name, reports) for name in timeline.columns}
        return pd.DataFrame(
            {"station": self.stations["station"].array.take(rows.station)} | columns
        )


def _none_match(minutes: float, forecast: str, name: str, valid: Array, times: Array) -> InputError:
    return InputError(
        f"No observation lies within {minutes:g} minutes of {forecast}. {name} is valid "
        f"{span(valid)}, and the observations run from {span(times)}. Check their time zone, or "
        "--window-minutes."
    )


def training_timeline(
    recipe: Recipe,
    given: Observations | None,
    source: RowSource,
    sites: Sites,
    terms: Sequence[str],
    matching: Matching,
) -> tuple[Timeline, InputError, dict[str, str]]:
    """No more of the reports than training needs; the error for when none meets a case; and by
    station, the faults that the reader found."""
    predictand, stations, valid = recipe.predictand, sites.where, np.add(*source.times)
    assert isinstance(stations, pd.DataFrame)
    wanted = [predictand[name].column for name in predictand.outputs]
    wanted += [one.reported_above for one in predictand.variables if one.reported_above]
    if recipe.direction_difference or recipe.direction_probabilities:
        wanted.append("direction")
    wanted += (one.base for one in ingredients(terms, "observed"))
    given = observations_of(predictand, None, source, sites) if given is None else given
    station, time, columns, ids, _, faulty = compact_observations(
        given, stations["station"], list(dict.fromkeys(wanted)), as_of=matching.as_of
    )
    minutes = matching.window_minutes
    ends = np.array([time.min(), time.max()] if time.size else valid[:2])
    extent = pd.DataFrame(
        {"station": ids.repeat(2), "time": np.resize(as_times(ends), 2 * len(ids))}
    )
    Reports(extent, stations, minutes).require_overlap(valid)
    _require_columns(predictand, [name for name, one in columns.items() if np.isfinite(one).any()])
    if not (taken := np.isfinite(columns[predictand[predictand.scalar].column])).all():
        station, time, columns = (
            station[taken],
            time[taken],
            {k: v[taken] for k, v in columns.items()},
        )
    seconds = round(minutes * 60), round(matching.issue_delay_hours * HOUR)
    error = _none_match(minutes, "a forecast at a station on the grid", source.name, valid, ends)
    return Timeline.of(station, time, columns, *seconds), error, faulty


def as_observed(recipe: Recipe, timeline: Timeline) -> Recipe:
    """For speed alone, if no report has a direction. A calm's components say nothing of one."""
    vector = recipe.predictand.vector
    if not vector or any(np.nan_to_num(timeline.columns[part]).any() for part in vector):
        return recipe
    if recipe.needs_vector:
        raise InputError(
            "The observations have no direction, which the options on speed and direction need. "
            "Leave those out, or name its column with --column direction=HEADER."
        )
    note(
        "The observations have no direction, so this is a model of speed alone (--predictand "
        "speed). If they do have one, name it with --column direction=HEADER."
    )
    return replace(recipe, predictand=recipe.predictand.speed_alone())


def observations_of(
    predictand: Predictand,
    given: Observations | None,
    source: RowSource | None,
    sites: Sites,
    as_of: int | None = None,
) -> pd.DataFrame:
    """What verifies a predictand. Pressures may come from the input's own analyses instead."""
    if given is not None:
        observations = read_observations(given, as_of=as_of)
        _require_columns(predictand, observations.columns[observations.notna().any()])
        return (
            observations.dropna(subset=predictand[predictand.scalar].column)
            if predictand.analysed_as
            else observations
        )
    if not (analysed := predictand.analysed_as) or not isinstance(source, GridRows):
        raise InputError(f"The {predictand.name} must be observed. Give --observations FILE.")
    source.require([analysed])
    column = predictand[predictand.scalar].column
    maps = source.archive.refs[analysed]
    first = min(case.member for case in maps)
    analyses = sorted(case for case in maps if case.lead == 0 and case.member == first)
    if not analyses:
        raise InputError(
            f"{source.name} has no analyses (lead 0). Add them, or give --observations."
        )
    note(
        f"The {predictand.name.replace('-', ' ')} is taken from the analyses (lead 0) of the input."
    )
    parts = list(GridRows(replace(source.archive, cases=analyses)).rows(sites, [analysed]))
    table = as_table(parts, sites.where, ensemble=False).dropna()
    if as_of is not None:
        table = table[table["valid_time"] <= np.datetime64(as_of, "s")]
    table = table.rename(columns={"valid_time": "time", analysed: column})
    calm = dict.fromkeys((*WIND.outputs, "direction"), np.nan)
    observations = table[["station", "time", column]].assign(**calm)
    observations.attrs["dropped"] = {}
    return observations


def _require_columns(predictand: Predictand, held: Collection[str]) -> None:
    for name in predictand.scalars:
        if (column := predictand[name].column) not in held:
            instead = ", or leave --observations out to use the input's analyses" * bool(
                predictand.analysed_as
            )
            raise InputError(
                f"The observations have no {column}, so the {predictand[name].long_name} is not "
                f"known. Give reports that have it, name its column with --column {column}=HEADER, "
                f"or choose another --predictand{instead}."
            )


def values_of(rows: Rows, site: Callable[[str], Array], timeline: Timeline | None) -> Values:
    """Any term for each row, whose constants `site` gives. What the rows and the reports do not
    hold is missing."""

    def given(predictor: Predictor) -> Array:
        if timeline and predictor.kind == "observed":
            return timeline.predictor(predictor, rows)
        return np.full(len(rows), np.nan)

    return Values(rows.init, rows.lead, site, given, rows.columns)
