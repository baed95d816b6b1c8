"""Confidence intervals by the moving-block bootstrap.

Errors are alike from day to day and from station to station, so what is resampled is blocks of
consecutive days, with all their stations. Blocks wrap round the end of the record, which gives
every day the same weight, and skip days that have no cases.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.verification.catalog import main_scores, score_named
from gridmos.verification.pairs import (
    CASE,
    by_method,
    check,
    grouping,
    number_groups,
    predictand_of_pairs,
)
from gridmos.verification.scores import case_scores, finish

TOO_FEW, UNCLEAR = "too few days", "no clear difference"
_LEAST_BLOCKS = 4


def intervals(
    pairs: pd.DataFrame,
    *,
    by: Sequence[str] = (),
    block_days: int | None = None,
    resamples: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """The main scores with percentile intervals: method, `by`, score, n, value, low, high.

    `block_days` defaults to the cube root of the number of days. With under four blocks of days
    there is no interval.
    """
    groups = grouping(by)
    check(pairs, [*groups, "valid_time"])
    draws = _Draws.make(pairs, block_days, resamples, confidence, seed)
    tables = []
    for method, rows in by_method(pairs):
        group, keys = number_groups(rows, groups)
        day = draws.day(rows)
        for name, cases in _main_scores(rows).items():
            table = keys.assign(score=name, **draws.estimate(name, [cases], group, day))
            tables.append(table.assign(method=method))
    return _joined(tables, ["method", *groups, "score", "n", "value", "low", "high"])


def differences(
    pairs: pd.DataFrame,
    *,
    reference: str | None = None,
    by: Sequence[str] = (),
    block_days: int | None = None,
    resamples: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """Each method's score minus that of `reference` (the first method), on the cases both have.

    Columns: method, reference, `by`, score, n, difference, low, high, significant, verdict. For a
    score of error, a positive difference means that the reference is better. `significant` says
    that the interval leaves out 0, and is missing where there is none. `verdict` puts that in
    words, of the method. The other options are those of `intervals`.
    """
    groups = grouping(by)
    check(pairs, [*CASE, "valid_time"])
    parts = dict(by_method(pairs))
    reference = next(iter(parts)) if reference is None else reference
    if reference not in parts:
        raise InputError(f"There is no method '{reference}'. Choose from {listing(parts)}.")
    draws = _Draws.make(pairs, block_days, resamples, confidence, seed)
    base = _scores_by_case(parts.pop(reference))
    tables = []
    for method, rows in parts.items():
        other, same = _scores_by_case(rows).align(base, join="inner")
        if other.empty:
            note(f"'{method}' shares no cases with '{reference}', so they are not compared.")
            continue
        keys = other.index.to_frame(index=False)
        (group, labels), day = number_groups(keys, groups), draws.day(keys)
        for name in other:
            both = [other[name].to_numpy(), same[name].to_numpy()]
            table = labels.assign(score=name, **draws.estimate(name, both, group, day))
            tables.append(table.assign(method=method, reference=reference))
    table = _joined(tables, ["method", "reference", *groups, "score", "n", "value", "low", "high"])
    above, below, unknown = table["low"] > 0, table["high"] < 0, table["low"].isna()
    signed = np.array([score_named(name).signed for name in table["score"]], bool)
    table["significant"] = (above | below).astype("boolean").mask(unknown)
    cases = [unknown, above & signed, below & signed, above, below]
    table["verdict"] = np.select(cases, [TOO_FEW, "higher", "lower", "worse", "better"], UNCLEAR)
    return table.rename(columns={"value": "difference"})


def _main_scores(rows: pd.DataFrame) -> dict[str, Array]:
    scores = case_scores(rows)
    return {name: scores[name] for name in main_scores(predictand_of_pairs(rows)) if name in scores}


def _scores_by_case(rows: pd.DataFrame) -> pd.DataFrame:
    """One row a case, so that an ensemble's members, averaged, pair with a single forecast."""
    keys = [*CASE, "valid_time"]
    return rows[keys].assign(**_main_scores(rows)).groupby(keys, observed=True).mean()


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=columns)
    table = pd.concat(tables, ignore_index=True)
    return table.loc[table["n"] > 0, columns].reset_index(drop=True)


def _dates(rows: pd.DataFrame) -> Array:
    return np.asarray(rows["valid_time"].to_numpy(dtype="datetime64[D]"))


@dataclass(frozen=True)
class _Draws:
    """The resamples, as the number of times that each one draws each day."""

    days: Array
    counts: Array
    least_days: int
    tails: tuple[float, float]

    @classmethod
    def make(
        cls, pairs: pd.DataFrame, block: int | None, resamples: int, confidence: float, seed: int
    ) -> _Draws:
        days = np.unique(_dates(pairs))
        size = len(days)
        block = math.ceil(size ** (1 / 3) - 1e-9) if block is None else block
        if block < 1 or resamples < 2 or not 0 < confidence < 1:
            raise InputError(
                f"Cannot bootstrap with blocks of {block} days, {resamples} resamples and "
                f"confidence {confidence}. Give 1 day or more, 2 resamples or more, and a "
                "confidence between 0 and 1."
            )
        if size < _LEAST_BLOCKS * block:
            note(f"No intervals: they need {_LEAST_BLOCKS * block} days or more, not {size}.")
        starts = np.random.default_rng(seed).integers(size, size=(resamples, -(-size // block), 1))
        drawn = ((starts + np.arange(min(block, size))) % size).reshape(resamples, -1)[:, :size]
        counts = np.array([np.bincount(row, minlength=size) for row in drawn], dtype=float)
        tail = (1 - confidence) / 2
        return cls(days, counts, _LEAST_BLOCKS * block, (tail, 1 - tail))

    def day(self, rows: pd.DataFrame) -> Array:
        return np.asarray(np.searchsorted(self.days, _dates(rows)))

    def estimate(self, name: str, cases: list[Array], group: Array, day: Array) -> dict[str, Array]:
        """By group, the score of one set of case values, or the first set's minus the second's."""
        scored = ~np.isnan(np.sum(cases, axis=0))
        shape = (len(self.days), group.max() + 1)
        cell = (day * shape[1] + group)[scored]

        def daily(weights: Array | None) -> Array:
            return np.bincount(cell, weights, minlength=shape[0] * shape[1]).reshape(shape)

        n, totals = daily(None), [daily(values[scored]) for values in cases]

        def score(weights: Array) -> Array:
            first, *rest = (finish(name, weights @ total, weights @ n) for total in totals)
            return np.asarray(first - sum(rest))

        bounds = np.full((2, shape[1]), np.nan)
        if (enough := (n > 0).sum(axis=0) >= self.least_days).any():
            bounds[:, enough] = np.nanquantile(score(self.counts)[:, enough], self.tails, axis=0)
        value = score(np.ones(shape[0]))
        return {"n": n.sum(axis=0), "value": value, "low": bounds[0], "high": bounds[1]}
