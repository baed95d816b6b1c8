"""The places of a forecast, as they stand to a model's stations."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array, fade
from gridmos.core.errors import listing, warn
from gridmos.core.memo import Arrays, Memo
from gridmos.geometry.grid import Grid
from gridmos.model.network import Network, flat_points
from gridmos.model.support import StatedGround, nearest, points_of
from gridmos.sites import ground
from gridmos.sites.sites import Sites

T = TypeVar("T")
MOVED_KM = 10.0  # a station this far from where the model knew it counts as a new one
FIELDS_KEPT = 6  # corrections' coefficients at every place are slow to make, but large


class StationCells(NamedTuple):
    """For each place: the nearest station, and the share of that station's own equation that
    holds there."""

    station: Array
    share: Array


@dataclass(frozen=True, eq=False)
class Places:
    """Each array's last axis counts the sites, or those that `rows` takes of them: the station of
    each row of a table, or the supported cells of a grid."""

    sites: Sites
    network: Network
    smooth: bool = False  # a station's own equation does not hold at the places around it
    rows: Array | None = None
    _facts: Memo = field(default_factory=Memo)
    _fields: Memo = field(default_factory=lambda: Memo(FIELDS_KEPT))
    _taken: Memo = field(default_factory=lambda: Memo(4 * FIELDS_KEPT), init=False)  # for its rows

    @classmethod
    def of_stations(cls, network: Network) -> Places:
        """The network's stations themselves."""
        return cls(network.sites, network, _facts=network.facts)

    def band(self, rows: slice) -> Places:
        """On some rows of its grid."""
        return Places(self.sites.band(rows), self.network, self.smooth)

    def take(self, rows: Array) -> Places:
        return replace(self, rows=rows)

    @property
    def size(self) -> int:
        return self.sites.size if self.rows is None else len(self.rows)

    @property
    def is_grid(self) -> bool:
        return isinstance(self.sites.where, Grid)

    def site(self, name: str) -> Array:
        """A site constant, within the range of the stations. A station of the network has the one
        that its equation was fitted on."""
        # The sites describe the ground in many constants at once, of which a forecast needs few.
        is_slow = self.rows is not None or name in (*ground.RELIEF, *ground.WATER)
        return self._fact(name, lambda whole: whole._site(name), is_slow=is_slow)

    @property
    def station(self) -> Array:
        """Each place's number in the network, or -1."""
        return self._fact("station", Places._station)

    @property
    def has_stations(self) -> bool:
        return not self.is_grid and bool((self.station >= 0).any())

    @property
    def support(self) -> Array:
        """1 where the stations speak for a place, falling to 0. It may be one number."""
        is_slow = self.network.rule.follows_stations and self.network.size > 0
        return self._fact("support", Places._support, is_slow=is_slow)

    @property
    def supported(self) -> Places:
        """Those of a grid's cells that have any support."""
        return self.once("supported", lambda: self.take(np.flatnonzero(self.support)))

    @property
    def has_cells(self) -> bool:
        """Whether a station's own equation also holds around it."""
        return self.network.rule.follows_stations and self.network.size > 0 and not self.smooth

    @property
    def cells(self) -> StationCells:
        return StationCells(**self._made(self._facts, "cells", Places._cells, is_slow=True))

    @property
    def mark(self) -> tuple[str, bool]:
        """Tells all that these places' facts depend on, but for the sites."""
        return self.network.mark, self.smooth

    def fields(self, mark: Hashable, compute: Callable[[Places], Arrays]) -> Arrays:
        """What `compute` makes of all these places. It is made once, and on a large grid cached
        for later runs. `mark` must tell all that it depends on, but for the places and network."""
        return self._made(self._fields, mark, compute, is_slow=True)

    def remembered(self, key: Hashable, compute: Callable[[Sites], Arrays]) -> Arrays:
        """The same, for what is quick to make from the sites alone, and so is never cached."""
        return self._made(self._facts, key, lambda whole: compute(whole.sites), is_slow=False)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For what is the same at these places in every case."""
        return self._taken.get(key, compute)

    def _fact(
        self, name: str, compute: Callable[[Places], Array], *, is_slow: bool = False
    ) -> Array:
        return self._made(self._facts, name, lambda at: {name: compute(at)}, is_slow=is_slow)[name]

    def _made(
        self, memo: Memo, key: Hashable, compute: Callable[[Places], Arrays], *, is_slow: bool
    ) -> Arrays:
        """What `compute` makes of all the sites, for the `rows`."""

        def of_all() -> Arrays:
            return compute(replace(self, rows=None))

        if not self.is_grid:
            return self.once(key, lambda: self._of_rows(memo.get(key, of_all)))
        key, taken = (key, self.rows is None), lambda: self._of_rows(of_all())
        return memo.get(key, partial(self.sites.kept, taken, self.mark, key) if is_slow else taken)

    def _of_rows(self, arrays: Arrays) -> Arrays:
        if (rows := self.rows) is None:
            return arrays
        return {
            key: one if one.shape[-1] == 1 else one.take(rows, -1) for key, one in arrays.items()
        }

    def _site(self, name: str) -> Array:
        if name == "region":
            return self._region()
        values, fitted = self.sites[name], self.network.constants.get(name)
        if fitted is not None and self.has_stations:
            values = np.where(self.station >= 0, fitted[self.station].astype(np.float32), values)
        return self.network.within_range(name, values)

    def _station(self) -> Array:
        where, network = self.sites.where, self.network
        if isinstance(where, Grid) or not network.size:
            return np.full(self.sites.size, -1, np.int32)
        if where is network.table:
            return np.arange(network.size)
        number = pd.Index(network.table["station"]).get_indexer(where["station"])
        apart = flat_points(self.sites)[:3] - network.points[:3, number]
        moved = (number >= 0) & (np.linalg.norm(apart, axis=0) > MOVED_KM)
        if moved.any():
            warn(
                f"Stations {listing(where['station'][moved])} are over {MOVED_KM:g} km from where "
                "the model knew them, so they are forecast as new places."
            )
        return np.where(moved, -1, number)

    def _support(self) -> Array:
        network = self.network
        if not network.rule.follows_stations:
            return network.rule(self.sites, self.sites)
        if not network.size:
            return np.zeros(1, np.float32)
        found = network.rule(network.trained_sites, self.sites)
        if self.has_cells:
            found = np.maximum(found, self.cells.share)
        return np.where(np.append(network.trained, False)[self.station], np.float32(1), found)

    def _cells(self) -> Arrays:
        rule, stations = self.network.rule, self.network.trained_sites
        assert not isinstance(rule, StatedGround)
        theirs, ours = points_of(stations), points_of(self.sites)
        km, station = nearest(theirs, ours, rule.cell_km[1])
        share = fade(km, *rule.cell_km)
        near = np.flatnonzero(share)
        share[near] *= rule.likeness(stations, station[near], self.sites, near)
        # The cell that holds a station is wholly that station's. Of two in one cell, the one
        # nearer its centre is set last.
        listed = self.network.table[self.network.trained]
        cell = self.sites.cells_of(listed["lon"].to_numpy(), listed["lat"].to_numpy())
        held = np.flatnonzero(cell >= 0)
        off_centre = np.linalg.norm(ours[:3, cell[held]] - theirs[:3, held], axis=0)
        held = held[np.argsort(-off_centre)]
        station[cell[held]], share[cell[held]] = held, 1
        numbers = np.flatnonzero(self.network.trained).astype(np.int32)
        return {"station": numbers[station], "share": share}

    def _region(self) -> Array:
        """Each place's region: as the station list gives it, or else the nearest station's."""
        theirs = self.network.table["region"].astype(str)
        regions, where = pd.Index(sorted(set(theirs))), self.sites.where
        _, station = nearest(self.network.points, flat_points(self.sites))
        found = regions.get_indexer(theirs)[station]
        if isinstance(where, pd.DataFrame) and "region" in where:
            stated = regions.get_indexer(where["region"].astype(str))
            found = np.where(stated >= 0, stated, found)
        return np.asarray(found)
