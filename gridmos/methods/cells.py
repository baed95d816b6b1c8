"""Learning on every cell of a gridded analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods import pooling
from gridmos.methods.method import Method
from gridmos.methods.terms import Offer
from gridmos.methods.training_set import FOLDS, Group, TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.cellwise import CellSums
from gridmos.numerics.least_squares import TINY, Coefficients, numbers_of, uncentred
from gridmos.numerics.ridge import ridge_regress
from gridmos.numerics.shrinkage import best_scale, errors_by_scale, prior_widths, shrunk
from gridmos.predictors.names import CONSTANT

PRIOR_CELLS = 300  # the priors are estimated on no more


@dataclass(frozen=True, eq=False)
class CellPrior:
    """What a cell's equation is shrunk toward, and how far it may depart from that."""

    first_guess: Coefficients
    shared: Coefficients
    centre: Array  # of each of its terms
    widths: Mapping[Group, Array]

    def new_sums(self, cells: int) -> CellSums:
        before = (self.first_guess + self.shared).on(self.shared.terms, self.shared.outputs)
        return CellSums(cells, self.centre, before.values)

    def corrections(self, sums: CellSums) -> tuple[Array, Array]:
        """Each cell's coefficients (term, output, cell), and the mean square of its errors."""
        outputs = self.shared.outputs
        parts = [sums.shrunk(one, numbers_of(group, outputs)) for group, one in self.widths.items()]
        coefficients = np.concatenate([part[0] for part in parts], axis=1)
        coefficients[0] -= np.tensordot(self.centre[1:].astype(np.float32), coefficients[1:], 1)
        coefficients += self.shared.values[..., None].astype(np.float32)
        return coefficients, np.concatenate([part[1] for part in parts]) / sums.weight.clip(TINY)


@dataclass(frozen=True, eq=False)
class CellFit(LinearCorrection):
    """The fit at some cells, with what it takes to repeat it at all the others."""

    prior: CellPrior | None = None
    usual_variance: Array | None = None  # of the errors that it leaves in each output


@dataclass(frozen=True)
class Cells(Method):
    """Each cell has an equation of its own, shrunk toward one that all cells share.

        correction(cell) = sum over terms k of (c_k + d_k(cell)) x term_k

    The terms are the wind, the daily cycle and any others that the user names. How much the cells
    really differ in each is estimated from a sample of them. That sample stands in for stations,
    so that this method is tuned and judged as the others are. `CellPrior` then fits every cell.
    """

    name = "cells"
    places = "analysed cells"

    # One analysis is one sample of the weather, however many cells it has. So the shared ridge is
    # worth so many analyses in which a term made no difference.
    shared_ridge: float = 3.0
    prior_scales: tuple[float, ...] = (0.25, 0.5, 0.7, 1.0, 1.5)  # those that `tuned` tries
    prior_scale: Mapping[Group, float] = field(default_factory=dict)  # what it finds

    def candidates(self, offer: Offer) -> list[str]:
        time = offer.time
        seasonal = [f"{part}*{season}" for season in time.seasonal for part in offer.main]
        return [*time.daily, *time.seasonal, *seasonal]

    def precision(self, raw_speed: Array) -> Array:
        return pooling.precision(raw_speed)

    def station_folds(self, cases: TrainingSet) -> list[Array]:
        """None, as it serves no other place."""
        return []

    def fit(self, cases: TrainingSet) -> CellFit:
        assert cases.first_guess
        shared, centre = self._shared(cases)
        own, widths, variances = Coefficients.none(cases.outputs, cases.network.size), {}, []
        for group in cases.groups:
            left = cases.after(shared).by_station(group, shared.terms).about(centre)
            widths[group] = prior_widths(left[_some(cases)]) * self.prior_scale.get(group, 1.0)
            fitted = shrunk(left, widths[group])
            own += uncentred(fitted, centre)
            variances.append(left.after(fitted).yy.sum(axis=0) / max(left.weight.sum(), TINY))
        return CellFit(
            shared=shared,
            own=own,
            has_history=cases.network.trained,
            prior=CellPrior(cases.first_guess, shared, centre, widths),
            usual_variance=np.concatenate(variances),
        )

    def tuned(self, cases: TrainingSet) -> Self:
        errors = {group: np.zeros(len(self.prior_scales)) for group in cases.groups}
        for fold in range(FOLDS):
            rest, held = cases.split(fold)
            shared, _ = self._shared(rest)
            for group in cases.groups:
                fitted, scored = (
                    one.after(shared).by_station(group, shared.terms, stations=_some(cases))
                    for one in (rest, held)
                )
                errors[group] += errors_by_scale(fitted, scored, self.prior_scales)
        scales = {group: best_scale(found, self.prior_scales) for group, found in errors.items()}
        return replace(self, prior_scale=scales)

    def _shared(self, cases: TrainingSet) -> tuple[Coefficients, Array]:
        """The shared equation, and the mean of each of its terms."""
        assert cases.first_guess
        terms = tuple(dict.fromkeys([CONSTANT, *cases.terms.candidates, *cases.first_guess.terms]))
        shared = Coefficients.none(cases.outputs)
        for group in cases.groups:
            products = cases.pooled(group, terms)
            centre = products.term_means
            products = products.about(centre)
            analyses = max(float(np.median(cases.reports(group)[cases.network.trained])), 1.0)
            penalties = self.shared_ridge / analyses * products.xx.diagonal()
            fitted = ridge_regress(products, [{t: 1} for t in terms], penalties, as_vector=False)
            shared += uncentred(fitted, centre)
        return shared, centre


def _some(cases: TrainingSet) -> Array:
    trained = np.flatnonzero(cases.network.trained)
    return trained[:: len(trained) // PRIOR_CELLS + 1]
