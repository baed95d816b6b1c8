"""One small regression for each of many cells, compiled.

It gives what `shrinkage.shrunk` gives, but holds only a triangle of float32 sums for each cell.
"""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.numerics.triangles import pair_count
from gridmos.runtime.jit import reordering_kernel

STRIP = 128  # cells whose sums stay in the processor's fastest cache
f4 = np.float32


class CellSums:
    """The weighted products of some terms, measured from their `centre`, and of the errors that
    the equations `before` (term, output) leave. The first term is the constant."""

    def __init__(self, cells: int, centre: Array, before: Array) -> None:
        self._cells = cells
        self._centre, self._before = np.append(0, centre[1:]).astype(f4), before.astype(f4)
        self._sums = np.zeros((-(-cells // STRIP), pair_count(sum(before.shape)), STRIP), f4)

    def add(self, terms: Array, observed: Array, which: Array, weights: Array) -> None:
        """`terms` are (term, case, cell), and `weights` (case, cell). Case k is verified by
        `observed[:, which[k]]`, of (output, time, cell). One with a missing value is left out."""
        _add(terms, observed, which, weights, self._centre, self._before, self._sums)

    @property
    def weight(self) -> Array:
        return np.asarray(self._sums[:, 0].ravel()[: self._cells])

    def shrunk(self, widths: Array, outputs: Array) -> tuple[Array, Array]:
        """For some outputs, under a prior of these widths: the coefficients of the centred terms,
        as (term, output, cell), and the sums of the squared errors that they leave."""
        terms, padded = len(widths), len(self._sums) * STRIP
        coefficients = np.zeros((terms, len(outputs), padded), f4)
        errors = np.empty((len(outputs), padded), f4)
        active = np.flatnonzero(widths)
        _solve(self._sums, active, widths[active] ** -2.0, terms + outputs, coefficients, errors)
        return coefficients[..., : self._cells], errors[:, : self._cells]


@reordering_kernel
def _add(
    terms: Array,
    observed: Array,
    which: Array,
    weights: Array,
    centre: Array,
    before: Array,
    sums: Array,
) -> None:
    count, outputs = before.shape
    x, root = np.empty((count + outputs, STRIP), f4), np.empty(STRIP, f4)
    for strip in range(len(sums)):
        start = strip * STRIP
        size = min(STRIP, terms.shape[2] - start)
        for case in range(terms.shape[1]):
            for k in range(outputs):
                error, seen = x[count + k], observed[k, which[case], start:]
                for n in range(size):
                    error[n] = seen[n]
                for j in range(count):  # even with no weight, a missing term makes it missing
                    term, coefficient = terms[j, case, start:], before[j, k]
                    for n in range(size):
                        error[n] -= coefficient * term[n]
            weight = weights[case, start:]
            for n in range(size):
                root[n] = np.sqrt(weight[n])
            for k in range(outputs):
                error = x[count + k]
                for n in range(size):
                    root[n] = f4(0) if np.isnan(error[n]) else root[n]
            for j in range(count + outputs):
                row = x[j]
                given, mean = (terms[j, case, start:], centre[j]) if j < count else (row, f4(0))
                for n in range(size):
                    row[n] = (given[n] - mean) * root[n] if root[n] > 0 else f4(0)
            pair = 0
            for i in range(count + outputs):
                for j in range(i + 1):
                    total, first, second = sums[strip, pair], x[i], x[j]
                    for n in range(size):
                        total[n] += first[n] * second[n]
                    pair += 1


@reordering_kernel
def _solve(
    sums: Array, active: Array, ridges: Array, outputs: Array, coefficients: Array, errors: Array
) -> None:
    """Gaussian elimination, on a strip of cells at once. A ridge makes each matrix positive
    definite, so no rows need be swapped."""
    count, columns = len(active), np.concatenate((active, outputs))
    table = np.empty((count, len(columns), STRIP))
    for strip in range(len(sums)):
        for i in range(count):
            for j in range(i, len(columns)):
                given = sums[strip, columns[j] * (columns[j] + 1) // 2 + active[i]]
                ridge = ridges[i] if i == j else 0.0
                for n in range(STRIP):
                    table[i, j, n] = given[n] + ridge
        for i in range(count):
            for below in range(i + 1, count):
                factor = table[i, below] / table[i, i]
                for j in range(below, len(columns)):
                    for n in range(STRIP):
                        table[below, j, n] -= factor[n] * table[i, j, n]
        for k, output in enumerate(outputs):
            solved, left = table[:, count + k], sums[strip, output * (output + 3) // 2].copy()
            for i in range(count - 1, -1, -1):
                with_output = sums[strip, output * (output + 1) // 2 + active[i]]
                for j in range(i + 1, count):
                    for n in range(STRIP):
                        solved[i, n] -= table[i, j, n] * solved[j, n]
                for n in range(STRIP):
                    value = solved[i, n] = solved[i, n] / table[i, i, n]
                    coefficients[active[i], k, strip * STRIP + n] = value
                    left[n] -= value * (with_output[n] + ridges[i] * value)
            errors[k, strip * STRIP : (strip + 1) * STRIP] = np.maximum(left, f4(0))
