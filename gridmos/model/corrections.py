"""A model's corrections at some places: a known station's own, and elsewhere the analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis import interpolation
from gridmos.analysis.interpolation import Scales
from gridmos.analysis.support import own_share, support
from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.core.memo import Arrays, Memo
from gridmos.geometry.grid import Grid
from gridmos.model.dataset import fingerprint, stations_of, texts
from gridmos.model.places import flat_points, points_of, stated_support, station_points
from gridmos.sites.sites import Sites

MOVED_KM = 10.0  # a station this far from where the model knew it counts as a new one
STRATA_KEPT, MOST_STRATA_KEPT = 4, 6  # analysed fields are slow to make, but large


class Nearby(NamedTuple):
    """For each place: the station whose own equation holds there in part, and how much of it."""

    station: Array
    share: Array


@dataclass(frozen=True, eq=False)
class Corrector:
    """Arrays are (output, place). A stratum is analysed when first used; the latest are kept."""

    model: xr.Dataset
    sites: Sites
    smooth: bool = False  # a station's own equation does not hold at the places around it
    fields: Memo = field(default_factory=lambda: Memo(STRATA_KEPT))
    remote: Memo = field(default_factory=lambda: Memo(STRATA_KEPT))
    memo: Memo = field(default_factory=Memo)
    solved: Memo = field(default_factory=Memo)  # what does not depend on the places

    def band(self, rows: slice, strata: int) -> Corrector:
        """For some rows of a grid, on which one map may use as many `strata`."""
        kept = min(max(strata, STRATA_KEPT), MOST_STRATA_KEPT)
        sites = self.sites.band(rows)
        return replace(self, sites=sites, fields=Memo(kept), remote=Memo(kept), memo=Memo())

    @property
    def fades(self) -> bool:
        """Whether corrections follow the stations' support. In format 1 they do not."""
        return "cross_validation" in self.model

    def corrections(self, stratum: int) -> Arrays:
        """What is added to each term's pooled coefficients."""
        return self.fields.get(stratum, lambda: self._corrections(stratum))

    def own_corrections(self, stratum: int, stations: Array) -> Arrays:
        """The same, of some of the model's stations."""
        theirs = self.model["station_correction"].values[stratum][stations].astype(np.float32)
        return dict(zip(texts(self.model["local_term"]), theirs.transpose(1, 2, 0), strict=True))

    def own_station(self, stratum: int) -> Array:
        """For each place, the number of the station that it is and whose history it uses; or -1."""
        number = self.number("station")
        if number.max(initial=-1) < 0 or "station_has_history" not in self.model:
            return np.full_like(number, -1)
        return np.where(self.model["station_has_history"].values[stratum][number], number, -1)

    def nearby(self, stratum: int) -> Nearby | None:
        """The stations with a history that lie at or near places which are not those stations."""

        def compute() -> Nearby | None:
            if not self.fades or self.smooth or "station_has_history" not in self.model:
                return None
            station, share = self._nearest()
            share = share * self.model["station_has_history"].values[stratum][station]
            share *= self.own_station(stratum) < 0
            return Nearby(station, share) if share.any() else None

        return self.remote.get(("nearby", stratum), compute)

    def support(self) -> Array:
        """1 where the training stations speak for a place, falling to 0. It may be one number."""

        def compute() -> Arrays:
            found = support(self._stations("station")[:, self._trained()], points_of(self.sites))
            found = found if self.smooth else np.maximum(found, self._nearest().share)
            return {"support": np.where(np.isin(self.number("station"), self._trained()), 1, found)}

        if not self.fades:
            return self.memo.get("stated", lambda: stated_support(self.model, self.sites))
        return self.memo.get("support", lambda: self._kept(compute, "support", self.smooth))[
            "support"
        ]

    def remoteness(self, stratum: int) -> Array:
        """The share of the corrections' variance that is unknown: 0 at a station, 1 far away."""
        return self.remote.get(stratum, lambda: self._remoteness(stratum))

    def running_bias(self) -> Array:
        return self.memo.get("running", self._running_bias)

    def region(self) -> Array:
        """Each place's region: as the station list gives it, or else the nearest station's."""

        def compute() -> Array:
            stations, regions = stations_of(self.model), pd.Index(texts(self.model["region"]))
            nearest = interpolation.nearest(self._stations("station"), flat_points(self.sites))
            found = regions.get_indexer(stations["region"])[nearest]
            if isinstance(where := self.sites.where, pd.DataFrame) and "region" in where:
                stated = regions.get_indexer(where["region"].astype(str))
                found = np.where(stated >= 0, stated, found)
            return np.asarray(found)

        return self.memo.get("region", compute)

    def number(self, dim: str) -> Array:
        """Each place's number among the model's stations, or -1."""
        return self.memo.get(dim, lambda: self._match(dim))

    def _match(self, dim: str) -> Array:
        where = self.sites.where
        if isinstance(where, Grid) or (stations := stations_of(self.model, dim)).empty:
            return np.full(self.sites.size, -1, np.int32)
        number = pd.Index(stations["station"]).get_indexer(where["station"])
        apart = flat_points(self.sites)[:3] - self._stations(dim)[:3, number]
        if (moved := (number >= 0) & (np.linalg.norm(apart, axis=0) > MOVED_KM)).any():
            warn(
                f"Stations {listing(where['station'][moved])} are over {MOVED_KM:g} km from where "
                "the model knew them, so they are forecast as new places."
            )
        return np.where(moved, -1, number)

    def _stations(self, dim: str) -> Array:
        return self.solved.get(dim, lambda: station_points(stations_of(self.model, dim)))

    def _trained(self) -> Array:
        return np.flatnonzero(self.model["station_cases"].values.any(axis=0))

    def _stratum(self, number: int) -> xr.Dataset:
        return self.solved.get(number, lambda: self.model.isel(stratum=number))

    def _kept(self, compute: Callable[[], Arrays], *facts: object, updates: bool = False) -> Arrays:
        mark = self.solved.get(("mark", updates), lambda: fingerprint(self.model, updates=updates))
        return self.sites.kept(compute, mark, *facts)

    def _nearest(self, dim: str = "station") -> Nearby:
        updates = dim != "station"

        def compute() -> Arrays:
            trained = np.arange(self.model.sizes[dim]) if updates else self._trained()
            stations, points = self._stations(dim)[:, trained], points_of(self.sites)
            number, share = own_share(stations, points)
            lon, lat = (self.model[f"{dim}_{axis}"].values[trained] for axis in ("lon", "lat"))
            held = np.flatnonzero((cell := self.sites.cells_of(lon, lat)) >= 0)
            apart = np.linalg.norm(points[:3, cell[held]] - stations[:3, held], axis=0)
            held = held[np.argsort(-apart)]  # of two in one cell, the nearer its centre comes last
            number[cell[held]], share[cell[held]] = held, 1
            return {"station": trained[number].astype(np.int32), "share": share}

        key = ("nearest", dim)
        return Nearby(**self.memo.get(key, lambda: self._kept(compute, *key, updates=updates)))

    def _analyse(self, dim: str, stratum: int, values: Array, ratios: Array, sizes: Array) -> Array:
        """(station, term, output) to (term, output, place), from the stations that have values."""

        def compute() -> Arrays:
            used = np.isfinite(values).any(axis=(1, 2))
            stations, scales = self._stations(dim)[:, used], Scales(*sizes)
            fields = values[used].reshape(used.sum(), np.prod(values.shape[1:])).T
            given = stations, fields, np.tile(ratios, values.shape[1]), scales
            weights = self.solved.get((dim, stratum), lambda: interpolation.station_weights(*given))
            return {
                "fields": interpolation.spread(stations, weights, scales, points_of(self.sites))
            }

        found = self._kept(compute, dim, stratum, updates=dim != "station")
        return found["fields"].reshape(*values.shape[1:], -1)

    def _corrections(self, stratum: int) -> Arrays:
        model, own, found = self._stratum(stratum), self.own_station(stratum), {}
        if "analysed_correction" in model and (own < 0).any():
            names = ("analysed_correction", "analysis_error_ratio", "analysis_scale")
            analysed = self._analyse("station", stratum, *(model[name].values for name in names))
            if self.fades and "first_guess" not in model:  # else the whole correction fades
                analysed *= self.support()
            found = dict(zip(texts(model["analysed_term"]), analysed, strict=True))
        if (own >= 0).any():
            theirs = self.own_corrections(stratum, own)
            for term in dict.fromkeys([*found, *theirs]):
                found[term] = np.where(
                    own >= 0, theirs.get(term, 0), found.get(term, np.float32(0))
                )
        return {term: values for term, values in found.items() if values.any()}

    def _running_bias(self) -> Array:
        model, number = self.model, self.number("running_station")
        bias = model["running_bias"].values.T
        if (number >= 0).all():
            return np.asarray(bias[:, number], np.float32)
        values = model["running_bias"].where(model["running_analysed"] == 1).values[:, None]
        settings = model["running_error_ratio"].values, model["running_scale"].values
        field_ = self._analyse("running_station", 0, values, *settings)[0]
        field_ = field_ * self.support() if self.fades else field_
        if self.fades and not self.smooth:
            station, share = self._nearest("running_station")
            near = np.flatnonzero(share)
            field_[:, near] += share[near] * (bias[:, station[near]] - field_[:, near])
        field_[:, number >= 0] = bias[:, number[number >= 0]]
        return np.asarray(field_, np.float32)

    def _remoteness(self, stratum: int) -> Array:
        model, own = self._stratum(stratum), self.own_station(stratum)

        def compute() -> Arrays:
            known = np.isfinite(model["analysed_correction"].values).all(axis=1).T
            ratios, scales = model["analysis_error_ratio"].values, model["analysis_scale"].values
            stations, points, done = self._stations("station"), points_of(self.sites), {}
            for ratio, used in zip(ratios, known, strict=True):
                if (key := (ratio, used.tobytes())) not in done:
                    done[key] = interpolation.error_variance(
                        stations[:, used], ratio, Scales(*scales), points
                    )
            return {
                "left": np.array([done[r, u.tobytes()] for r, u in zip(ratios, known, strict=True)])
            }

        result = np.ones((model.sizes["output"], self.sites.size), np.float32)
        if "analysed_correction" in model and (own < 0).any():
            result = self._kept(compute, "remoteness", stratum)["left"]
        if near := self.nearby(stratum):
            result *= 1 - near.share
        result[:, own >= 0] = 0
        return result
