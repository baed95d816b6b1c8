"""One day's learning on the cells, from a gridded analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, warn
from gridmos.core.memo import Arrays
from gridmos.core.times import DAY, HOUR, Case, span
from gridmos.cube.filling import Work
from gridmos.engine.analysis import Analysis, extent, open_analysis
from gridmos.engine.applying import forecaster_at
from gridmos.engine.blending import Blend, as_trained, live_source
from gridmos.engine.daily import HALF_LIFE_DAYS
from gridmos.engine.forecast_grid import plan_cube
from gridmos.engine.past_errors import TOP_PERCENT, products_for
from gridmos.engine.prepare import matched
from gridmos.engine.sources import StationInputs, open_grids
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import Selection
from gridmos.model.cell_learning import CellLearning, term_count
from gridmos.model.cells import CellMaps
from gridmos.model.linear import LinearCorrection
from gridmos.model.names import percentile
from gridmos.model.stored.reading import Model
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.values import Values
from gridmos.runtime import clock
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Surface
from gridmos.training.daily import LATE_DAYS, OWN_RIDGE, is_inside, tracked

f4 = np.float32
SOLVED_AT_ONCE = 1 << 16  # cells


def learn_cells(
    model: Model,
    inputs: StationInputs,
    analysis: Inputs,
    *,
    blend: Blend,
    selection: Selection,
    as_of: int | None,
    half_life_days: float | None,
) -> CellLearning | None:
    """What the cells have learnt so far, with these analyses; or None if none is new."""
    cells, before = model.cells, model.cell_learning
    if cells is None:
        raise InputError(
            f"{model.name} was not trained on an analysis, so it has no cells to update. Give "
            "--observations, or train with --analysis."
        )
    work, valid, name = _hindcast(model, cells, inputs, blend, selection)
    truth = open_analysis(
        analysis,
        model.predictand.only(cells.outputs),
        valid=valid,
        of=name,
        allow_gaps=selection.allow_gaps,
        every_output=True,
        as_of=as_of,
    )
    if not truth.grid.matches(cells.grid):
        raise InputError(
            f"The analysis {truth.source.name} is on {extent(truth.grid)}, but {model.name} learnt "
            f"{extent(cells.grid)}. Give an analysis on that grid."
        )
    cases = _new([case for case in work.cases if case.valid in truth.cases], before)
    if not cases:
        note("None of these analyses is new, so the cells do not change.")
        return None
    days = half_life_days or (before.half_life_days if before else HALF_LIFE_DAYS)
    sums = _Sums.after(model, cells, before, cases, days)
    for _, of_a_day in groupby(cases, lambda case: case.valid // DAY):
        sums.add_day(list(of_a_day), work, truth)
    work.confirm_inputs()
    truth.source.archive.confirm()
    note(f"The cells learnt from {len(cases):,} new forecasts, to {span([cases[-1].valid])}.")
    return sums.solved()


def _hindcast(
    model: Model, cells: CellMaps, inputs: StationInputs, blend: Blend, selection: Selection
) -> tuple[Work, Array, str]:
    """The forecast as it was trained; but without the stations' part, which an analysis would
    teach the cells to take back. Also its valid times, and the input's name."""
    plain = model.without_updates()
    main = open_grids(inputs, _recent(model, inputs, selection), model.terms)
    source, absent = as_trained(plain, matched(plain, main), blend, allow_gaps=selection.allow_gaps)
    forecaster = forecaster_at(
        plain, cells.grid, source, Surface(), products_for(plain), absent=absent, smooth=True
    )
    nothing = LinearCorrection(Coefficients.none(model.outputs))
    equations = [replace(one, correction=nothing) for one in forecaster.equations]
    _, work = plan_cube(
        replace(forecaster, equations=equations),
        source,
        leads=None,
        bias=None,
        terrain=Surface(),
        below_ground=False,
        outside_domain=True,
    )
    lacking = [] if source.spread_of else sorted(set(main.archive.cases) - set(work.cases))
    if lacking:
        warn(f"{work.why_absent(lacking[0])}. {len(lacking)} forecasts are left out.")
    return work, np.add(*main.times), main.name


