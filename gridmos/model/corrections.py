"""A model's corrections at some places: a known station's own, and elsewhere the analysis."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis import interpolation
from gridmos.analysis.interpolation import Scales
from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.core.memo import Memo
from gridmos.geometry.grid import Grid
from gridmos.model.dataset import stations_of, surface_of, texts
from gridmos.predictors.names import CONSTANT
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Surface

MOVED_KM = 10.0  # a station this far from where the model knew it counts as a new one
STRATA_KEPT, MOST_STRATA_KEPT = 4, 6  # analysed fields are slow to make, but large


def station_points(stations: pd.DataFrame) -> Array:
    """Stations as the analysis takes them. One with no elevation takes its neighbours'."""
    columns = ("lon", "lat", "elev_m", "sea_fraction")
    lon, lat, elevation, sea = (stations[name].to_numpy(np.float32) for name in columns)
    points, known = interpolation.points(lon, lat, elevation, sea), np.isfinite(elevation)
    if known.any() and not known.all():
        around = interpolation.nearby_mean(points[:, known], elevation[known], points)
        points[3] = np.where(known, elevation, around)
    return points


def sites_for(model: xr.Dataset, where: Grid | pd.DataFrame, given: Surface, own: Surface) -> Sites:
    """Places, on the user's terrain if `given`, else the training's, else the input's `own`."""
    stations = _all_stations(model).dropna(subset="elev_m")
    if isinstance(where, pd.DataFrame):
        remembered = where["station"].map(stations.set_index("station")["elev_m"])
        where = where.assign(elev_m=where["elev_m"].fillna(remembered.astype(float)))
    sites = Sites(where, given.over(surface_of(model)).over(own))
    return replace(sites, guess_elevation=_StationLevel(stations)) if len(stations) else sites


def _all_stations(model: xr.Dataset) -> pd.DataFrame:
    both = [
        found for dim in ("station", "running_station") if len(found := stations_of(model, dim))
    ]
    return pd.concat(both).drop_duplicates("station") if both else stations_of(model)


@dataclass(frozen=True, eq=False)
class _StationLevel:
    """Where the terrain is unknown, a place is taken to lie as high as the stations around it."""

    stations: pd.DataFrame

    def __call__(self, sites: Sites) -> Array:
        known = station_points(self.stations)
        return interpolation.nearby_mean(known, known[3], _flat_points(sites))


def _flat_points(sites: Sites) -> Array:
    level = np.zeros(sites.size, np.float32)
    return interpolation.points(sites["longitude"], sites["latitude"], level, level)


