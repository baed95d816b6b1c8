"""What every method has. Folds, trust, support, saturation and the spread are not its business."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.terms import Offer, screened_terms
from gridmos.methods.training_set import TrainingSet
from gridmos.model.correction import Correction
from gridmos.numerics.screening import Rules


@dataclass(frozen=True)
class Method(ABC):
    """Its fields are its settings. These are the ones that `train` passes to any method."""

    name: ClassVar[str]
    max_terms: ClassVar[int] = Rules.max_terms  # unless the user says otherwise
    stations_only: ClassVar[bool] = False  # it gives no forecast at other places
    places: ClassVar[str] = "known stations"  # what its scores call those that it learnt from

    rules: Rules = Rules()  # noqa: RUF009  (frozen)
    vector_model: int | None = None
    separate_speed: bool = False
    inflate: bool = False
    min_station_cases: int = 30

    @abstractmethod
    def fit(self, cases: TrainingSet) -> Correction:
        """The departure of the observations from the first guess."""

    def fit_elsewhere(self, cases: TrainingSet) -> Correction:
        """The same as `fit` at any place that is not by a station. It may be quicker."""
        return self.fit(cases)

    def tuned(self, cases: TrainingSet) -> Self:
        """With the settings that it searches for. They are chosen once, and kept in every fold."""
        return self

    def station_folds(self, cases: TrainingSet) -> list[Array]:
        """Masks of the stations that are left out together, to judge it at other places."""
        return cases.station_folds()

    def without_terrain(self) -> Self:
        """The same, less any terms of the terrain that it adds by itself."""
        return self

    def candidates(self, offer: Offer) -> list[str]:
        """The terms that it derives for screening, beside the input's own predictors."""
        return screened_terms(offer)

    def fixed_terms(self, offer: Offer) -> list[str]:
        """The terms that it always uses."""
        return []

    def precision(self, raw_speed: Array) -> Array:
        """How much cases count in the fit, given the first guess of their wind speed."""
        return np.ones(1)
