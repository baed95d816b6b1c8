"""Glahn's (1970) single-station equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods import pooling
from gridmos.methods.generalized import Generalized
from gridmos.methods.inflation import inflation
from gridmos.methods.terms import SEASONAL, covers_the_year
from gridmos.methods.training_set import Group, TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.least_squares import Coefficients, CrossProducts
from gridmos.predictors.names import factors


@dataclass(frozen=True)
class SingleStation(Generalized):
    """Each station has a screened equation of its own, and there is none between the stations.
    One whose record is too short takes the generalized operator.

    correction(station) = sum over its chosen terms k of c_k(station) x term_k
    """

    name = "single-station"
    max_terms = 12
    stations_only = True

    def station_folds(self, cases: TrainingSet) -> list[Array]:
        """None, as it serves no other place."""
        return []

    def fit(self, cases: TrainingSet) -> LinearCorrection:
        pooled, terms = super().fit(cases), cases.terms
        candidates = [term for term in terms.candidates if term not in cases.site_terms]
        read = [*candidates, *terms.usual, *terms.forced]
        enough = {
            group: cases.reports(group) >= max(self.min_station_cases, 1) - 1e-6
            for group in cases.groups
        }
        products = {group: cases.by_station(group, read, cases.outputs) for group in cases.groups}
        every_term = products[cases.groups[0]].terms
        values = np.zeros((cases.network.size, len(every_term), len(cases.outputs)))
        screenings = list(pooled.screenings)
        for station in np.flatnonzero(enough[cases.groups[0]]).tolist():

            def own(
                group: Group, terms: Sequence[str], outputs: Group, k: int = station
            ) -> CrossProducts:
                return products[group][k].select(terms, outputs)

            offered = _for_record(candidates, products[cases.groups[0]][station])
            chosen = pooling.screen_groups(self, cases, own, offered)
            values[station] = pooling.least_squares(self, cases, own, chosen).on(every_term).values
            screenings += [one._replace(station=station) for one in pooling.distinct(chosen)]
        equations = Coefficients(every_term, cases.outputs, values)
        if self.inflate:
            whole = cases.before + equations
            observed = cases.observed.by_station(cases.predictand.scalar_group, whole.terms)
            equations += inflation(observed, whole)
        has_history = enough[cases.groups[0]]
        takes_own = np.transpose([enough[group] & has_history for group in enough for _ in group])
        own_part = (equations - pooled.shared) * takes_own[:, None]
        return replace(pooled, own=own_part, has_history=has_history, screenings=screenings)


def _for_record(candidates: list[str], record: CrossProducts) -> list[str]:
    """Seasonal terms are not offered to a record that covers only part of the year."""
    if not set(SEASONAL) <= set(record.terms):
        return candidates
    year = record.select(SEASONAL)
    if covers_the_year(year.about(year.term_means).xx[1:, 1:] / year.weight):
        return candidates
    return [t for t in candidates if not any(f.is_seasonal for f in factors(t, columns=True))]
