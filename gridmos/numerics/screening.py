"""Efroymson's stepwise screening, for several outputs that share their terms.

The criterion is the mean, over the outputs, of the share of variance explained. With one output
the F values are the usual partial ones.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import fdtri

from gridmos.core.arrays import Array
from gridmos.numerics.least_squares import FLAT, CrossProducts

Action = Literal["forced", "entered", "removed"]


@dataclass(frozen=True)
class Rules:
    max_terms: int = 20
    min_gain: float = 0.0005  # the least added share of variance
    f_enter: float | None = None  # None: Miller's critical F
    f_remove: float = 4.0
    tolerance: float = 0.005  # the least share of a candidate that the chosen terms must leave


class Step(NamedTuple):
    term: str
    action: Action
    f: float
    critical_f: float
    explained: tuple[float, ...]  # R squared of each output after this step


class Screening(NamedTuple):
    """The terms that were chosen for some outputs, and how."""

    outputs: tuple[str, ...]
    terms: list[str]
    steps: list[Step]
    cases: int
    station: int = -1  # whose equation it is; -1 for the shared one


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
    products: CrossProducts,
    rules: Rules,
    *,
    forced: Sequence[str] = (),
    rationed: Collection[str] = (),
    ration: int = 0,
) -> Screening:
    """Choose among the terms of `products`, with at most `ration` of those that are `rationed`."""
    table = _Table(products)
    names, cases = table.names, table.cases
    limited = np.array([name in rationed and name not in forced for name in names], bool)
    kept = [names.index(term) for term in forced]
    for k in kept:
        if table.left[k] > 1e-9 and cases > len(table.order) + 2:
            table.take(k, "forced", critical=np.nan)
    most = min(rules.max_terms, len(names), cases - 3)
    while len(table.order) < most and len(table.steps) < 4 * rules.max_terms:
        may_enter = table.left > rules.tolerance
        may_enter[table.order] = False
        if np.count_nonzero(limited[table.order]) >= ration:
            may_enter &= ~limited
        best = int(np.where(may_enter, table.gains, -1).argmax())
        critical = rules.f_enter
        if critical is None:
            critical = miller_f(len(names), cases, len(table.order) + 1)
        gain = table.gains[best] / len(products.outputs)
        if not may_enter[best] or gain <= 0 or gain < rules.min_gain or table.f(best) < critical:
            break
        table.take(best, "entered", critical=critical)
        _remove_weak(table, kept, min(rules.f_remove, critical))
    chosen = [names[k] for k in table.order]
    return Screening(outputs=products.outputs, terms=chosen, steps=table.steps, cases=cases)


def _remove_weak(table: _Table, kept: list[int], least_f: float) -> None:
    while True:
        free = [k for k in table.order if k not in kept]
        if not free:
            return
        weakest = free[int(table.gains[free].argmin())]
        if table.f(weakest) >= least_f:
            return
        table.take(weakest, "removed", critical=least_f)


class _Table:
    """The correlations of the candidates and outputs, swept on the terms that are in."""

    def __init__(self, products: CrossProducts) -> None:
        centred = products.about(products.term_means)
        varies = products.variation > FLAT * products.yy
        xx, xy = centred.xx[1:, 1:], centred.xy[1:] * varies
        scale = np.sqrt(np.where(xx.diagonal() > 0, xx.diagonal(), 1))
        self.names = products.terms[1:]
        self.cases = round(float(products.weight))
        self.order: list[int] = []
        self.steps: list[Step] = []
        self._table = np.hstack([xx / scale, xy / np.sqrt(products.variation)]) / scale[:, None]
        self._whole = varies.astype(float)
        self._unexplained = self._whole.copy()
        self.gains = self._gains()

    @property
    def left(self) -> Array:
        """The share of each candidate that the chosen terms do not explain."""
        return self._table.diagonal()

    def f(self, k: int) -> float:
        """The F of a term to enter or, if it is in, to stay."""
        entering = k not in self.order
        unexplained = self._unexplained.sum() - (self.gains[k] if entering else 0)
        freedom = self.cases - len(self.order) - entering - 1
        return float(self.gains[k] * freedom / max(unexplained, 1e-15))

    def take(self, k: int, action: Action, *, critical: float) -> None:
        """Bring a term into the regression, or take it out again."""
        f, table = self.f(k), self._table
        pivot = table[k, k]
        change = table[k, len(self.names) :] ** 2 / pivot
        if action == "removed":
            self.order.remove(k)
            self._unexplained += change
        else:
            self.order.append(k)
            self._unexplained -= change
        row, column = table[k] / pivot, table[:, k].copy()
        table -= column[:, None] * row
        table[k], table[:, k] = row, -column / pivot
        table[k, k] = 1 / pivot
        self.gains = self._gains()
        explained = tuple((self._whole - self._unexplained).tolist())
        self.steps.append(Step(self.names[k], action, f, critical, explained))

    def _gains(self) -> Array:
        """What each candidate would add to the explained variance; or, if in, what it adds."""
        cross = self._table[:, len(self.names) :]
        squares = np.einsum("ij,ij->i", cross, cross)
        return np.asarray(squares / np.maximum(np.abs(self.left), 1e-300))
