"""Best's (1980) equivalent single station, and its bias field."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.carrying import OptimalInterpolation, StationFits
from gridmos.methods.generalized import Generalized
from gridmos.methods.training_set import Group, TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.least_squares import Coefficients


@dataclass(frozen=True)
class BiasField(Generalized):
    """One equation for all, plus each station's mean error. Between the stations, those errors
    are interpolated.

    correction = generalized operator + bias(place)
    """

    name = "bias-field"

    interpolation: OptimalInterpolation = field(default_factory=OptimalInterpolation)

    def fit(self, cases: TrainingSet) -> LinearCorrection:
        pooled = super().fit(cases)
        biases = self._biases(cases, pooled.shared)
        carried = self.interpolation.carry(biases)
        # A station that has observed only some outputs takes its neighbours' bias for the others.
        own, has_history = Coefficients.none(cases.outputs, cases.network.size), []
        for group, fits in biases.items():
            has_history.append(self._has_history(cases, group))
            own += fits.coefficients * has_history[-1][:, None, None]
        if (np.any(has_history, axis=0) != np.all(has_history, axis=0)).any():
            nearby = carried.at_network(cases.network)
            for group, has in zip(biases, has_history, strict=True):
                own += nearby.on(nearby.terms, group) * ~has[:, None, None]
        return replace(
            pooled,
            own=own,
            has_history=np.any(has_history, axis=0),
            carried=carried,
            carried_fades=cases.first_guess is None,
        )

    def tuned(self, cases: TrainingSet) -> Self:
        rationed = super().tuned(cases)
        biases = self._biases(cases, Generalized.fit(rationed, cases).shared)
        interpolation = self.interpolation.checked(biases, cases).tuned(biases, cases)
        return replace(rationed, interpolation=interpolation)

    def _biases(self, cases: TrainingSet, shared: Coefficients) -> dict[Group, StationFits]:
        left, is_sound, found = cases.after(shared), cases.reliability == 1, {}
        for group in cases.groups:
            errors = left.by_station(group)
            means = errors.equations(errors.output_means[:, None])
            found[group] = StationFits(means, errors, self._has_history(cases, group) & is_sound)
        return found

    def _has_history(self, cases: TrainingSet, group: Group) -> Array:
        return np.asarray(cases.reports(group) >= max(self.min_station_cases, 1) - 1e-6)
