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
from gridmos.core.errors import InputError, note
from gridmos.verification.catalog import main_scores, score_named
from gridmos.verification.metrics import ratio
from gridmos.verification.pairs import by_method, case_numbers, predictand_of_pairs
from gridmos.verification.scores import case_scores, finish
from gridmos.verification.sums import in_order, stacked

TOO_FEW, UNCLEAR = "too few days", "no clear difference"
RESAMPLES, TAILS = 1000, (0.025, 0.975)
_LEAST_BLOCKS = 4


@dataclass(frozen=True)
class Draws:
    """The resamples, as the number of times that each one draws each day."""

    days: Array
    counts: Array
    least_days: int  # with fewer, there is no interval

    @classmethod
    def of(cls, days: Array, block_days: int | None = None, *, seed: int = 0) -> Draws:
        """`block_days` defaults to the cube root of the number of `days`, which are sorted."""
        size = len(days)
        block = math.ceil(size ** (1 / 3) - 1e-9) if block_days is None else block_days
        if block < 1:
            raise InputError(f"Cannot bootstrap with blocks of {block} days. Give 1 day or more.")
        if size < _LEAST_BLOCKS * block:
            note(f"No intervals: they need {_LEAST_BLOCKS * block} days or more, not {size}.")
        blocks = math.ceil(size / block)
        starts = np.random.default_rng(seed).integers(size, size=(RESAMPLES, blocks, 1))
        drawn = ((starts + np.arange(min(block, size))) % size).reshape(RESAMPLES, -1)[:, :size]
        counts = np.array([np.bincount(row, minlength=size) for row in drawn], dtype=float)
        return cls(days, counts, _LEAST_BLOCKS * block)

    def estimate(self, name: str, daily: pd.DataFrame) -> dict[str, float]:
        """From one score's sums by day: its value, less the reference's if they have one."""
        day = np.searchsorted(self.days, daily.index.get_level_values("day"))
        sums = {key: np.bincount(day, daily[key], len(self.days)) for key in daily}

        def score(weights: Array) -> Array:
            n = weights @ sums["n"]
            less = finish(name, weights @ sums["reference"], n) if "reference" in sums else 0
            return np.asarray(finish(name, weights @ sums["total"], n) - less)

        low = high = np.nan
        if len(day) >= self.least_days:
            low, high = np.nanquantile(score(self.counts), TAILS)
        value = float(score(np.ones(len(self.days))))
        return {"n": int(sums["n"].sum()), "value": value, "low": low, "high": high}


def dates(rows: pd.DataFrame) -> Array:
    """The day on which each row is valid, counted from 1970."""
    return np.asarray(rows["valid_time"].to_numpy(dtype="datetime64[D]").astype(np.int64))


def daily_sums(pairs: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """By method, main score, the columns `by` and day: `n` cases, and their `total`."""
    parts = {}
    for method, rows in by_method(pairs):
        keys = rows[list(by)].assign(day=dates(rows))
        for name, cases in _main_scores(rows).items():
            parts[method, name] = _summed(keys, total=cases)
    return stacked(parts, ["method", "score"])


def difference_sums(pairs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """As `daily_sums`, on the cases that the method `reference` has too, with its total.

    An ensemble's members are averaged, so that they pair with a single forecast.
    """
    case = case_numbers(pairs)
    day = np.zeros(case.max() + 1, np.int64)
    day[case] = dates(pairs)
    means = {}
    for method, rows in by_method(pairs.assign(case=case)):
        means[method] = {
            name: _mean_by_case(cases, rows["case"].to_numpy(), len(day))
            for name, cases in _main_scores(rows).items()
        }
    base, keys = means.pop(reference, {}), pd.DataFrame({"day": day})
    parts = {
        (method, name): _summed(keys, total=cases, reference=base[name])
        for method, scores in means.items()
        for name, cases in scores.items()
        if name in base
    }
    return stacked(parts, ["method", "score"])


def intervals(sums: pd.DataFrame, draws: Draws, methods: Sequence[str]) -> pd.DataFrame:
    """From `daily_sums`, the scores with their 95% intervals.

    Columns: method, the groups, score, n, value, low, high.
    """
    groups = list(sums.index.names[2:-1])
    rows = []
    for (method, name), part in sums.groupby(level=[0, 1], sort=False) if len(sums) else ():
        for key, daily in part.groupby(groups) if groups else [((), part)]:
            rows.append([method, *key, name, *draws.estimate(name, daily).values()])
    table = pd.DataFrame(rows, columns=["method", *groups, "score", "n", "value", "low", "high"])
    return in_order(table, "method", methods)


def differences(sums: pd.DataFrame, draws: Draws, methods: Sequence[str]) -> pd.DataFrame:
    """From `difference_sums`, each method's score minus that of the first, which is the reference.

    Columns: method, reference, score, n, difference, low, high, significant, verdict. For a score
    of error, a positive difference means that the reference is better. `significant` says that the
    interval leaves out 0, and is missing where there is none. `verdict` puts that in words, of the
    method.
    """
    table = intervals(sums, draws, methods)
    for method in methods[1:]:
        if not (table["method"] == method).any():
            note(f"'{method}' shares no cases with '{methods[0]}', so they are not compared.")
    table.insert(1, "reference", methods[0])
    above, below, unknown = table["low"] > 0, table["high"] < 0, table["low"].isna()
    signed = np.array([score_named(name).signed for name in table["score"]], bool)
    table["significant"] = (above | below).astype("boolean").mask(unknown)
    cases = [unknown, above & signed, below & signed, above, below]
    table["verdict"] = np.select(cases, [TOO_FEW, "higher", "lower", "worse", "better"], UNCLEAR)
    return table.rename(columns={"value": "difference"})


def _main_scores(rows: pd.DataFrame) -> dict[str, Array]:
    scores = case_scores(rows)
    return {name: scores[name] for name in main_scores(predictand_of_pairs(rows)) if name in scores}


def _mean_by_case(values: Array, case: Array, size: int) -> Array:
    known = ~np.isnan(values)
    total = np.bincount(case[known], values[known], size)
    return ratio(total, np.bincount(case[known], minlength=size))


def _summed(keys: pd.DataFrame, **columns: Array) -> pd.DataFrame:
    """Over the rows that have all the columns."""
    table = keys.assign(n=1, **columns)[~np.isnan(sum(columns.values()))]
    return table.groupby(list(keys), observed=True).sum()
