"""Whether the terrain helps, at stations that the fit did not see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import listing
from gridmos.methods.method import Method
from gridmos.methods.training_set import TrainingSet
from gridmos.model.equation import Equation, Trust
from gridmos.training.scoring import score_name
from gridmos.training.trust import losses

LEAST_GAIN = 0.005


def terrain_verdict(method: Method, cases: TrainingSet, equation: Equation) -> str:
    """A sentence; or none, if the method has no terms of the terrain or too few stations."""
    plain, predictand = method.without_terrain(), cases.predictand
    if plain == method or len(cases.station_folds()) < 2:
        return ""
    gains = 1 - _errors(method, cases, equation) / _errors(plain, cases, equation)
    each = zip(predictand.groups, gains, strict=True)
    changes = listing(f"{score_name(predictand, group)} by {-gain:+.1%}" for group, gain in each)
    outcome = "helps" if gains.mean() > LEAST_GAIN else "does not help"
    return f"The terrain {outcome} at left-out stations: it changes {changes}."


def _errors(method: Method, cases: TrainingSet, equation: Equation) -> Array:
    """For each group of outputs."""
    predictand, sample = cases.predictand, cases.sample
    made = np.full((len(cases.outputs), len(sample)), np.nan, np.float32)
    equation = replace(equation, trust=Trust.full(cases.outputs, cases.first_guess))
    for stations in cases.station_folds():
        rest, held = cases.without(stations=stations), sample.where(stations[sample.station])
        if len(held) and all(rest.reports(group).any() for group in predictand.groups):
            given = held.values(rest.network), held.places(rest.network), (1, len(held))
            refitted = replace(equation, correction=method.fit_elsewhere(rest))
            made[:, stations[sample.station]] = refitted(*given)[:, 0]
    if cases.earlier:
        made += sample.evaluated(cases.earlier, cases.network)
    return np.array(
        [
            np.nanmean(losses(predictand, group, made, sample.observed)) ** (1 / len(group))
            for group in predictand.groups
        ]
    )
