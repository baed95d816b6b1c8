"""Training's pass over an archive: tasks by span of valid time, each reduced to sums."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import warn
from gridmos.core.times import HOUR, Case
from gridmos.engine.combining import Combined
from gridmos.engine.observed import values_of
from gridmos.engine.rows import Read
from gridmos.engine.timeline import LATEST_AGE, Timeline
from gridmos.methods.training_set import unbroken_folds
from gridmos.model.cells import CellCorrection, CellMaps
from gridmos.model.places import Places
from gridmos.predictors.names import CONSTANT, ingredients
from gridmos.predictors.values import Values
from gridmos.runtime.parallel import sum_tasks
from gridmos.sites.sites import Sites
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Cases, Sums, reduce_cases, sampled_winds

TASK_VALUES = 6_000_000  # cases x columns that one task holds
LEAST_VALUES, STATION_VALUES = 2_000_000, 5_000  # fewer serve where the sums to return are small
SAMPLE_CASES = 100_000
CHECKED_REPORTS, MOST_CHECKED = 400, 1_000_000  # searched for faults: of a station, and in all
PILOT_CASES, PILOT_LEADS = 250_000, 4


@dataclass(frozen=True, eq=False)
class CellsAtStations:
    """What the cells of an analysis have corrected, before the stations learn the rest."""

    maps: CellMaps
    places: Places

    def added_to(self, values: Values, station: Array, recipe: Recipe) -> Values:
        """With a column for what each of their equations adds to each output."""
        columns = dict(values.columns)
        for number in range(len(self.maps.needs)):
            added = np.zeros((len(self.maps.outputs), 1, len(station)), np.float32)
            CellCorrection(self.maps, number).add_to(added, values, self.places.take(station))
            # It is missing only in cases that this equation does not serve.
            columns.update(
                zip(recipe.cell_columns(number), np.nan_to_num(added[:, 0]), strict=True)
            )
        return replace(values, columns=columns)


@dataclass(frozen=True, eq=False)
class _Job:
    """What every task shares."""

    recipe: Recipe
    read: Read
    constants: Mapping[str, Array]  # of each station
    usable: Array  # for each station, whether the input reaches it
    sampled_share: float
    checked_share: float
    pooled: bool  # the stations are summed as one
    cells: CellsAtStations | None


@dataclass(frozen=True, eq=False)
class _Span:
    """One task: the reports from `start` until `stop`, and the cases that they may verify."""

    cases: Any
    start: int
    stop: int
    fold: int
    timeline: Timeline
    reach: tuple[int, int]  # of the reports that it reads

    def __getstate__(self) -> dict[str, Any]:
        """Only its own reports are sent to another process."""
        return vars(self) | {"timeline": self.timeline.between(*self.reach)}


def sum_cases(
    recipe: Recipe,
    source: Combined,
    sites: Sites,
    constants: Mapping[str, Array],
    timeline: Timeline,
    cells: CellsAtStations | None,
    *,
    pilot: bool = False,
) -> Sums:
    """Of every case that has an observation; or for a `pilot`, of a few, with stations pooled."""
    terms = [
        *map(recipe.column_of, recipe.all_terms),
        *recipe.terms.raw,
        *recipe.terms.leading_wind,
    ]
    terms += cells.maps.terms if cells else ()
    terms = [term for term in dict.fromkeys(terms) if term != CONSTANT]
    if source.spread_of:
        terms.append(source.spread_of)
    extraction = source.sparing(recipe.optional).extraction(sites, terms)
    times = np.unique([case.valid for case in extraction.cases])
    reports_at = dict(zip(times.tolist(), timeline.counts(times).tolist(), strict=True))
    cases = [case for case in extraction.cases if reports_at[case.valid]]
    if pilot:
        each = np.mean([count for count in reports_at.values() if count])
        cases = _thinned(cases, round(PILOT_CASES / min(each, sites.size)))
    extraction.fetch(cases)
    most = min(TASK_VALUES, LEAST_VALUES + sites.size * STATION_VALUES)
    room = most / (source.rows_in_a_case(sites.size) * len(terms))
    spans = [
        replace(span, cases=extraction.part(span.cases))
        for span in _spans(recipe, cases, reports_at, timeline, room)
    ]
    expected = sum(min(reports_at[case.valid], sites.size) for case in cases)
    reports = sum(min(count, sites.size) for count in reports_at.values())
    checked = min(CHECKED_REPORTS * sites.size, MOST_CHECKED)
    job = _Job(
        recipe=recipe,
        read=extraction.read,
        constants=constants,
        usable=source.main.reaches(sites),
        sampled_share=0 if pilot else SAMPLE_CASES / max(expected, 1),
        checked_share=0 if pilot else checked / max(reports, 1),
        pooled=pilot,
        cells=cells,
    )
    label = "Choosing terms" if pilot else "Summing"
    sums = sum_tasks(_reduce, job, spans, label=label) if spans else Sums()
    if not pilot:
        for why in dict.fromkeys(sums.failures):
            warn(f"Left as a gap: {why}")
    return sums


def _spans(
    recipe: Recipe,
    cases: list[Case],
    reports_at: Mapping[int, int],
    timeline: Timeline,
    room: float,
) -> Iterator[_Span]:
    """Spans of about `room` cases at most, none of which crosses from one fold to the next."""
    by_valid = defaultdict(list)
    for case in cases:
        by_valid[case.valid].append(case)
    valid, window = np.array(sorted(by_valid), int), timeline.window
    fold = unbroken_folds(np.array([reports_at[time] for time in valid.tolist()], int))
    counts = np.array([len(by_valid[time]) for time in valid.tolist()], int)
    sizes = np.bincount(fold, counts)
    before = counts.cumsum() - counts / 2 - (sizes.cumsum() - sizes)[fold]
    task = (before * np.ceil(sizes / room)[fold] / sizes[fold]).astype(int)  # equal within a fold
    firsts = np.flatnonzero(np.diff(fold, prepend=-1) | np.diff(task, prepend=-1)).tolist()
    edges = np.r_[valid[:1] - window, (valid[1:] + valid[:-1]) // 2 + 1, valid[-1:] + window + 1]
    ahead = recipe.predictand.change_hours * HOUR
    for first, last in pairwise([*firsts, len(valid)]):
        start, stop = int(edges[first]), int(edges[last])
        near = valid[(valid + window >= start) & (valid - window < stop)].tolist()
        some = sorted(case for time in near for case in by_valid[time])
        yield _Span(
            cases=some,
            start=start,
            stop=stop,
            fold=int(fold[first]),
            timeline=timeline,
            reach=(start - _lookback(recipe, some) - 2 * window, stop + ahead + 2 * window),
        )


def _thinned(cases: list[Case], count: int) -> list[Case]:
    """About so many, from few runs, since a file or chunk often holds a whole run."""
    by_run = defaultdict(list)
    for case in cases:
        by_run[case.init].append(case)
    runs, random = list(by_run.values()), np.random.default_rng(0)
    each = max(min(PILOT_LEADS, len(cases) // len(runs)), math.ceil(count / len(runs)))
    chosen = np.linspace(0, len(runs) - 1, math.ceil(count / each)).round().astype(int)
    some: set[Case] = set()
    for run in (runs[k] for k in np.unique(chosen)):
        first = random.integers(len(run))
        some.update(run[(first + k) % len(run)] for k in range(each))
    return sorted(some)


def _lookback(recipe: Recipe, cases: list[Case]) -> int:
    """How long before its valid time a case may read reports."""
    observed = ingredients(recipe.all_terms, "observed")
    if not observed:
        return 0
    offsets = [-round(m.numbers[0] * HOUR) for one in observed for m in one.modifiers]
    return max([0, *offsets, *(case.lead + LATEST_AGE for case in cases)])


def _reduce(job: _Job, span: _Span) -> Sums:
    timeline, (rows, failures) = span.timeline.between(*span.reach), job.read(span.cases)
    if not len(timeline.keys):
        return Sums(failures=failures)
    report = timeline.nearest(rows)
    time = timeline.times(report)
    taken = (report >= 0) & (time >= span.start) & (time < span.stop) & job.usable[rows.station]
    if not taken.any():
        return Sums(failures=failures)
    if not taken.all():
        rows, report, time = rows[taken], report[taken], time[taken]
    values = values_of(rows, lambda name: job.constants[name][rows.station], timeline)
    cases = Cases(
        values=job.cells.added_to(values, rows.station, job.recipe) if job.cells else values,
        observed=timeline.observed(job.recipe.predictand, rows, report),
        station=np.zeros_like(rows.station) if job.pooled else rows.station,
        member=rows.member,
        report=report,
        time=time,
        fold=span.fold,
    )
    return replace(
        reduce_cases(job.recipe, cases, job.sampled_share),
        winds=sampled_winds(job.recipe, cases, job.checked_share),
        failures=failures,
    )
