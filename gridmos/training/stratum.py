"""Fit one stratum: its equations, its analysis, and the equations that cross-validate them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gridmos.core.arrays import Array
from gridmos.predictors.names import ingredients
from gridmos.regression import methods
from gridmos.regression import products as sums
from gridmos.regression.damping import with_damping
from gridmos.regression.methods import Problem
from gridmos.regression.screening import Selection
from gridmos.regression.sums import StationProducts
from gridmos.training.recipe import Recipe, problem_of
from gridmos.training.spreading import Analysed, analyse, analysed_terms, lean_on_neighbours
from gridmos.training.stations import (
    Map,
    Pooled,
    Solved,
    by_fit,
    distinct,
    solve_stations,
    with_priors,
)
from gridmos.training.weights import evened, reliability

FEWEST_CASES = 10
STATION_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients are (..., term, output), for the terms as they are, not centred."""

    terms: list[str]
    means: Array  # of each term
    guess: Array
    pooled: Array
    corrections: Array  # (station, ...)
    cases: Array  # at each station
    has_history: Array
    suspect: Array
    unchecked: list[str]  # the outputs that have too few cases outside one fold
    statistics: dict[str, Array]  # of each output
    selections: list[Selection]  # of each group
    station_selections: dict[int, list[Selection]]
    analysed: Analysed | None
    without_fold: Array  # (station, fold, ...): the equations fitted without those dates
    without_station: Array  # the same, fitted without the station too
    remoteness: Array  # (station, output): the variance that the analysis from the others leaves


def fit_stratum(
    recipe: Recipe,
    terms: list[str],
    products: Sequence[StationProducts],
    places: Array,
    doubt: float,
    run: Map,
) -> Fit:
    """`products` are by group of outputs. `places` are the stations' analysis points.

    `doubt` is the share of a station's own corrections that is taken for passing weather.
    """
    cases = products[recipe.output_groups.index((recipe.predictand.scalar,))].cases
    problem = problem_of(recipe, terms, products[0].centre, _fixed(terms, products[0]))
    weights = reliability(problem, products[: len(recipe.predictand.groups)])
    fold = (np.cumsum(cases > 0) - 1) % STATION_FOLDS
    pools = fold == np.arange(STATION_FOLDS)[:, None]

    def shares(one: StationProducts) -> Array:
        return weights * evened(one.cases) if recipe.refines else weights

    parts = distinct(lambda one: by_fit(one.pooled(pools * shares(one))), products)  # (fit, pool)
    by_date = distinct(lambda one: one.pooled(shares(one)[None])[:, 0], products)
    by_station = [one[0] for one in parts]
    problem = with_damping(problem, by_date, by_station)
    scarce = [_scarce(one) for one in parts]
    equations, selections, elsewhere = _pooled_equations(problem, parts, scarce)
    pooled = Pooled(problem, equations, analysed_terms(recipe, terms, selections))
    if problem.method == "local":
        pooled = with_priors(pooled, products, weights == 1)
    solved, station_selections = solve_stations(pooled, products, run)
    history = [methods.has_history(problem, one.cases) for one in products]
    has_history = history[0] if problem.method == "single-station" else np.any(history, axis=0)
    final, own = _inflated(problem, products, equations, [one.corrections for one in solved])
    without_station = (np.concatenate(elsewhere, -1) + final - np.concatenate(equations, -1))[
        fold, 1:
    ]
    analysed, remoteness = None, np.ones((len(cases), len(recipe.outputs)))
    if problem.method in ("local", "bias-field") and has_history.any():
        used = [one & (weights == 1) for one in history]
        analysed, from_others, remoteness = analyse(
            recipe, pooled, terms, solved, used, parts, places
        )
        without_station[:, :, pooled.analysed] += from_others
        # A station that observes only some outputs takes the analysis for the others
        lacking = np.repeat(
            has_history & ~np.array(history), [len(g) for g in recipe.output_groups], 0
        )
        if (share := np.maximum(lacking.T, doubt * (problem.method == "local"))).any():
            lean_on_neighbours(own, share, analysed, from_others, pooled.analysed, places)
        values = analysed.values
        values[:, 0] -= np.einsum("t,sto->so", problem.centre[pooled.analysed], values)

    def uncentred(equations: Array, *, correction: bool = False) -> Array:
        result = equations[..., : len(terms), :].copy()
        result[..., 0, :] -= np.einsum("t,...to->...o", problem.centre[: len(terms)], result)
        result[..., 0, :] += 0 if correction else problem.centre[len(terms) :]
        return np.asarray(result)

    return Fit(
        terms,
        np.concatenate([[1], problem.centre[1 : len(terms)]]),
        problem.guess[: len(terms), len(terms) :],
        uncentred(final[0]),
        uncentred(own[:, 0] * has_history[:, None, None], correction=True),
        cases,
        has_history,
        weights < 1,
        [name for group in compress(recipe.predictand.groups, map(any, scarce)) for name in group],
        _statistics(problem, parts, equations, solved, distinct(shares, products)),
        selections,
        station_selections,
        analysed,
        uncentred(final[1:] + own[:, 1:]),
        uncentred(without_station),
        remoteness,
    )


