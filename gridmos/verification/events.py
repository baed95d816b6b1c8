"""Scores for warnings: how well a threshold's crossings are forecast, and errors by strength."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.model import names
from gridmos.model.predictands import Predictand
from gridmos.verification import metrics
from gridmos.verification.catalog import headline_scores, units_of, with_units
from gridmos.verification.pairs import (
    CASE,
    RAW_CLASS,
    by_method,
    check,
    observed_for_events,
    products_of,
    values,
)
from gridmos.verification.scores import score_table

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


def threshold_table(pairs: pd.DataFrame, events: Sequence[names.Product] = ()) -> pd.DataFrame:
    """For each scalar, threshold and method, the counts and scores of "above the threshold".

    With no `events`, they are those of the forecasts' own probabilities. `expected` is the
    sum of a method's probabilities of the event. `absent_as_speed` counts the cases in which the
    observed speed stood in for a gust that was not reported.
    """
    predictand, methods, rows = check(pairs), list(by_method(pairs)), []
    own = [p for name in predictand.scalars for p in products_of(pairs, name, "probability")]
    for event in (one for one in events or own if one.output in predictand.scalars):
        written = with_units(event.name.rpartition("_")[2], predictand[event.output])
        keys = {"variable": event.output, "threshold": written}
        for method, part in methods:
            if counts := _counts(part, event):
                rows.append({"method": method, **keys, **counts})
    table = pd.DataFrame(rows, columns=_COLUMNS)
    unused = {
        "expected": table["expected"].isna().all(),
        "absent_as_speed": not table["absent_as_speed"].any(),
    }
    return table.drop(columns=[name for name, empty in unused.items() if empty])


def _counts(pairs: pd.DataFrame, event: names.Product) -> dict[str, float]:
    name = event.output
    warned = metrics.exceeds(values(pairs, name), event.number)
    happened = metrics.exceeds(observed_for_events(pairs, name), event.number)
    if not (scored := ~np.isnan(warned + happened)).any():
        return {}
    cells = (2 * warned + happened)[scored].astype(int)
    quiet, misses, false_alarms, hits = np.bincount(cells, minlength=4).tolist()
    stated = (p for p in products_of(pairs, name, "probability") if _same(p, event))
    return {
        "n": cells.size,
        "observed": hits + misses,
        "hits": hits,
        "misses": misses,
        "false_alarms": false_alarms,
        "correct_negatives": quiet,
        "frequency_bias": float(metrics.ratio(hits + false_alarms, hits + misses)),
        "hit_rate": float(metrics.ratio(hits, hits + misses)),
        "false_alarm_ratio": float(metrics.ratio(false_alarms, hits + false_alarms)),
        "threat_score": float(metrics.ratio(hits, hits + misses + false_alarms)),
        "expected": next((values(pairs, p.name)[scored].sum() for p in stated), np.nan),
        "absent_as_speed": int(np.isnan(values(pairs, f"obs_{name}")[scored]).sum()),
    }


def _same(one: names.Product, other: names.Product) -> bool:
    return abs(one.number - other.number) < 1e-3


def class_table(pairs: pd.DataFrame, *, raw: str) -> pd.DataFrame:
    """The headline scores by class of the main scalar of method `raw`, and for its strongest 2%.

    Classes of the observed speed would favour whichever method forecasts the stronger winds.
    """
    predictand = check(pairs, CASE)
    own = pairs[predictand.scalar].where(pairs["method"] == raw)
    strength = own.groupby([pairs[key] for key in CASE], observed=True).transform("mean")
    if strength.isna().all():
        return pd.DataFrame()
    strongest = np.where(strength >= own.quantile(1 - STRONGEST), 0, -1)
    tables = []
    for classes in (
        _classes(strength.to_numpy(float), units_of(predictand[predictand.scalar])),
        pd.Categorical.from_codes(strongest, [f"strongest {STRONGEST:.0%}"]),
    ):
        if len(classed := pairs.assign(**{RAW_CLASS: classes})[classes.codes >= 0]):
            table = score_table(classed, by=[RAW_CLASS]).sort_values(RAW_CLASS, kind="stable")
            tables.append(table.astype({RAW_CLASS: "str"}))
    table = pd.concat(tables, ignore_index=True)
    return table[["method", RAW_CLASS, "n", *headline_scores(predictand)]]


def _classes(strength: Array, units: str) -> pd.Categorical:
    edges = CLASS_EDGES
    labels = [f"{low} to {high} {units}" for low, high in pairwise(edges)]
    codes = np.where(np.isnan(strength), -1, np.digitize(strength, edges[1:]))
    return pd.Categorical.from_codes(codes, [*labels, f"{edges[-1]} {units} or more"])
