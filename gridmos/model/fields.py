"""Equations whose coefficients differ from place to place, and their sum in one pass.

The pass is bound by memory, so only the coefficients that do differ are kept for each place.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.predictors.names import CONSTANT
from gridmos.predictors.values import ONE, Values
from gridmos.runtime.jit import kernel

f4, u8 = np.float32, np.uint64
FACTORS = 16  # that one pass takes; a fixed number, so that it is compiled once
STRIP = 2064  # places whose factors stay in the processor's cache; a power of 2 would collide there


class Fields(NamedTuple):
    """Each array's last axis counts the places, or is 1 long."""

    terms: Array  # (term, 1)
    everywhere: Array  # (term, output, 1): the coefficient, where all places have the same
    row: Array  # (term, output, 1): or else its row of `varying`; if not, -1
    varying: Array  # (row, place)


def packed(coefficients: Arrays, outputs: int) -> Arrays:
    """The arrays of `Fields`, from each term's coefficients as (output, place or 1)."""
    used = {term: values for term, values in coefficients.items() if values.any()}
    everywhere = np.zeros((len(used), outputs, 1), f4)
    row = np.full(everywhere.shape, -1, np.int32)
    rows: list[Array] = []
    for k, values in enumerate(used.values()):
        for output, one in enumerate(values):
            if (one == one[0]).all():
                everywhere[k, output] = one[0]
            else:
                row[k, output] = len(rows)
                rows.append(one)
    varying = np.array(rows, f4) if rows else np.zeros((0, 1), f4)
    return Fields(np.array(list(used), str)[:, None], everywhere, row, varying)._asdict()


def add_fields(total: Array, arrays: Arrays, values: Values) -> None:
    """Add the equations that `packed` gave to `total`, (output, case, place).

    A term with no weight at a place has no say there, even if it is missing.
    """
    fields = Fields(**arrays)
    varying = np.require(fields.varying, f4, ["C", "W"])
    names = tuple(fields.terms[:, 0].tolist())
    for terms, factors, pairs in _passes(names, frozenset(values.columns)):
        given = [np.require(values[name], f4, ["C", "W"]) for name in factors]
        padded = (*given, *[ONE] * (FACTORS - len(given)))
        _add(total, padded, pairs, fields.everywhere[terms], fields.row[terms], varying)


@lru_cache(maxsize=256)
def _passes(terms: tuple[str, ...], whole: frozenset[str]) -> list[tuple[slice, list[str], Array]]:
    """Runs of terms, with their factors, and for each term the numbers of the two that make it.
    A table holds some terms `whole`."""
    passes, start, factors = [], 0, [CONSTANT]
    pairs: list[list[int]] = []
    for number, term in enumerate(terms):
        first, _, rest = (term, "", "") if term in whole else term.partition("*")
        both = first, rest or CONSTANT
        if len({*factors, *both}) > FACTORS:
            passes.append((slice(start, number), factors, np.array(pairs)))
            start, factors, pairs = number, [CONSTANT], []
        factors = list(dict.fromkeys([*factors, *both]))
        pairs.append([factors.index(name) for name in both])
    return [*passes, (slice(start, None), factors, np.array(pairs))] if pairs else passes


@kernel
def _add(
    total: Array,
    factors: tuple[Array, ...],
    pairs: Array,
    everywhere: Array,
    row: Array,
    varying: Array,
) -> None:
    # Unsigned indices need no test for a negative one, and so let the loops vectorise.
    _, cases, places = total.shape
    strips, sums = np.empty((pairs.max() + 1, STRIP), f4), np.empty(STRIP, f4)
    for start in range(0, places, STRIP):
        size, at = u8(min(STRIP, places - start)), u8(start)
        for case in range(cases):
            for k in range(len(strips)):
                factor = factors[k]
                own_case = u8(min(case, len(factor) - 1))
                if factor.shape[1] == 1:
                    strips[k] = factor[own_case, 0]
                    continue
                for i in range(size):
                    strips[k, i] = factor[own_case, at + u8(i)]
            for output in range(everywhere.shape[1]):
                sums[:] = 0
                for term in range(len(pairs)):
                    first, second = u8(pairs[term, 0]), u8(pairs[term, 1])
                    weight, number = everywhere[term, output, 0], row[term, output, 0]
                    if number >= 0:
                        for i in range(size):
                            own = varying[u8(number), at + u8(i)]
                            added = own * strips[first, i] * strips[second, i]
                            sums[i] += added if own != 0 else f4(0)
                    elif weight != 0:
                        for i in range(size):
                            sums[i] += weight * strips[first, i] * strips[second, i]
                for i in range(size):
                    total[output, case, at + u8(i)] += sums[i]