@dataclass(frozen=True, eq=False)
class Corrector:
    """Arrays are (output, place). A stratum is analysed when first used; the latest are kept."""

    model: xr.Dataset
    sites: Sites
    fields: Memo = field(default_factory=lambda: Memo(STRATA_KEPT))
    remote: Memo = field(default_factory=lambda: Memo(STRATA_KEPT))
    memo: Memo = field(default_factory=Memo)
    solved: Memo = field(default_factory=Memo)  # what does not depend on the places

    def band(self, rows: slice, strata: int) -> Corrector:
        """For some rows of a grid, on which one map may use as many `strata`."""
        kept = min(max(strata, STRATA_KEPT), MOST_STRATA_KEPT)
        sites = self.sites.band(rows)
        return Corrector(self.model, sites, Memo(kept), Memo(kept), solved=self.solved)

    def corrections(self, stratum: int) -> dict[str, Array]:
        """What is added to each term's pooled coefficients."""
        return self.fields.get(stratum, lambda: self._corrections(stratum))

    def own_station(self, stratum: int) -> Array:
        """For each place, the number of the station whose history it uses; or -1."""
        number = self.number("station")
        if number.max(initial=-1) < 0 or "station_has_history" not in self.model:
            return np.full_like(number, -1)
        return np.where(self.model["station_has_history"].values[stratum][number], number, -1)

    def remoteness(self, stratum: int) -> Array:
        """The share of the corrections' variance that is unknown: 0 at a station, 1 far away."""
        return self.remote.get(stratum, lambda: self._remoteness(stratum))

    def region(self) -> Array:
        """Each place's region: as the station list gives it, or else the nearest station's."""

        def compute() -> Array:
            stations, regions = stations_of(self.model), pd.Index(texts(self.model["region"]))
            nearest = interpolation.nearest(self._stations("station"), _flat_points(self.sites))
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
        apart = _flat_points(self.sites)[:3] - self._stations(dim)[:3, number]
        if (moved := (number >= 0) & (np.linalg.norm(apart, axis=0) > MOVED_KM)).any():
            warn(
                f"Stations {listing(where['station'][moved])} are over {MOVED_KM:g} km from where "
                "the model knew them, so they are forecast as new places."
            )
        return np.where(moved, -1, number)

    def _points(self) -> Array:
        def compute() -> Array:
            names = ("longitude", "latitude", "elevation", "sea_fraction")
            return interpolation.points(*(self.sites[name] for name in names))

        return self.memo.get("points", compute)

    def _stations(self, dim: str) -> Array:
        return self.solved.get(dim, lambda: station_points(stations_of(self.model, dim)))

    def _stratum(self, number: int) -> xr.Dataset:
        return self.solved.get(number, lambda: self.model.isel(stratum=number))

    def _analyse(self, dim: str, stratum: int, values: Array, ratios: Array, sizes: Array) -> Array:
        """(station, term, output) to (term, output, place), from the stations that have values."""
        used = np.isfinite(values).all(axis=(1, 2))
        stations, scales = self._stations(dim)[:, used], Scales(*sizes)

        def solve() -> Array:
            fields = values[used].reshape(used.sum(), np.prod(values.shape[1:])).T
            each = np.tile(ratios, values.shape[1])
            return interpolation.station_weights(stations, fields, each, scales)

        weights = self.solved.get((dim, stratum), solve)
        result = interpolation.spread(stations, weights, scales, self._points())
        return result.reshape(*values.shape[1:], -1)

    def _corrections(self, stratum: int) -> dict[str, Array]:
        model, found = self._stratum(stratum), {}
        shape, own = (model.sizes["output"], self.sites.size), self.own_station(stratum)
        if "analysed_correction" in model and (own < 0).any():
            names = ("analysed_correction", "analysis_error_ratio", "analysis_scale")
            analysed = self._analyse("station", stratum, *(model[name].values for name in names))
            found = dict(zip(texts(model["analysed_term"]), analysed, strict=True))
        if (own >= 0).any():
            theirs = model["station_correction"].values[own].transpose(1, 2, 0).astype(np.float32)
            for term, values in zip(texts(model["local_term"]), theirs, strict=True):
                found[term] = np.where(own >= 0, values, found.get(term, np.float32(0)))
        if "running_bias" in model:
            constant = found.get(CONSTANT, np.zeros(shape, np.float32))
            found[CONSTANT] = constant - self.memo.get("running", self._running_bias)
        return {term: values for term, values in found.items() if values.any()}

    def _running_bias(self) -> Array:
        model, number = self.model, self.number("running_station")
        bias = model["running_bias"].values[number].T
        if (number < 0).any():
            values = model["running_bias"].where(model["running_analysed"] == 1).values[:, None]
            settings = model["running_error_ratio"].values, model["running_scale"].values
            analysed = self._analyse("running_station", 0, values, *settings)
            bias = np.where(number >= 0, bias, analysed[0])
        return np.asarray(bias, np.float32)

    def _remoteness(self, stratum: int) -> Array:
        model, own = self._stratum(stratum), self.own_station(stratum)
        result = np.ones((model.sizes["output"], self.sites.size), np.float32)
        if "analysed_correction" in model and (own < 0).any():
            used = np.isfinite(model["analysed_correction"].values).all(axis=(1, 2))
            stations = self._stations("station")[:, used]
            ratios, scales = model["analysis_error_ratio"].values, model["analysis_scale"].values
            for ratio in np.unique(ratios):
                left = interpolation.error_variance(
                    stations, ratio, Scales(*scales), self._points()
                )
                result[ratios == ratio] = left
        result[:, own >= 0] = 0
        return result
