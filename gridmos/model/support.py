"""How far the training stations speak for other places. A model stores which rule it follows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gridmos.core.arrays import Array, fade
from gridmos.numerics import interpolation
from gridmos.runtime.jit import reordering_kernel
from gridmos.sites.sites import Sites

Between = tuple[float, float]  # 1 up to the first, and 0 from the second
f4 = np.float32


def points_of(sites: Sites) -> Array:
    """Places as the interpolation takes them."""
    names = ("longitude", "latitude", "elevation", "sea_fraction")
    return sites.memo.get("points", lambda: interpolation.points(*(sites[name] for name in names)))


@dataclass(frozen=True)
class LikeGround:
    """A place has support where several stations stand on ground like its own, and one is near.

    Two grounds differ by the root sum of squares of their site constants' differences, each
    counted in the units of `scales`.
    """

    follows_stations: ClassVar[bool] = True

    scales: Mapping[str, float] = field(
        default_factory=lambda: {
            "afloat": 0.5,
            "water_1km": 0.3,
            "water_6km": 0.3,
            "exposure_4km": 0.4,
            "exposure_15km": 0.4,
            "elevation": 500.0,
        }
    )
    difference: Between = (1.0, 2.0)
    stations: int = 4  # fewer may agree by chance
    reach_km: float = 250.0  # or twice the network's spacing; support ends at twice that
    cell_km: Between = (1.0, 6.0)  # how far a station's own equation holds

    @property
    def site_constants(self) -> list[str]:
        return list(self.scales)

    def __call__(self, stations: Sites, places: Sites) -> Array:
        differences = np.empty(places.size, f4)
        ours, theirs = self._ground(stations), self._ground(places).T.copy()
        rank, enough = min(self.stations, stations.size), float(self.difference[0])
        _ranked_distance(ours, theirs, rank, enough, differences)
        near = _within_reach(stations, places, self.reach_km)
        return np.asarray(fade(differences, *self.difference) * near)

    def likeness(self, stations: Sites, station: Array, places: Sites, place: Array) -> Array:
        """For some pairs of a station and a place: 1 on like ground, falling to 0."""
        apart = self._ground(stations, station) - self._ground(places, place)
        return fade(np.linalg.norm(apart, axis=0), *self.difference)

    def _ground(self, sites: Sites, which: Array | slice = slice(None)) -> Array:
        return np.nan_to_num([sites[name][which] / f4(unit) for name, unit in self.scales.items()])


@dataclass(frozen=True)
class Thresholds:
    """Support where a station is near, about as high, and on the same surface."""

    follows_stations: ClassVar[bool] = True
    site_constants: ClassVar[list[str]] = []

    reach_km: float
    above_highest_m: Between
    open_water: Between  # sea fractions
    marine: float  # a station with so much water around it speaks for the water
    marine_km: Between
    cell_km: Between
    cell_height_m: Between

    def __call__(self, stations: Sites, places: Sites) -> Array:
        land = fade(places["sea_fraction"], *self.open_water)
        marine, wet = stations["sea_fraction"] >= self.marine, land < 1
        if marine.any() and wet.any():
            km, _ = nearest(points_of(stations)[:, marine], points_of(places)[:, wet])
            land[wet] = np.maximum(land[wet], fade(km, *self.marine_km))
        above = points_of(places)[3] - points_of(stations)[3].max()
        near = _within_reach(stations, places, self.reach_km)
        return np.asarray(near * land * fade(above, *self.above_highest_m))

    def likeness(self, stations: Sites, station: Array, places: Sites, place: Array) -> Array:
        apart = points_of(places)[3, place] - points_of(stations)[3, station]
        return fade(np.abs(apart), *self.cell_height_m)


@dataclass(frozen=True)
class StatedGround:
    """For published equations: support on the kind of ground that they state, if any."""

    follows_stations: ClassVar[bool] = False
    site_constants: ClassVar[list[str]] = []

    land_only: bool = False
    highest_m: float | None = None

    def __call__(self, stations: Sites, places: Sites) -> Array:
        """It is one number if nothing is stated."""
        found = np.ones(1, f4)
        if self.land_only:
            found = found * fade(places["sea_fraction"], 0.5, 0.9)
        if self.highest_m is not None:
            found = found * fade(places["highest_around"] - self.highest_m, 0, 500)
        return found


SupportRule = LikeGround | Thresholds | StatedGround


def nearest(stations: Array, places: Array, within_km: float = np.inf) -> tuple[Array, Array]:
    """How far the nearest station is from each place, and its number."""
    from scipy.spatial import KDTree

    tree = KDTree(stations[:3].T)
    km, number = tree.query(np.nan_to_num(places[:3].T), distance_upper_bound=within_km)
    return km, np.minimum(number, stations.shape[1] - 1).astype(np.int32)


def _within_reach(stations: Sites, places: Sites, least_km: float) -> Array:
    from scipy.spatial import KDTree

    points, reach = points_of(stations), least_km
    if stations.size > 2:
        spacing = np.median(KDTree(points[:3].T).query(points[:3].T, [2])[0])
        reach = max(least_km, 2 * float(spacing))
    return fade(nearest(points, points_of(places), 2 * reach)[0], reach, 2 * reach)


@reordering_kernel
def _ranked_distance(stations: Array, places: Array, rank: int, enough: float, out: Array) -> None:
    """How far each place (place, feature) is from its `rank`-th nearest station (feature,
    station). The search stops at any distance under `enough`, as most soon do."""
    block = 64
    squares, best = np.empty(block, f4), np.empty(rank, f4)
    for i in range(len(places)):
        best[:] = np.inf
        for start in range(0, stations.shape[1], block):
            size = min(block, stations.shape[1] - start)
            squares[:] = 0
            for k in range(len(stations)):
                theirs, ours = stations[k, start:], places[i, k]
                for s in range(size):
                    squares[s] += (theirs[s] - ours) * (theirs[s] - ours)
            for s in range(size):
                if squares[s] < best[-1]:  # `best` stays in order
                    j = rank - 1
                    while j > 0 and best[j - 1] > squares[s]:
                        best[j] = best[j - 1]
                        j -= 1
                    best[j] = squares[s]
            if best[-1] <= enough * enough:
                break
        out[i] = np.sqrt(best[-1])
