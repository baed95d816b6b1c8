"""Efroymson's stepwise screening, for several predictands that share their predictors.

The criterion is the mean, over the predictands, of the share of variance explained. With one
predictand the F values are the usual partial ones.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from gridmos.core.arrays import Array
from gridmos.regression.products import Columns, about_means, block


@dataclass(frozen=True)
class Rules:
    max_terms: int = 20
    min_gain: float = 0.0005  # the least added share of variance
    f_enter: float | None = None  # None: Miller's critical F
    f_remove: float = 4.0
    tolerance: float = 0.005  # the least share of a candidate that the chosen terms must leave


class Step(NamedTuple):
    column: int
    action: str  # "forced", "entered" or "removed"
    f: float
    critical_f: float
    explained: tuple[float, ...]  # R squared of each predictand after this step


class Selection(NamedTuple):
    terms: list[int]
    steps: list[Step]
    cases: int


@cache
def miller_f(candidates: int, cases: int, term: int = 1, alpha: float = 0.05) -> float:
    """The F that the `term`-th predictor must reach, at the level alpha / (P - k + 1).

    >>> round(miller_f(28, 450), 1)
    9.9
    """
    return float(fdtri(1, cases - term - 1, 1 - alpha / (candidates - term + 1)))


def regression_f(explained: float, terms: int, cases: int) -> float:
    """The F of a whole equation: R2 / (1 - R2) x (n - k - 1) / k."""
    return explained / max(1 - explained, 1e-15) * (cases - terms - 1) / max(terms, 1)


def adjusted(explained: float, terms: int, cases: int) -> float:
    """Adjusted R2, which Reilly and Ward call the reduction of variance."""
    return 1 - (1 - explained) * (cases - 1) / max(cases - terms - 1, 1)


def screen(
    products: Array,
    candidates: Columns,
    outputs: Columns,
    rules: Rules,
    *,
    forced: Sequence[int] = (),
    rationed: Collection[int] = (),
    ration: int = 0,
) -> Selection:
    """Choose terms among `candidates`, with at most `ration` of those that are `rationed`."""
    columns = [int(column) for column in (*candidates, *outputs)]
    count, cases = len(candidates), round(products[0, 0])
    table = block(about_means(products), columns, columns)
    scale = np.sqrt(np.diag(table))
    table /= np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    left, cross = table.diagonal(), table[:count, count:]  # views, which the sweeps keep current
    whole = left[count:].copy()
    limited = np.array([c in rationed and c not in forced for c in columns[:count]], bool)
    chosen = np.zeros(count, bool)
    steps: list[Step] = []
    order: list[int] = []

    gains = _gains(cross, left[:count])

    def f_of(gain: float, *, entering: bool) -> float:
        unexplained = max(left[count:].sum() - gain * entering, 1e-15)
        return float(gain * (cases - len(order) - entering - 1) / unexplained)

    def take(k: int, action: str, f: float, critical: float) -> None:
        _sweep(table, k)
        gains[:] = _gains(cross, left[:count])
        chosen[k] ^= True
        order.remove(k) if action == "removed" else order.append(k)
        steps.append(Step(columns[k], action, f, critical, tuple((whole - left[count:]).tolist())))

    kept = [columns.index(column) for column in forced]
    for k in kept:
        if left[k] > 1e-9 and cases > len(order) + 2:
            take(k, "forced", f_of(gains[k], entering=True), np.nan)
    while len(order) < min(rules.max_terms, count, cases - 3) and len(steps) < 4 * rules.max_terms:
        open_ = ~chosen & (left[:count] > rules.tolerance)
        if np.count_nonzero(chosen & limited) >= ration:
            open_ &= ~limited
        gain = np.where(open_, gains, -1.0)
        k = int(gain.argmax())
        f = f_of(gain[k], entering=True)
        critical = (
            miller_f(count, cases, len(order) + 1) if rules.f_enter is None else rules.f_enter
        )
        if gain[k] <= 0 or gain[k] / len(outputs) < rules.min_gain or f < critical:
            break
        take(k, "entered", f, critical)
        while free := [j for j in order if j not in kept]:
            loss = gains[free]
            f, leave = f_of(loss.min(), entering=False), min(rules.f_remove, critical)
            if f >= leave:
                break
            take(free[int(loss.argmin())], "removed", f, leave)
    return Selection([columns[k] for k in order], steps, cases)


def _gains(cross: Array, left: Array) -> Array:
    """What each candidate would add to the explained variance; or, if it is in, what it adds."""
    return np.asarray(np.einsum("ij,ij->i", cross, cross) / np.maximum(np.abs(left), 1e-300))


def _sweep(table: Array, k: int) -> None:
    """Bring variable k into the regression, or take it out again."""
    pivot = table[k, k]
    row, column = table[k] / pivot, table[:, k].copy()
    table -= column[:, None] * row
    table[k], table[:, k] = row, -column / pivot
    table[k, k] = 1 / pivot
