"""The tasks that compute a cube's maps and stage their chunks."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import Case
from gridmos.cube import health
from gridmos.cube.chunks import Tiled, encode
from gridmos.cube.layout import CubeLayout
from gridmos.cube.staging import Staging
from gridmos.ingest.live.fetching import fetch_ahead
from gridmos.ingest.needs import Batch, Compute
from gridmos.model.predictands import predictand_in
from gridmos.runtime.parallel import run_tasks


@dataclass(frozen=True, eq=False)
class Work:
    """What fills a cube."""

    compute: Compute
    batches: Callable[[Sequence[Case]], list[Batch]]
    cases: Sequence[Case]  # those that the input can give
    why_absent: Callable[[Case], str]
    fingerprint: str  # of the inputs, the equations and the options
    allow_gaps: bool
    confirm_inputs: Callable[[], None] = lambda: None  # raises if they have changed

    def check_complete(self, wanted: Iterable[Case]) -> None:
        absent = sorted(set(wanted) - set(self.cases))
        if not absent:
            return
        others = f" ({len(absent) - 1} more maps are affected)" if len(absent) > 1 else ""
        if not self.allow_gaps:
            raise InputError(
                f"{self.why_absent(absent[0])}{others}. Add the missing input, choose --leads, "
                "or pass --allow-gaps to record a gap."
            )
        warn(f"Left as a gap: {self.why_absent(absent[0])}{others}.")


class Outcome(NamedTuple):
    """What came of one case. It has chunks unless all its cells are missing."""

    missing_percent: float = 100.0
    unwritten: bool = False  # part of its input was never written
    failure: str = ""  # why its input could not be read
    implausible: str = ""  # its worst value, and where that is

    def is_partial(self, fullest: float) -> bool:
        """Whether it lacked part of its input, if the fullest map lacks `fullest` percent.

        Cells that every map lacks pass for a mask, but not if they were never written. `fullest`
        is 100 if no map has had whole input.
        """
        if self.unwritten:
            return self.missing_percent > (fullest if fullest < 100 else 0)
        return self.missing_percent > fullest + health.SLACK


def fill(
    staging: Staging, layout: CubeLayout, work: Work, cases: Sequence[Case]
) -> dict[Case, Outcome]:
    """Run the tasks that are not yet done. Return the cases that have maps."""
    batches = work.batches(cases) if cases else []
    staging.open()
    reports = staging.finished_tasks()
    if reports:
        note(f"Resuming: {len(reports)} of {len(batches)} tasks are already done.")
    tasks = [(number, batch) for number, batch in enumerate(batches) if number not in reports]
    shared = (staging, layout, work.compute, work.allow_gaps)
    fetch_ahead(ref for _, batch in tasks for ref in batch.refs)
    results = run_tasks(_write_batch, shared, tasks, label="Forecasting", small=True)
    reports |= dict(zip((number for number, _ in tasks), results, strict=True))
    outcomes = {
        case: Outcome(*fields)
        for number, batch in enumerate(batches)
        for case, fields in zip(batch.cases, json.loads(reports[number]), strict=True)
    }
    _warn_of(outcomes)
    return {case: one for case, one in outcomes.items() if one.missing_percent < 100}


def missing_if_made(layout: CubeLayout, work: Work, case: Case) -> float:
    """The percent of its cells that a map would lack. Nothing is staged."""
    shared = (layout, work.compute)
    (missing,) = run_tasks(_try_batch, shared, work.batches([case]), label="Looking for repairs")
    return missing


def _try_batch(shared: tuple[CubeLayout, Compute], batch: Batch) -> float:
    layout, compute = shared
    outcomes = [Outcome()]

    def make(part: Batch, numbers: slice) -> None:
        made = _maps_of(part, layout, compute)
        outcomes[numbers] = [_outcome(maps, layout, unwritten=False) for maps in made]

    batch.attempt(make, allow_gaps=True)
    return outcomes[0].missing_percent


def _warn_of(outcomes: Mapping[Case, Outcome]) -> None:
    for one in outcomes.values():
        if one.failure:
            warn(f"Left as a gap: {one.failure}")
    empty = [
        case for case, one in outcomes.items() if one.missing_percent == 100 and not one.failure
    ]
    if empty:
        warn(f"{len(empty)} maps have no values at all, and are gaps: {listing(empty, 4)}.")
    extreme = [f"{case} ({one.implausible})" for case, one in outcomes.items() if one.implausible]
    if extreme:
        warn(
            f"{len(extreme)} maps have implausibly large values: {listing(extreme, 2)}. "
            "Check the input's units and fill values."
        )


def _write_batch(
    shared: tuple[Staging, CubeLayout, Compute, bool], task: tuple[int, Batch]
) -> bytes:
    (staging, layout, compute, allow_gaps), (number, batch) = shared, task
    outcomes = [Outcome()] * len(batch.cases)

    def write(part: Batch, numbers: slice) -> None:
        for k, maps in enumerate(_maps_of(part, layout, compute)):
            outcome = _outcome(maps, layout, unwritten=k in part.unwritten())
            outcomes[numbers.start + k] = outcome
            if outcome.missing_percent < 100:
                for key, content in encode(layout, part.cases[k], maps):
                    staging.cube.put(key, content)

    for k, why in batch.attempt(write, allow_gaps=allow_gaps).items():
        outcomes[k] = Outcome(failure=why)
    report = json.dumps(outcomes).encode()
    staging.finish_task(number, report)
    return report


def _maps_of(batch: Batch, layout: CubeLayout, compute: Compute) -> list[dict[str, Tiled]]:
    """For each case, the cube's variables. One that these equations do not give is missing."""
    shape, chunking = layout.grid.shape, layout.chunking
    maps = [{name: Tiled(shape, chunking) for name in layout.variables} for _ in batch.cases]
    for rows, band in compute(batch):
        for k, one in enumerate(maps):
            for name, tiled in one.items():
                if name in band:
                    tiled.put(rows, band[name][k])
                else:
                    tiled.columns.fill(np.nan)
    return maps


def _outcome(maps: Mapping[str, Tiled], layout: CubeLayout, *, unwritten: bool) -> Outcome:
    """From the predictand's scalars alone, which bound the rest."""
    predictand = predictand_in(layout.variables)
    assert predictand is not None
    padded = maps[predictand.scalar].columns
    missing = np.count_nonzero(np.isnan(padded)) - (padded.size - layout.grid.size)
    worst = ""
    for name in predictand.scalars:
        if np.fmax.reduce(maps[name].columns, axis=None) > predictand[name].largest:
            worst = worst or health.implausible(layout, name, maps[name].whole())[1]
    return Outcome(
        missing_percent=100 * (missing / layout.grid.size), unwritten=unwritten, implausible=worst
    )
