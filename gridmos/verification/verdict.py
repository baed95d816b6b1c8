"""A verification's answer in a few sentences."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from gridmos.core.errors import listing
from gridmos.model.predictands import Predictand
from gridmos.verification import metrics
from gridmos.verification.bootstrap import TOO_FEW, UNCLEAR
from gridmos.verification.catalog import coverage_name, leading_errors, score_named, words_of
from gridmos.verification.pairs import by_method, products_of
from gridmos.verification.tally import Tally

_DOUBTS = {TOO_FEW: " (too few days to rule out chance)", UNCLEAR: " (this could be chance)"}
_CRPS_SLACK = 0.1


def extent(tally: Tally, place: str = "station") -> str:
    """The stations, dates and leads that were scored."""
    count = tally.by_station.index.get_level_values("station").nunique()
    start, end = tally.days[[0, -1]].astype("datetime64[D]")
    hours = tally.by_lead.index.get_level_values("lead_hours")
    first, last = hours.min(), hours.max()
    leads = f"a lead of {first:g}" if first == last else f"leads of {first:g} to {last:g}"
    return f"{count:,} {place}{'s' if count > 1 else ''}, {start} to {end} (UTC), at {leads} h."


def verdict(
    tally: Tally, overall: pd.DataFrame, differences: pd.DataFrame, *, raw: Collection[str]
) -> list[str]:
    """The first method against the `raw` one and any that beats it; and its interval's coverage."""
    predictand = tally.predictand
    scores, said = overall.iloc[0], []
    for name in leading_errors(predictand) if len(differences) else ():
        rivals = _rivals(differences[differences["score"] == name], raw)
        if against := [_compared(rival, scores[name]) for _, rival in rivals.iterrows()]:
            title = score_named(name).title
            said.append(f"{title}: '{scores['method']}' is {', but '.join(against)}.")
    return [*said, *_intervals(tally.heads[:1], predictand, scores)]


def _rivals(rows: pd.DataFrame, raw: Collection[str]) -> pd.DataFrame:
    """The best raw method, or else the best of all; and that one in any case, if it wins."""
    rows = rows[rows["n"] >= rows["n"].max() / 2].sort_values("difference")
    usual = rows[rows["method"].isin(raw)][:1]
    best = rows[:1] if usual.empty or rows["difference"].iloc[0] < 0 else rows[:0]
    return pd.concat([usual, best]).drop_duplicates("method")


def _compared(rival: pd.Series, error: float) -> str:
    if abs(difference := rival["difference"]) < 1e-4:
        return f"the same as '{rival['method']}'"
    gain = float(metrics.ratio(abs(difference), error + difference))
    size = f"{gain:.{int(gain < 0.1)}%} " if np.isfinite(gain) else ""
    doubt = _DOUBTS.get(rival["verdict"], "")
    return f"{size}{'better' if difference > 0 else 'WORSE'} than '{rival['method']}'{doubt}"


def _intervals(pairs: pd.DataFrame, predictand: Predictand, scores: pd.Series) -> Iterator[str]:
    for name in predictand.scalars:
        for low in (one.number for one in products_of(pairs, name, "percentile")):
            held = scores.get(coverage_name(predictand, name, low, 100 - low), np.nan)
            if np.isfinite(held):
                aim = f"ideally {100 - 2 * low:g}%"
                aim = "only strong ones are reported" if f"filled_{name}" in pairs else aim
                yield (
                    f"The {low:g}-{100 - low:g}% interval holds {held:.0f}% of the observed "
                    f"{words_of(predictand[name])}s ({aim})."
                )
                break


def unreported(tally: Tally) -> list[str]:
    """What became of the cases whose report lacks a scalar that others have, such as a gust."""
    predictand, said = tally.predictand, []
    for name in predictand.scalars:
        stations = tally.reporting.loc[name].sort_index()
        filled = stations["filled"]
        if filled.any():
            said.append(
                f"{(filled > 0).sum():,} stations report a {name} only when it is "
                f"strong. For threshold scores, their {filled.sum():,} absent {name}s count as the "
                f"observed speed. The other {name} scores use only the reported ones, and so "
                "favour a forecast that is too high."
            )
        if name == predictand.scalar:
            continue
        share = stations["known"] / stations["cases"]
        if len(silent := share.index[share == 0]):
            said.append(f"No {name} is reported, or scored, at {listing(silent)}.")
        if len(sparse := share.index[share.between(0, 0.5, inclusive="neither")]):
            said.append(
                f"At {listing(sparse)}, most reports have no {name}, and not only in light winds. "
                f"Those cases are left out of every {name} score."
            )
    return said


def crps_doubts(tally: Tally) -> list[str]:
    """Where a CRPS from few percentiles would mislead beside another method's."""
    predictand, said = tally.predictand, []
    for name in (name for name in predictand.scalars if f"{name}_sd" not in tally.heads):
        for method, rows in by_method(tally.heads):
            levels = np.array([one.number for one in products_of(rows, name, "percentile")]) / 100
            if levels.size and abs(off := metrics.quantile_crps_factor(levels) - 1) > _CRPS_SLACK:
                said.append(
                    f"With so few percentiles, the {name}_crps of '{method}' comes out about "
                    f"{abs(off):.0%} too {'low' if off < 0 else 'high'}. The nine deciles give 5%."
                )
    return said
