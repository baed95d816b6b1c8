"""A model at fixed places: it chooses the equations for each case, and finishes their outputs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model import strata, summation
from gridmos.model.equation import Equation
from gridmos.model.finishing import Finisher
from gridmos.model.learning import Learning
from gridmos.model.linear import LinearCorrection
from gridmos.model.names import BACKUP, SUPPORT
from gridmos.model.places import Places
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model, Running
from gridmos.model.uncertainty import Doubts
from gridmos.predictors.names import CONSTANT
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites

Shares = list[tuple[Equation, Array]]  # each equation, and its share of each case and place
f4 = np.float32


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Call it for each batch of cases."""

    model: Model
    equations: list[Equation]  # in order of preference
    places: Places
    running: Running | None  # what updates have added to the model
    updated_places: Places | None  # the same, as they stand to the stations of the updates
    finisher: Finisher
    edges: Mapping[str, str]  # by further model, the term that fades it at the edge of its grid

    @classmethod
    def at(
        cls,
        model: Model,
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
            model = model.without_outputs(OCTANT_OUTPUTS)
        usable = [one for one in model.equations if one.needs.isdisjoint(absent)] or model.equations
        return cls(
            model=model,
            equations=sorted(usable, key=lambda one: (one.backup, not one.stratum)),
            places=Places(sites, model.network, smooth),
            running=model.running,
            updated_places=Places(sites, model.running.network, smooth) if model.running else None,
            finisher=Finisher.of(model, products, rounded=rounded),
            edges=edges or {},
        )

    def with_running(self, running: Running | None) -> Forecaster:
        """The same, after other updates."""
        places = self.updated_places
        if running and (places is None or places.network is not running.network):
            places = Places(self.sites, running.network, self.places.smooth)
        return replace(self, running=running, updated_places=places if running else None)

    def band(self, rows: slice) -> Forecaster:
        """The same, on some rows of its grid."""
        places, updated = self.places.band(rows), self.updated_places
        if updated:
            updated = Places(places.sites, updated.network, updated.smooth)
        return replace(self, places=places, updated_places=updated)

    def take(self, rows: Array) -> Forecaster:
        """The same, for the rows of a table, given the number of each one's station."""
        updated = self.updated_places.take(rows) if self.updated_places else None
        return replace(self, places=self.places.take(rows), updated_places=updated)

    @property
    def sites(self) -> Sites:
        return self.places.sites

    @property
    def variables(self) -> dict[str, dict[str, Any]]:
        return self.finisher.variables

    @property
    def terms(self) -> list[str]:
        """Every term that may be asked for."""
        model, at_stations = self.model, self.places.has_cells or self.places.has_stations
        found = [term for one in self.equations for term in one.terms(at_stations=at_stations)]
        if TURNING in model.outputs or any("speed" in one.stratum for one in self.equations):
            found += model.leading_wind
        found += [*model.predictand.needs, *self.edges.values()]
        return [term for term in dict.fromkeys(found) if term != CONSTANT]

    @property
    def support(self) -> Array:
        """1 where the stations or the cells speak for a place, falling to 0."""
        support, cells = self.places.support, self.model.cells
        if not cells:
            return support
        return self.places.once(cells, lambda: np.maximum(support, cells.support_at(self.places)))

    def __call__(self, values: Values, shape: tuple[int, int], bias: Array | None = None) -> Arrays:
        """Every variable, as `shape`, (case, place).

        `bias` (output, place) is subtracted last; where it is missing, so is the forecast.
        """
        model, predictand = self.model, self.model.predictand
        total, shares = self.total(values, shape)
        self.add_recent_days(total, values, shape)
        forecast = dict(zip(model.outputs, total, strict=True))
        if bias is not None:
            for name, field in zip(predictand.outputs, bias, strict=False):
                summation.settle(forecast[name], lowest=predictand[name].lowest)
                forecast[name] -= field
        # 0 x the forecast is missing where that is.
        if SUPPORT in self.variables:
            forecast[SUPPORT] = 0 * total[0] + self.support
        if BACKUP in self.variables:
            forecast[BACKUP] = 0 * total[0]
            for equation, share in shares:
                lacking = np.mean([name not in equation.needs for name in model.further_models])
                forecast[BACKUP] = forecast[BACKUP] + share * f4(lacking)
        return self.finisher(forecast, values, lambda: self._doubts(shares, values))

    def first_guess(self, values: Values, shape: tuple[int, int]) -> Array:
        """The predictand's outputs, as (output, case, place); missing where there is none."""
        outputs, guess = self.model.predictand.outputs, self.equations[0].first_guess
        if not guess:
            return np.full((len(outputs), *shape), np.nan, f4)
        found = np.zeros((len(outputs), *shape), f4)
        for term, coefficients in guess.on(guess.terms, outputs).by_term().items():
            summation.add_term(found, coefficients[:, None], values[term])
        return found

    def add_recent_days(self, total: Array, values: Values, shape: tuple[int, int]) -> None:
        """What updates have learnt, in place."""
        running, places, cells = self.running, self.updated_places, self.model.cell_learning
        outputs = self.model.predictand.outputs
        forecast = total[: len(outputs)]

        def keep_within_bounds() -> None:  # as were the forecasts that it was learnt on
            self.finisher.bounds(dict(zip(outputs, forecast, strict=True)), {})

        if cells:
            keep_within_bounds()
            cells.add_to(forecast, values, self.places)
        if not running or not places:
            return
        share = running.share_left(values.init)
        if not isinstance(running, Learning):
            summation.add_term(total, running.at(places, self.places), -share)
            return
        keep_within_bounds()
        terms = running.terms(forecast, self.first_guess(values, shape), values)
        forecast += share * running.correction(terms, places, self.places)

    def total(self, values: Values, shape: tuple[int, int]) -> tuple[Array, Shares]:
        """The preferred equations where they give a value, and their backups for the rest."""
        parts: list[Array] = []
        shares: Shares = []
        left = np.ones((1, 1), f4)
        for rank, equations in groupby(self.equations, lambda one: one.backup):
            result = np.full((len(self.model.outputs), 1, 1), np.nan, f4)
            assigned = list(self._assign(values, list(equations), left > 0))
            for equation, mask in assigned:
                result = _choose(mask, equation(values, self.places, shape), result)
            share = left
            if rank != self.equations[-1].backup:
                share = left * ~np.isnan(result).any(axis=0)
                share = self._within_edges(share, assigned[0][0], values, shares)
            shares += [(equation, share * mask) for equation, mask in assigned]
            whole = (share == 1).all()
            parts.append(result if whole else np.where(share > 0, share * result, f4(0)))
            left = left - share
            if not left.any():
                break
        return reduce(np.add, parts), shares

    def _within_edges(
        self, share: Array, equation: Equation, values: Values, fuller: Shares
    ) -> Array:
        """What the further models' edges allow, less what fuller equations have taken of it."""
        fading = self.edges.keys() & equation.needs
        if not fading:
            return share
        cover = reduce(np.multiply, (values[self.edges[name]] for name in fading))
        taken = (part for one, part in fuller if fading <= one.needs)
        return np.asarray(np.nan_to_num(reduce(np.subtract, taken, cover)).clip(0, share))

    def _assign(
        self, values: Values, equations: list[Equation], unserved: Array
    ) -> Iterator[tuple[Equation, Array]]:
        """The equations that serve some of the `unserved` cases and places, and which those are."""
        numbers: Arrays = {}
        for equation in equations:
            mask = unserved
            for kind, number in equation.stratum.items():
                if kind not in numbers:
                    numbers[kind] = strata.numbers(kind, values, self.model.leading_wind)
                mask = mask & (numbers[kind] == number)
            if mask.any():
                yield equation, mask
                unserved = unserved & ~mask

    def _doubts(self, shares: Shares, values: Values) -> Doubts:
        """What the spread depends on, of the equations that were used."""
        remoteness, backup, station = [], [], np.array(-1)
        for equation, share in shares:
            own, far = self._standing(equation)
            remoteness.append(far[:, None] if (share == 1).all() else far[:, None] * share)
            backup.append(share * f4(equation.backup > 0))
            if own.max(initial=-1) >= 0:
                station = _choose(share >= 0.5, own, station)
        cells, offsets = self.model.cells, None
        if cells and self.model.spread_is_of_analysis:
            offsets = cells.variance_offsets_at(self.places)
        widths = None
        if isinstance(self.running, Learning) and self.updated_places:
            widths = self.running.widths(values.init, self.updated_places, self.places)
        if self.model.cell_learning and self.model.spread_is_of_analysis:
            widths = self.model.cell_learning.widths(values.init, self.places)
        return Doubts(
            widths=widths,
            remoteness=reduce(np.add, remoteness),
            station=station,
            backup=reduce(np.add, backup),
            support=self.support,
            offsets=offsets,
        )

    def _standing(self, equation: Equation) -> tuple[Array, Array]:
        """For each place: the station whose spread it takes, or -1; and for each output how
        remote it is, which is 0 at a station."""
        places, correction = self.places, equation.correction
        station = np.where(correction.is_own(places.station), places.station, -1)
        far = (station < 0).astype(f4)
        near, cells = equation.station_cells(places)
        far[near] *= 1 - cells.share
        station[near] = np.where(cells.share > 0.5, cells.station, -1)
        count = len(self.model.predictand.outputs)
        carried = correction.carried if isinstance(correction, LinearCorrection) else None
        if carried and self.model.constants.spread_follows_interpolation and far.any():
            mark = ("error variance", carried.mark)
            unknown = places.fields(mark, lambda sites: {"left": carried.error_variance(sites)})
            return station, far * unknown["left"][:count]
        return station, np.broadcast_to(far, (count, far.size))


def _choose(mask: Array, chosen: Array, otherwise: Array) -> Array:
    return chosen if mask.all() else np.where(mask, chosen, otherwise)
