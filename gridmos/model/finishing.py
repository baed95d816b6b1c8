"""From the equations' outputs to a forecast's variables: bounds, what is derived, and rounding."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model import summation
from gridmos.model.dataset import leading_wind, predictand_of
from gridmos.model.names import Product
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING, Predictand
from gridmos.model.products import Products
from gridmos.model.uncertainty import Spread
from gridmos.predictors.values import Values


def bound(
    predictand: Predictand, forecast: Arrays, *, consistent: bool, steps: Mapping[str, float]
) -> None:
    """In place: floor each output and round it to its step. If `consistent`, a vector gives way
    to its speed, which scores better than the reverse, and a gust is raised to the speed."""
    if consistent and predictand.vector:
        u, v = (forecast[part] for part in predictand.vector)
        summation.shorten(u, v, forecast[predictand.scalar])
    for name in predictand.outputs:
        summation.settle(forecast[name], lowest=predictand[name].lowest, step=steps.get(name, 0))
        if consistent and (parts := [forecast[part] for part in predictand[name].at_least]):
            summation.raise_to_length(forecast[name], parts, step=steps.get(name, 0))


@dataclass(frozen=True, eq=False)
class Finisher:
    predictand: Predictand
    variables: dict[str, dict[str, Any]]  # each one's attributes
    rounded: bool
    consistent: bool  # speed is at least the length of (u, v), and so on
    leading_wind: list[str]
    octants: str | None
    spread: Spread | None
    of_errors: list[Product]

    @classmethod
    def of(cls, model: xr.Dataset, products: Products, *, rounded: bool) -> Finisher:
        return cls(
            predictand_of(model),
            products.variables(model),
            rounded,
            bool(model.attrs.get("consistent")),
            leading_wind(model),
            products.direction_probabilities,
            Spread.of(model) if products.uncertain else None,
            products.of_errors(predictand_of(model)),
        )

    def __call__(self, forecast: Arrays, values: Values, doubts: Callable[[], Arrays]) -> Arrays:
        """`doubts` gives the keywords of `Spread.standard_deviations`."""
        predictand = self.predictand
        steps = {name: self._step(name) for name in predictand.outputs}
        bound(predictand, forecast, consistent=self.consistent, steps=steps)
        for one in predictand.variables:
            if one.derive:
                forecast[one.name] = one.derive(forecast, values.__getitem__)
        if TURNING in forecast:
            leading = wind.direction(*(values[term] for term in self.leading_wind[:2]))
            forecast["direction"] = (leading + forecast.pop(TURNING) + 0 * forecast["u"]) % 360
        if self.spread:
            forecast |= self._uncertainty(self.spread, forecast, values, doubts())
        if self.octants:
            octants = np.array([forecast[name] for name in OCTANT_OUTPUTS]) + 0 * forecast["u"]
            if self.octants == "clipped":
                octants = np.maximum(octants, 0)
                octants /= octants.sum(axis=0)
            forecast |= dict(zip(OCTANT_OUTPUTS, octants, strict=True))
        for name in self.variables.keys() - set(predictand.outputs) if self.rounded else ():
            summation.settle(forecast[name], step=self._step(name))
        if self.rounded and predictand.vector:
            forecast["direction"][forecast["direction"] == 360] = 0
        return {name: forecast[name] for name in self.variables}

    def _step(self, name: str) -> float:
        return self.variables[name]["precision"] if self.rounded else 0.0

    def _uncertainty(
        self, spread: Spread, forecast: Arrays, values: Values, doubts: Arrays
    ) -> Arrays:
        sd = spread.standard_deviations(forecast, term=values.__getitem__, **doubts)
        found = {f"{name}_sd": sd[name] for name in self.predictand.with_sd}
        known = doubts["station"] >= 0
        made: dict[tuple[str, str, float], Array] = {}
        for product in self.of_errors:
            name, kind, output, number = product
            found[name] = spread.product(product, forecast[output], sd[output], known)
            for lesser in self.predictand[output].at_least:  # as a gust's are at least the speed's
                if (kind, lesser, number) in made:
                    found[name] = np.maximum(found[name], made[kind, lesser, number])
            made[kind, output, number] = found[name]
        return found
