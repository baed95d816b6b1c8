"""How sure a forecast is: a log-linear variance (Gaver and Jacobs, 1993) of out-of-sample errors.

The variance gives the width. The shape is that of the standardised errors themselves, kept as a
table of quantiles, one for stations with a history and one for other places.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array, weighted_quantile
from gridmos.core.errors import quietly
from gridmos.model.dataset import predictand_of, texts
from gridmos.model.names import Product
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import CONSTANT, ENSEMBLE_SPREAD
from gridmos.regression.loglinear import fit_log_variance

LEVELS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.5, 3.5, 141)])
PLACE_KINDS = ["station with a history", "elsewhere"]
STATION_PRIOR_CASES = 30
FITTED_CASES = 80_000  # about as many errors as set the slopes; all of them set the rest
WIDER = 0.3  # by which the standard deviation grows where there is no support
LEAST_SPREAD = 0.5  # m s-1: an ensemble whose members agree is still wrong
WILDEST = 0.999  # larger errors count as this quantile, so that false reports do not set the width
f4 = np.float32


@dataclass(frozen=True, eq=False)
class Errors:
    """Forecasts made without their own dates, or without their own station too (`station` -1)."""

    forecast: dict[str, Array]
    error: dict[str, Array]  # observed minus forecast
    remoteness: dict[str, Array]
    terms: dict[str, Array]  # other covariates
    station: Array
    backup: Array
    support: Array
    weight: Array


def _sized_by(predictand: Predictand, output: str) -> str:
    return output if output in predictand.scalars else predictand.scalar


def _covariate(name: str, values: Array, widest: float) -> Array:
    """An ensemble's spread enters as its logarithm. With one member it is taken to be wide."""
    if name != ENSEMBLE_SPREAD:
        return values
    return np.asarray(np.log(np.nan_to_num(values, nan=widest) + f4(LEAST_SPREAD)))


@quietly()  # a covariate that never varies, such as `backup`, is no news
def fit_uncertainty(errors: Errors, predictand: Predictand, stations: int) -> xr.Dataset:
    """The variables that a model keeps. A station's own spread is shrunk toward the common one."""
    spread = errors.terms.get(ENSEMBLE_SPREAD, np.zeros(1))
    widest = float(np.quantile(np.append(spread[np.isfinite(spread)], 0), 0.9))
    terms = {name: _covariate(name, values, widest) for name, values in errors.terms.items()}
    fits, offsets, quantiles = [], [], []
    for output in predictand.outputs:
        size = np.abs(errors.forecast[_sized_by(predictand, output)])
        found = {"size": size, "root_size": np.sqrt(size), "remoteness": errors.remoteness[output]}
        found |= {"backup": errors.backup} | terms
        error = errors.error[output] / _widening(errors.support)
        used = np.isfinite(error)
        x = np.stack([one[used] for one in found.values()], axis=1, dtype=f4)
        error, station, weight = error[used], errors.station[used], errors.weight[used]
        tamed = np.minimum(np.abs(error), np.quantile(np.abs(error), WILDEST))
        some = np.random.default_rng(0).random(len(x)) * len(x) < FITTED_CASES
        fit = fit_log_variance(tamed[some], x[some], weight[some])
        for k, name in enumerate(found):  # the spread never narrows as these grow
            if name in ("remoteness", ENSEMBLE_SPREAD) and fit.coefficients[1 + k] < 0:
                x[:, k] = 0
                fit = fit_log_variance(tamed[some], x[some], weight[some])
        ratio = np.bincount(station + 1, weight * tamed**2 / fit.variance(x), stations + 1)[1:]
        count = np.bincount(station + 1, weight, stations + 1)[1:]
        offset = np.log((ratio + STATION_PRIOR_CASES) / (count + STATION_PRIOR_CASES))
        fits.append(fit)
        offsets.append(offset)
        if output in predictand.scalars:
            z = error / np.sqrt(fit.variance(x) * np.exp(np.append(offset, 0)[station]))
            kinds = (kind if kind.any() else ~kind for kind in (station >= 0, station < 0))
            quantiles.append([weighted_quantile(z[kind], weight[kind], LEVELS) for kind in kinds])
    dims = ("variance_output", "covariate")
    largest = [np.quantile(np.abs(errors.forecast[name]), 0.999) for name in predictand.scalars]
    return xr.Dataset(
        {
            "variance_coefficient": (dims, [fit.coefficients for fit in fits]),
            "variance_standard_error": (dims, [fit.standard_errors for fit in fits]),
            "variance_station_offset": (("variance_output", "station"), offsets),
            "variance_largest_size": ("scalar", largest),
            "variance_widest_spread": widest,
            "error_quantile": (("scalar", "place_kind", "quantile_level"), quantiles),
        },
        {
            "variance_output": list(predictand.outputs),
            "covariate": [CONSTANT, *found],
            "scalar": list(predictand.scalars),
            "place_kind": PLACE_KINDS,
            "quantile_level": LEVELS,
        },
    )


