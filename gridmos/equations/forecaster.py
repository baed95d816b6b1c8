"""The one routine that applies any model: forecast = sum of (c + d(place)) x predictor(place)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from gridmos import wind
from gridmos.arrays import Array
from gridmos.equations import strata, summation, uncertainty
from gridmos.equations.corrections import Corrector
from gridmos.equations.model import leading_wind, predictand_of, texts
from gridmos.equations.predictands import OCTANT_OUTPUTS, PRESSURE_NOW, TURNING, WIND
from gridmos.equations.products import Products
from gridmos.geometry.grid import Grid
from gridmos.places.sites import Sites
from gridmos.predictors.names import CONSTANT, is_gridded
from gridmos.predictors.values import Values

# Sums (terms, their coefficients, the constant) and gives the result as (output, case, place).
PooledSum = Callable[[Sequence[str], Array, Array], Array]
Places = slice | Array


@dataclass(frozen=True, eq=False)
class _Equation:
    number: int
    stratum: dict[str, float]
    backup: bool
    pooled: dict[str, Array]  # each term's coefficients, for the terms that have any


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model at fixed places. Call it for each batch of cases."""

    model: xr.Dataset
    corrector: Corrector
    products: Products = field(default_factory=Products)
    rounded: bool = False

    @classmethod
    def at(
        cls, model: xr.Dataset, sites: Sites, products: Products, *, rounded: bool = False
    ) -> Forecaster:
        products.check(model)
        if not products.direction_probabilities:
            model = model.sel(output=[o for o in texts(model["output"]) if o not in OCTANT_OUTPUTS])
        return cls(model, Corrector(model, sites), products, rounded)

    @property
    def sites(self) -> Sites:
        return self.corrector.sites

    @cached_property
    def variables(self) -> dict[str, dict[str, object]]:
        return self.products.variables(self.model)

    @cached_property
    def equations(self) -> list[_Equation]:
        """In order of preference. A grid has no observations, and so takes backup equations."""
        model, found = self.model, []
        kinds = [kind for kind in strata.KINDS if f"stratum_{kind}" in model]
        for number, rows in enumerate(model["coefficient"].values):
            key = {kind: float(model[f"stratum_{kind}"].values[number]) for kind in kinds}
            pooled = dict(zip(texts(model["term"]), rows, strict=True))
            pooled = {term: row for term, row in pooled.items() if row.any() or term == CONSTANT}
            stratum = {kind: value for kind, value in key.items() if not np.isnan(value)}
            found.append(_Equation(number, stratum, bool(model["stratum_backup"][number]), pooled))
        if isinstance(self.sites.where, Grid) and any(equation.backup for equation in found):
            found = [equation for equation in found if equation.backup]
        return sorted(found, key=lambda equation: (equation.backup, not equation.stratum))

    @property
    def terms(self) -> list[str]:
        """Every term that may be asked for."""
        model = self.model
        found = [term for equation in self.equations for term in equation.pooled]
        found += texts(model["analysed_term"]) if "analysed_term" in model.dims else []
        if "local_term" in model.dims and (self.corrector.number("station") >= 0).any():
            found += texts(model["local_term"])
        if "stratum_speed" in model or TURNING in texts(model["output"]):
            found += leading_wind(model)
        found += predictand_of(model).needs
        return [term for term in dict.fromkeys(found) if term != CONSTANT]

    def site(self, name: str) -> Array:
        """A site constant. One of the ground keeps to the range that training saw, and is
        level where the terrain does not reach."""
        if name == "region":
            return self.corrector.region()
        if (limits := self.model.attrs.get(f"range_of_{name}")) is None:
            return self.sites[name]
        low, high = np.asarray(limits, np.float32)
        level = self.sites[name]
        return self.corrector.memo.get(
            name, lambda: np.asarray(np.nan_to_num(level).clip(low, high))
        )

    def __call__(
        self,
        values: Values,
        shape: tuple[int, int],
        *,
        places: Places = slice(None),
        pooled_sum: PooledSum | None = None,
        bias: Array | None = None,
    ) -> dict[str, Array]:
        """Every variable, as `shape`, (case, place). A table's rows say which `places` they are.

        `pooled_sum` may add up the model's own predictors on its grid, before interpolation.
        `bias` (output, place) is subtracted last; where it is missing, so is the forecast.
        """
        total = np.full((self.model.sizes["output"], 1, 1), np.nan, np.float32)
        used: list[tuple[_Equation, Array]] = []
        for backup in (False, True):
            open_ = np.asarray(np.isnan(total).any(axis=0))
            for equation, mask in self._assign(values, open_, backup):
                result = self._evaluate(equation, values, shape, places, pooled_sum)
                total = result if mask.all() else np.where(mask, result, total)
                used.append((equation, mask))
            if not self.equations[-1].backup:
                break
        forecast = dict(zip(texts(self.model["output"]), total, strict=True))
        predictand = predictand_of(self.model)
        if bias is not None:
            summation.settle(forecast[predictand.scalar], lowest=predictand.lowest)
            for name, field_ in zip(predictand.outputs, bias, strict=True):
                forecast[name] -= field_[places]
        return self._finish(forecast, values, places, used)

    def _assign(
        self, values: Values, open_: Array, backup: bool
    ) -> Iterator[tuple[_Equation, Array]]:
        """The equations that serve some of the `open_` cases and places, and which those are."""
        numbers: dict[str, Array] = {}
        for equation in (one for one in self.equations if one.backup == backup):
            mask = open_
            for kind, number in equation.stratum.items():
                if kind not in numbers:
                    numbers[kind] = strata.numbers(kind, values, leading_wind(self.model))
                mask = mask & (numbers[kind] == number)
            if mask.any():
                yield equation, mask
                open_ = open_ & ~mask

    def _evaluate(
        self,
        equation: _Equation,
        values: Values,
        shape: tuple[int, int],
        places: Places,
        pooled_sum: PooledSum | None,
    ) -> Array:
        pooled = equation.pooled
        terms = [term for term in pooled if term != CONSTANT and is_gridded(term)]
        given = terms, np.array([pooled[term] for term in terms]), pooled[CONSTANT]
        if pooled_sum:
            total = pooled_sum(*given)
        else:
            total = summation.weighted_sum(values.__getitem__, *given, shape)
        for term in (term for term in pooled if term != CONSTANT and term not in terms):
            summation.add_term(total, pooled[term][:, None], values[term])
        for term, correction in self.corrector.corrections(equation.number).items():
            summation.add_term(total, correction[:, places], values[term])
        return total

    def _finish(
        self,
        forecast: dict[str, Array],
        values: Values,
        places: Places,
        used: list[tuple[_Equation, Array]],
    ) -> dict[str, Array]:
        predictand = predictand_of(self.model)
        for name in predictand.outputs:
            self._settle(
                forecast, name, predictand.lowest if name == predictand.scalar else -np.inf
            )
        if predictand is not WIND:
            forecast["pressure"] = values[PRESSURE_NOW] + forecast["pressure_change"]
        elif TURNING in forecast:
            leading = wind.direction(*(values[term] for term in leading_wind(self.model)[:2]))
            forecast["direction"] = (leading + forecast.pop(TURNING) + 0 * forecast["u"]) % 360
        else:
            forecast["direction"] = summation.direction(forecast["u"], forecast["v"])
        if self.products.uncertain:
            forecast |= self._uncertainty(forecast, values, places, used)
        if self.products.direction_probabilities:
            octants = np.array([forecast[name] for name in OCTANT_OUTPUTS]) + 0 * forecast["u"]
            if self.products.direction_probabilities == "clipped":
                octants = np.maximum(octants, 0)
                octants /= octants.sum(axis=0)
            forecast |= dict(zip(OCTANT_OUTPUTS, octants, strict=True))
        for name in self.variables.keys() - set(predictand.outputs):
            self._settle(forecast, name, -np.inf)
        if self.rounded and predictand is WIND:
            forecast["direction"][forecast["direction"] == 360] = 0
        return {name: forecast[name] for name in self.variables}

    def _settle(self, forecast: dict[str, Array], name: str, lowest: float) -> None:
        step = self.variables[name]["precision"] if self.rounded else 0.0
        assert isinstance(step, float)
        summation.settle(forecast[name], lowest=lowest, step=step)

    def _uncertainty(
        self,
        forecast: dict[str, Array],
        values: Values,
        places: Places,
        used: list[tuple[_Equation, Array]],
    ) -> dict[str, Array]:
        model, predictand = self.model, predictand_of(self.model)
        remoteness, station, backup = np.ones((1, 1, 1), np.float32), np.array(-1), np.float32(0)
        for equation, mask in used:
            far = self.corrector.remoteness(equation.number)[:, None, places]
            remoteness = np.where(mask, far, remoteness)
            station = np.where(mask, self.corrector.own_station(equation.number)[places], station)
            backup = np.where(mask, np.float32(equation.backup), backup)  # type: ignore[assignment]
        sd = {
            name: uncertainty.standard_deviation(
                model,
                predictand,
                name,
                forecast,
                remoteness=remoteness[k],
                station=station,
                backup=np.asarray(backup),
                time=values.__getitem__,
            )
            for k, name in enumerate(predictand.outputs)
        }
        scalar, asked = predictand.scalar, self.products
        given = model, forecast[scalar], sd[scalar], station >= 0
        found = [sd[name] for name in predictand.with_sd]
        floor = np.float32(predictand.lowest)
        found += [np.maximum(q, floor) for q in uncertainty.quantiles(*given, asked.quantiles)]
        found += [uncertainty.exceedance(*given, threshold) for threshold in asked.thresholds]
        names = list(self.variables)[len(predictand.outputs) + 1 :]
        return dict(zip(names, found, strict=False))
