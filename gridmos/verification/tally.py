"""All that a verification needs of its pairs. Its size does not depend on their number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.model.names import Product
from gridmos.model.predictands import Predictand
from gridmos.verification import bootstrap, calibration, events
from gridmos.verification.pairs import (
    CASE,
    Pieces,
    check,
    methods_of,
    observed_for_events,
    predictand_of_pairs,
)
from gridmos.verification.roses import rose_sums
from gridmos.verification.scores import score_sums
from gridmos.verification.sums import added


@dataclass(frozen=True, eq=False)
class Tally:
    """The tables are sums, each as the function that `tally_of` calls for it describes."""

    heads: pd.DataFrame  # a row for each method, in order, with a value of each column that has any
    days: Array  # on which the cases are valid
    events: Sequence[Product]
    by_lead: pd.DataFrame
    by_station: pd.DataFrame
    differences: pd.DataFrame
    pit: pd.DataFrame
    reliability: pd.DataFrame
    thresholds: pd.DataFrame
    reporting: pd.DataFrame
    classes: pd.DataFrame = field(default_factory=pd.DataFrame)
    daily_by_lead: pd.DataFrame = field(default_factory=pd.DataFrame)
    roses: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def methods(self) -> list[str]:
        return list(self.heads["method"])

    @property
    def predictand(self) -> Predictand:
        return predictand_of_pairs(self.heads)


def tally_of(
    pieces: Pieces, *, raw: str = "", thresholds: Sequence[Product] = (), charts: bool = False
) -> Tally:
    """Of pairs from `shared_cases`. `raw` is the method by whose strength cases are classed.

    With no `thresholds`, they are those of the forecasts' own probabilities. `charts` adds what
    only the score page shows.
    """
    strongest = events.strongest_from(pieces, raw) if raw else np.nan
    totals: dict[str, pd.DataFrame] = {}
    heads, days = [], []
    for pairs in pieces():
        predictand, methods = check(pairs, [*CASE, "valid_time"]), methods_of(pairs)
        asked = events.events_of(pairs, thresholds)
        sums = {
            "by_lead": score_sums(pairs, ["lead_hours"]),
            "by_station": score_sums(pairs, ["station"]),
            "differences": bootstrap.difference_sums(pairs, methods[0]),
            "pit": calibration.pit_sums(pairs),
            "reliability": calibration.reliability_sums(pairs),
            "thresholds": events.threshold_sums(pairs, asked),
            "reporting": _reporting_sums(pairs[pairs["method"] == methods[0]], predictand),
        }
        if not np.isnan(strongest):
            sums["classes"] = events.class_sums(pairs, raw, strongest)
        if charts:
            sums["daily_by_lead"] = bootstrap.daily_sums(pairs, ["lead_hours"])
        if charts and predictand.vector:
            sums["roses"] = rose_sums(pairs)
        totals = {name: added(totals.get(name, pd.DataFrame()), sums[name]) for name in sums}
        heads.append(_heads(pairs))
        days.append(np.unique(bootstrap.dates(pairs)))
    ordered = _heads(pd.concat(heads)).set_index("method").loc[methods].reset_index()
    return Tally(heads=ordered, days=np.unique(np.concatenate(days)), events=asked, **totals)


def _heads(pairs: pd.DataFrame) -> pd.DataFrame:
    heads = pairs.groupby("method", observed=True, as_index=False).first()
    return heads.astype({"method": "str"})


def _reporting_sums(rows: pd.DataFrame, predictand: Predictand) -> pd.DataFrame:
    """By scalar and station: one method's `cases`, those in which the scalar is `known`, and
    those in which it was `filled` in."""
    parts = {}
    for name in predictand.scalars:
        known = ~np.isnan(observed_for_events(rows, name))
        counts = {"cases": 1, "known": known, "filled": known & rows[f"obs_{name}"].isna()}
        parts[name] = pd.DataFrame(counts).groupby(rows["station"], observed=True).sum()
    return pd.concat(parts, names=["scalar"])
