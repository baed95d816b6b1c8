"""How sure a forecast is: a log-linear variance (Gaver and Jacobs, 1993) of out-of-sample errors.

The variance gives the width. The shape is that of the standardised errors themselves, kept as a
table of quantiles, one for stations with a history and one for other places.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model.names import Product
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import CONSTANT, ENSEMBLE_SPREAD

f4 = np.float32


class Doubts(NamedTuple):
    """What the size of a forecast's error depends on, besides the forecast and its terms."""

    remoteness: Array  # for each output: 0 at a station, and up to 1 elsewhere
    station: Array  # whose own spread applies, or -1
    backup: Array  # the share of backup equations
    support: Array
    offsets: Array | None = None  # for each output, what a cell adds to the log of the variance
    widths: Mapping[str, Array] | None = None  # by scalar, the factor that recent misses gave


@dataclass(frozen=True)
class Widening:
    unsupported: float  # the share by which the standard deviation grows where there is no support
    least_ensemble_spread: float  # m s-1: an ensemble whose members agree is still wrong

    def of(self, support: Array) -> Array:
        return np.asarray(f4(1 + self.unsupported) - f4(self.unsupported) * support)

    def covariate(self, name: str, values: Array, widest: float) -> Array:
        """An ensemble's spread enters as its logarithm. With one member it is taken to be wide."""
        if name != ENSEMBLE_SPREAD:
            return values
        spread = np.nan_to_num(values, nan=widest)
        return np.asarray(np.log(spread + f4(self.least_ensemble_spread)))


def sized_by(predictand: Predictand, output: str) -> str:
    """The scalar with whose size an output's error grows."""
    return output if output in predictand.scalars else predictand.scalar


@dataclass(frozen=True, eq=False)
class Spread:
    """Outputs and scalars are in the predictand's order."""

    predictand: Predictand
    widening: Widening
    covariates: list[str]
    coefficients: Array  # (output, covariate), of the logarithm of the variance
    standard_errors: Array
    station_offsets: Array  # (output, station)
    largest: Array  # of each scalar in training
    widest_ensemble: float  # the spread that is assumed for a lone member
    levels: Array
    # (scalar, at a station with a history or elsewhere, level), of the standardised error
    quantiles: Array

    def standard_deviations(
        self, forecast: Mapping[str, Array], term: Callable[[str], Array], doubts: Doubts
    ) -> Arrays:
        """Beyond the largest forecast in training, the spread grows in proportion to it."""
        predictand, sizes, growths, deviations = self.predictand, {}, {}, {}
        for scalar, largest in zip(predictand.scalars, self.largest.astype(f4), strict=True):
            size = np.abs(forecast[scalar])
            beyond = np.maximum(size / max(largest, f4(1e-6)), 1)
            growths[scalar] = beyond * self.widening.of(doubts.support)
            if doubts.widths:
                growths[scalar] = growths[scalar] * doubts.widths[scalar]
            size = np.minimum(size, largest)
            sizes[scalar] = {"size": size, "root_size": np.sqrt(size)}
        common = {CONSTANT: np.ones(1, f4), "backup": doubts.backup}
        for name in set(self.covariates) - {*common, "size", "root_size", "remoteness"}:
            common[name] = self.widening.covariate(name, term(name), self.widest_ensemble)
        for k, output in enumerate(predictand.outputs):
            scalar = sized_by(predictand, output)
            found = common | sizes[scalar] | {"remoteness": doubts.remoteness[k]}
            parts = [np.append(self.station_offsets[k].astype(f4), f4(0))[doubts.station] / 2]
            if doubts.offsets is not None:
                parts.append(doubts.offsets[k] / 2)
            for name, slope in zip(self.covariates, self.coefficients[k].astype(f4), strict=True):
                parts.append(slope / 2 * found[name])
            # The smallest arrays first, so that few of the sums are as large as a map
            exponent = reduce(np.add, sorted(parts, key=lambda part: part.size))
            deviations[output] = np.asarray(np.exp(exponent) * growths[scalar], f4)
        return deviations

    def growth(self, scalar: str, before: Array, after: Array) -> Array:
        """The factor by which a scalar's spread changes when its forecast does."""
        predictand = self.predictand
        slopes = dict(
            zip(self.covariates, self.coefficients[predictand.outputs.index(scalar)], strict=True)
        )
        largest = max(self.largest[predictand.scalars.index(scalar)], 1e-6)
        size = np.abs(np.maximum([before, after], predictand[scalar].lowest))
        held = np.minimum(size, largest)
        exponent = slopes.get("size", 0) * held + slopes.get("root_size", 0) * np.sqrt(held)
        spread = np.exp(exponent / 2) * np.maximum(size / largest, 1)
        return np.asarray(spread[1] / spread[0])

    def standardised(self, scalar: str, levels: Sequence[float]) -> Array:
        """Some quantiles of the error over its standard deviation, at a station with a history."""
        table = self.quantiles[self.predictand.scalars.index(scalar), 0]
        return np.asarray(np.interp(levels, self.levels, table))

    def product(self, product: Product, centre: Array, sd: Array, known: Array) -> Array:
        """A percentile, or the probability of passing a threshold."""
        tables = self.quantiles[self.predictand.scalars.index(product.output)]
        if product.kind == "percentile":
            own, other = (f4(np.interp(product.number / 100, self.levels, one)) for one in tables)
            floor = f4(self.predictand[product.output].lowest)
            return np.asarray(np.maximum(centre + sd * np.where(known, own, other), floor))
        z = (product.number - centre) / sd
        below = np.interp(z, tables[1], self.levels, left=0, right=1)
        known = np.broadcast_to(known, z.shape)
        below[known] = np.interp(z[known], tables[0], self.levels, left=0, right=1)
        return np.asarray(1 - below, f4)
