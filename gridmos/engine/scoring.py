"""From pairs to the tables of a verification, and to its files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

import pandas as pd

from gridmos.engine.observed import Reports
from gridmos.engine.pairs import in_pieces, require_observed, with_observations
from gridmos.engine.references import RAW, RAW_MEAN, References
from gridmos.model.names import Product
from gridmos.model.predictands import Predictand
from gridmos.runtime.process import hand_back
from gridmos.storage.files import PathLike, new_file, refuse_existing
from gridmos.tables.output import check_table_output, saved
from gridmos.verification.bootstrap import Draws, differences
from gridmos.verification.calibration import pit_histogram, reliability
from gridmos.verification.catalog import headline_scores, leading_errors
from gridmos.verification.events import class_table, threshold_table
from gridmos.verification.pairs import RAW_CLASS, shared_cases
from gridmos.verification.scores import scores_from
from gridmos.verification.tally import Tally, tally_of
from gridmos.verification.verdict import extent, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAVED = ("Overall", "By lead", "By station", "By cell", "Thresholds", "By raw class")


def tallied(
    tables: Mapping[str, pd.DataFrame],
    raw: pd.DataFrame | None,
    reports: Reports,
    predictand: Predictand,
    *,
    thresholds: Sequence[Product],
    charts: bool,
    raw_alone: bool = False,
) -> Tally:
    """The forecasts and their references, paired and summed a piece at a time.

    The pairs of all the methods are many times the size of the tables, so they are never held.
    Each pass over them makes them again. `raw_alone` leaves out climatology and persistence.
    """
    name, first = next(iter(tables.items()))
    hand_back()
    references = References.beside(first, raw, reports, predictand, raw_alone=raw_alone)
    require_observed(name, first, reports, predictand, references.censored)

    def pieces() -> Iterator[pd.DataFrame]:
        for parts in in_pieces([*tables.values()] if raw is None else [*tables.values(), raw]):
            raw_part = None if raw is None else parts.pop()
            own = dict(zip(tables, parts, strict=True))
            methods = own | references.forecasts(parts[0], raw_part)
            pairs = with_observations(methods, reports, predictand, references.censored)
            if len(pairs):
                yield pairs

    classed_by = RAW if raw is not None or RAW in tables else ""
    return tally_of(shared_cases(pieces), raw=classed_by, thresholds=thresholds, charts=charts)


def scored(tally: Tally, block_days: int | None, place: str = "station") -> dict[str, pd.DataFrame]:
    """Tables by title. The attributes of "Overall" hold what a summary needs."""
    predictand, methods = tally.predictand, tally.methods
    overall, compared = scores_from(tally.by_lead, predictand, methods), pd.DataFrame()
    if len(methods) > 1:
        compared = differences(tally.differences, Draws.of(tally.days, block_days), methods)
    results = {
        "Overall": overall,
        "By lead": scores_from(tally.by_lead, predictand, methods, ["lead_hours"]),
        "By station": scores_from(tally.by_station, predictand, methods, ["station"]),
        "Differences": compared,
        "PIT histogram": pit_histogram(tally.pit, methods),
        "Reliability": reliability(tally.reliability, methods),
        "Thresholds": threshold_table(tally.thresholds, tally.events, predictand, methods),
        "By raw class": class_table(tally.classes, predictand, methods),
    }
    overall.attrs = {
        "extent": extent(tally, place),
        "verdict": verdict(tally, overall, compared, raw=(RAW, RAW_MEAN)),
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
    tally: Tally,
    results: Mapping[str, pd.DataFrame],
    report: PathLike,
    *,
    extra: Mapping[str, pd.DataFrame],
    stations: pd.DataFrame | None,
    gain: Figure | None = None,
    remarks: Sequence[str] = (),
    block_days: int | None,
    overwrite: bool,
) -> None:
    from gridmos.plots.report.document import html_report

    page = html_report(
        tally,
        results,
        stations=stations,
        gain=gain,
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
    keys = ["scope", "method", "lead_hours", "station", "cell", "variable", "threshold", RAW_CLASS]
    first = [key for key in keys if key in table]
    saved(table[[*first, *table.columns.drop(first)]], out, overwrite=overwrite)
