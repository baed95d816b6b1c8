"""How well a linear correction fits the cases that it was fitted on, as the old papers state it."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.training_set import TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.model.stored.writing import Statistics


def statistics(correction: LinearCorrection, cases: TrainingSet) -> Statistics:
    weights, left, own = cases.reliability, cases.after(correction.shared), correction.own
    own = own.used() if own else None
    means: list[Array] = []
    variances: list[Array] = []
    for group in cases.groups:
        observed = cases.observed.pooled(group, (), weights)
        errors = left.by_station(group, own.terms if own else ())
        own_errors = errors.after(own) if own else errors
        squares = [observed.variation, weights @ errors.yy, weights @ own_errors.yy]
        means.append(observed.output_means)
        variances.append(np.maximum(squares, 0) / observed.weight)
    observed_variance, pooled, at_stations = np.concatenate(variances, axis=1)
    return Statistics(
        mean=np.concatenate(means),
        standard_deviation=np.sqrt(observed_variance),
        standard_error=np.sqrt(pooled),
        station_error=np.sqrt(at_stations),
        correlation=np.sqrt(np.maximum(1 - pooled / observed_variance, 0)),
    )
