"""The value of any term at some places, wherever its model predictors come from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from gridmos.core.arrays import Array
from gridmos.predictors.names import CONSTANT, GEOSTROPHIC, Predictor, factors
from gridmos.predictors.pointwise import SHAPES, TIME


@dataclass(frozen=True, eq=False)
class Values:
    """Float32 arrays that broadcast to (case, place). A table is one case of many places."""

    init: Array
    lead: Array
    site: Callable[[str], Array]
    given: Callable[[Predictor], Array]  # gridded and observed predictors
    columns: Mapping[str, Array] = field(default_factory=dict)  # terms that a table holds
    kept: dict[Predictor, Array] = field(default_factory=dict)

    def __getitem__(self, term: str) -> Array:
        if term == CONSTANT:
            return np.ones((1, 1), np.float32)
        if term in self.columns:
            return self.columns[term][None]
        return reduce(np.multiply, map(self._factor, factors(term, columns=True)))

    def _factor(self, factor: Predictor) -> Array:
        if self.columns and str(factor) in self.columns:
            return self.columns[str(factor)][None]
        if factor.kind == "shape":
            shape = SHAPES[factor.quantity.removeprefix(GEOSTROPHIC)][0]
            return shape(lambda part: self._factor(factor.sibling(part)))
        if (values := self.kept.get(factor)) is None:
            if factor.kind == "site":
                values = self.site(factor.quantity)
            elif factor.kind == "time":
                values = TIME[factor.quantity](self.init + self.lead, self.lead)
            else:
                values = self.given(factor)
            values = self.kept[factor] = np.array(values, np.float32, copy=None, ndmin=2)
        return values