def _fixed(terms: list[str], products: StationProducts) -> list[str]:
    """The user's own variables that never change at a station, and so are site constants."""

    def is_fixed(column: int) -> bool:
        mean, square = products.moments(np.eye(len(products.columns))[column])
        return bool((square - mean**2).sum() <= sums.FLAT * square.sum())

    own = (term for term in terms[1:] if ingredients([term], "own"))
    return [term for term in own if is_fixed(terms.index(term))]


def _pooled_equations(
    problem: Problem, parts: list[Array], scarce: list[Array]
) -> tuple[list[Array], list[Selection], list[Array]]:
    """Each group's equations by fit; the screening on all dates; and by (pool, fit), the equations
    without that pool of stations. Each fit repeats the screening.

    Where too little is left to fit, the first guess stands in, so that what is withheld cannot
    vouch for itself. With no first guess, the fit that includes it does.
    """
    equations: list[list[Array]] = [[] for _ in parts]
    elsewhere: list[list[Array]] = [[] for _ in parts]
    corrects = problem.guess.any()
    for fit in range(len(parts[0])):
        pools = [one[0 if few[fit] else fit] for one, few in zip(parts, scarce, strict=True)]
        totals = [one.sum(axis=0) for one in pools]
        found, selections = methods.pooled_equations(problem, totals)
        for k, (total, selection) in enumerate(zip(totals, selections, strict=True)):
            stand_in = methods.uncorrected(problem, k) if corrects else found[k]
            equation = stand_in if scarce[k][fit] else found[k]
            most = total[0, 0] - len(selection.terms) - FEWEST_CASES
            refitted = []
            for held in pools[k]:
                if not held[0, 0]:
                    refitted.append(equation)
                elif held[0, 0] >= most or (corrects and scarce[k][fit]):
                    refitted.append(stand_in)
                else:
                    refitted.append(methods.fit_terms(problem, k, total - held, selection.terms))
            equations[k].append(equation)
            elsewhere[k].append(np.array(refitted))
        if not fit:
            whole = selections
    return [np.array(one) for one in equations], whole, [np.stack(one, 1) for one in elsewhere]


def _scarce(parts: Array) -> Array:
    """For each fit, whether nearly all of a group's cases lie in the fold that it withholds."""
    cases = parts[..., 0, 0].sum(axis=1)
    return np.asarray(cases < min(FEWEST_CASES, cases[0] / 2))


def _inflated(
    problem: Problem, products: Sequence[StationProducts], pooled: list[Array], own: list[Array]
) -> tuple[Array, Array]:
    """The pooled equations by fit, and the corrections by (station, fit); inflated if asked."""
    pooled = [one.copy() for one in pooled]
    for k, group in enumerate(problem.groups):
        if group.inflated:
            stations = products[k].at(np.arange(products[k].stations)).sum(axis=0)
            for fit, equations in enumerate(pooled[k]):
                given = problem, group, stations, equations, own[k][:, fit]
                pooled[k][fit], own[k][:, fit] = methods.inflate(*given)
    return np.concatenate(pooled, axis=-1), np.concatenate(own, axis=-1)


def _statistics(
    problem: Problem,
    parts: list[Array],
    plain: list[Array],
    solved: list[Solved],
    shares: list[Array],
) -> dict[str, Array]:
    """Before any inflation: of the pooled equations, and of the stations' own."""
    rows = []
    for k, group in enumerate(problem.groups):
        total, outputs = parts[k][0].sum(axis=0), group.outputs
        cases, spread = max(total[0, 0], 1), sums.variation(total, outputs)
        errors = np.maximum(sums.squared_errors(total, plain[k][0], outputs), 0)
        final = shares[k] @ solved[k].squared_errors
        mean = problem.centre[outputs] + total[0, outputs] / cases
        roots = np.sqrt(np.maximum([spread, errors, final], 0) / cases)
        rows.append([mean, *roots, np.sqrt(np.maximum(1 - errors / spread, 0))])
    names = ("mean", "standard_deviation", "standard_error", "station_error", "correlation")
    return dict(zip(names, np.concatenate(rows, axis=1), strict=True))
