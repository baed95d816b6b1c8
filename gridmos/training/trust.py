"""How far the withheld forecasts justify leaving the raw model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.times import DAY, HOUR
from gridmos.methods.method import Method
from gridmos.methods.training_set import Group, TrainingSet
from gridmos.model.equation import Equation, Trust
from gridmos.model.predictands import Predictand
from gridmos.numerics.least_squares import numbers_of
from gridmos.training.withholding import Withheld

SHARES = np.linspace(0, 1, 21)
STANDARD_ERRORS = 1.0  # by which a correction must beat the raw model
WORTHWHILE = 0.001  # the share of the error that a change must save
FEWEST_BLOCKS = 8
FEWEST_STATIONS = 4  # fewer may agree by chance, and so do not speak for other places


def losses(predictand: Predictand, group: Group, forecast: Array, observed: Array) -> Array:
    """For each case, the squared error of a vector or the absolute error of a scalar."""
    rows = numbers_of(group, predictand.outputs)
    error = np.maximum(forecast[rows], predictand[group[0]].lowest) - observed[rows]
    return np.asarray((error**2).sum(axis=0) if group == predictand.vector else np.abs(error[0]))


def trusted(
    method: Method, cases: TrainingSet, equation: Equation, trial: Withheld
) -> tuple[Equation, Withheld]:
    """The equation and its forecasts, with each correction scaled by the share that did best."""
    predictand, start = cases.predictand, trial.start
    if start is None or equation.first_guess is None:
        return equation, trial
    trust = Trust.full(cases.outputs, equation.first_guess)
    for group in predictand.groups:
        # Inflation is meant to raise the error.
        if not (method.inflate and group == predictand.scalar_group):
            rows = numbers_of(group, cases.outputs)
            trust.known[rows], trust.elsewhere[rows] = _shares(
                method, cases, equation, trial, group
            )
    known = start + trust.known[: len(start), None] * (trial.known - start)
    elsewhere = trial.elsewhere
    if elsewhere is not None:
        elsewhere = start + trust.elsewhere[: len(start), None] * (elsewhere - start)
    return replace(equation, trust=trust), replace(trial, known=known, elsewhere=elsewhere)


def _shares(
    method: Method, cases: TrainingSet, equation: Equation, trial: Withheld, group: Group
) -> tuple[float, float]:
    """At known stations, and elsewhere. Without corrections of their own, stations are like any
    other place."""
    sample = trial.cases
    has_own = equation.correction.is_own(np.arange(cases.network.size)).any()
    places = cases.network.neighbourhoods[sample.station]
    blockings = (sample.time // DAY, sample.time // HOUR)
    dates = next((one for one in blockings if np.unique(one).size >= FEWEST_BLOCKS), places)
    known = _best_share(cases.predictand, group, trial, trial.known, [dates])
    if has_own and method.station_folds(cases) and np.unique(places).size < FEWEST_STATIONS:
        return known, 0.0
    if trial.elsewhere is None:
        return known, known
    elsewhere = _best_share(cases.predictand, group, trial, trial.elsewhere, [dates, places])
    elsewhere = min(known, elsewhere)
    return (known if has_own else elsewhere), elsewhere


def _best_share(
    predictand: Predictand, group: Group, trial: Withheld, forecast: Array, blockings: list[Array]
) -> float:
    """0 unless the gain stands out from how it varies between the blocks of cases, in each of the
    `blockings`; 1 unless less does better."""
    start = trial.start
    assert start is not None

    def loss(share: float) -> Array:
        each = losses(predictand, group, start + share * (forecast - start), trial.observed)
        return np.asarray(np.nan_to_num(each) * trial.cases.weight)

    totals = np.array([loss(share).sum() for share in SHARES])
    best = 1.0 if totals[-1] - totals.min() < WORTHWHILE * totals[0] else SHARES[totals.argmin()]
    gain = loss(0) - loss(best)
    by_block = (np.bincount(np.unique(key, return_inverse=True)[1], gain) for key in blockings)
    error = max(one.std() * one.size / np.sqrt(max(one.size - 1, 1)) for one in by_block)
    return float(best) if gain.sum() > max(STANDARD_ERRORS * error, WORTHWHILE * totals[0]) else 0.0