def _widening(support: Array) -> Array:
    return np.asarray(f4(1 + WIDER) - f4(WIDER) * support)


@dataclass(frozen=True, eq=False)
class Spread:
    """What `fit_uncertainty` left in a model, as plain arrays."""

    predictand: Predictand
    slopes: dict[str, dict[str, np.float32]]  # by output, then covariate
    offsets: dict[str, Array]  # by output: each station's, then zero for any other place
    largest: dict[str, np.float32]  # by scalar
    widest: float
    levels: Array
    # By scalar: quantiles of the standardised error at stations with a history, and elsewhere
    tables: dict[str, Array]

    @classmethod
    def of(cls, model: xr.Dataset) -> Spread:
        outputs, covariates = texts(model["variance_output"]), texts(model["covariate"])
        slopes, predictand = model["variance_coefficient"].values.astype(f4), predictand_of(model)
        offsets = np.pad(model["variance_station_offset"].values.astype(f4), [(0, 0), (0, 1)])
        levels = model["quantile_level"].values
        tables = model["error_quantile"].values.reshape(-1, len(PLACE_KINDS), levels.size)
        return cls(
            predictand,
            {o: dict(zip(covariates, slopes[k], strict=True)) for k, o in enumerate(outputs)},
            dict(zip(outputs, offsets, strict=True)),
            dict(
                zip(
                    predictand.scalars,
                    np.ravel(model["variance_largest_size"]).astype(f4),
                    strict=True,
                )
            ),
            float(model.get("variance_widest_spread", 0)),
            levels,
            dict(zip(predictand.scalars, tables, strict=True)),
        )

    def standard_deviations(
        self,
        forecast: Mapping[str, Array],
        *,
        remoteness: Array,
        station: Array,
        backup: Array,
        support: Array,
        term: Callable[[str], Array],
    ) -> dict[str, Array]:
        """Beyond the largest forecast in training, the spread grows in proportion to it."""
        sizes, deviations = {}, {}
        for scalar, largest in self.largest.items():
            size = np.abs(forecast[scalar])
            growth = np.maximum(size / max(largest, f4(1e-6)), 1) * _widening(support)
            size = np.minimum(size, largest)
            sizes[scalar] = {"size": size, "root_size": np.sqrt(size)}, growth
        for output, far in zip(self.predictand.outputs, remoteness, strict=True):
            found, growth = sizes[_sized_by(self.predictand, output)]
            found |= {CONSTANT: np.ones(1, f4), "remoteness": far, "backup": backup}
            for name in self.slopes[output].keys() - found.keys():
                found[name] = _covariate(name, term(name), self.widest)
            parts: list[Array] = [
                slope / 2 * found[name] for name, slope in self.slopes[output].items()
            ]
            parts.insert(0, self.offsets[output][station] / 2)
            # The smallest arrays first, so that few of the sums are as large as a map
            exponent = reduce(np.add, sorted(parts, key=lambda part: part.size))
            deviations[output] = np.asarray(np.exp(exponent) * growth, f4)
        return deviations

    def product(self, product: Product, centre: Array, sd: Array, known: Array) -> Array:
        """A percentile, or the probability of passing a threshold."""
        tables = self.tables[product.output]
        if product.kind == "percentile":
            own, other = (f4(np.interp(product.number / 100, self.levels, one)) for one in tables)
            floor = f4(self.predictand[product.output].lowest)
            return np.asarray(np.maximum(centre + sd * np.where(known, own, other), floor))
        z = (product.number - centre) / sd
        below = np.interp(z, tables[1], self.levels, left=0, right=1)
        if (known := np.broadcast_to(known, z.shape)).any():
            below[known] = np.interp(z[known], tables[0], self.levels, left=0, right=1)
        return np.asarray(1 - below, f4)
