"""The verification report: one HTML page that needs no other file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridmos.core.errors import listing, note
from gridmos.plots.report import figures, page
from gridmos.plots.report.labels import label, number_format
from gridmos.plots.report.station_map import station_map
from gridmos.verification.bootstrap import Draws, intervals
from gridmos.verification.catalog import headline_scores, score_named
from gridmos.verification.pairs import given, need_columns, values
from gridmos.verification.tally import Tally
from gridmos.verification.verdict import extent

_THRESHOLDS = (
    "A hit is a value above the threshold that was forecast; a miss, one that was not. Frequency "
    "bias is the number forecast over the number observed, and is ideally 1. A best estimate is "
    "seldom extreme, so for rare events warn from the probabilities."
)
_GAIN = "The share of the raw model's error that the forecast removes, against the analysis."
_CLASSES = "The errors by class of the raw model's own value, which is known at issue time."
_Sections = Iterator[tuple[str, str]]


def html_report(
    tally: Tally,
    results: Mapping[str, pd.DataFrame],
    *,
    stations: pd.DataFrame | None = None,
    gain: Figure | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    title: str = "Forecast verification",
    notes: Sequence[str] = (),
    block_days: int | None = None,
) -> str:
    """The page for a tally with `charts`, and the tables made from it. Save it as UTF-8.

    The first method is the one that is mapped, and that the others are compared with. `stations`
    (station, lat, lon, and perhaps name) adds the map. `notes` are paragraphs for the top, and
    `tables` are further sections by heading. `block_days` goes to the bootstrap.
    """
    methods = tally.methods
    by_lead = intervals(tally.daily_by_lead, Draws.of(tally.days, block_days), methods)
    sections = [
        *_overall(results["Overall"]),
        *(_differences(results["Differences"], methods) if "Differences" in results else ()),
        *_explained("Warnings", _THRESHOLDS, results.get("Thresholds")),
        *_explained("Scores by strength", _CLASSES, results.get("By raw class")),
        *_leads(by_lead, methods),
        *_stations(results.get("By station"), headline_scores(tally.predictand), stations),
        *([("Gain by cell", _picture(gain, _GAIN))] if gain else ()),
        *_distributions(tally, results),
        *((str(heading), page.table(table)) for heading, table in (tables or {}).items()),
    ]
    place = "cell" if "By cell" in results else "station"
    paragraphs = [notes] if isinstance(notes, str) else list(notes)
    return page.document(title, [extent(tally, place), *filter(None, paragraphs)], sections)


def _table(table: pd.DataFrame) -> str:
    formats = {label(name): number_format(name) for name in table}
    return page.table(table.rename(columns=label), style=formats.__getitem__)


def _explained(heading: str, text: str, table: pd.DataFrame | None) -> _Sections:
    if table is not None:
        yield heading, page.paragraph(text) + _table(table)


def _picture(figure: Figure, caption: str) -> str:
    return page.paragraph(caption) + page.image(figures.svg(figure), caption)


def _overall(scores: pd.DataFrame) -> _Sections:
    shown = scores.set_index("method").dropna(axis=1, how="all")
    rows = [[label(key), *(page.cell(x, number_format(key)) for x in shown[key])] for key in shown]
    table = pd.DataFrame(rows, columns=["Score", *shown.index])
    text = "Bias is forecast minus observed."
    if "direction_mae" in scores:
        text += " Direction errors count where both speeds reach 2 kt."
    if scores["n"].nunique() > 1:
        text += " The methods differ in their number of cases: compare them by the differences."
    yield "Overall scores", page.paragraph(text) + page.table(table, text_columns=1)


def _differences(table: pd.DataFrame, methods: list[str]) -> _Sections:
    table = table.loc[[not score_named(name).signed for name in table["score"]]]
    if table.empty:
        return
    caption = (
        f"Each method's error minus that of '{methods[0]}', on the cases that both have. Right of "
        f"the dashed line, '{methods[0]}' is better. {_interval_text(table)}"
    )
    numbers = _table(_worded(table.drop(columns=["reference", "significant"])))
    picture = _picture(figures.differences(table, methods), caption)
    yield "Differences", picture + page.folded("The numbers", numbers)


def _leads(table: pd.DataFrame, methods: list[str]) -> _Sections:
    if not table.empty:
        picture = _picture(figures.by_lead(table, methods), _interval_text(table))
        yield "Scores by lead", picture + page.folded("The numbers", _table(_worded(table)))


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(score=table["score"].map(label))


def _interval_text(table: pd.DataFrame) -> str:
    if table["low"].isna().all():
        return "There are too few days for intervals."
    return "Bars are 95% intervals, from resampling blocks of consecutive days."


def _stations(
    scores: pd.DataFrame | None, headline: list[str], stations: pd.DataFrame | None
) -> _Sections:
    if scores is None:
        return
    shown = [name for name in headline if given(scores, name)]
    table, picture = scores[["station", "method", "n", *shown]], ""
    if stations is not None:
        need_columns(stations, ["station", "lat", "lon"], what="stations")
        known = stations.drop_duplicates("station").set_index("station")
        picture = _map(table[table["method"] == table["method"].iloc[0]], shown, known)
        if given(known, "name"):
            table.insert(1, "name", table["station"].map(known["name"]))
    numbers = _table(table.sort_values("station", kind="stable"))
    long = picture and len(table) > 20
    yield "Scores by station", picture + (page.folded("The numbers", numbers) if long else numbers)


def _map(table: pd.DataFrame, scores: list[str], stations: pd.DataFrame) -> str:
    table = table.assign(**{name: table["station"].map(stations[name]) for name in ("lat", "lon")})
    placed = ~np.isnan(values(table, ["lat", "lon"]).sum(axis=1))
    caption = f"The scores of '{table['method'].iloc[0]}'."
    if not placed.all():
        absent = f"Not on the map, for want of a position: {listing(table['station'][~placed])}."
        note(absent)
        caption += f" {absent}"
    usable = [name for name in scores if given(table[placed], name)]
    if not usable:
        return page.paragraph(caption)
    bias = [name for name in usable[1:] if score_named(name).signed]
    return _picture(station_map(table[placed], [usable[0], *bias[:1]]), caption)


def _distributions(tally: Tally, results: Mapping[str, pd.DataFrame]) -> _Sections:
    methods = tally.methods
    if len(tally.roses) and given(tally.heads, "direction"):
        caption = "How often the wind blows from each direction, and how hard, at all stations."
        yield "Wind roses", _picture(figures.roses(tally.roses, methods), caption)
    if "Reliability" in results:
        caption = "Reliable probabilities lie on the diagonal. Open markers have under 30 cases."
        yield "Reliability", _picture(figures.reliability(results["Reliability"], methods), caption)
    if "PIT histogram" in results:
        caption = (
            "A calibrated forecast is flat. High ends mean too little spread; a hump, too much."
        )
        yield "PIT histograms", _picture(figures.pit(results["PIT histogram"], methods), caption)
