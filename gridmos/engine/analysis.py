"""A gridded analysis, opened as the truth for some valid times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import Case, span
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.sources import can_give, open_grids
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.mesh import Mesh
from gridmos.ingest.inputs import Inputs, as_paths, is_live
from gridmos.ingest.needs import Batch
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import factors
from gridmos.runtime import clock


@dataclass(frozen=True, eq=False)
class Analysis:
    """Where it is a weather model's own archive, its lead 0 is the truth."""

    source: GridRows
    outputs: tuple[str, ...]
    terms: tuple[str, ...]  # the predictor that gives each output
    cases: dict[int, Case]  # by valid time

    @property
    def grid(self) -> Grid:
        return self.source.archive.grid

    def batch(self, times: Sequence[int]) -> Batch:
        cases = [self.cases[time] for time in times]
        return self.source.require(self.terms).batch(self.source.archive, cases)

    def reader(self) -> AnalysisReader:
        return AnalysisReader(self.grid, self.terms, self.source.require(self.terms).fields)


@dataclass(frozen=True, eq=False)
class AnalysisReader:
    """What a task needs of an analysis, besides its batches."""

    grid: Grid
    terms: tuple[str, ...]
    fields: frozenset[str]

    def rows(self, rows: slice) -> Mesh:
        return Mesh(self.grid, Window(rows.start, rows.stop, 0, self.grid.x.size))

    def __call__(self, batch: Batch, mesh: Mesh) -> Array:
        """(output, time, row, column), with winds turned to true north."""
        frames = batch.frames(mesh, self.fields)
        return np.array([factors(term)[0].on_grid(frames) for term in self.terms], np.float32)


def open_analysis(
    given: Inputs,
    predictand: Predictand,
    *,
    valid: Array,
    of: str,
    allow_gaps: bool,
    every_output: bool,
    as_of: int | None = None,
) -> Analysis:
    """For the `valid` times of the forecasts that are named `of`. Unless `every_output` is wanted,
    an analysis with no gusts gives the wind alone."""
    valid = np.unique(valid)
    if as_of is not None:
        if valid[0] > as_of:
            raise InputError(f"{of} is valid {span(valid)}, after --as-of. Give a later time.")
        valid = valid[valid <= as_of]
    source = open_grids(given, _selection(given, valid, of, allow_gaps=allow_gaps))
    ways = {name: predictand[name].first_guess for name in predictand.outputs}
    lacking = [name for name, term in ways.items() if not term or not can_give(source, term)]
    if predictand.scalar in lacking or set(lacking) & set(predictand.vector):
        raise InputError(
            f"The analysis {source.name} has no {listing(ways[name] or name for name in lacking)}. "
            "See what it holds with gridmos inspect."
        )
    if lacking and every_output:
        raise InputError(
            f"The analysis {source.name} has no {listing(lacking)}. Do without it, or learn it "
            "from --stations and --observations."
        )
    if lacking:
        note(f"The analysis {source.name} has no {listing(lacking)}, so that is passed over.")
    ways = {name: term for name, term in ways.items() if name not in lacking}
    first = min(case.member for case in source.archive.cases)
    analyses = [case for case in source.archive.cases if (case.lead, case.member) == (0, first)]
    if not analyses:
        raise InputError(
            f"{source.name} holds forecasts, but no analysis (lead 0). Give files that hold it."
        )
    if source.ensemble:
        note(f"The analysis {source.name} has members, and member {first} is taken for the truth.")
    times = set(valid.tolist())
    wanted = [case for case in analyses if case.valid in times]
    if not wanted:
        raise _no_common_time(source.name, span([case.valid for case in analyses]), of, valid)
    whole = source.whole(list(ways.values()), wanted)
    if len(whole) < len(wanted):
        why = source.why_absent(list(ways.values()), min(set(wanted) - set(whole)))
        if not whole:
            raise InputError(f"{why}. Add the missing input.")
        warn(f"{why}. {len(wanted) - len(whole)} of {len(wanted)} analyses are left out.")
    return Analysis(
        source=replace(source, archive=replace(source.archive, cases=whole)),
        outputs=tuple(ways),
        terms=tuple(ways.values()),
        cases={case.valid: case for case in whole},
    )


def _selection(given: Inputs, valid: Array, of: str, *, allow_gaps: bool) -> Selection:
    """A live source is asked for just the hours that are wanted."""
    live = next(filter(is_live, as_paths(given)), None)
    if live is None:
        return Selection(allow_gaps=allow_gaps)
    from gridmos.ingest.live.services import model_service

    service = model_service(live)
    cases = (Case(time, 0) for time in valid.tolist() if time <= clock.now())
    only = tuple((case.init, 0) for case in cases if service.publishes(case))
    if not only:
        raise _no_common_time(live, "at none of those times", of, valid)
    period = only[0][0], only[-1][0] + 1
    return Selection(period=period, leads=(0,), only=only, allow_gaps=True)


def _no_common_time(name: str, when: str, of: str, valid: Array) -> InputError:
    return InputError(
        f"The analysis {name} is valid {when}, and {of} is valid {span(valid)}: no time is in "
        "both. Give an analysis of those times, or change --period or --leads."
    )


def require_overlap(analysis: Analysis, covered: Array, of: str, grid: Grid) -> None:
    """`covered` says of some cells of one grid whether they lie on the other."""
    if not covered.any():
        raise InputError(
            f"The analysis {analysis.source.name} ({extent(analysis.grid)}) and {of} "
            f"({extent(grid)}) have no place in common. Give an analysis of that area."
        )


def extent(grid: Grid) -> str:
    lon, lat = grid.to_lon_lat(grid.x[-1:], grid.y[:1])
    return f"{grid} to {lat[0]:.2f}N {lon[0]:.2f}E"
