"""Inflation: speed' = mean + (speed - mean) / R, so that forecasts vary as much as reports."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.training_set import TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.least_squares import Coefficients, CrossProducts, unbiased

LEAST_CORRELATION = 0.2


def correlation(observed: CrossProducts, errors: Array) -> Array:
    """R, from the sum of the squared errors."""
    return np.asarray(np.sqrt(np.clip(1 - errors / observed.variation, LEAST_CORRELATION**2, 1)))


def inflation(
    observed: CrossProducts, equations: Coefficients, r: Array | None = None
) -> Coefficients:
    """What must be added to whole equations to inflate them, by `r` or else by their own R."""
    equations = equations.on(observed.terms, observed.outputs)
    if r is None:
        r = correlation(observed, observed.after(equations).yy)
    return unbiased(observed, equations * (1 / r[..., None, :])) - equations


def inflated(shared: Coefficients, cases: TrainingSet) -> Coefficients:
    """A shared correction, with the mean and R of all the stations together."""
    whole = cases.before + shared
    observed = cases.observed.pooled(cases.predictand.scalar_group, whole.terms)
    return shared + inflation(observed, whole)


def inflated_at_stations(correction: LinearCorrection, cases: TrainingSet) -> LinearCorrection:
    """For stations with equations of their own: with the R of all those together, and each
    station's own mean. Any other place takes the inflated shared equation."""
    assert correction.own and correction.has_history is not None
    shared = inflated(correction.shared, cases)
    whole = cases.at_each_station(cases.before + correction.shared) + correction.own
    observed = cases.observed.by_station(cases.predictand.scalar_group, whole.terms)
    r = correlation(observed.total(), observed.after(whole).yy.sum(axis=0))
    added = inflation(observed, whole, r) - cases.at_each_station(shared - correction.shared)
    own = correction.own + added * correction.has_history[:, None, None]
    return replace(correction, shared=shared, own=own)
