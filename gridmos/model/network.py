"""The stations that a model learnt from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.memo import digest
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
        """A number for each station, which its close neighbours share, and theirs."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        pairs = KDTree(self.points[:3].T).query_pairs(NEIGHBOUR_KM, output_type="ndarray")
        pairs = pairs[self.trained[pairs].all(axis=1)]
        links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.size, self.size))
        return np.asarray(connected_components(links, directed=False)[1])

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
