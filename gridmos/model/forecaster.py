"""The one routine that applies any model: forecast = sum of (c + d(place)) x predictor(place)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid
from gridmos.model import strata, summation
from gridmos.model.corrections import Corrector
from gridmos.model.dataset import leading_wind, predictand_of, texts
from gridmos.model.predictands import OCTANT_OUTPUTS, PRESSURE_NOW, TURNING, WIND
from gridmos.model.products import Products
from gridmos.model.uncertainty import Spread
from gridmos.predictors.names import CONSTANT, is_gridded
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites

Places = slice | Array
LOCAL_KINDS = ("region", "surface", "speed")  # of strata that may change within one map


@dataclass(frozen=True, eq=False)
class Equation:
    """`terms`, `coefficients` (term, output) and `constant` are the part on the model's grid."""

    number: int
    stratum: dict[str, float]
    backup: bool
    constant: Array
    terms: list[str]
    coefficients: Array
    at_places: dict[str, Array]  # the coefficients of the other terms


def _equations(model: xr.Dataset, *, on_grid: bool) -> list[Equation]:
    """In order of preference. A grid has no observations, and so takes backup equations."""
    kinds = {k: model[f"stratum_{k}"].values for k in strata.KINDS if f"stratum_{k}" in model}
    names, backups, found = texts(model["term"]), model["stratum_backup"].values, []
    for number, rows in enumerate(model["coefficient"].values):
        stratum = {
            kind: float(of[number]) for kind, of in kinds.items() if not np.isnan(of[number])
        }
        pooled = dict(zip(names, rows, strict=True))
        constant = pooled.pop(CONSTANT)
        used = {term: row for term, row in pooled.items() if row.any()}
        terms = [term for term in used if is_gridded(term)]
        gridded = np.array([used.pop(term) for term in terms])
        found.append(
            Equation(number, stratum, bool(backups[number]), constant, terms, gridded, used)
        )
    if on_grid and any(equation.backup for equation in found):
        found = [equation for equation in found if equation.backup]
    return sorted(found, key=lambda equation: (equation.backup, not equation.stratum))


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model at fixed places. Call it for each batch of cases."""

    model: xr.Dataset
    corrector: Corrector
    products: Products
    rounded: bool
    # Read from the model once, as a forecaster is called for every band of every map
    outputs: list[str]
    variables: dict[str, dict[str, Any]]
    equations: list[Equation]
    spread: Spread | None

    @classmethod
    def at(
        cls, model: xr.Dataset, sites: Sites, products: Products, *, rounded: bool = False
    ) -> Forecaster:
        products.check(model)
        if not products.direction_probabilities:
            model = model.sel(output=[o for o in texts(model["output"]) if o not in OCTANT_OUTPUTS])
        return cls(
            model,
            Corrector(model, sites),
            products,
            rounded,
            texts(model["output"]),
            products.variables(model),
            _equations(model, on_grid=isinstance(sites.where, Grid)),
            Spread.of(model) if products.uncertain else None,
        )

    def band(self, rows: slice) -> Forecaster:
        """The same, on some rows of its grid."""
        in_one_map = {tuple(map(one.stratum.get, LOCAL_KINDS)) for one in self.equations}
        return replace(self, corrector=self.corrector.band(rows, len(in_one_map)))

    @property
    def sites(self) -> Sites:
        return self.corrector.sites

    @property
    def terms(self) -> list[str]:
        """Every term that may be asked for."""
        model = self.model
        used = {term for one in self.equations for term in (*one.terms, *one.at_places)}
        found = [term for term in texts(model["term"]) if term in used]
        found += texts(model["analysed_term"]) if "analysed_term" in model.dims else []
        if "local_term" in model.dims and (self.corrector.number("station") >= 0).any():
            found += texts(model["local_term"])
        if "stratum_speed" in model or TURNING in self.outputs:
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
        gridded_sum: Callable[[Equation], Array] | None = None,
        bias: Array | None = None,
    ) -> dict[str, Array]:
        """Every variable, as `shape`, (case, place). A table's rows say which `places` they are.

        `gridded_sum` may add up the model's own predictors on its grid, before interpolation.
        `bias` (output, place) is subtracted last; where it is missing, so is the forecast.
        """
        total = np.full((len(self.outputs), 1, 1), np.nan, np.float32)
        used: list[tuple[Equation, Array]] = []
        for backup in (False, True):
            open_ = np.asarray(np.isnan(total).any(axis=0))
            for equation, mask in self._assign(values, open_, backup):
                if gridded_sum:
                    result = gridded_sum(equation)
                else:
                    weighted = equation.terms, equation.coefficients, equation.constant
                    result = summation.weighted_sum(values.__getitem__, *weighted, shape)
                self._add_local_terms(result, equation, values, places)
                total = _choose(mask, result, total)
                used.append((equation, mask))
            if not self.equations[-1].backup:
                break
        forecast = dict(zip(self.outputs, total, strict=True))
        predictand = predictand_of(self.model)
        if bias is not None:
            summation.settle(forecast[predictand.scalar], lowest=predictand.lowest)
            for name, field_ in zip(predictand.outputs, bias, strict=True):
                forecast[name] -= field_[places]
        return self._finish(forecast, values, places, used)

    def _assign(
        self, values: Values, open_: Array, backup: bool
    ) -> Iterator[tuple[Equation, Array]]:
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

    def _add_local_terms(
        self, total: Array, equation: Equation, values: Values, places: Places
    ) -> None:
        for term, coefficients in equation.at_places.items():
            summation.add_term(total, coefficients[:, None], values[term])
        for term, correction in self.corrector.corrections(equation.number).items():
            summation.add_term(total, correction[:, places], values[term])

    def _finish(
        self,
        forecast: dict[str, Array],
        values: Values,
        places: Places,
        used: list[tuple[Equation, Array]],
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
        if self.spread:
            forecast |= self._uncertainty(self.spread, forecast, values, places, used)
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
        summation.settle(forecast[name], lowest=lowest, step=step)

    def _uncertainty(
        self,
        spread: Spread,
        forecast: dict[str, Array],
        values: Values,
        places: Places,
        used: list[tuple[Equation, Array]],
    ) -> dict[str, Array]:
        predictand, count = spread.predictand, len(spread.predictand.outputs)
        remoteness: Array = np.ones((count, 1, 1), np.float32)
        station, backup = np.array(-1), np.array(0, np.float32)
        for equation, mask in used:
            far = self.corrector.remoteness(equation.number)[:count, None, places]
            own = self.corrector.own_station(equation.number)[places]
            remoteness = _choose(mask, far, remoteness)
            station = _choose(mask, own if own.max(initial=-1) >= 0 else np.array(-1), station)
            backup = _choose(mask, np.array(equation.backup, np.float32), backup)
        sd = spread.standard_deviations(
            forecast, remoteness=remoteness, station=station, backup=backup, time=values.__getitem__
        )
        given = forecast[predictand.scalar], sd[predictand.scalar], station >= 0
        floor = np.float32(predictand.lowest)
        found = [sd[name] for name in predictand.with_sd]
        found += [np.maximum(spread.quantile(*given, p), floor) for p in self.products.quantiles]
        found += [spread.exceedance(*given, threshold) for threshold in self.products.thresholds]
        return dict(zip(list(self.variables)[count + 1 :], found, strict=False))


def _choose(mask: Array, chosen: Array, otherwise: Array) -> Array:
    return chosen if mask.all() else np.where(mask, chosen, otherwise)
