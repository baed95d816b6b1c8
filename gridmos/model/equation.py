"""One equation of a model, and the formula that both forecasts and cross-validation follow.

forecast = first guess + the cells' correction + trust x support x the stations' correction

Each correction is of predictors that are saturated.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridmos.core.arrays import Array
from gridmos.model import summation
from gridmos.model.cells import CellCorrection
from gridmos.model.correction import Correction
from gridmos.model.places import Places, StationCells
from gridmos.model.saturation import Saturation
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT, Predictor, ingredients
from gridmos.predictors.values import Values

f4 = np.float32
MOST_SUPPORTED = 0.8  # of a band's cells; past that, picking them out costs more than it saves


@dataclass(frozen=True, eq=False)
class Trust:
    """For each output, the share of the correction that is made."""

    known: Array  # at a station that the correction has learnt for itself
    elsewhere: Array
    fades: Array  # whether it follows the support, for which it needs a first guess to fall to

    @classmethod
    def full(cls, outputs: Sequence[str], first_guess: Coefficients | None = None) -> Trust:
        guessed = np.asarray((first_guess or Coefficients.none(outputs)).values.any(axis=0))
        return cls(known=np.ones(len(outputs)), elsewhere=np.ones(len(outputs)), fades=guessed)


@dataclass(frozen=True, eq=False)
class Equation:
    correction: Correction
    first_guess: Coefficients | None  # without one, the correction is the whole forecast
    trust: Trust
    saturation: Saturation | None = None
    stratum: Mapping[str, float] = field(default_factory=dict)  # the cases that it serves
    backup: int = 0  # its rank, if it serves only where fuller equations cannot
    needs: frozenset[str] = frozenset()  # the inputs that it needs, but a case may lack
    cells: CellCorrection | None = None  # what was learnt from a gridded analysis

    def terms(self, *, at_stations: bool = True) -> list[str]:
        found = self.correction.terms(at_stations=at_stations)
        found += self.first_guess.terms if self.first_guess else ()
        found += [*self.cells.terms, self.cells.maps.saturation.strength] if self.cells else ()
        return [*found, self.saturation.strength] if self.saturation else found

    def __call__(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        """The outputs, as (output, case, place)."""
        result = self.corrections(values, places, shape)
        if self.cells:
            self.cells.add_to(result, values, places)
        if self.first_guess:
            for term, coefficients in self.first_guess.by_term().items():
                summation.add_term(result, coefficients[:, None], values[term])
        return result

    def corrections(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        """What the stations add. Around a station, its own equation takes over."""
        if self.first_guess and not places.network.size:
            return np.zeros((len(self.first_guess.outputs), *shape), f4)
        result = self._where_supported(values, places, shape)
        near, cells = self.station_cells(places)
        if near.size:
            own = Places.of_stations(places.network)
            stations = places.once((self, "own"), lambda: own.take(cells.station))
            there = values.at(near, stations.site)
            theirs = self._weighted(there, stations, (shape[0], near.size))
            result[..., near] += cells.share * (theirs - result[..., near])
        return result

    def own_station(self, places: Places) -> Array:
        """For each place, the station that it is and whose own equation it takes; or -1. It is
        one number where no place is a station."""
        if not places.has_stations:
            return np.full(1, -1)
        return np.where(self.correction.is_own(places.station), places.station, -1)

    def station_cells(self, places: Places) -> tuple[Array, StationCells]:
        """The places that lie by a station with an equation of its own, but are not one."""
        return places.once((self, "cells"), lambda: self._station_cells(places))

    def _station_cells(self, places: Places) -> tuple[Array, StationCells]:
        if not places.has_cells:
            return np.zeros(0, int), StationCells(np.zeros(0, int), np.zeros(0, f4))
        station, share = places.cells
        near = np.flatnonzero(share)
        is_own = self.correction.is_own
        near = near[is_own(station[near]) & ~is_own(places.station[near])]
        return near, StationCells(station[near], share[near])

    def weights(self, places: Places) -> Array:
        """Trust times support, as (output, place)."""
        known, elsewhere = np.array([self.trust.known, self.trust.elsewhere], f4)[..., None]
        weights, station = elsewhere * places.support, self.own_station(places)
        weights[~self.trust.fades] = 1
        return np.asarray(np.where(station >= 0, known, weights) if station.max() >= 0 else weights)

    def _where_supported(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        """Much of a grid may be sea, or far from the stations, and is then not worked out."""
        if not (places.is_grid and self.trust.fades.all() and places.support.size > 1):
            return self._weighted(values, places, shape)
        some = places.supported
        if some.size > MOST_SUPPORTED * places.size or self._lacks_a_predictor(values):
            return self._weighted(values, places, shape)
        if not some.size:
            return np.zeros((len(self.trust.fades), *shape), f4)
        assert some.rows is not None
        found = self._weighted(values.at(some.rows, some.site), some, (shape[0], some.size))
        return summation.scattered(found, some.rows, places.size)

    def _lacks_a_predictor(self, values: Values) -> bool:
        """Whether some are missing where others are not. Even with no support, the forecast is
        then missing, or is left to a backup."""
        assert self.first_guess
        guess, given = values[self.first_guess.terms[0]], map(values.factor, self._inputs)
        return any(summation.differ_in_gaps(one, guess) for one in given if one is not guess)

    @cached_property
    def _inputs(self) -> list[Predictor]:
        terms = (term for term in self.terms(at_stations=False) if term != CONSTANT)
        return ingredients(terms, "gridded", "own", "blended", "ensemble")

    def _weighted(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        if self.saturation:
            values = self.saturation(values, self.own_station(places))
        result = self.correction.predict(values, places, shape)
        if self.first_guess:
            result *= self.weights(places)[:, None]
        return result
