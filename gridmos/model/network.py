"""The stations that a model learnt from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo, digest
from gridmos.geometry.grid import wrap
from gridmos.model.support import SupportRule, points_of
from gridmos.numerics import interpolation
from gridmos.sites.sites import Sites

NEIGHBOUR_KM = 10.0  # stations so close share their errors, and are withheld together


@dataclass(frozen=True, eq=False)
class Network:
    """`table` is a station list with `elev_m` and `sea_fraction`."""

    table: pd.DataFrame
    rule: SupportRule
    trained: Array  # for each station, whether it had cases
    constants: Mapping[str, Array] = field(default_factory=dict)  # site constants at each station
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of some of those
    facts: Memo = field(default_factory=Memo, init=False)  # of its stations, as `Places`
    solvers: Memo = field(default_factory=lambda: Memo(2), init=False)  # of the interpolation

    @classmethod
    def empty(cls, rule: SupportRule) -> Network:
        columns = ["station", "lat", "lon", "elev_m", "sea_fraction"]
        return cls(pd.DataFrame(columns=columns), rule, np.zeros(0, bool))

    @property
    def size(self) -> int:
        return len(self.table)

    @cached_property
    def sites(self) -> Sites:
        """The stations as places, with the ground that training saw."""
        known = {"elevation": _elevations(self.table), "sea_fraction": self.table["sea_fraction"]}
        known |= {name: self.table[name] for name in self.rule.site_constants if name in self.table}
        return Sites(self.table, known=known | dict(self.constants))

    @cached_property
    def trained_sites(self) -> Sites:
        known = {name: self.sites[name][self.trained] for name in self.sites.known}
        return Sites(self.table[self.trained], known=known)

    @property
    def points(self) -> Array:
        return points_of(self.sites)

    @cached_property
    def mark(self) -> str:
        """Changes when any of it does."""
        names = ("longitude", "latitude", *self.sites.known) if self.size else ()
        return digest(self.rule, self.ranges, self.trained, *(self.sites[name] for name in names))

    @cached_property
    def neighbourhoods(self) -> Array:
        """For each station, the number of one that is close to it, and stands for all around it.
        Neighbours of neighbours are not joined, or a dense network would be one place."""
        found = np.full(self.size, -1)
        for station, near in enumerate(self._neighbours):
            if found[station] < 0:
                found[near] = np.where(found[near] < 0, station, found[near])
        return found

    def with_neighbours(self, stations: Array) -> Array:
        """A mask of stations, and those that are close to any of them."""
        found = stations.copy()
        found[list(chain.from_iterable(self._neighbours[stations]))] = True
        return found

    @cached_property
    def _neighbours(self) -> Array:
        """For each station, a list of those that are close to it, itself among them. One that
        has no cases has no others."""
        from scipy.spatial import KDTree

        apart = np.where(self.trained, 0, 2 * NEIGHBOUR_KM * (1 + np.arange(self.size)))
        places = np.column_stack([*self.points[:3], apart])
        return np.asarray(KDTree(places).query_ball_point(places, NEIGHBOUR_KM))

    def trained_on(self, trained: Array) -> Network:
        """As it would be if only some of its stations had cases."""
        ranges = {}
        for name in self.ranges:
            values = self.constants[name][trained]
            values = values[np.isfinite(values)]
            if values.size:
                ranges[name] = float(values.min()), float(values.max())
        return replace(self, trained=trained, ranges=ranges)

    def within_range(self, name: str, values: Array) -> Array:
        """A site constant, kept to the range of the stations: a slope that was fitted between 0
        and 900 m says nothing of a summit. Where the terrain ends, the ground is level."""
        if name not in self.ranges:
            return values
        low, high = np.asarray(self.ranges[name], np.float32)
        if name in ("longitude", "longitude_west"):  # to the nearer end, round the globe
            middle = (low + high) / 2
            values = np.where(np.abs(values - middle) > 180, middle + wrap(values - middle), values)
        return np.asarray(np.nan_to_num(values).clip(low, high), np.float32)


def with_ground(sites: Sites, rule: SupportRule) -> pd.DataFrame:
    """The list of some stations, with what a network must know of the ground under them."""
    assert isinstance(sites.where, pd.DataFrame)
    names = (name for name in ("sea_fraction", *rule.site_constants) if name != "elevation")
    return sites.where.assign(elev_m=sites["elevation"], **{name: sites[name] for name in names})


def flat_points(sites: Sites) -> Array:
    """Places as the interpolation takes them, by their position alone."""
    level = np.zeros(sites.size, np.float32)
    return interpolation.points(sites["longitude"], sites["latitude"], level, level)


def levelled(sites: Sites, stations: pd.DataFrame) -> Sites:
    """Where the terrain is unknown, a place is taken to lie as high as the stations around it."""
    known = stations.dropna(subset="elev_m")
    if known.empty:
        return sites
    level = _Level(flat_points(Sites(known)), known["elev_m"].to_numpy(np.float32))
    return replace(sites, guess_elevation=level)


def _elevations(stations: pd.DataFrame) -> Array:
    return levelled(Sites(stations), stations)["elevation"]


@dataclass(frozen=True, eq=False)
class _Level:
    stations: Array
    elevations: Array

    def __call__(self, sites: Sites) -> Array:
        return interpolation.nearby_mean(self.stations, self.elevations, flat_points(sites))