def _recent(model: Model, inputs: StationInputs, selection: Selection) -> Selection:
    """Unless the user chose the runs, only those that reach a day which is still taken."""
    selection = replace(selection, remembers_dates=True)
    newest = [model.cell_learning.through] if model.cell_learning else []
    if live_source(inputs):
        newest.append(int(clock.now()))
    if selection.period or selection.init or not newest:
        return selection
    longest = max(selection.leads or [round(model.daily_terms.longest_lead_hours * HOUR)])
    return replace(selection, period=(_first_kept(max(newest)) - longest, 2**40))


def _new(cases: Sequence[Case], before: CellLearning | None) -> list[Case]:
    """In order of valid time."""
    if before:
        first = _first_kept(before.through)
        if late := sum(case.valid < first for case in cases):
            (warn if late == len(cases) else note)(
                f"{late:,} forecasts that are valid before {span([first])} are passed over, as "
                f"they are more than {LATE_DAYS} days older than the newest that the cells have "
                "learnt. If they never had them, feed all the days again with --reset."
            )
        seen = set(map(tuple, before.seen.tolist()))
        cases = [case for case in cases if case.valid >= first and _key(case) not in seen]
    return sorted(cases, key=_key)


def _key(case: Case) -> tuple[int, int, int]:
    return case.valid, case.lead, case.member


