"""Forecasts of cases that the fit did not see, and how far they justify leaving the raw model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array, weighted_quantile
from gridmos.core.times import DAY
from gridmos.model.predictands import Predictand
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sample
from gridmos.training.stratum import Fit

SHARES = np.linspace(0, 1, 21)
EVIDENCE = 1.0  # standard errors by which a correction must beat the raw model
WORTHWHILE = 0.001  # the share of the error that a change must save
FEWEST_BLOCKS = 8
FEWEST_STATIONS = 4  # fewer may agree by chance, and so do not speak for other places
AT_ONCE = 1 << 11


@dataclass(frozen=True, eq=False)
class Withheld:
    """Arrays are (output, case), for the predictand's outputs."""

    cases: Sample
    observed: Array
    raw: Array | None  # the weather model's own forecast
    known: Array  # made without the case's dates
    elsewhere: Array  # made without its station too
    support: Array  # for each case, what its station has from the others


def withheld(recipe: Recipe, fit: Fit, cases: Sample, support: Array) -> Withheld:
    """`support` is what each station has from the others."""
    names, count = [*recipe.terms, *recipe.outputs, *recipe.watched], len(recipe.predictand.outputs)
    rows = [names.index(term) for term in fit.terms]

    def forecast(equations: Array) -> Array:
        out = np.empty((count, len(cases.station)))
        for part in (slice(k, k + AT_ONCE) for k in range(0, out.shape[1], AT_ONCE)):
            own = equations[cases.station[part], cases.fold[part], :, :count]
            out[:, part] = np.einsum("tn,nto->on", cases.columns[rows, part], own)
        return out

    known, elsewhere, raw = forecast(fit.without_fold), forecast(fit.without_station), None
    given = [term for term in recipe.raw if term in (*fit.terms, *recipe.watched)]
    if (guess := recipe.guess(given)) is not None:
        raw = guess[:, :count].T @ cases.columns[[names.index(term) for term in given]]
    support, observed = support[cases.station], cases.columns[len(recipe.terms) :][:count]
    if recipe.corrects:
        elsewhere = raw + support * (elsewhere - raw)
    return Withheld(cases, observed, raw, known, elsewhere, support)


def at_median(recipe: Recipe, fit: Fit, trial: Withheld) -> tuple[Fit, Withheld]:
    """The fit and its forecasts, with each scalar moved so that it is as often high as low.

    Least squares gives the mean, but a few strong winds pull that above the usual report.
    """
    if not recipe.refines or recipe.inflate:
        return fit, trial
    shifts = np.zeros(len(trial.known))
    for name in recipe.predictand.scalars:
        k = recipe.outputs.index(name)
        if (seen := np.isfinite(errors := trial.observed[k] - trial.known[k])).any():
            shifts[k] = weighted_quantile(errors[seen], trial.cases.weight[seen], 0.5)
    pooled, by_case = fit.pooled.copy(), shifts[:, None]
    pooled[0, : len(shifts)] += shifts
    known, elsewhere = trial.known + by_case, trial.elsewhere + trial.support * by_case
    return replace(fit, pooled=pooled), replace(trial, known=known, elsewhere=elsewhere)


def losses(
    predictand: Predictand, group: tuple[str, ...], forecast: Array, observed: Array
) -> Array:
    """For each case, the squared error of a vector or the absolute error of a scalar."""
    rows = [predictand.outputs.index(output) for output in group]
    error = np.maximum(forecast[rows], predictand[group[0]].lowest) - observed[rows]
    return np.asarray((error**2).sum(axis=0) if group == predictand.vector else np.abs(error[0]))


def trusted(recipe: Recipe, fit: Fit, trial: Withheld) -> tuple[Fit, Withheld, Array]:
    """The fit and its forecasts, with each correction scaled by the share of it that did best;
    and those shares, at known stations and elsewhere, as (2, output)."""
    shares, predictand, raw = np.ones((2, len(recipe.outputs))), recipe.predictand, trial.raw
    if raw is None or not recipe.corrects:
        return fit, trial, shares
    for group in predictand.groups:
        if not (recipe.inflate and group == (predictand.scalar,)):  # it is meant to raise the error
            columns = [recipe.outputs.index(output) for output in group]
            shares[:, columns] = np.array(_shares(recipe, group, fit, trial))[:, None]
    share, (here, there) = shares[0], shares[:, : len(raw), None]
    fit = replace(
        fit,
        pooled=fit.guess + share * (fit.pooled - fit.guess),
        corrections=share * fit.corrections,
        analysed=fit.analysed and replace(fit.analysed, values=share * fit.analysed.values),
    )
    known_, elsewhere_ = raw + here * (trial.known - raw), raw + there * (trial.elsewhere - raw)
    return fit, replace(trial, known=known_, elsewhere=elsewhere_), shares


def _shares(
    recipe: Recipe, group: tuple[str, ...], fit: Fit, trial: Withheld
) -> tuple[float, float]:
    """At known stations, and elsewhere. Without corrections of their own, stations are like any
    other place."""
    cases, stations, own = trial.cases, np.count_nonzero(fit.cases), fit.has_history.any()
    times = (cases.time // DAY, cases.time // 3600)
    dates = next((one for one in times if np.unique(one).size >= FEWEST_BLOCKS), cases.station)
    known = _best_share(recipe.predictand, group, trial, trial.known, [dates])
    if recipe.method == "single-station" or (stations == 1 and not own):
        return known, known
    if stations < FEWEST_STATIONS and own:
        return known, 0.0
    blockings = [dates, cases.station]
    elsewhere = min(known, _best_share(recipe.predictand, group, trial, trial.elsewhere, blockings))
    return (known if own else elsewhere), elsewhere


def _best_share(
    predictand: Predictand,
    group: tuple[str, ...],
    trial: Withheld,
    forecast: Array,
    blockings: list[Array],
) -> float:
    """0 unless the gain stands out from how it varies between the blocks of cases, in each of the
    `blockings`; 1 unless less does better."""
    assert trial.raw is not None
    raw, cases = trial.raw, trial.cases

    def loss(share: float) -> Array:
        each = losses(predictand, group, raw + share * (forecast - raw), trial.observed)
        return np.asarray(np.nan_to_num(each) * cases.weight)

    totals = np.array([loss(share).sum() for share in SHARES])
    best = 1.0 if totals[-1] - totals.min() < WORTHWHILE * totals[0] else SHARES[totals.argmin()]
    gain = loss(0) - loss(best)
    by_block = (np.bincount(np.unique(key, return_inverse=True)[1], gain) for key in blockings)
    error = max(one.std() * one.size / np.sqrt(max(one.size - 1, 1)) for one in by_block)
    return float(best) if gain.sum() > max(EVIDENCE * error, WORTHWHILE * totals[0]) else 0.0
