"""Each station's corrections to the pooled equations, with and without each fold of dates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression import methods
from gridmos.regression import products as sums
from gridmos.regression.methods import Problem
from gridmos.regression.screening import Selection
from gridmos.regression.shrinkage import prior_spread, shrunk_corrections
from gridmos.regression.sums import FOLDS, StationProducts

# The folds that each fit is made on: all of them, and then all but one in turn
FITS = np.vstack([np.ones(FOLDS), 1 - np.eye(FOLDS)])
WIDTHS = (0.0, 0.1, 0.25, 0.5, 0.7, 1.0, 1.5, 2.5)  # multiples of the estimated prior
PRIOR_STATIONS = 100  # the priors are estimated on no more
TASK_BYTES = 1 << 24
# Calls function(shared, item) for each item, perhaps in parallel
Map = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Pooled:
    """What the stations share. Lists are by group of outputs, and arrays start with the fit."""

    problem: Problem
    equations: list[Array]
    analysed: list[int]  # the terms whose corrections are carried to other places
    priors: Sequence[Array] = ()
    analysed_priors: Sequence[Array] = ()


class Solved(NamedTuple):
    """One group's results. Each array starts with the station."""

    corrections: Array  # (station, fit, column, output)
    squared_errors: Array  # (station, output), with the corrections
    analysed: Array  # (station, fit, analysed term, output): corrections on those terms alone
    gram: Array  # (station, fold, analysed term, analysed term)
    right: Array  # (station, fold, analysed term, output), for the fit without that fold


def by_fit(folds: Array) -> Array:
    return np.asarray(np.tensordot(FITS, folds, 1))


def distinct(function: Callable[[Any], Any], products: Sequence[Any]) -> list[Any]:
    """`function` of each group's products. Groups that are observed together share both."""
    found = {key: function(one) for key, one in {id(one): one for one in products}.items()}
    return [found[id(one)] for one in products]


def with_priors(pooled: Pooled, products: Sequence[StationProducts], trusted: Array) -> Pooled:
    """Estimate how much stations differ, and scale that by what does best on withheld dates."""
    problem = pooled.problem
    priors: list[Array] = []
    analysed: list[Array] = []
    for group, one, equations in zip(problem.groups, products, pooled.equations, strict=True):
        known = np.flatnonzero((one.cases > 0) & trusted)
        folds = one.at(known[:: -(-known.size // PRIOR_STATIONS) or 1])
        # Which way the wind is sheltered at one station says little of the places around it.
        carried = [term for term in pooled.analysed if term not in group.compass_terms]
        spreads, errors = [], np.zeros(len(WIDTHS))
        for fit, (weights, equation) in enumerate(zip(FITS, equations, strict=True)):
            stations = np.tensordot(weights, folds, 1)
            spreads.append(
                [
                    prior_spread(stations, equation, terms, group.outputs)
                    for terms in (problem.local_terms, carried)
                ]
            )
            for k, width in enumerate(WIDTHS if fit else ()):
                own = shrunk_corrections(stations, equation, group.outputs, spreads[-1][0] * width)
                errors[k] += sums.squared_errors(
                    folds[fit - 1], equation + own, group.outputs
                ).sum()
        width = WIDTHS[errors.argmin()] if np.ptp(errors) > 0 else 1.0
        priors.append(np.array(spreads)[:, 0] * width)
        analysed.append(np.array(spreads)[:, 1])
    return replace(pooled, priors=priors, analysed_priors=analysed)


def solve_stations(
    pooled: Pooled, products: Sequence[StationProducts], run: Map
) -> tuple[list[Solved], dict[int, list[Selection]]]:
    """Every station's results, and for `single-station` the steps of its screening."""
    count, columns = products[0].stations, len(pooled.problem.centre)
    size = max(TASK_BYTES // (8 * FOLDS * columns**2), 1)
    starts = range(0, count, size)
    tasks = [_Stations(products, np.arange(k, min(k + size, count))) for k in starts]
    parts = list(run(_solve, pooled, tasks)) if tasks[1:] else [_solve(pooled, tasks[0])]
    solved = [
        Solved(*map(np.concatenate, zip(*group, strict=True)))
        for group in zip(*(part[0] for part in parts), strict=True)
    ]
    steps = {
        k + n: one for k, part in zip(starts, parts, strict=True) for n, one in part[1].items()
    }
    return solved, steps


@dataclass(frozen=True, eq=False)
class _Stations:
    """One task. Only its own stations' products are sent to another process."""

    products: Sequence[StationProducts]
    numbers: Array

    def __reduce__(self) -> tuple[Any, ...]:
        own = distinct(lambda one: one.only(self.numbers), self.products)
        return _Stations, (own, np.arange(len(self.numbers)))


def _solve(pooled: Pooled, task: _Stations) -> tuple[list[Solved], dict[int, list[Selection]]]:
    problem, terms = pooled.problem, pooled.analysed
    folds = distinct(lambda one: one.at(task.numbers), task.products)
    own, analysed = [], []
    steps: dict[int, list[Selection]] = {}
    for fit, weights in enumerate(FITS):
        stations = distinct(lambda one, w=weights: np.tensordot(w, one, 1), folds)  # type: ignore[misc]
        equations = [one[fit] for one in pooled.equations]
        each = list(zip(problem.groups, stations, equations, strict=True))
        if problem.method == "local":
            found, carried = (
                [
                    shrunk_corrections(s, e, g.outputs, p[fit])
                    for (g, s, e), p in zip(each, priors, strict=True)
                ]
                for priors in (pooled.priors, pooled.analysed_priors)
            )
        elif problem.method == "single-station":
            found, chosen = methods.own_equations(problem, stations, equations)
            carried, steps = found, steps if fit else chosen
        else:
            found = carried = [methods.mean_biases(problem, *one) for one in each]
        own.append(found)
        analysed.append([one[:, terms] for one in carried])
    solved = []
    for k, (group, held) in enumerate(zip(problem.groups, folds, strict=True)):
        equations_ = pooled.equations[k]
        right = sums.residual_products(held, equations_[1:, None], group.outputs)[:, :, terms]
        solved.append(
            Solved(
                np.stack([one[k] for one in own], axis=1),
                sums.squared_errors(held.sum(axis=0), equations_[0] + own[0][k], group.outputs),
                np.stack([one[k] for one in analysed], axis=1),
                sums.block(held, terms, terms).swapaxes(0, 1),
                right.swapaxes(0, 1),
            )
        )
    return solved, steps
