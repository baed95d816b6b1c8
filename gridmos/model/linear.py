"""A correction that is linear in its terms.

    correction(place) = sum over terms k of (c_k + d_k(place)) x term_k(place)

The c are shared. The d are a station's own where it has them, and are interpolated elsewhere.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays, Memo, digest
from gridmos.model.correction import Correction
from gridmos.model.fields import add_fields, packed
from gridmos.model.network import Network
from gridmos.model.places import Places
from gridmos.model.support import points_of
from gridmos.numerics import interpolation
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import Coefficients
from gridmos.numerics.screening import Screening
from gridmos.predictors.names import CONSTANT, is_gridded, split_static
from gridmos.predictors.values import GriddedSum, Values

f4 = np.float32


@dataclass(frozen=True, eq=False)
class StationField:
    """Coefficients at stations, and the optimal interpolation that carries them to other places."""

    at_stations: Coefficients  # missing at a station that takes no part
    ratios: Array  # for each output, the variance of the noise over that of the signal
    scales: Scales
    _solved: Memo = field(default_factory=Memo)

    @property
    def takes_part(self) -> Array:
        return np.asarray(np.isfinite(self.at_stations.values).any(axis=(1, 2)))

    def at_network(self, network: Network) -> Coefficients:
        """At each of the stations, as if it were any other place."""
        found = self.at(Places.of_stations(network))
        return replace(self.at_stations, values=np.moveaxis(found, -1, 0).astype(float))

    def at(self, places: Places) -> Array:
        """(term, output, place), at all of the sites."""
        values, network = self.at_stations.values, places.network
        stations = network.points

        def solve() -> Array:
            fields = values.reshape(len(values), -1).T
            ratios = np.tile(self.ratios, values.shape[1])
            return interpolation.station_weights(
                stations, fields, ratios, self.scales, network.solvers
            )

        weights = self._solved.get("weights", solve)
        used, to = weights.any(axis=0), points_of(places.sites)
        found = interpolation.spread(stations[:, used], weights[:, used].copy(), self.scales, to)
        return found.reshape(*values.shape[1:], places.sites.size)

    def error_variance(self, places: Places) -> Array:
        """(output, place): the share of the signal that is unknown, which is 1 far away."""
        stations, to, done = places.network.points, points_of(places.sites), Memo()

        def left(ratio: float, used: Array) -> Array:
            given = stations[:, used], ratio, self.scales, to
            return done.get((ratio, used.tobytes()), lambda: interpolation.error_variance(*given))

        known = np.asarray(np.isfinite(self.at_stations.values).all(axis=1)).T
        return np.array([left(*one) for one in zip(self.ratios, known, strict=True)])

    @cached_property
    def mark(self) -> str:
        return digest(self.at_stations.terms, self.at_stations.values, self.ratios, self.scales)


@dataclass(frozen=True, eq=False)
class LinearCorrection(Correction):
    kind = "linear"

    shared: Coefficients
    own: Coefficients | None = None  # what each station adds to the shared equation
    has_history: Array | None = None  # for each station, whether it takes `own`
    carried: StationField | None = None  # what any other place adds
    # With no first guess there is nothing to fall back on, and only `carried` follows the support.
    carried_fades: bool = False
    screenings: Sequence[Screening] = ()

    def terms(self, *, at_stations: bool = True) -> list[str]:
        found = list(self.shared.used().terms)
        if self.carried:
            found += self.carried.at_stations.used().terms
        if self.own and at_stations:
            found += self.own.used().terms
        return list(dict.fromkeys(found))

    def is_own(self, station: Array) -> Array:
        if self.has_history is None:
            return super().is_own(station)
        return np.asarray(np.append(self.has_history, False)[station])

    def predict(self, values: Values, places: Places, shape: tuple[int, int]) -> Array:
        whole = tuple(sorted(values.columns))
        if values.sum_on_grid:
            total, rest = values.sum_on_grid(self._gridded), self._not_gridded
        else:
            total, rest = np.zeros((len(self.shared.outputs), *shape), f4), self.shared
        mark = self._mark, whole, rest.terms
        add_fields(total, places.fields(mark, lambda at: self._fields(rest, at, whole)), values)
        return total

    def added_at(self, places: Places) -> Arrays:
        """What each of the sites adds to the shared coefficients: by term, (output, place)."""
        is_own, found = self.is_own(places.station), {}
        if self.carried and not is_own.all():
            carried = self.carried.at(places)
            if self.carried_fades:
                carried *= places.support
            carried[..., is_own] = 0
            found = dict(zip(self.carried.at_stations.terms, carried, strict=True))
        if self.own and is_own.any():
            for term, theirs in self.own.by_term().items():
                found[term] = found.get(term, 0) + theirs[places.station].T * is_own
        return found

    def _fields(self, shared: Coefficients, places: Places, whole: Collection[str]) -> Arrays:
        """Some `shared` terms and all that the places add, with the site constants folded in."""
        rest = {term: one[:, None].astype(f4) for term, one in shared.used().by_term().items()}
        for term, added in self.added_at(places).items():
            rest[term] = rest.get(term, 0) + added
        return packed(folded(rest, places.site, whole), len(self.shared.outputs))

    @cached_property
    def _gridded(self) -> GriddedSum:
        shared = self.shared.used()
        terms = [term for term in shared.terms if term != CONSTANT and is_gridded(term)]
        return GriddedSum(tuple(terms), shared.on(terms).values, shared.on([CONSTANT]).values[0])

    @cached_property
    def _not_gridded(self) -> Coefficients:
        summed = (CONSTANT, *self._gridded.terms)
        return self.shared.on([term for term in self.shared.terms if term not in summed])

    @cached_property
    def _mark(self) -> str:
        """Of all that a grid's fields depend on."""
        shared, carried = self.shared, self.carried.mark if self.carried else ""
        own = (self.own.terms, self.own.values) if self.own else ()
        return digest(shared.terms, shared.values, carried, self.carried_fades, *own)

    def scaled(self, shares: Array) -> LinearCorrection:
        """With each output's correction multiplied by its share."""
        carried = self.carried
        if carried:
            carried = StationField(carried.at_stations * shares, carried.ratios, carried.scales)
        own = self.own * shares if self.own else None
        return replace(self, shared=self.shared * shares, own=own, carried=carried)

    def to_dataset(self) -> xr.Dataset:
        stored = xr.Dataset(
            {"shared": (("term", "output"), self.shared.values)},
            {"term": list(self.shared.terms), "output": list(self.shared.outputs)},
            {"carried_fades": int(self.carried_fades)},
        )
        if self.own and self.has_history is not None:
            own = self.own.on([CONSTANT, *(t for t in self.own.used().terms if t != CONSTANT)])
            stored["own"] = ("station", "own_term", "output"), own.values
            stored["has_history"] = "station", self.has_history.astype(np.int8)
            stored.coords["own_term"] = list(own.terms)
        if self.carried:
            carried = self.carried.at_stations
            stored["carried"] = ("station", "carried_term", "output"), carried.values
            stored["error_ratio"] = "output", self.carried.ratios
            stored["scales"] = "scale", list(astuple(self.carried.scales))
            stored.coords.update({"carried_term": list(carried.terms), "scale": [*vars(Scales())]})
        return stored

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        def coefficients(name: str) -> Coefficients:
            terms, outputs = (tuple(map(str, stored[d].values)) for d in stored[name].dims[-2:])
            return Coefficients(terms, outputs, stored[name].values)

        carried = None
        if "carried" in stored:
            scales = Scales(*stored["scales"].values.tolist())
            carried = StationField(coefficients("carried"), stored["error_ratio"].values, scales)
        return cls(
            shared=coefficients("shared"),
            own=coefficients("own") if "own" in stored else None,
            has_history=stored["has_history"].values.astype(bool) if "own" in stored else None,
            carried=carried,
            carried_fades=bool(stored.attrs["carried_fades"]),
        )


def folded(coefficients: Arrays, site: Callable[[str], Array], whole: Collection[str]) -> Arrays:
    """The same equations, given by term as (output, place), on terms with no site constant."""
    found: Arrays = {}
    for term, values in coefficients.items():
        changing, static = split_static(term, whole)
        weights = values
        for name in static:
            weights = weights * site(name)
        if static and np.isnan(weights).any():  # a term with no weight has no say, even if missing
            weights = np.where(values == 0, 0, weights)
        found[changing] = found.get(changing, 0) + weights
    return found
