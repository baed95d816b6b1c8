"""Fit one stratum: its equations, its analysis, and the errors that it makes out of sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridmos.analysis.tuning import Corrections, Tuned, left_out, tune
from gridmos.core.arrays import Array
from gridmos.predictors.names import CONSTANT, ingredients
from gridmos.regression import methods
from gridmos.regression import products as sums
from gridmos.regression.methods import Problem, Products
from gridmos.regression.sample import FOLDS, Sample
from gridmos.regression.screening import Selection
from gridmos.training.recipe import Recipe, problem_of

WIDTHS = (0.25, 0.5, 0.7, 1.0, 1.5, 2.5)  # multiples of the estimated prior, tried by the folds


@dataclass(frozen=True, eq=False)
class Analysed:
    """The corrections that are carried to other places."""

    terms: list[str]
    values: Array  # (station, term, output); missing for a station that takes no part
    tuned: Tuned
    ratios: Array  # for each output
    rejected: Array  # the numbers of the stations that failed the buddy check


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients are (..., term, output), for the terms as they are, not centred."""

    terms: list[str]
    means: Array  # of each term
    pooled: Array
    corrections: Array  # (station, ...)
    cases: Array  # at each station
    has_history: Array
    statistics: dict[str, Array]  # of each output
    selections: list[Selection]  # of each group
    station_selections: dict[int, list[Selection]]
    analysed: Analysed | None
    without_fold: Array  # (fold, station, ...): the equations fitted without those dates
    without_station: Array  # (station, ...): the equations fitted without that station
    remoteness: Array  # (station, output): the variance that the analysis from the others leaves


@dataclass(frozen=True, eq=False)
class _Equations:
    pooled: list[Array]  # for each group
    corrections: list[list[Array]]  # for each group and each width
    selections: list[Selection]
    station_selections: dict[int, list[Selection]]


def station_products(
    recipe: Recipe, sample: Sample, terms: list[str], fold: int | None = None
) -> list[Array]:
    """Each group's products. Groups that have values in the same cases share one array."""
    found: dict[int, Array] = {}
    for group in recipe.output_groups:
        if (count := sample.present(group[0])) not in found:
            found[count] = sample.products([*terms, *recipe.outputs], [*terms, *group], fold)
    return [found[sample.present(group[0])] for group in recipe.output_groups]


def fit_stratum(
    recipe: Recipe, sample: Sample, terms: list[str], stations: Products, places: Array
) -> Fit:
    """`places` holds the stations as the analysis takes them."""
    problem = methods.with_site_settings(problem_of(recipe, sample, terms), stations)
    whole = _solve(problem, stations)
    widths, without_fold = _cross_validate(recipe, problem, sample, terms, stations, whole)
    pooled, corrections = _finish(problem, stations, whole, widths)
    without_station = _without_own_fold(problem, stations, whole, pooled)
    remoteness = np.ones((sample.stations, len(recipe.outputs)))
    analysed = None
    names = [CONSTANT, *terms]
    if recipe.method in ("local", "bias-field") and methods.has_history(problem, stations[0]).any():
        columns = [names.index(term) for term in _analysed_terms(recipe, names, whole)]
        values, tuned, rejected, from_others, remoteness = _analyse(
            recipe, problem, stations, pooled, columns, places
        )
        without_station[:, columns] += from_others
        values[:, 0] -= np.einsum("t,sto->so", problem.centre[columns], values)
        ratios = np.repeat(tuned.ratios, [len(group.outputs) for group in problem.groups])
        analysed = Analysed([names[c] for c in columns], values, tuned, ratios, rejected)

    def uncentred(equations: Array, *, correction: bool = False) -> Array:
        result = equations[..., : len(names), :].copy()
        result[..., 0, :] -= np.einsum("t,...to->...o", problem.centre[: len(names)], result)
        result[..., 0, :] += 0 if correction else problem.centre[len(names) :]
        return np.asarray(result)

    return Fit(
        names,
        np.concatenate([[1], problem.centre[1 : len(names)]]),
        uncentred(np.concatenate(pooled, axis=-1)),
        uncentred(np.concatenate(corrections, axis=-1), correction=True),
        stations[0][:, 0, 0].round().astype(int),
        methods.has_history(problem, stations[0]),
        _statistics(problem, stations, whole.pooled, pooled, corrections),
        whole.selections,
        whole.station_selections,
        analysed,
        uncentred(without_fold),
        uncentred(without_station),
        remoteness,
    )


def _solve(problem: Problem, stations: Products) -> _Equations:
    pooled, selections = methods.pooled_equations(problem, [s.sum(axis=0) for s in stations])
    each = list(zip(problem.groups, stations, pooled, strict=True))
    if problem.method == "single-station":
        own, chosen = methods.own_equations(problem, stations, pooled)
        return _Equations(pooled, [[one] for one in own], selections, chosen)
    if problem.method == "local":
        tried = [methods.local_corrections(*one, problem.local_terms, WIDTHS) for one in each]
    else:
        tried = [[methods.mean_biases(problem, *one)] for one in each]
    return _Equations(pooled, tried, selections, {})


def _finish(
    problem: Problem, stations: Products, solved: _Equations, widths: list[int]
) -> tuple[list[Array], list[Array]]:
    """Each group's pooled equations and corrections, at the chosen width and inflated if asked."""
    pooled = list(solved.pooled)
    corrections = [tried[width] for tried, width in zip(solved.corrections, widths, strict=True)]
    for k, group in enumerate(problem.groups):
        if group.inflated:
            pooled[k], corrections[k] = methods.inflate(
                problem, group, stations[k], pooled[k], corrections[k]
            )
    return pooled, corrections


