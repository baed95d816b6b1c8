"""Cases reduced to statistics that add up: all that training keeps of an archive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridmos.core import wind
from gridmos.core.arrays import Array, uniform_from
from gridmos.methods.sample import Sample
from gridmos.model import strata
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING
from gridmos.numerics.triangles import Triangles
from gridmos.predictors.names import ingredients, optional_inputs
from gridmos.predictors.values import Values
from gridmos.training.faults.measures import Winds
from gridmos.training.recipe import Recipe

GROSS_EXCESS, GROSS_RATIO = 45.0, 3.0  # a report that passes the raw model by both is false


class Kind(NamedTuple):
    """Cases that are summed together."""

    stratum: tuple[float, ...]  # empty for the equation for all
    observed: tuple[bool, ...]  # for each group of outputs
    inputs: frozenset[str]  # the optional ones that are there
    fold: int


@dataclass(frozen=True, eq=False)
class Cases:
    """Some cases of one fold. The cases of one report share a weight of 1, so all must be here."""

    values: Values
    observed: Mapping[str, Array]
    station: Array
    member: Array
    report: Array  # a number for the observation that verifies each
    time: Array  # of that observation
    fold: int


@dataclass(frozen=True, eq=False)
class Sums:
    products: Mapping[Kind, Triangles] = field(default_factory=dict)
    samples: Sequence[Sample] = ()
    winds: Sequence[Winds] = ()  # some reports of every station, in which its faults are sought
    present: Counter[str] = field(default_factory=Counter)  # cases that have each summed column
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of each factor
    runs: frozenset[tuple[int, int]] = frozenset()  # the starts and leads that were used
    gross: Counter[int] = field(default_factory=Counter)  # false reports, by station
    failures: Sequence[str] = ()

    def __add__(self, other: Sums) -> Sums:
        products, ranges = dict(self.products), dict(self.ranges)
        for kind, part in other.products.items():
            products[kind] = products[kind] + part if kind in products else part
        for name, (low, high) in other.ranges.items():
            ours = ranges.get(name, (low, high))
            ranges[name] = min(low, ours[0]), max(high, ours[1])
        return Sums(
            products=products,
            samples=[*self.samples, *other.samples],
            winds=[*self.winds, *other.winds],
            present=self.present + other.present,
            ranges=ranges,
            runs=self.runs | other.runs,
            gross=self.gross + other.gross,
            failures=[*self.failures, *other.failures],
        )


def reduce_cases(recipe: Recipe, cases: Cases, sampled_share: float) -> Sums:
    values, count = cases.values, len(cases.station)
    observed = _with_direction_outputs(cases.observed, recipe, values)
    gross = Counter(cases.station[_reject_gross(observed, recipe, values)].tolist())
    columns = np.empty((len(recipe.columns) + len(recipe.outputs), count), np.float32)
    columns[len(recipe.columns) :] = [observed[output] for output in recipe.outputs]
    is_usable = np.isfinite(observed[recipe.predictand.scalar])
    has = {name: np.ones(count, bool) for name in recipe.optional}
    present: Counter[str] = Counter()
    for column, term in zip(columns, recipe.columns, strict=False):
        values.write(term, column[None])
        present[term] = count
        if np.isnan(column.sum()):
            is_there, inputs = ~np.isnan(column), optional_inputs(term)
            present[term] = int(is_there.sum())
            # A missing term costs the narrowest optional input that it needs; or else the case.
            (has[inputs[-1]] if inputs else is_usable)[~is_there] = False
    used = np.flatnonzero(is_usable)
    if not used.size:
        return Sums(present=present, gross=gross)
    numbers = np.zeros((len(recipe.strata), count))
    for row, kind in zip(numbers, recipe.strata, strict=True):
        row[:] = strata.numbers(kind, values, recipe.terms.leading_wind)
    seen = np.array([np.isfinite(observed[group[0]]) for group in recipe.groups])
    has_inputs = np.array(list(has.values()), bool).reshape(len(has), count)
    taken, weight = _sampled(cases, used, sampled_share)
    sample = Sample(
        station=cases.station[taken],
        init=values.init[taken],
        lead=values.lead[taken],
        time=cases.time[taken],
        fold=np.full(taken.size, cases.fold, np.int8),
        weight=weight,
        has=has_inputs[:, taken],
        strata=numbers[:, taken],
        observed=columns[len(recipe.columns) :, taken],
        inputs={name: one[taken] for name, one in _inputs(recipe, values).items()},
    )
    return Sums(
        products=_products(recipe, cases, columns, used, numbers, np.vstack([seen, has_inputs])),
        samples=[sample],
        present=present,
        ranges=_ranges(recipe, values, used),
        runs=_runs(values, used),
        gross=gross,
    )


def sampled_winds(recipe: Recipe, cases: Cases, share: float) -> list[Winds]:
    """Nothing, if the weather model has no wind of its own to set beside the reports."""
    equations = recipe.raw_forecast(recipe.terms.raw)
    if equations is None:
        return []
    reports, first = np.unique(cases.report, return_index=True)
    drawn = reports[uniform_from(cases.station[first], cases.time[first]) < share]
    taken, outputs = np.flatnonzero(np.isin(cases.report, drawn)), recipe.predictand.outputs
    raw = {name: np.zeros(taken.size) for name in outputs}
    for term, coefficients in equations.by_term().items():
        for name, factor in zip(outputs, coefficients, strict=False):
            if factor:
                raw[name] += factor * cases.values[term][0][taken]
    observed = {name: cases.observed[name][taken] for name in outputs}
    station, time = cases.station[taken], cases.time[taken]
    return [Winds.of_cases(recipe.predictand, station, time, observed, raw)]


def _products(
    recipe: Recipe, cases: Cases, columns: Array, used: Array, numbers: Array, flags: Array
) -> dict[Kind, Triangles]:
    """`flags` say of each case which groups were observed, and then which inputs are there."""
    products, groups = {}, len(recipe.groups)
    precision = recipe.precision(cases.values).ravel().astype(float)
    pattern = 2 ** np.arange(len(flags)) @ flags
    for stratum, members in [((), used), *_by_stratum(numbers, used)]:
        sharing = np.bincount(cases.report[members], minlength=cases.report.max() + 1)
        shares = 1 / sharing.clip(1)[cases.report]
        for number in np.flatnonzero(np.bincount(pattern[members])):
            some = members[pattern[members] == number]
            theirs = flags[:, some[0]].tolist()
            inputs = (
                name for name, has in zip(recipe.optional, theirs[groups:], strict=True) if has
            )
            kind = Kind(stratum, tuple(theirs[:groups]), frozenset(inputs), cases.fold)
            products[kind] = Triangles.of(
                columns, some, station=cases.station, shares=shares, precision=precision
            )
    return products


def _sampled(cases: Cases, used: Array, share: float) -> tuple[Array, Array]:
    """The cases of the sample, and their weights. Whether one is drawn depends on it alone, and
    so not on how the archive is cut into tasks."""
    taken = used
    if share < 1:
        keys = (cases.station, cases.values.init, cases.values.lead, cases.member)
        taken = used[uniform_from(*(key[used] for key in keys)) < share]
    sharing = np.bincount(cases.report[used])[cases.report[taken]]
    # Cases that are thinned out seldom share a report.
    return taken, np.minimum(1 / np.maximum(min(share, 1) * sharing, 1e-9), 1)


def _inputs(recipe: Recipe, values: Values) -> dict[str, Array]:
    """All that a forecast of these cases would be given."""
    terms = [*recipe.all_terms, *recipe.covariates]
    found = {str(one): values.factor(one)[0] for one in ingredients(terms, "observed", "ensemble")}
    return found | dict(values.columns)


def _by_stratum(numbers: Array, used: Array) -> list[tuple[tuple[float, ...], Array]]:
    if not len(numbers):
        return []
    distinct, which = np.unique(numbers[:, used], axis=1, return_inverse=True)
    return [(tuple(key), used[which.ravel() == k]) for k, key in enumerate(distinct.T.tolist())]


def _ranges(recipe: Recipe, values: Values, used: Array) -> dict[str, tuple[float, float]]:
    found = {}
    for factor in recipe.factors:
        column = values.factor(factor)[0]
        column = column if used.size >= column.size else column[used]
        low, high = np.fmin.reduce(column), np.fmax.reduce(column)
        if not np.isnan(low):
            found[str(factor)] = float(low), float(high)
    return found


def _runs(values: Values, used: Array) -> frozenset[tuple[int, int]]:
    init, lead = values.init[used], values.lead[used]
    changes = np.append(True, (np.diff(init) != 0) | (np.diff(lead) != 0))
    return frozenset(zip(init[changes].tolist(), lead[changes].tolist(), strict=True))


def _with_direction_outputs(
    observed: Mapping[str, Array], recipe: Recipe, values: Values
) -> dict[str, Array]:
    found = dict(observed)
    if recipe.direction_difference:
        u, v = (values[term][0] for term in recipe.terms.leading_wind[:2])
        turning = wind.turn(found["direction"], wind.direction(u, v))
        found[TURNING] = np.where(np.abs(turning) <= 90, turning, np.nan)
    if recipe.direction_probabilities:
        octant = (found["direction"] + 22.5) % 360 // 45
        for k, name in enumerate(OCTANT_OUTPUTS):
            found[name] = np.where(np.isnan(octant), np.nan, octant == k)
    return found


def is_gross(observed: Array, forecast: Array) -> Array:
    return np.asarray(observed > np.maximum(forecast + GROSS_EXCESS, GROSS_RATIO * forecast))


def _reject_gross(observed: dict[str, Array], recipe: Recipe, values: Values) -> Array:
    """Blank the reports that no error of the raw model could explain, and say which they are."""
    rejected, predictand = np.zeros(len(values.init), bool), recipe.predictand
    if not recipe.strength:
        return rejected
    for group in predictand.groups:
        size = next((name for name in group if name in predictand.scalars), predictand.scalar)
        gross = is_gross(observed[size], values[recipe.strength][0])
        if gross.any():
            observed |= {name: np.where(gross, np.nan, observed[name]) for name in group}
            rejected |= gross
    return rejected
