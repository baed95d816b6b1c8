"""From the equations' outputs to a forecast's variables: bounds, what is derived, and rounding."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model import summation
from gridmos.model.names import Product
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING, Predictand
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.model.uncertainty import Doubts, Spread
from gridmos.predictors.values import Values


@dataclass(frozen=True)
class Bounds:
    """What keeps a forecast's outputs possible."""

    predictand: Predictand
    consistent: bool  # a speed is at least the length of its vector, and a gust at least the speed
    raises_speed: bool = False  # to that end; otherwise the vector is shortened

    def __call__(self, forecast: Arrays, steps: Mapping[str, float]) -> None:
        """In place. Each output is also rounded to its step, if it has one."""
        predictand = self.predictand
        if self.consistent and predictand.vector and not self.raises_speed:
            u, v = (forecast[part] for part in predictand.vector)
            summation.shorten(u, v, forecast[predictand.scalar])
        for name in predictand.outputs:
            variable, step = predictand[name], steps.get(name, 0)
            summation.settle(forecast[name], lowest=variable.lowest, step=step)
            if self.consistent and variable.at_least:
                parts = [forecast[part] for part in variable.at_least]
                summation.raise_to_length(forecast[name], parts, step=step)


@dataclass(frozen=True, eq=False)
class Finisher:
    predictand: Predictand
    bounds: Bounds
    variables: dict[str, dict[str, Any]]  # each one's attributes
    rounded: bool
    leading_wind: list[str]
    octants: str | None
    spread: Spread | None
    of_errors: list[Product]

    @classmethod
    def of(cls, model: Model, products: Products, *, rounded: bool) -> Finisher:
        return cls(
            predictand=model.predictand,
            bounds=Bounds(model.predictand, model.consistent, model.raises_speed),
            variables=products.variables(model),
            rounded=rounded,
            leading_wind=model.leading_wind,
            octants=products.direction_probabilities,
            spread=model.spread if products.uncertain else None,
            of_errors=products.of_errors(model.predictand),
        )

    def __call__(self, forecast: Arrays, values: Values, doubts: Callable[[], Doubts]) -> Arrays:
        predictand = self.predictand
        self.bounds(forecast, {name: self._step(name) for name in predictand.outputs})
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
                with np.errstate(invalid="ignore"):
                    octants /= octants.sum(axis=0)
            forecast |= dict(zip(OCTANT_OUTPUTS, octants, strict=True))
        for name in self.variables.keys() - set(predictand.outputs) if self.rounded else ():
            summation.settle(forecast[name], step=self._step(name))
        if self.rounded and "direction" in self.variables:
            forecast["direction"][forecast["direction"] == 360] = 0
        return {name: forecast[name] for name in self.variables}

    def _step(self, name: str) -> float:
        return self.variables[name]["precision"] if self.rounded else 0.0

    def _uncertainty(
        self, spread: Spread, forecast: Arrays, values: Values, doubts: Doubts
    ) -> Arrays:
        sd = spread.standard_deviations(forecast, values.__getitem__, doubts)
        found = {f"{name}_sd": sd[name] for name in self.predictand.with_sd}
        known = doubts.station >= 0
        made: dict[tuple[str, str, float], Array] = {}
        for product in self.of_errors:
            name, kind, output, number = product
            found[name] = spread.product(product, forecast[output], sd[output], known)
            for lesser in self.predictand[output].at_least:  # as a gust's are at least the speed's
                if (kind, lesser, number) in made:
                    found[name] = np.maximum(found[name], made[kind, lesser, number])
            made[kind, output, number] = found[name]
        return found