def _cross_validate(
    recipe: Recipe,
    problem: Problem,
    sample: Sample,
    terms: list[str],
    stations: Products,
    whole: _Equations,
) -> tuple[list[int], Array]:
    """Repeat the screening and the fit without each fold of dates, and score on that fold."""
    errors = np.zeros((len(problem.groups), len(whole.corrections[0])))
    solved = []
    for fold in range(FOLDS):
        held = station_products(recipe, sample, terms, fold)
        rest = [all_ - part for all_, part in zip(stations, held, strict=True)]
        for products in rest:
            products[products[:, 0, 0] < 0.5] = 0
        if min(products[:, 0, 0].sum() for products in rest) < 10:
            solved.append(whole)  # nearly all cases are in one fold
            continue
        solved.append(one := _solve(problem, rest))
        for k, group in enumerate(problem.groups):
            tried = (one.pooled[k] + corrections for corrections in one.corrections[k])
            errors[k] += [sums.squared_errors(held[k], e, group.outputs).sum() for e in tried]
    widths = errors.argmin(axis=1).tolist()
    finished = (_finish(problem, stations, one, widths) for one in solved)
    return widths, np.array(
        [np.concatenate(pooled, -1) + np.concatenate(own, -1) for pooled, own in finished]
    )


def _without_own_fold(
    problem: Problem, stations: Products, whole: _Equations, final: list[Array]
) -> Array:
    """For each station, the pooled equations refitted without its tenth of the stations."""
    result = []
    for k in range(len(problem.groups)):
        fold, folds = methods.station_folds(stations[k])
        total, terms = folds.sum(axis=0), whole.selections[k].terms
        refitted = [
            methods.fit_terms(problem, k, total - held, terms)
            if total[0, 0] - held[0, 0] > len(terms) + 10
            else whole.pooled[k]
            for held in folds
        ]
        result.append((final[k] + np.array(refitted) - whole.pooled[k])[fold])
    return np.concatenate(result, axis=-1)


def _analysed_terms(recipe: Recipe, names: list[str], whole: _Equations) -> list[str]:
    """The constant; for `local`, also the leading wind, or else the first terms chosen."""
    if recipe.method != "local":
        return [CONSTANT]
    chosen = [names[column] for column in whole.selections[0].terms]
    leading = [term for term in recipe.leading_wind if term in names]
    plain = [term for term in chosen if not ingredients([term], "site", "observed", "time")]
    return [CONSTANT, *(leading or plain[:3])]


def _analyse(
    recipe: Recipe,
    problem: Problem,
    stations: Products,
    pooled: list[Array],
    columns: list[int],
    places: Array,
) -> tuple[Array, Tuned, Array, Array, Array]:
    """The corrections on `columns`, the settings, the stations rejected, and what each station
    gets from the others: corrections, and the variance that they leave."""
    used = np.flatnonzero(np.all([methods.has_history(problem, s) for s in stations[:2]], axis=0))
    sets, weights = [], []
    for group, products, equations in zip(problem.groups, stations, pooled, strict=True):
        if problem.method == "local":
            own = methods.local_corrections(group, products, equations, columns, [1.0])[0]
        else:
            own = methods.mean_biases(problem, group, products, equations)
        right = sums.residual_products(products, equations, group.outputs)[:, columns]
        gram = sums.block(products, columns, columns)
        sets.append(Corrections(own[:, columns], gram, right).at(used))
        error = sums.squared_errors(products.sum(axis=0), equations, group.outputs).sum()
        weights.append(float(len(sets) <= len(recipe.predictand.groups)) / max(error, 1e-12))
    tuned = tune(places[:, used], sets, weights)
    kept = used[tuned.accepted]
    shape = (len(stations[0]), len(columns), len(recipe.outputs))
    values, from_others, remoteness = np.full(shape, np.nan), np.zeros(shape), np.ones(shape[::2])
    first = 0
    for one, ratio in zip(sets, tuned.ratios, strict=True):
        outputs = slice(first, first := first + one.values.shape[2])
        values[kept, :, outputs] = own = one.values[tuned.accepted]
        from_others[kept, :, outputs], left = left_out(places[:, kept], own, ratio, tuned.scales)
        remoteness[kept, outputs] = left[:, None]
    return values, tuned, used[~tuned.accepted], from_others, remoteness


def _statistics(
    problem: Problem,
    stations: Products,
    plain: list[Array],
    pooled: list[Array],
    corrections: list[Array],
) -> dict[str, Array]:
    """Of the pooled equations before any inflation, and of the final ones at the stations."""
    rows = []
    for k, group in enumerate(problem.groups):
        total, outputs = stations[k].sum(axis=0), group.outputs
        cases, spread = max(total[0, 0], 1), sums.variation(total, outputs)
        errors = np.maximum(sums.squared_errors(total, plain[k], outputs), 0)
        final = sums.squared_errors(stations[k], pooled[k] + corrections[k], outputs).sum(axis=0)
        mean = problem.centre[outputs] + total[0, outputs] / cases
        roots = np.sqrt(np.maximum([spread, errors, final], 0) / cases)
        rows.append([mean, *roots, np.sqrt(np.maximum(1 - errors / spread, 0))])
    names = ("mean", "standard_deviation", "standard_error", "station_error", "correlation")
    return dict(zip(names, np.concatenate(rows, axis=1), strict=True))
