"""The one routine that applies any model.

forecast = first guess + support(place) x sum of (c + d(place)) x predictor(place)
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model import strata, summation
from gridmos.model.corrections import Corrector
from gridmos.model.dataset import further_models, leading_wind, predictand_of, texts
from gridmos.model.equations import Equation, Saturation, equations_of, within_training
from gridmos.model.finishing import Finisher
from gridmos.model.names import BACKUP, SUPPORT
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING
from gridmos.model.products import Products
from gridmos.model.running import share_left
from gridmos.predictors.names import CONSTANT, optional_inputs
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites

Places = slice | Array
Used = list[tuple[Equation, Array]]  # each equation, and its share of each case and place
LOCAL_KINDS = ("region", "surface", "speed")  # of strata that may change within one map
f4 = np.float32


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model at fixed places. Call it for each batch of cases."""

    model: xr.Dataset
    corrector: Corrector
    # Read from the model once, as a forecaster is called for every band of every map
    finisher: Finisher
    outputs: list[str]
    equations: list[Equation]
    saturation: Saturation | None
    further: list[str]
    edges: Mapping[str, str]  # by further model, the term that fades it

    @classmethod
    def at(
        cls,
        model: xr.Dataset,
        sites: Sites,
        products: Products,
        *,
        rounded: bool = False,
        smooth: bool = False,
        absent: Collection[str] = (),
        edges: Mapping[str, str] | None = None,
    ) -> Forecaster:
        """Equations that need an `absent` input are left to their backups."""
        products.check(model)
        if not products.direction_probabilities:
            model = model.sel(output=[o for o in texts(model["output"]) if o not in OCTANT_OUTPUTS])
        return cls(
            model,
            Corrector(model, sites, smooth),
            Finisher.of(model, products, rounded=rounded),
            texts(model["output"]),
            equations_of(model, absent) or equations_of(model, ()),
            Saturation.of(model),
            further_models(model),
            edges or {},
        )

    def band(self, rows: slice) -> Forecaster:
        """The same, on some rows of its grid."""
        in_one_map = {(one.backup, *map(one.stratum.get, LOCAL_KINDS)) for one in self.equations}
        return replace(self, corrector=self.corrector.band(rows, len(in_one_map)))

    @property
    def sites(self) -> Sites:
        return self.corrector.sites

    @property
    def variables(self) -> dict[str, dict[str, Any]]:
        return self.finisher.variables

    @property
    def terms(self) -> list[str]:
        """Every term that may be asked for."""
        model, corrector = self.model, self.corrector
        used = {t for one in self.equations for t in (*one.terms, *one.at_places, *one.guess)}
        found = [term for term in texts(model["term"]) if term in used]
        local = texts(model["analysed_term"]) if "analysed_term" in model.dims else []
        if "local_term" in model.dims and (
            (corrector.fades and not corrector.smooth) or (corrector.number("station") >= 0).any()
        ):
            local += texts(model["local_term"])
        inputs = {name for one in self.equations for name in one.needs}
        has_backups = bool(model["stratum_backup"].any())
        found += [t for t in local if not has_backups or inputs.issuperset(optional_inputs(t))]
        if "stratum_speed" in model or TURNING in self.outputs:
            found += leading_wind(model)
        found += [self.saturation.strength] if self.saturation else []
        found += [*predictand_of(model).needs, *self.edges.values()]
        return [term for term in dict.fromkeys(found) if term != CONSTANT]

    def site(self, name: str) -> Array:
        if name == "region":
            return self.corrector.region()
        return self.corrector.memo.get(
            ("site", name), lambda: within_training(self.model, name, self.sites[name])
        )

    def __call__(
        self,
        values: Values,
        shape: tuple[int, int],
        *,
        places: Places = slice(None),
        gridded_sum: Callable[[Equation], Array] | None = None,
        bias: Array | None = None,
    ) -> Arrays:
        """Every variable, as `shape`, (case, place). A table's rows say which `places` they are.

        `gridded_sum` may add up the model's own predictors on its grid, before interpolation.
        `bias` (output, place) is subtracted last; where it is missing, so is the forecast.
        """
        total, used = self._total(values, partial(self._apply, values, shape, places, gridded_sum))
        if "running_bias" in self.model:
            left = share_left(self.model, values.init)
            summation.add_term(total, self.corrector.running_bias()[:, places], -left)
        forecast, predictand = dict(zip(self.outputs, total, strict=True)), self.finisher.predictand
        for name, field_ in zip(predictand.outputs, () if bias is None else bias, strict=False):
            summation.settle(forecast[name], lowest=predictand[name].lowest)
            forecast[name] -= field_[places]
        blank = 0 * total[0]  # missing where the forecast is
        support = self.corrector.support()
        support = support[places] if support.size > 1 else support
        if SUPPORT in self.variables:
            forecast[SUPPORT] = blank + support
        if BACKUP in self.variables:
            lacking = (
                share * f4(np.mean([n not in one.needs for n in self.further]))
                for one, share in used
            )
            forecast[BACKUP] = reduce(np.add, lacking, blank)
        return self.finisher(
            forecast, values, lambda: self._doubts(used, places) | {"support": support}
        )

    def _total(self, values: Values, apply: Callable[[Equation], Array]) -> tuple[Array, Used]:
        """The preferred equations where they give a value, and their backups for the rest."""
        total: Array | None = None
        used: Used = []
        left = np.ones((1, 1), f4)
        for rank, equations in groupby(self.equations, lambda one: one.backup):
            result = np.full((len(self.outputs), 1, 1), np.nan, f4)
            assigned = list(self._assign(values, list(equations), left > 0))
            for equation, mask in assigned:
                result = _choose(mask, apply(equation), result)
            share = left
            if rank != self.equations[-1].backup:
                share = left * ~np.isnan(result).any(axis=0)
                if fading := self.edges.keys() & assigned[0][0].needs:
                    # What the models' edges allow, less what fuller equations have taken of it
                    cover = reduce(np.multiply, (values[self.edges[name]] for name in fading))
                    taken = (part for one, part in used if fading <= one.needs)
                    share = np.nan_to_num(reduce(np.subtract, taken, cover)).clip(0, share)
            used += [(equation, share * mask) for equation, mask in assigned]
            part = result if (share == 1).all() else np.where(share > 0, share * result, f4(0))
            total, left = part if total is None else total + part, left - share
            if not left.any():
                break
        assert total is not None
        return total, used

    def _assign(
        self, values: Values, equations: list[Equation], open_: Array
    ) -> Iterator[tuple[Equation, Array]]:
        """The equations that serve some of the `open_` cases and places, and which those are."""
        numbers: Arrays = {}
        for equation in equations:
            mask = open_
            for kind, number in equation.stratum.items():
                if kind not in numbers:
                    numbers[kind] = strata.numbers(kind, values, leading_wind(self.model))
                mask = mask & (numbers[kind] == number)
            if mask.any():
                yield equation, mask
                open_ = open_ & ~mask

    def _apply(
        self,
        values: Values,
        shape: tuple[int, int],
        places: Places,
        gridded_sum: Callable[[Equation], Array] | None,
        equation: Equation,
    ) -> Array:
        """One equation's outputs, as (output, case, place)."""
        corrector, number = self.corrector, equation.number
        own = corrector.own_station(number)[places]
        corrections = {term: one[:, places] for term, one in corrector.corrections(number).items()}
        result = self._sum(equation, values, shape, corrections, own, gridded_sum)
        if equation.guess:
            weight = equation.elsewhere[:, None] * corrector.support()[places]
            result *= np.where(own >= 0, f4(1), weight)[:, None]
        if (nearby := corrector.nearby(number)) and (
            near := np.flatnonzero(nearby.share[places])
        ).size:
            station, share = nearby.station[places][near], nearby.share[places][near]
            there = values.at(near, partial(self._station_constant, station))
            theirs = corrector.own_corrections(number, station)
            full = self._sum(equation, there, (shape[0], near.size), theirs, station, None)
            result[..., near] += share * (full - result[..., near])
        for term, coefficients in equation.guess.items():
            summation.add_term(result, coefficients[:, None], values[term])
        return result

    def _sum(
        self,
        equation: Equation,
        values: Values,
        shape: tuple[int, int],
        corrections: Arrays,
        station: Array,
        gridded_sum: Callable[[Equation], Array] | None,
    ) -> Array:
        values = self.saturation(values, station) if self.saturation else values
        if gridded_sum and not self.saturation:
            total = gridded_sum(equation)
        else:
            weighted = equation.terms, equation.coefficients, equation.constant
            total = summation.weighted_sum(values.__getitem__, *weighted, shape)
        for term, coefficients in equation.at_places.items():
            summation.add_term(total, coefficients[:, None], values[term])
        for term, correction in corrections.items():
            if correction.any():
                summation.add_term(total, correction, values[term])
        return total

    def _station_constant(self, stations: Array, name: str) -> Array:
        column = texts(self.model["site_constant"]).index(name)
        return np.asarray(self.model["station_constant"].values[stations, column])

    def _doubts(self, used: Used, places: Places) -> Arrays:
        """What the spread depends on, of the equations that were used."""
        count, corrector = len(self.finisher.predictand.outputs), self.corrector
        remoteness, station, backup = [], np.array(-1), []
        for equation, share in used:
            far = corrector.remoteness(equation.number)[:count, None, places]
            remoteness.append(far if (share == 1).all() else far * share)
            backup.append(share * f4(equation.backup > 0))
            own = corrector.own_station(equation.number)[places]
            if nearby := corrector.nearby(equation.number):
                own = np.where(nearby.share[places] > 0.5, nearby.station[places], own)
            if own.max(initial=-1) >= 0:
                station = _choose(share >= 0.5, own, station)
        return {
            "remoteness": reduce(np.add, remoteness),
            "station": station,
            "backup": reduce(np.add, backup),
        }


def _choose(mask: Array, chosen: Array, otherwise: Array) -> Array:
    return chosen if mask.all() else np.where(mask, chosen, otherwise)
