"""Scores for warnings: how well a threshold's crossings are forecast, and errors by strength."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError
from gridmos.model import names
from gridmos.model.predictands import Predictand
from gridmos.verification import metrics
from gridmos.verification.catalog import headline_scores, units_of, with_units
from gridmos.verification.pairs import (
    CASE,
    RAW_CLASS,
    Pieces,
    by_method,
    case_numbers,
    check,
    observed_for_events,
    products_of,
    values,
)
from gridmos.verification.scores import score_sums, scores_from
from gridmos.verification.sums import in_order

CLASS_EDGES = (0, 2, 5, 10, 15, 20, 25, 30)  # m s-1
STRONGEST = 0.02
_COLUMNS = [
    *("method", "variable", "threshold", "n", "observed", "hits", "misses", "false_alarms"),
    *("correct_negatives", "frequency_bias", "hit_rate", "false_alarm_ratio", "threat_score"),
    *("expected", "absent_as_speed"),
]


def parse_thresholds(
    given: Sequence[str | float] | str | float, predictand: Predictand
) -> list[names.Product]:
    """Each threshold, such as 10 or "34kt", as an event of each of the predictand's scalars."""
    listed = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    events = [
        names.probability(name, one, predictand[name].units)
        for name in predictand.scalars
        for one in listed
    ]
    if low := [one for one in events if one.number < predictand[one.output].lowest]:
        raise InputError(f"--thresholds {low[0].number:g} is below zero. Give speeds.")
    return list(dict.fromkeys(events))


def events_of(pairs: pd.DataFrame, asked: Sequence[names.Product]) -> list[names.Product]:
    """Those that were asked for, or else those of the forecasts' own probabilities."""
    predictand = check(pairs)
    stated = (p for p in names.products_in(pairs.columns, predictand) if p.kind == "probability")
    own = sorted(stated, key=lambda one: one.number)
    return [one for name in predictand.scalars for one in asked or own if one.output == name]


def threshold_sums(pairs: pd.DataFrame, events: Sequence[names.Product]) -> pd.DataFrame:
    """By method and the event's place in `events`, the counts of "above the threshold"."""
    rows = [
        {"method": method, "event": number, **_counts(part, event)}
        for method, part in by_method(pairs)
        for number, event in enumerate(events)
    ]
    return pd.DataFrame(rows).set_index(["method", "event"]) if rows else pd.DataFrame()


def threshold_table(
    sums: pd.DataFrame,
    events: Sequence[names.Product],
    predictand: Predictand,
    methods: Sequence[str],
) -> pd.DataFrame:
    """From `threshold_sums`, the counts and scores for each scalar, threshold and method.

    `expected` is the sum of a method's probabilities of the event. `absent_as_speed` counts the
    cases in which the observed speed stood in for a gust that was not reported.
    """
    if sums.empty:
        return pd.DataFrame()
    table = in_order(sums[sums["n"] > 0].reset_index(), "method", methods)
    table = table.sort_values("event", kind="stable", ignore_index=True)
    own = [events[number] for number in table["event"]]
    hits, misses, false_alarms = table["hits"], table["misses"], table["false_alarms"]
    table = table.assign(
        variable=[one.output for one in own],
        threshold=[with_units(one.name.rpartition("_")[2], predictand[one.output]) for one in own],
        observed=hits + misses,
        frequency_bias=metrics.ratio(hits + false_alarms, hits + misses),
        hit_rate=metrics.ratio(hits, hits + misses),
        false_alarm_ratio=metrics.ratio(false_alarms, hits + false_alarms),
        threat_score=metrics.ratio(hits, hits + misses + false_alarms),
        expected=table["expected"].where(table["stated"] == table["n"]),
    )
    unused = {
        "expected": table["expected"].isna().all(),
        "absent_as_speed": not table["absent_as_speed"].any(),
    }
    return table[[name for name in _COLUMNS if not unused.get(name)]]


def _counts(pairs: pd.DataFrame, event: names.Product) -> dict[str, float]:
    name = event.output
    warned = metrics.exceeds(values(pairs, name), event.number)
    happened = metrics.exceeds(observed_for_events(pairs, name), event.number)
    scored = ~np.isnan(warned + happened)
    cells = (2 * warned + happened)[scored].astype(int)
    quiet, misses, false_alarms, hits = np.bincount(cells, minlength=4).tolist()
    columns = [p.name for p in products_of(pairs, name, "probability") if _same(p, event)]
    chances = values(pairs, columns[:1])[scored]
    return {
        "n": cells.size,
        "hits": hits,
        "misses": misses,
        "false_alarms": false_alarms,
        "correct_negatives": quiet,
        "stated": np.count_nonzero(~np.isnan(chances)),
        "expected": float(np.nansum(chances)),
        "absent_as_speed": int(np.isnan(values(pairs, f"obs_{name}")[scored]).sum()),
    }


def _same(one: names.Product, other: names.Product) -> bool:
    return abs(one.number - other.number) < 1e-3


def strongest_from(pieces: Pieces, raw: str) -> float:
    """The value of the main scalar at which the strongest 2% of the method `raw` begin."""
    own = np.concatenate(
        [values(pairs[pairs["method"] == raw], check(pairs).scalar) for pairs in pieces()]
    )
    own = own[~np.isnan(own)]
    return float(np.quantile(own, 1 - STRONGEST, overwrite_input=True)) if own.size else np.nan


def class_sums(pairs: pd.DataFrame, raw: str, strongest: float) -> pd.DataFrame:
    """The `score_sums` by class of the main scalar of method `raw`. The last is the `strongest`.

    Classes of the observed speed would favour whichever method forecasts the stronger winds.
    """
    own = pairs[check(pairs, CASE).scalar].where(pairs["method"] == raw)
    strength = own.groupby(case_numbers(pairs)).transform("mean").to_numpy(float)
    classed = pairs.assign(**{RAW_CLASS: np.digitize(strength, CLASS_EDGES[1:])})
    strong = pairs[strength >= strongest].assign(**{RAW_CLASS: len(CLASS_EDGES)})
    parts = [part for part in (classed[~np.isnan(strength)], strong) if len(part)]
    return pd.concat([score_sums(part, [RAW_CLASS]) for part in parts]) if parts else pd.DataFrame()


def class_table(sums: pd.DataFrame, predictand: Predictand, methods: Sequence[str]) -> pd.DataFrame:
    """From `class_sums`, the headline scores."""
    if sums.empty:
        return pd.DataFrame()
    units = units_of(predictand[predictand.scalar])
    labels = [f"{low} to {high} {units}" for low, high in pairwise(CLASS_EDGES)]
    labels += [f"{CLASS_EDGES[-1]} {units} or more", f"strongest {STRONGEST:.0%}"]
    table = scores_from(sums, predictand, methods, [RAW_CLASS])
    table = table.sort_values(RAW_CLASS, kind="stable", ignore_index=True)
    table[RAW_CLASS] = [labels[number] for number in table[RAW_CLASS]]
    return table[["method", RAW_CLASS, "n", *headline_scores(predictand)]]
