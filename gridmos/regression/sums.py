"""Cross-products by station, packed so that they are cheap to make, send and add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression.products import FLAT
from gridmos.runtime.jit import reordering_kernel

FOLDS = 5
AT_ONCE = 128  # cases whose columns stay in the processor's cache


class Packed(NamedTuple):
    """The lower triangle of each station's weighted products, not centred. Column 0 is all 1."""

    stations: Array  # their numbers, ascending
    triangles: Array  # (station, pair)
    reports: Array  # how many observations each station's cases are worth

    @classmethod
    def of(
        cls, columns: Array, shares: Array, precision: Array, station: Array, cases: Array
    ) -> Packed:
        """From some `cases` of float32 `columns` (column, case). A missing value counts as 0.

        A case weighs its share of an observation, times its precision.
        """
        key = station[cases]
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1, append=-1))
        triangles = np.zeros((len(starts) - 1, pairs(len(columns))))
        _add_products(columns, np.sqrt(shares * precision), cases[order], starts, triangles)
        reports = np.add.reduceat(shares[cases[order]], starts[:-1])
        return cls(key[order[starts[:-1]]], triangles, reports)

    def plus(self, other: Packed) -> Packed:
        if np.array_equal(self.stations, other.stations):
            return Packed(
                self.stations, self.triangles + other.triangles, self.reports + other.reports
            )
        stations = np.union1d(self.stations, other.stations)
        triangles, reports = np.zeros((len(stations), self.triangles.shape[1])), 0.0 * stations
        for part in (self, other):
            triangles[rows := np.searchsorted(stations, part.stations)] += part.triangles
            reports[rows] += part.reports
        return Packed(stations, triangles, reports)


def pairs(columns: int) -> int:
    return columns * (columns + 1) // 2


@dataclass(frozen=True, eq=False)
class StationProducts:
    """Products by fold and station, unpacked when asked for, as `products` takes them."""

    parts: Sequence[tuple[int, Packed]]  # each with its fold
    stations: int
    columns: Array  # those that are unpacked
    centre: Array

    @cached_property
    def cases(self) -> Array:
        """How many observations each station has."""
        found = np.zeros(self.stations)
        for _, part in self.parts:
            found[part.stations] += part.reports
        return found

    def at(self, stations: Array) -> Array:
        """(fold, station, column, column), for some station numbers."""
        return self._unpack(self.packed_at(stations))

    def packed_at(self, stations: Array) -> Array:
        found = np.zeros((FOLDS, len(stations), self.parts[0][1].triangles.shape[1]))
        for fold, part in self.parts:
            row = np.searchsorted(part.stations, stations).clip(max=len(part.stations) - 1)
            held = part.stations[row] == stations
            found[fold, held] += part.triangles[row[held]]
        return found

    def only(self, stations: Array) -> StationProducts:
        """As few numbers as hold some stations, which are counted from 0."""
        parts = [
            Packed(np.arange(len(stations)), one, one[:, 0]) for one in self.packed_at(stations)
        ]
        return StationProducts(list(enumerate(parts)), len(stations), self.columns, self.centre)

    def pooled(self, weights: Array) -> Array:
        """(fold, pool, column, column), given each station's weight in each pool."""
        found = np.zeros((FOLDS, len(weights), self.parts[0][1].triangles.shape[1]))
        for fold, part in self.parts:
            found[fold] += weights[:, part.stations] @ part.triangles
        return self._unpack(found)

    def moments(self, combination: Array) -> Array:
        """Each station's mean of a combination of the uncentred columns, and that of its square."""
        used = np.flatnonzero(combination)
        pair, factor = self._pairs[np.ix_(used, used)], combination[used]
        weights, sums, squares = np.zeros((3, self.stations))
        for _, part in self.parts:
            weights[part.stations] += part.triangles[:, 0]
            sums[part.stations] += part.triangles[:, self._pairs[0, used]] @ factor
            squares[part.stations] += part.triangles[:, pair] @ factor @ factor
        return np.asarray([sums, squares] / np.maximum(weights, 1e-30))

    @cached_property
    def _pairs(self) -> Array:
        high = np.maximum.outer(self.columns, self.columns)
        return np.asarray(high * (high + 1) // 2 + np.minimum.outer(self.columns, self.columns))

    def _unpack(self, triangles: Array) -> Array:
        flat = triangles.reshape(-1, triangles.shape[-1])
        out = np.empty((len(flat), *self._pairs.shape))
        _unpack(flat, self._pairs, self.centre, out)
        return out.reshape(*triangles.shape[:-1], *self._pairs.shape)


def means_of(parts: Sequence[tuple[int, Packed]]) -> Array:
    """The mean of every column."""
    total = np.sum([part.triangles.sum(axis=0) for _, part in parts], axis=0)
    column = np.arange(isqrt(2 * len(total)))
    return np.asarray(total[column * (column + 1) // 2] / total[0])


@reordering_kernel
def _add_products(columns: Array, roots: Array, cases: Array, starts: Array, out: Array) -> None:
    count = len(columns)
    x = np.zeros((count + 3, AT_ONCE))
    for s in range(len(out)):
        for first in range(starts[s], starts[s + 1], AT_ONCE):
            some = cases[first : min(first + AT_ONCE, starts[s + 1])]
            root, size = roots[some], len(some)
            for i in range(count):
                for n in range(size):
                    value = columns[i, some[n]]
                    x[i, n] = 0 if np.isnan(value) else value * root[n]
            for i in range(count):
                row, total = x[i], out[s, i * (i + 1) // 2 :]
                for j in range(0, i + 1, 4):
                    p, q, r, t = x[j], x[j + 1], x[j + 2], x[j + 3]
                    a = b = c = d = 0.0
                    for n in range(size):
                        a += row[n] * p[n]
                        b += row[n] * q[n]
                        c += row[n] * r[n]
                        d += row[n] * t[n]
                    for k, product in enumerate((a, b, c, d)):
                        if j + k <= i:
                            total[j + k] += product


@reordering_kernel
def _unpack(triangles: Array, pair: Array, centre: Array, out: Array) -> None:
    """Centre them too. A column that equals its centre but for rounding comes out as zeros."""
    count = len(centre)
    for s in range(len(out)):
        raw, to = triangles[s], out[s]
        sums = raw[pair[0]]
        left = sums - raw[0] * centre
        for i in range(count):
            for j in range(count):
                to[i, j] = raw[pair[i, j]] - centre[i] * left[j] - sums[i] * centre[j]
        for i in range(1, count):
            if to[i, i] <= FLAT * raw[pair[i, i]]:
                to[i] = 0
                to[:, i] = 0
