"""Cross-products by station, packed so that they are cheap to make, send and add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.runtime.jit import reordering_kernel

AT_ONCE = 128  # cases whose columns stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Triangles:
    """The lower triangle of each station's weighted products, in float64. Column 0 is all 1."""

    stations: Array  # their numbers, ascending
    values: Array  # (station, pair)
    reports: Array  # how many observations each station's cases are worth

    @classmethod
    def of(
        cls, columns: Array, cases: Array, *, station: Array, shares: Array, precision: Array
    ) -> Triangles:
        """From some `cases` of float32 `columns` (column, case). A missing value counts as 0.

        A case weighs its share of an observation, times its precision.
        """
        key = station[cases]
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1, append=-1))
        values = np.zeros((len(starts) - 1, pair_count(len(columns))))
        _add_products(columns, np.sqrt(shares * precision), cases[order], starts, values)
        reports = np.add.reduceat(shares[cases[order]], starts[:-1])
        return cls(stations=key[order[starts[:-1]]], values=values, reports=reports)

    def __add__(self, other: Triangles) -> Triangles:
        stations = np.union1d(self.stations, other.stations)
        return added([self, other], stations, self.values.shape[1])


def added(parts: Sequence[Triangles], stations: Array, pairs: int) -> Triangles:
    """With a row for each of some ascending `stations`, which include those of every part."""
    values, reports = np.zeros((len(stations), pairs)), np.zeros(len(stations))
    for part in parts:
        rows = np.searchsorted(stations, part.stations)
        _add_rows(values, rows, part.values)
        reports[rows] += part.reports
    return Triangles(stations, values, reports)


def pair_count(columns: int) -> int:
    return columns * (columns + 1) // 2


def pair_numbers(rows: Array, columns: Array) -> Array:
    """Where a triangle holds the product of each row and column, as (row, column)."""
    high, low = np.maximum.outer(rows, columns), np.minimum.outer(rows, columns)
    return np.asarray(high * (high + 1) // 2 + low)


def products_with(triangles: Array, combinations: Array) -> Array:
    """Each column's product with some `combinations` of the columns. Both the combinations and
    the result are (station, output, column)."""
    out = np.zeros(combinations.shape)
    _products_with(triangles, np.ascontiguousarray(combinations), out)
    return out


@reordering_kernel
def _add_rows(total: Array, rows: Array, values: Array) -> None:
    for k, row in enumerate(rows):
        for pair in range(values.shape[1]):
            total[row, pair] += values[k, pair]


@reordering_kernel
def _products_with(triangles: Array, combinations: Array, out: Array) -> None:
    for s in range(len(triangles)):
        for k in range(combinations.shape[1]):
            weights, result = combinations[s, k], out[s, k]
            for i in range(len(weights)):
                row, total = triangles[s, i * (i + 1) // 2 :], 0.0
                for j in range(i):
                    total += row[j] * weights[j]
                    result[j] += row[j] * weights[i]
                result[i] += total + row[i] * weights[i]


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
                for j in range(0, i + 1, 4):  # four sums at once read each row a quarter as often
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
