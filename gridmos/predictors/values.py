"""The value of any term at some places, wherever its model predictors come from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.times import HOUR
from gridmos.predictors.names import CONSTANT, Predictor, factors
from gridmos.predictors.pointwise import HARMONICS, LEAD, SHAPES
from gridmos.runtime.jit import kernel

ONE = np.ones((1, 1), np.float32)


@dataclass(frozen=True, eq=False)
class GriddedSum:
    """A constant plus some predictors of the model's grid, with the same weights everywhere."""

    terms: tuple[str, ...]
    coefficients: Array  # (term, output)
    constant: Array


@dataclass(frozen=True, eq=False)
class Values:
    """Float32 arrays that broadcast to (case, place). A table is one case of many places."""

    init: Array
    lead: Array
    site: Callable[[str], Array]
    given: Callable[[Predictor], Array]  # every factor that is not a shape, a site's or the time's
    columns: Mapping[str, Array] = field(default_factory=dict)  # terms that a table holds
    limit: Callable[[Predictor, Array], Array] | None = None  # is applied to each factor
    # A quicker way to such a sum, as (output, case, place): it is added up before interpolation.
    sum_on_grid: Callable[[GriddedSum], Array] | None = None
    kept: dict[Predictor, Array] = field(default_factory=dict)

    def __getitem__(self, term: str) -> Array:
        return reduce(np.multiply, self.factors(term) or [ONE])

    def write(self, term: str, out: Array) -> None:
        *first, last = self.factors(term) or [ONE]
        np.multiply(reduce(np.multiply, first or [ONE]), last, out=out)

    def factors(self, term: str) -> list[Array]:
        """Those whose product is the term. The constant has none."""
        parts = () if term == CONSTANT else factors(term, columns=True)
        if len(parts) > 1 and term in self.columns:
            return [self.columns[term][None]]
        return [self.factor(part) for part in parts]

    def factor(self, factor: Predictor) -> Array:
        if (values := self.kept.get(factor)) is None:
            values = np.array(self._compute(factor), np.float32, copy=None, ndmin=2)
            values = self.kept[factor] = self.limit(factor, values) if self.limit else values
        return values

    def limited(self, limit: Callable[[Predictor, Array], Array]) -> Values:
        return replace(self, given=self.factor, limit=limit, sum_on_grid=None, kept={})

    def at(self, places: Array, site: Callable[[str], Array]) -> Values:
        """At some of the places, as if they had other site constants."""

        def take(values: Array) -> Array:
            return values.take(places, -1) if values.shape[-1] > 1 else values

        columns = {name: take(values) for name, values in self.columns.items()}
        init, lead = take(self.init), take(self.lead)
        return Values(init, lead, site, lambda factor: _taken(self.factor(factor), places), columns)

    def _compute(self, factor: Predictor) -> Array:
        if self.columns and str(factor) in self.columns:
            return self.columns[str(factor)]
        if factor.kind == "shape":
            shape = SHAPES[factor.base][0]
            return shape(lambda part: self.factor(factor.sibling(part)))
        if factor.kind == "site":
            return self.site(factor.quantity)
        if factor.kind != "time":
            return self.given(factor)
        if factor.quantity == LEAD:
            return np.asarray(self.lead / HOUR)
        return HARMONICS[factor.quantity](self.init + self.lead, self.site)


@kernel
def _taken(values: Array, places: Array) -> Array:
    """Several times as quick as `take`. Values that are the same at all places stay as they are."""
    if values.shape[1] == 1:
        return values.copy()
    out = np.empty((len(values), len(places)), np.float32)
    for case in range(len(values)):
        for i, place in enumerate(places):
            out[case, i] = values[case, np.uint64(place)]
    return out