def _first_kept(newest: int) -> int:
    return (newest // DAY - LATE_DAYS) * DAY


@dataclass(eq=False)
class _Sums:
    """A `CellLearning` in memory, whose sums are being added to. Its coefficients are the old."""

    model: Model
    learning: CellLearning
    newest: int

    @classmethod
    def after(
        cls,
        model: Model,
        cells: CellMaps,
        before: CellLearning | None,
        cases: Sequence[Case],
        half_life_days: float,
    ) -> _Sums:
        """With the old sums faded to the newest of the `cases`, and those cases counted."""
        terms, outputs = term_count(cells), len(cells.outputs)
        old = before or CellLearning(
            cells=cells,
            terms=model.daily_terms,
            coefficients=np.zeros((terms, outputs, *cells.grid.shape), f4),
            xx=np.zeros((terms * (terms + 1) // 2, *cells.grid.shape), f4),
            xy=np.zeros((terms, outputs, *cells.grid.shape), f4),
            seen=np.zeros((0, 3), np.int64),
            case_weight=0.0,
            analysis_weight=0.0,
            width=np.ones(len(model.predictand.scalars)),
            half_life_days=half_life_days,
        )
        seen = np.unique(np.concatenate([old.seen, [_key(case) for case in cases]]), axis=0)
        newest, valid = int(seen[-1, 0]), np.array([case.valid for case in cases])

        def weights(times: Array) -> Array:
            return np.asarray(0.5 ** ((newest - times) / (half_life_days * DAY)))

        left = float(weights(np.array(before.through))) if before else 0.0
        xx, xy = np.asarray(old.xx) * f4(left), np.asarray(old.xy) * f4(left)
        if np.isnan(xx).any() or np.isnan(xy).any():
            raise InputError(
                f"{model.name} lacks the sums of some cells. Copy it again, or --reset."
            )
        learning = replace(
            old,
            coefficients=np.array(old.coefficients),
            xx=xx,
            xy=xy,
            seen=seen[seen[:, 0] >= _first_kept(newest)],
            case_weight=old.case_weight * left + weights(valid).sum(),
            analysis_weight=old.analysis_weight * left
            + weights(np.setdiff1d(valid, old.seen[:, 0])).sum(),
            width=old.width.copy(),
            half_life_days=half_life_days,
        )
        return cls(model, learning, newest)

    def add_day(self, cases: list[Case], work: Work, truth: Analysis) -> None:
        learning, scalars = self.learning, self.model.predictand.scalars
        hits, counts = np.zeros((2, len(scalars)))
        for rows, made, observed, times in self._pairs(cases, work, truth):
            forecast = np.array([made[name] for name in self.model.predictand.outputs])
            terms = learning.terms(forecast, forecast, times)[: term_count(learning.cells)]
            x = np.array([np.broadcast_to(one, forecast.shape[1:]) for one in terms])
            errors = observed - forecast[: len(observed)]
            is_used = np.isfinite(errors).all(axis=0)
            is_used &= np.asarray(learning.cells.support[rows]).ravel() > 0
            age = (self.newest - times.init - times.lead) / (learning.half_life_days * DAY)
            weighted, errors = x * (is_used * (0.5**age).astype(f4)), np.nan_to_num(errors)
            for pair, (i, j) in enumerate(zip(*np.tril_indices(len(x)), strict=True)):
                _flat(learning.xx, rows)[pair] += np.einsum("cn,cn->n", weighted[i], x[j])
            _flat(learning.xy, rows)[:] += np.einsum("tcn,ocn->ton", weighted, errors)
            if self.model.spread_is_of_analysis:
                added = np.einsum("ton,tcn->ocn", _flat(learning.coefficients, rows), x)
                hits += self._inside(made, added, errors)[:, is_used].sum(axis=-1)
                counts += is_used.sum()
        analyses = len({case.valid for case in cases})
        for s in np.flatnonzero(counts):
            learning.width[s] = tracked(learning.width[s], hits[s] / counts[s], analyses)

    def _inside(self, made: Arrays, added: Array, errors: Array) -> Array:
        """For each scalar, whether the analysis lies within the interval."""
        model, found = self.model, []
        assert model.spread
        for name, width in zip(model.predictand.scalars, self.learning.width, strict=True):
            k = model.predictand.outputs.index(name)
            reach = made[percentile(name, TOP_PERCENT).name] - made[name]
            above = reach * width * model.spread.growth(name, made[name], made[name] + added[k])
            found.append(is_inside(model.spread, name, errors[k] - added[k], above))
        return np.array(found)

    def _pairs(
        self, cases: list[Case], work: Work, truth: Analysis
    ) -> Iterator[tuple[slice, Arrays, Array, Values]]:
        """Some rows; and on their cells, some cases' forecasts, analyses and times."""
        grid, read = truth.grid, truth.reader()
        angle = Sites(grid)["solar_angle"].reshape(grid.shape)
        for batch in work.batches(cases):
            init, lead = batch.times
            valid, which = np.unique((init + lead)[:, 0], return_inverse=True)
            analyses = read(truth.batch(valid.tolist()), read.rows(slice(0, grid.y.size)))
            for rows, made in work.compute(batch):
                site = {"solar_angle": angle[rows].ravel()}.__getitem__
                times = Values(init, lead, site, lambda _: np.full(1, np.nan))
                flat = {name: one.reshape(len(init), -1) for name, one in made.items()}
                observed = analyses[:, :, rows][:, which]
                yield rows, flat, observed.reshape(len(observed), len(init), -1), times

    def solved(self) -> CellLearning:
        """The cases of one analysis share one unit of weight, against which the ridge is set."""
        learning = self.learning
        count, whole = len(learning.xy), slice(None)
        sizes = np.array(list(learning.terms.sizes.values())[:count])
        ridge = np.diag(sizes**2) * OWN_RIDGE * learning.case_weight / learning.analysis_weight
        lower, xx, xy = np.tril_indices(count), _flat(learning.xx, whole), _flat(learning.xy, whole)
        for start in range(0, xx.shape[-1], SOLVED_AT_ONCE):
            some = slice(start, start + SOLVED_AT_ONCE)
            normal = np.empty((xx[0, some].size, count, count))
            normal[:, lower[0], lower[1]] = normal[:, lower[1], lower[0]] = xx[:, some].T
            found = np.linalg.solve(normal + ridge, np.moveaxis(xy[..., some], -1, 0))
            _flat(learning.coefficients, whole)[..., some] = np.moveaxis(found, 0, -1)
        return learning


def _flat(maps: Array, rows: slice) -> Array:
    """A view of some rows, as (..., cell)."""
    first, stop, _ = rows.indices(maps.shape[-2])
    return maps.reshape(*maps.shape[:-2], -1)[..., first * maps.shape[-1] : stop * maps.shape[-1]]
