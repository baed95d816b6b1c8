"""Cases reduced to statistics that add up: all that training keeps of an archive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.model import strata
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING
from gridmos.predictors.names import factors, optional_inputs
from gridmos.predictors.values import Values
from gridmos.regression.sums import Packed
from gridmos.training.recipe import Recipe

USUAL_WIND, DOUBLING_WIND = 3.0, 6.0  # m s-1: the weight is 1; the variance is twice a calm's
GROSS_EXCESS, GROSS_RATIO = 45.0, 3.0  # a report that passes the raw model by both is false


class Key(NamedTuple):
    stratum: tuple[float, ...]  # empty for the equation for all
    has: int  # a bit for each group of outputs that was observed, then for each optional input
    fold: int


class Sample(NamedTuple):
    """Some single cases, for what products cannot give. Each array's last axis is the case."""

    station: Array
    time: Array  # of the report
    fold: Array
    weight: Array
    has: Array
    strata: Array
    columns: Array  # the recipe's terms, its outputs, then what it watches

    def where(self, which: Array) -> Sample:
        return self if which.all() else Sample(*(array[..., which] for array in self))


@dataclass(frozen=True, eq=False)
class Sums:
    products: Mapping[Key, Packed] = field(default_factory=dict)
    samples: Sequence[Sample] = ()
    present: Counter[str] = field(default_factory=Counter)  # cases that have each term
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of each factor
    runs: frozenset[tuple[int, int]] = frozenset()  # the starts and leads that were used
    gross: Counter[int] = field(default_factory=Counter)  # false reports, by station
    failures: Sequence[str] = ()

    def __add__(self, other: Sums) -> Sums:
        products, ranges = dict(self.products), dict(self.ranges)
        for key, part in other.products.items():
            products[key] = products[key].plus(part) if key in products else part
        for name, (low, high) in other.ranges.items():
            ours = ranges.get(name, (low, high))
            ranges[name] = min(low, ours[0]), max(high, ours[1])
        return Sums(
            products,
            [*self.samples, *other.samples],
            self.present + other.present,
            ranges,
            self.runs | other.runs,
            self.gross + other.gross,
            [*self.failures, *other.failures],
        )

    def joined(self) -> Sums:
        """With its samples as one."""
        parts = [np.concatenate(one, axis=-1) for one in zip(*self.samples, strict=True)]
        return replace(self, samples=[Sample(*parts)] if parts else [])


def reduce_cases(
    recipe: Recipe,
    values: Values,
    observed: Mapping[str, Array],
    *,
    station: Array,
    report: Array,
    time: Array,
    fold: int,
    sampled: int,
) -> Sums:
    """The sums of cases in one fold. `report` numbers the observation that each is verified by.

    The cases of one report share a weight of 1, so every one of them must be here.
    """
    terms, observed = recipe.terms, _with_direction_outputs(observed, recipe, values)
    gross = _reject_gross(observed, recipe, values)
    columns = np.empty((len(terms) + len(recipe.outputs), len(station)), np.float32)
    lacking: dict[str, Array] = {}  # by optional input, and under "" for what every case needs
    present: Counter[str] = Counter()
    for column, term in zip(columns, terms, strict=False):
        column[:] = values[term]
        present[term] = len(column)
        if np.isnan(column.sum()):
            present[term] -= int((missing := np.isnan(column)).sum())
            name = ("", *optional_inputs(term))[-1]
            lacking[name] = lacking.get(name, False) | missing
    columns[len(terms) :] = [observed[output] for output in recipe.outputs]
    bits: list[Any] = [np.isfinite(observed[group[0]]) for group in recipe.output_groups]
    bits += [~lacking.get(name, np.False_) for name in recipe.optional]
    has = np.asarray(sum(bit * (1 << k) for k, bit in enumerate(bits)))
    used = np.flatnonzero(
        np.isfinite(observed[recipe.predictand.scalar]) & ~lacking.get("", np.False_)
    )
    counts = {"present": present, "gross": Counter(station[gross].tolist())}
    if not used.size:
        return Sums(**counts)  # type: ignore[arg-type]
    numbers = np.zeros((len(recipe.strata), len(station)))
    for row, kind in zip(numbers, recipe.strata, strict=True):
        row[:] = strata.numbers(kind, values, recipe.leading_wind)
    products, precision = {}, _precision(recipe, values)
    for stratum, cases in [((), used), *_by_stratum(numbers, used)]:
        weights = 1 / np.bincount(report[cases], minlength=report.max() + 1).clip(1)[report]
        for pattern in np.flatnonzero(np.bincount(has[cases])).tolist():
            some = cases[has[cases] == pattern]
            products[Key(stratum, pattern, fold)] = Packed.of(
                columns, weights, precision, station, some
            )
    taken = np.sort(
        np.random.default_rng(time.min() % 2**32).choice(used, min(sampled, used.size), False)
    )
    # Cases that are thinned out seldom share a report.
    weights = np.minimum(used.size / taken.size / np.bincount(report[used])[report[taken]], 1)
    watched = [
        np.broadcast_to(values[term], (1, len(station)))[:, taken] for term in recipe.watched
    ]
    sample = Sample(
        station[taken],
        time[taken],
        np.full(taken.size, fold, np.int8),
        weights,
        has[taken],
        numbers[:, taken],
        np.vstack([columns[:, taken], *watched]),
    )
    ranges = _ranges(recipe, values, used)
    return Sums(products, [sample], ranges=ranges, runs=_runs(values, used), **counts)  # type: ignore[arg-type]


def _precision(recipe: Recipe, values: Values) -> Array:
    """Errors grow with the wind. So that a few gales do not set the corrections for all weather,
    `local` weighs each case by the inverse of their usual variance."""
    if not recipe.refines or not factors(recipe.strength)[0].is_wind:
        return np.ones(1)
    raw = np.nan_to_num(values[recipe.strength][0], nan=USUAL_WIND).astype(float)
    return np.asarray((DOUBLING_WIND**2 + USUAL_WIND**2) / (DOUBLING_WIND**2 + raw**2))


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
        if not np.isnan(low := np.fmin.reduce(column)):
            found[str(factor)] = float(low), float(np.fmax.reduce(column))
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
        u, v = (values[term][0] for term in recipe.leading_wind[:2])
        turning = wind.turn(found["direction"], wind.direction(u, v))
        found[TURNING] = np.where(np.abs(turning) <= 90, turning, np.nan)
    if recipe.direction_probabilities:
        octant = (found["direction"] + 22.5) % 360 // 45
        found |= {name: (octant == k) + 0 * octant for k, name in enumerate(OCTANT_OUTPUTS)}
    return found


def is_gross(observed: Array, forecast: Array) -> Array:
    return np.asarray(observed > np.maximum(forecast + GROSS_EXCESS, GROSS_RATIO * forecast))


def _reject_gross(observed: dict[str, Array], recipe: Recipe, values: Values) -> Array:
    """Blank the reports that no error of the raw model could explain, and say which they are."""
    rejected, predictand = np.zeros(len(values.init), bool), recipe.predictand
    for group in predictand.groups if recipe.strength else ():
        size = next((name for name in group if name in predictand.scalars), predictand.scalar)
        raw = values[recipe.strength][0]
        gross = is_gross(observed[size], raw)
        if gross.any():
            observed |= {name: np.where(gross, np.nan, observed[name]) for name in group}
            rejected |= gross
    return rejected
