"""The four methods. Each gives a pooled equation, and each station's corrections to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression import products as sums
from gridmos.regression.screening import Rules, Selection, screen
from gridmos.regression.vector_models import fit_vector_model

METHODS = ("local", "bias-field", "generalized", "single-station")
YEAR_COVERED = 0.3  # the least variance of a harmonic of any phase; a whole year gives 0.5


@dataclass(frozen=True)
class Group:
    """Outputs that are fitted on the same cases, with the same terms and the same shrinkage."""

    outputs: list[int]
    screened_on: list[int]  # the outputs that choose its terms
    forced: list[int]
    candidates: list[int]
    vector_model: int | None = None  # Glahn's Model 1-4, on the first two forced terms
    inflated: bool = False
    # Terms that tie it to the compass, as u does a speed. They enter only under their ridge.
    compass_terms: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """One stratum's regression. Numbers are columns of its products; column 0 is the constant."""

    method: str
    rules: Rules
    groups: list[Group]
    centre: Array
    guess: Array  # (column, column): each output's first guess, as coefficients
    site_terms: list[int]  # those with a site constant in them
    local_terms: list[int]  # those that a station may correct
    min_station_cases: int
    seasonal_terms: list[int]  # those with a harmonic of the year in them
    year: list[int]  # cos_doy and sin_doy themselves
    clock_terms: list[int]  # the hour and the lead, and the lowest wind times those
    shape_terms: list[int]  # the others that are derived from the lowest wind
    site_ration: int = 0  # how many site terms screening may take
    # For each group, the ridge of each term that enters without being screened in
    ridges: tuple[Mapping[int, float], ...] = ()


Products = Sequence[Array]  # for each group: (station, column, column), or one such matrix


def pooled_equations(problem: Problem, totals: Products) -> tuple[list[Array], list[Selection]]:
    """Screen and fit each group. Groups that are screened on the same outputs share the result."""
    done: dict[tuple[int, ...], Selection] = {}
    equations, selections = [], []
    for number, (group, total) in enumerate(zip(problem.groups, totals, strict=True)):
        if (key := tuple(group.screened_on)) not in done:
            done[key] = screen(
                departures(problem, total),
                group.candidates,
                group.screened_on,
                problem.rules,
                forced=group.forced,
                rationed=problem.site_terms,
                ration=problem.site_ration,
            )
        selections.append(done[key])
        equations.append(fit_terms(problem, number, total, done[key].terms))
    return equations, selections


def fit_terms(problem: Problem, number: int, total: Array, terms: list[int]) -> Array:
    """The equations of group `number` on the terms that were screened in."""
    group = problem.groups[number]
    if group.vector_model:
        columns = [*group.forced[:2], *group.outputs]
        return fit_vector_model(group.vector_model, total, problem.centre, columns)
    ridges = problem.ridges[number] if problem.ridges else {}
    free = [term for term in terms if term not in group.compass_terms]
    fitted = sums.ridge_regress(departures(problem, total), free, ridges, group.outputs)
    return np.asarray(fitted + problem.guess[:, group.outputs])


def uncorrected(problem: Problem, number: int) -> Array:
    """The equations of group `number` that give its first guess."""
    outputs = problem.groups[number].outputs
    equations = problem.guess[:, outputs]
    equations[0] = problem.centre @ equations - problem.centre[outputs]
    return np.asarray(equations)


def departures(problem: Problem, total: Array) -> Array:
    """The products with each output's first guess taken off it."""
    if not problem.guess.any():
        return total
    change = np.eye(len(total)) - problem.guess
    return np.asarray(change.T @ total @ change)


def has_history(problem: Problem, cases: Array) -> Array:
    """The stations that get corrections of their own."""
    least = {"local": 0.1, "generalized": np.inf}.get(problem.method, problem.min_station_cases)
    return np.asarray(cases >= least - 1e-6)


def own_equations(
    problem: Problem, stations: Products, pooled: list[Array]
) -> tuple[list[Array], dict[int, list[Selection]]]:
    """`single-station`: corrections that turn the pooled equations into each station's own."""
    corrections = [np.zeros((len(s), *c.shape)) for s, c in zip(stations, pooled, strict=True)]
    selections, alone = {}, replace(problem, site_ration=0)
    for station in np.flatnonzero(has_history(problem, stations[0][:, 0, 0])).tolist():
        products = [s[station] for s in stations]
        own, selections[station] = pooled_equations(_for_record(alone, products[0]), products)
        for k, correction in enumerate(corrections):
            correction[station] = (own[k] - pooled[k]) * has_history(problem, products[k][0, 0])
    return corrections, selections


def covers_the_year(covariance: Array) -> bool:
    """From that of the year's cosine and sine. It takes about nine months."""
    return bool(np.linalg.eigvalsh(covariance)[0] >= YEAR_COVERED)


def _for_record(problem: Problem, products: Array) -> Problem:
    """Seasonal terms are not offered to a record that covers only part of the year."""
    spread = sums.block(sums.about_means(products), problem.year, problem.year) / products[0, 0]
    if len(problem.year) < 2 or covers_the_year(spread):
        return problem
    groups = [
        replace(
            g,
            candidates=[
                c for c in g.candidates if c in g.forced or c not in problem.seasonal_terms
            ],
        )
        for g in problem.groups
    ]
    return replace(problem, groups=groups)


def mean_biases(problem: Problem, group: Group, stations: Array, pooled: Array) -> Array:
    """`bias-field`: each station's mean error, taken off the constant."""
    corrections = sums.unbiased(stations, pooled, group.outputs) - pooled
    return np.asarray(corrections * has_history(problem, stations[:, :1, :1]))


def inflate(
    problem: Problem, group: Group, stations: Array, pooled: Array, corrections: Array
) -> tuple[Array, Array]:
    """Build speed' = mean + (speed - mean) / R into the coefficients.

    A single-station equation takes its own mean and R, and the others the pooled ones. Each
    station's bias is then measured on the inflated values, so that it stays unbiased.
    """
    total, outputs = stations.sum(axis=0), group.outputs

    def correlation(errors: Array, products: Array) -> float:
        return float(np.sqrt(np.clip(1 - errors / sums.variation(products, outputs), 0.04, 1))[0])

    equations = pooled + corrections
    errors = sums.squared_errors(stations, equations, outputs)
    r = correlation(sums.squared_errors(total, pooled, outputs), total)
    inflated = sums.unbiased(total, pooled / r, outputs)
    if problem.method == "local":
        equations = equations / correlation(errors.sum(axis=0), total)
    elif problem.method == "single-station":
        own = [correlation(e, products) for e, products in zip(errors, stations, strict=True)]
        equations = equations / np.array(own)[:, None, None]
    else:
        equations = equations / r
    corrections = sums.unbiased(stations, equations, outputs) - inflated
    corrections[np.abs(corrections) < 1e-14] = 0
    return inflated, corrections * has_history(problem, stations[:, :1, :1])
