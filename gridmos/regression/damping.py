"""How far to believe the kinds of term that an F test cannot judge, by cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression import products as sums
from gridmos.regression.methods import Problem, Products, departures, fit_terms, pooled_equations

RIDGES = (np.inf, 16, 4, 1.6, 0.8, 0.4, 0.2, 0.1, 0.03, 0.01, 0.001)
FEWEST_FOLDS, FEWEST_FOR_SITES = 3, 4


def with_damping(problem: Problem, by_date: Products, by_station: Products) -> Problem:
    """The products are each group's, in folds of dates and in folds of stations.

    An F test counts every case as evidence, but a site constant has one value for each station.
    The reports' methods screen in a limited number of those. `local` takes them all under a ridge,
    and likewise every term of the clock and every shape of the wind: they need no more input, and
    many that fail an F test alone help together. A shape or a tie to the compass may single out a
    station or a storm, so it must hold both on other dates and at other stations.
    """
    dates, stations = _filled(by_date, FEWEST_FOLDS), _filled(by_station, FEWEST_FOLDS)
    sites = _filled(by_station, FEWEST_FOR_SITES)
    if problem.method != "local":
        return _rationed(problem, sites[0][0]) if problem.site_terms and sites else problem
    # With one or two stations, what is true only there is what the equation is for.
    groups = [g if stations else replace(g, compass_terms=()) for g in problem.groups]
    problem = replace(problem, groups=groups, ridges=({},) * len(groups))
    for kind, cuts, cautious in (
        (problem.clock_terms, dates, False),
        (problem.shape_terms, dates + stations, True),
        (problem.site_terms, sites, True),
    ):
        terms = [
            [t for t in kind if t in g.candidates and t not in g.compass_terms] for g in groups
        ]
        problem = _damped(problem, terms, cuts, cautious=cautious)
    return _damped(problem, [g.compass_terms for g in groups], dates + stations, cautious=True)


def _filled(cut: Products, fewest: int) -> list[Products]:
    """The cut without its empty folds; or nothing, if too few are left."""
    folds = [products[products[:, 0, 0] > 0] for products in cut]
    return [folds] if min(map(len, folds)) >= fewest else []


def _rationed(problem: Problem, folds: Array) -> Problem:
    """With the number of site terms that does best for the first group in its `folds`."""
    first, total = replace(problem, groups=problem.groups[:1]), folds.sum(axis=0)
    outputs = first.groups[0].screened_on

    def error(ration: int) -> float:
        errors = np.zeros(len(outputs))
        for held in folds:
            rest = total - held
            chosen = pooled_equations(replace(first, site_ration=ration), [rest])[1][0].terms
            fitted = sums.regress(departures(problem, rest), chosen, outputs)
            errors += sums.squared_errors(departures(problem, held), fitted, outputs)
        return float((errors / sums.variation(total, outputs)).sum())

    rations = (0, 1, 2, 3, 4, 6, 9, len(problem.site_terms))
    return replace(problem, site_ration=min(rations, key=error))


def _damped(
    problem: Problem, terms: Sequence[Sequence[int]], cuts: list[Products], *, cautious: bool
) -> Problem:
    """With each group's `terms` under the strongest ridge that any of the `cuts` asks for. If
    `cautious`, and there is a first guess to fall back on, that is any within a standard error of
    the best."""
    if not any(terms) or not cuts:
        return problem
    totals, leeway = [folds.sum(axis=0) for folds in cuts[0]], cautious * problem.guess.any()
    selections = pooled_equations(problem, totals)[1]

    def under(ridges: Sequence[float]) -> Problem:
        each = zip(problem.ridges, terms, ridges, strict=True)
        return replace(problem, ridges=tuple({**old, **dict.fromkeys(t, r)} for old, t, r in each))

    def errors(k: int, folds: Array, ridge: float) -> list[float]:
        trial, chosen = under([ridge] * len(totals)), selections[k].terms
        fits = ((held, fit_terms(trial, k, totals[k] - held, chosen)) for held in folds)
        return [sums.squared_errors(*fit, problem.groups[k].outputs).sum() for fit in fits]

    def best(k: int, folds: Array) -> float:
        table = np.array([errors(k, folds, ridge) for ridge in RIDGES])
        excess = table - table[table.sum(axis=1).argmin()]
        allowed = leeway * excess.std(axis=1, ddof=1) * np.sqrt(len(folds))
        return float(RIDGES[np.flatnonzero(excess.sum(axis=1) <= allowed)[0]])

    return under([max(best(k, cut[k]) for cut in cuts) for k in range(len(totals))])
