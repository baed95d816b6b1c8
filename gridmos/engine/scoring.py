"""From pairs to the tables of a verification, and to its files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import pandas as pd

from gridmos.engine.references import RAW, RAW_MEAN
from gridmos.model.names import Product
from gridmos.storage.files import PathLike, new_file, refuse_existing
from gridmos.tables.output import check_table_output, saved
from gridmos.verification.bootstrap import differences
from gridmos.verification.calibration import pit_histogram, reliability
from gridmos.verification.catalog import headline_scores, leading_errors
from gridmos.verification.events import class_table, threshold_table
from gridmos.verification.pairs import RAW_CLASS, check
from gridmos.verification.scores import score_table
from gridmos.verification.verdict import extent, verdict

_SAVED = ("Overall", "By lead", "By station", "Thresholds", "By raw class")


def scored(
    pairs: pd.DataFrame, block_days: int | None, events: Sequence[Product] = ()
) -> dict[str, pd.DataFrame]:
    """Tables by title. The attributes of "Overall" hold what a summary needs."""
    predictand, overall = check(pairs), score_table(pairs)
    compared = differences(pairs, block_days=block_days) if len(overall) > 1 else pd.DataFrame()
    results = {
        "Overall": overall,
        "By lead": score_table(pairs, by=("lead_hours",)),
        "By station": score_table(pairs, by=("station",)),
        "Differences": compared,
        "PIT histogram": pit_histogram(pairs),
        "Reliability": reliability(pairs),
        "Thresholds": threshold_table(pairs, events),
        "By raw class": class_table(pairs, raw=RAW),
    }
    overall.attrs = {
        "extent": extent(pairs),
        "verdict": verdict(pairs, overall, compared, raw=(RAW, RAW_MEAN)),
        "headline": headline_scores(predictand),
        "leading": leading_errors(predictand),
        "probabilistic": [n for n in (f"{s}_crps" for s in predictand.scalars) if n in overall],
    }
    return {title: table for title, table in results.items() if len(table)}


def check_outputs(out: PathLike | None, report: PathLike | None, *, overwrite: bool) -> None:
    check_table_output(out, overwrite=overwrite)
    if report is not None:
        refuse_existing(report, overwrite=overwrite)


def write_report(
    pairs: pd.DataFrame,
    results: Mapping[str, pd.DataFrame],
    report: PathLike,
    *,
    extra: Mapping[str, pd.DataFrame],
    stations: pd.DataFrame | None,
    remarks: Sequence[str] = (),
    block_days: int | None,
    overwrite: bool,
) -> None:
    from gridmos.plots.report.document import html_report

    page = html_report(
        pairs,
        stations=stations,
        thresholds=results.get("Thresholds"),
        classes=results.get("By raw class"),
        tables=dict(extra),
        title=f"Verification: {PurePath(report).stem}",
        notes=[" ".join(results["Overall"].attrs["verdict"]), *remarks],
        block_days=block_days,
    )
    with new_file(report, overwrite=overwrite) as draft:
        draft.write_text(page, encoding="utf-8")


def write_scores(
    results: Mapping[str, pd.DataFrame], out: PathLike | None, *, overwrite: bool
) -> None:
    """One table, whose `scope` says which each row came from."""
    parts = [results[title].assign(scope=title.lower()) for title in _SAVED if title in results]
    table = pd.concat(parts, ignore_index=True)
    counts = {name for part in parts for name in part.select_dtypes(int)} - {"lead_hours"}
    table = table.astype({name: "Int64" for name in counts if table[name].hasnans})
    keys = ["scope", "method", "lead_hours", "station", "variable", "threshold", RAW_CLASS]
    first = [key for key in keys if key in table]
    saved(table[[*first, *table.columns.drop(first)]], out, overwrite=overwrite)
