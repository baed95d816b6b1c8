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

from gridmos.core.arrays import Array
from gridmos.core.errors import quietly
from gridmos.model.dataset import predictand_of, texts
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import CONSTANT
from gridmos.regression.loglinear import fit_log_variance

TIME_COVARIATES = ("lead_hours", "cos_doy", "sin_doy", "cos_hour", "sin_hour")
LEVELS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.5, 3.5, 141)])
STATION_PRIOR_CASES = 30
f4 = np.float32


@dataclass(frozen=True, eq=False)
class Errors:
    """Forecasts made without their own dates, or without their own station (`station` is -1)."""

    forecast: dict[str, Array]
    observed: dict[str, Array]
    remoteness: dict[str, Array]
    station: Array
    backup: Array
    time: dict[str, Array]


def _covariates(size: Array, remoteness: Array, backup: Array) -> dict[str, Array]:
    """`size` is the forecast speed, or the size of the forecast change."""
    return {"size": size, "root_size": np.sqrt(size), "remoteness": remoteness, "backup": backup}


def _size(forecast: Mapping[str, Array], predictand: Predictand) -> Array:
    return np.asarray(np.abs(np.maximum(forecast[predictand.scalar], f4(predictand.lowest))))


@quietly()  # a covariate that never varies, such as `backup`, is no news
def fit_uncertainty(errors: Errors, predictand: Predictand, stations: int) -> xr.Dataset:
    """The variables that a model keeps. A station's own spread is shrunk toward the common one."""
    size, known = _size(errors.forecast, predictand), errors.station >= 0
    fits, offsets = [], []
    for output in predictand.outputs:
        found = _covariates(size, errors.remoteness[output], errors.backup) | errors.time
        error = errors.observed[output] - np.maximum(
            errors.forecast[output], predictand.lowest if output == predictand.scalar else -np.inf
        )
        used = np.isfinite(error)
        x, error, station = (
            np.stack(list(found.values()), axis=1)[used],
            error[used],
            errors.station[used],
        )
        fit = fit_log_variance(error, x)
        if fit.coefficients[1 + (k := list(found).index("remoteness"))] < 0:
            x[:, k] = 0  # the spread never narrows away from stations
            fit = fit_log_variance(error, x)
        ratio = np.bincount(station + 1, error**2 / fit.variance(x), stations + 1)[1:]
        count = np.bincount(station + 1, minlength=stations + 1)[1:]
        offset = np.log((ratio + STATION_PRIOR_CASES) / (count + STATION_PRIOR_CASES))
        fits.append(fit)
        offsets.append(offset)
        if output == predictand.scalar:
            z = error / np.sqrt(fit.variance(x) * np.exp(np.append(offset, 0)[station]))
            kinds = (known[used], ~known[used])
            quantiles = [np.quantile(z[kind] if kind.any() else z, LEVELS) for kind in kinds]
    dims = ("variance_output", "covariate")
    return xr.Dataset(
        {
            "variance_coefficient": (dims, [fit.coefficients for fit in fits]),
            "variance_standard_error": (dims, [fit.standard_errors for fit in fits]),
            "variance_station_offset": (("variance_output", "station"), offsets),
            "variance_largest_size": float(np.quantile(size, 0.999)),
            "error_quantile": (("place_kind", "quantile_level"), quantiles),
        },
        {
            "variance_output": list(predictand.outputs),
            "covariate": [CONSTANT, *found],
            "place_kind": ["station with a history", "elsewhere"],
            "quantile_level": LEVELS,
        },
    )


@dataclass(frozen=True, eq=False)
class Spread:
    """What `fit_uncertainty` left in a model, as plain arrays."""

    predictand: Predictand
    slopes: dict[str, dict[str, np.float32]]  # by output, then covariate
    offsets: dict[str, Array]  # by output: each station's, then zero for any other place
    largest: np.float32
    levels: Array
    tables: Array  # quantiles of the standardised error: at stations with a history; elsewhere

    @classmethod
    def of(cls, model: xr.Dataset) -> Spread:
        outputs, covariates = texts(model["variance_output"]), texts(model["covariate"])
        slopes = model["variance_coefficient"].values.astype(f4)
        offsets = np.pad(model["variance_station_offset"].values.astype(f4), [(0, 0), (0, 1)])
        return cls(
            predictand_of(model),
            {o: dict(zip(covariates, slopes[k], strict=True)) for k, o in enumerate(outputs)},
            dict(zip(outputs, offsets, strict=True)),
            f4(model["variance_largest_size"].item()),
            model["quantile_level"].values,
            model["error_quantile"].values,
        )

    def standard_deviations(
        self,
        forecast: Mapping[str, Array],
        *,
        remoteness: Array,
        station: Array,
        backup: Array,
        time: Callable[[str], Array],
    ) -> dict[str, Array]:
        """Beyond the largest forecast in training, the spread grows in proportion to it."""
        size, deviations = _size(forecast, self.predictand), {}
        growth = np.maximum(size / max(self.largest, f4(1e-6)), 1)
        found = _covariates(np.minimum(size, self.largest), remoteness, backup)
        for output, far in zip(self.predictand.outputs, remoteness, strict=True):
            found |= {CONSTANT: np.ones(1, f4), "remoteness": far}
            parts = [self.offsets[output][station] / 2] + [
                slope / 2 * (found[name] if name in found else time(name))
                for name, slope in self.slopes[output].items()
            ]
            # The smallest arrays first, so that few of the sums are as large as a map
            exponent = reduce(np.add, sorted(parts, key=lambda part: part.size))
            deviations[output] = np.asarray(np.exp(exponent) * growth, f4)
        return deviations

    def quantile(self, centre: Array, sd: Array, known: Array, percent: float) -> Array:
        """Of the scalar, before any floor."""
        own, other = (f4(np.interp(percent / 100, self.levels, table)) for table in self.tables)
        return np.asarray(centre + sd * np.where(known, own, other))

    def exceedance(self, centre: Array, sd: Array, known: Array, threshold: float) -> Array:
        """The probability that the scalar is above `threshold`."""
        z, (own, other) = (threshold - centre) / sd, self.tables
        below = np.interp(z, other, self.levels, left=0, right=1)
        if known.any():
            below = np.where(known, np.interp(z, own, self.levels, left=0, right=1), below)
        return np.asarray(1 - below, f4)
