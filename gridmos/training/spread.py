"""Fitting the size and shape of a model's errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array, weighted_quantile
from gridmos.core.errors import quietly
from gridmos.core.times import HOUR
from gridmos.model.predictands import Predictand
from gridmos.model.uncertainty import Spread, Widening, sized_by
from gridmos.numerics.loglinear import LogVariance, fit_log_variance
from gridmos.predictors.names import CONSTANT, ENSEMBLE_SPREAD

LEVELS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.5, 3.5, 141)])
STATION_PRIOR_CASES = 30
FITTED_CASES = 80_000  # about as many errors as set the slopes; all of them set the rest
WILDEST = 0.999  # larger errors count as this quantile, so that false reports do not set the width
SPELL = 6 * HOUR  # about as long as the errors stay alike
NEVER_NARROWS = ("remoteness", ENSEMBLE_SPREAD)


@dataclass(frozen=True, eq=False)
class Errors:
    """Of forecasts made without their own dates, or without their own station too (`station` -1).
    Each array's last axis is the case."""

    forecast: Array  # (output, case)
    error: Array  # (output, case): observed minus forecast
    covariates: Mapping[str, Array]  # besides the size of the forecast
    station: Array
    valid: Array
    fold: Array  # of dates
    support: Array
    weight: Array

    @classmethod
    def joined(cls, parts: Sequence[Errors]) -> Errors:
        def join(name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts], axis=-1)

        return cls(
            forecast=join("forecast"),
            error=join("error"),
            covariates={
                name: np.concatenate([part.covariates[name] for part in parts])
                for name in parts[0].covariates
            },
            station=join("station"),
            valid=join("valid"),
            fold=join("fold"),
            support=join("support"),
            weight=join("weight"),
        )


@quietly()  # a covariate that never varies, such as `backup`, is no news
def fit_spread(errors: Errors, predictand: Predictand, widening: Widening, stations: int) -> Spread:
    """A station's own spread is shrunk toward the common one."""
    ensemble = errors.covariates.get(ENSEMBLE_SPREAD, np.zeros(1))
    widest = float(np.quantile(np.append(ensemble[np.isfinite(ensemble)], 0), 0.9))
    others = {
        name: widening.covariate(name, one, widest) for name, one in errors.covariates.items()
    }
    names = ["size", "root_size", *others]
    sizes = dict(zip(predictand.outputs, np.abs(errors.forecast), strict=True))
    fits, offsets, quantiles = [], [], []
    for output, error in zip(predictand.outputs, errors.error, strict=True):
        size = sizes[sized_by(predictand, output)]
        x = np.stack([size, np.sqrt(size), *others.values()], axis=1, dtype=np.float32)
        found = _of_one_output(error / widening.of(errors.support), x, names, errors, stations)
        fits.append(found.fit)
        offsets.append(found.offsets)
        if output in predictand.scalars:
            quantiles.append(found.quantiles)
    # A record of n spells of weather predicts the next with 1 + 1/n times its own variance.
    coefficients = np.array([fit.coefficients for fit in fits])
    coefficients[:, 0] += np.log1p(1 / np.unique(errors.valid // SPELL).size)
    return Spread(
        predictand=predictand,
        widening=widening,
        covariates=[CONSTANT, *names],
        coefficients=coefficients,
        standard_errors=np.array([fit.standard_errors for fit in fits]),
        station_offsets=np.array(offsets),
        largest=np.array([np.nanquantile(sizes[name], 0.999) for name in predictand.scalars]),
        widest_ensemble=widest,
        levels=LEVELS,
        quantiles=np.array(quantiles),
    )


class _OfOneOutput(NamedTuple):
    fit: LogVariance
    offsets: Array  # for each station
    quantiles: list[Array]  # of the scaled errors: at stations, and elsewhere


def _of_one_output(
    error: Array, covariates: Array, names: list[str], cases: Errors, stations: int
) -> _OfOneOutput:
    used = np.isfinite(error)
    error, covariates = error[used], covariates[used]
    station, fold, weight = cases.station[used], cases.fold[used], cases.weight[used]
    tamed = np.minimum(np.abs(error), np.quantile(np.abs(error), WILDEST))
    fit = _fit(tamed, covariates, weight, names)
    variance = fit.variance(covariates)
    sums = np.zeros((2, stations + 1, cases.fold.max(initial=0) + 1))  # the last is no station
    np.add.at(sums[0], (station, fold), weight * tamed**2 / variance)
    np.add.at(sums[1], (station, fold), weight)
    sums[:, -1] = 0
    # An error must not help to set the spread by which it is judged.
    withheld = variance_offsets(*(sums.sum(axis=2, keepdims=True) - sums))
    z = error / np.sqrt(variance * np.exp(withheld[station, fold]))
    kinds = (kind if kind.any() else ~kind for kind in (station >= 0, station < 0))
    return _OfOneOutput(
        fit=fit,
        offsets=variance_offsets(*sums.sum(axis=2))[:-1],
        quantiles=[weighted_quantile(z[kind], weight[kind], LEVELS) for kind in kinds],
    )


def variance_offsets(ratios: Array, count: Array) -> Array:
    """What a place adds to the logarithm of the variance, from the sum of its errors' squares,
    each over its usual variance."""
    return np.asarray(np.log((ratios + STATION_PRIOR_CASES) / (count + STATION_PRIOR_CASES)))


def _fit(errors: Array, covariates: Array, weight: Array, names: list[str]) -> LogVariance:
    some = np.random.default_rng(0).random(len(errors)) * len(errors) < FITTED_CASES
    errors, covariates, weight = errors[some], covariates[some], weight[some]
    fit = fit_log_variance(errors, covariates, weight)
    for k, name in enumerate(names):
        if name in NEVER_NARROWS and fit.coefficients[1 + k] < 0:
            covariates[:, k] = 0
            fit = fit_log_variance(errors, covariates, weight)
    return fit
