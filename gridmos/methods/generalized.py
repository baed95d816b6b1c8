"""Best's (1980) generalized operator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods import pooling
from gridmos.methods.inflation import inflated
from gridmos.methods.method import Method
from gridmos.methods.training_set import TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.least_squares import regress
from gridmos.numerics.screening import screen

FEWEST_FOLDS = 4  # of stations; with fewer, no site term is screened in
MOST_SINGLY = 64  # stations that are left out one at a time


@dataclass(frozen=True)
class Generalized(Method):
    """One screened equation for all stations, which holds at any place.

    correction = sum over the chosen terms k of c_k x term_k
    """

    name = "generalized"

    site_ration: int = 0  # how many terms with a site constant the screening may take

    def fit(self, cases: TrainingSet) -> LinearCorrection:
        products_of = pooling.pooled_by(cases, cases.reliability)
        chosen = pooling.screen_groups(
            self, cases, products_of, cases.terms.candidates, site_ration=self.site_ration
        )
        shared = pooling.least_squares(self, cases, products_of, chosen)
        if self.inflate:
            shared = inflated(shared, cases)
        return LinearCorrection(shared, screenings=pooling.distinct(chosen))

    def station_folds(self, cases: TrainingSet) -> list[Array]:
        return _station_folds(cases)

    def tuned(self, cases: TrainingSet) -> Self:
        """An F test counts every case as evidence, but a site constant has one value for each
        station. So the number of such terms is that which does best at left-out stations."""
        folds = _station_folds(cases)
        if not cases.site_terms or len(folds) < FEWEST_FOLDS:
            return self
        group, weights = cases.groups[0], cases.reliability
        outputs, terms = pooling.screened_on(self, cases, group), cases.terms.candidates
        forced = pooling.forced_terms(self, cases, group)
        rations = (0, 1, 2, 3, 4, 6, 9, len(cases.site_terms))
        errors = np.zeros((len(rations), len(outputs)))
        for fold in folds:
            held = cases.pooled(group, terms, weights * fold, outputs)
            rest = cases.without(stations=fold).pooled(group, terms, weights, outputs)
            for k, ration in enumerate(rations):
                chosen = screen(
                    rest, self.rules, forced=forced, rationed=cases.site_terms, ration=ration
                )
                errors[k] += held.after(regress(rest.select(chosen.terms))).yy
        shares = errors / cases.pooled(group, (), weights, outputs).variation
        return replace(self, site_ration=rations[int(shares.sum(axis=1).argmin())])


def _station_folds(cases: TrainingSet) -> list[Array]:
    """Screening takes a term whole or not at all. On a small network, a fifth fewer stations would
    give another equation, and say little of this one."""
    singly = cases.station_folds(MOST_SINGLY + 1)
    return singly if len(singly) <= MOST_SINGLY else cases.station_folds()
