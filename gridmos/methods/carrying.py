"""Carrying the stations' coefficients to other places, by optimal interpolation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.training_set import Group, TrainingSet
from gridmos.model.linear import StationField
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import TINY, Coefficients, CrossProducts
from gridmos.numerics.tuning import USUAL_RATIO, StationValues, buddy_check, tune


class StationFits(NamedTuple):
    """For one group: each station's coefficients, and the products that they were fitted to."""

    coefficients: Coefficients
    products: CrossProducts
    used: Array  # the stations whose coefficients may be carried


@dataclass(frozen=True)
class OptimalInterpolation:
    scales: Scales = Scales()  # noqa: RUF009  (frozen)
    ratio: float = USUAL_RATIO  # of the variance of the noise to that of the signal
    ratios: Mapping[Group, float] = field(default_factory=dict)  # where a group has its own
    rejected: frozenset[int] = frozenset()  # the stations that failed the buddy check

    def checked(
        self, fits: Mapping[Group, StationFits], cases: TrainingSet
    ) -> OptimalInterpolation:
        """Without the stations that are far unlike their neighbours."""
        sets = (_values(fits[group]) for group in cases.predictand.groups)
        accepted = np.all([buddy_check(cases.network.points, one) for one in sets], axis=0)
        return replace(self, rejected=frozenset(np.flatnonzero(~accepted).tolist()))

    def tuned(self, fits: Mapping[Group, StationFits], cases: TrainingSet) -> OptimalInterpolation:
        """With the settings that do best at left-out stations. Of close neighbours only one
        takes part, as each would vouch for the other."""
        taken = np.zeros(cases.network.size, bool)
        taken[np.unique(cases.network.neighbourhoods, return_index=True)[1]] = True
        taken[list(self.rejected)] = False
        sets = [_values(one._replace(used=one.used & taken)) for one in fits.values()]
        weights = [
            1 / max(one.products.yy.sum(), TINY) if group in cases.predictand.groups else 0.0
            for group, one in fits.items()
        ]
        scales, ratios = tune(cases.network.points, sets, weights)
        return replace(self, scales=scales, ratios=dict(zip(fits, ratios, strict=True)))

    def carry(self, fits: Mapping[Group, StationFits]) -> StationField:
        terms = tuple(dict.fromkeys(t for one in fits.values() for t in one.coefficients.terms))
        parts, ratios = [], []
        for group, one in fits.items():
            values = one.coefficients.on(terms).values
            values[~one.used] = values[list(self.rejected)] = np.nan
            parts.append(values)
            ratios += [self.ratios.get(group, self.ratio)] * len(group)
        outputs = tuple(output for group in fits for output in group)
        at_stations = Coefficients(terms, outputs, np.concatenate(parts, axis=-1))
        return StationField(at_stations, np.array(ratios), self.scales)


def _values(fits: StationFits) -> StationValues:
    values = fits.coefficients.on(fits.products.terms).values
    return StationValues(fits.used, values, xx=fits.products.xx, xy=fits.products.xy)
