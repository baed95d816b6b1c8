"""Forecasts of cases that the fit did not see. They are made by the code that makes all others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.method import Method
from gridmos.methods.sample import Sample
from gridmos.methods.training_set import FOLDS, RunEach, TrainingSet
from gridmos.model.equation import Equation
from gridmos.numerics.least_squares import Coefficients, numbers_of
from gridmos.training.sets import FEWEST_CASES


@dataclass(frozen=True, eq=False)
class Withheld:
    """Arrays are (output, case), for the predictand's outputs."""

    cases: Sample
    observed: Array
    raw: Array | None  # the weather model's own forecast
    start: Array | None  # what the correction is added to: that, and any correction by the cells
    known: Array  # made without the case's dates
    elsewhere: Array | None  # made without its station and close neighbours too
    support: Array  # for each case, what its station has from the others
    unchecked: list[str]  # the outputs that have too few cases outside one fold of dates


class _Refit(NamedTuple):
    """The folds that it does without."""

    dates: int
    stations: int | None


@dataclass(frozen=True, eq=False)
class _Trial:
    method: Method
    cases: TrainingSet
    equation: Equation  # as it was fitted on all of them
    left_out: list[tuple[Array, TrainingSet]]  # each fold of stations, and the cases without it

    def scored_by(self, refit: _Refit) -> Array:
        """A mask of the sample."""
        sample = self.cases.sample
        theirs = refit.stations is None or self.left_out[refit.stations][0][sample.station]
        return np.asarray((sample.fold == refit.dates) & theirs)


def withheld_forecasts(
    method: Method, cases: TrainingSet, equation: Equation, raw: Coefficients | None, run: RunEach
) -> Withheld:
    """Every case of the sample is forecast by a refit without its fold of dates; and again by one
    without its fold of stations too."""
    sample, outputs = cases.sample, cases.predictand.outputs
    station_folds = method.station_folds(cases)
    station_folds = station_folds if len(station_folds) > 1 else []
    left_out = [(stations, cases.without(stations=stations)) for stations in station_folds]
    trial = _Trial(method, cases, equation, left_out)
    refits = [_Refit(*folds) for folds in product(range(FOLDS), [None, *range(len(left_out))])]
    refits = [refit for refit in refits if trial.scored_by(refit).any()]
    made = np.full((2, len(outputs), len(sample)), np.nan, np.float32)
    support = np.ones(len(sample), np.float32)
    for refit, (forecast, supports) in zip(refits, run(_withhold, trial, refits), strict=True):
        scored = trial.scored_by(refit)
        made[int(refit.stations is not None)][:, scored] = forecast
        if refit.stations is not None:
            support[scored] = supports
    rests = [cases.without(dates=[fold]) for fold in range(FOLDS)]
    unchecked = {output for rest in rests for output in _unfitted(rest, cases)}
    start = raw_made = None
    if raw is not None:
        start = raw_made = sample.evaluated(raw, cases.network)[: len(outputs)]
    if cases.earlier:
        earlier = sample.evaluated(cases.earlier, cases.network)[: len(outputs)]
        made, start = made + earlier, earlier + start
    return Withheld(
        cases=sample,
        observed=sample.observed[: len(outputs)],
        raw=raw_made,
        start=start,
        known=made[0],
        elsewhere=made[1] if station_folds else None,
        support=support,
        unchecked=[output for output in outputs if output in unchecked],
    )


def _withhold(trial: _Trial, refit: _Refit) -> tuple[Array, Array]:
    """For the cases that a refit is scored on: its forecasts (output, case), and their support."""
    cases, fit = trial.cases, trial.method.fit
    if refit.stations is not None:
        cases, fit = trial.left_out[refit.stations][1], trial.method.fit_elsewhere
    held = trial.cases.sample.where(trial.scored_by(refit))
    made = _refit_and_forecast(trial, fit, cases.without(dates=[refit.dates]), held)
    return made, held.places(cases.network).support


def _refit_and_forecast(
    trial: _Trial, fit: Callable[[TrainingSet], Any], rest: TrainingSet, held: Sample
) -> Array:
    """Where too little is left to fit, the first guess stands in, so that what is withheld cannot
    vouch for itself. With no first guess, the fit that includes it does."""
    outputs, unfitted = rest.predictand.outputs, _unfitted(rest, trial.cases)

    def forecast(equation: Equation, cases: TrainingSet) -> Array:
        given = held.values(cases.network), held.places(cases.network), (1, len(held))
        return equation(*given)[: len(outputs), 0]

    made = np.empty((len(outputs), len(held)), np.float32)
    if len(unfitted) < len(outputs):
        made = forecast(replace(trial.equation, correction=fit(rest)), rest)
    if unfitted:
        rows = numbers_of(unfitted, outputs)
        if rest.first_guess:
            made[rows] = held.evaluated(rest.first_guess, rest.network)[rows]
        else:
            made[rows] = forecast(trial.equation, trial.cases)[rows]
    return made


def _unfitted(rest: TrainingSet, whole: TrainingSet) -> list[str]:
    """The outputs of which too few cases are left."""
    return [
        output
        for group in whole.predictand.groups
        for output in group
        if rest.reports(group).sum() < min(FEWEST_CASES, whole.reports(group).sum() / 2)
    ]
