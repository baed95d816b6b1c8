"""The verification report: one HTML page that needs no other file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridmos.core.errors import listing, note
from gridmos.plots.report import figures, page
from gridmos.plots.report.labels import label
from gridmos.plots.report.station_map import station_map
from gridmos.verification.bootstrap import differences, intervals
from gridmos.verification.calibration import pit_histogram, reliability
from gridmos.verification.pairs import CASE, WIND, check, given, has, need_columns, values
from gridmos.verification.scores import score_table

_HEADLINE = [
    "vector_rmse",
    "speed_mae",
    "speed_bias",
    "direction_mae",
    "pressure_change_rmse",
    "pressure_change_mae",
    "pressure_change_bias",
]
_Sections = Iterator[tuple[str, str]]


def html_report(
    pairs: pd.DataFrame,
    *,
    stations: pd.DataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    title: str = "Forecast verification",
    notes: Sequence[str] = (),
    block_days: int | None = None,
    seed: int = 0,
) -> str:
    """The page for pairs that have been through `common_cases`. Save it as UTF-8.

    The first method is the one that is mapped, and that the others are compared with. `stations`
    (station, lat, lon, and perhaps name) adds the map. `notes` are paragraphs for the top, and
    `tables` are further sections by heading. `block_days` and `seed` go to the bootstrap.
    """
    check(pairs, [*CASE, "valid_time"])
    scores = score_table(pairs)
    methods = list(scores["method"])
    sections = [
        *_overall(scores),
        *_differences(differences(pairs, block_days=block_days, seed=seed), methods),
        *_leads(intervals(pairs, by=["lead_hours"], block_days=block_days, seed=seed), methods),
        *_stations(score_table(pairs, by=["station"]), stations),
        *_distributions(pairs, methods),
        *((str(heading), page.table(table)) for heading, table in (tables or {}).items()),
    ]
    paragraphs = [notes] if isinstance(notes, str) else list(notes)
    return page.document(title, [_summary(pairs), *paragraphs], sections)


def _summary(pairs: pd.DataFrame) -> str:
    count, times = pairs["station"].nunique(), pairs["valid_time"]
    first, last = pairs["lead_hours"].min(), pairs["lead_hours"].max()
    leads = f"a lead of {first:g}" if first == last else f"leads of {first:g} to {last:g}"
    return (
        f"{count:,} station{'s' * (count > 1)}, {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d} "
        f"(UTC), at {leads} h."
    )


def _style(heading: str) -> str:
    if heading == label("lead_hours"):
        return "g"
    if heading.endswith(("(%)", "(°)")):
        return "z.1f"
    return ",.0f" if heading.lower().endswith("cases") else "z.3f"


def _table(table: pd.DataFrame) -> str:
    return page.table(table.rename(columns=label), style=_style)


def _picture(figure: Figure, caption: str) -> str:
    return page.paragraph(caption) + page.image(figures.svg(figure), caption)


def _overall(scores: pd.DataFrame) -> _Sections:
    shown = scores.set_index("method").dropna(axis=1, how="all").rename(columns=label)
    rows = [[name, *(page.cell(x, _style(name)) for x in shown[name])] for name in shown]
    table = pd.DataFrame(rows, columns=["Score", *shown.index])
    text = "Bias is forecast minus observed."
    if "direction_mae" in scores:
        text += " Direction errors count where both speeds reach 2 kt."
    if scores["n"].nunique() > 1:
        text += " The methods differ in their number of cases: compare them by the differences."
    yield "Overall scores", page.paragraph(text) + page.table(table, text_columns=1)


def _differences(table: pd.DataFrame, methods: list[str]) -> _Sections:
    table = table[~table["score"].str.endswith("_bias")]
    if table.empty:
        return
    caption = (
        f"Each method's error minus that of '{methods[0]}', on the cases that both have. Right of "
        f"the dashed line, '{methods[0]}' is better. {_interval_text(table)}"
    )
    numbers = _table(_worded(table.drop(columns="reference")))
    picture = _picture(figures.differences(table, methods), caption)
    yield "Differences", picture + page.folded("The numbers", numbers)


def _leads(table: pd.DataFrame, methods: list[str]) -> _Sections:
    if not table.empty:
        picture = _picture(figures.by_lead(table, methods), _interval_text(table))
        yield "Scores by lead", picture + page.folded("The numbers", _table(_worded(table)))


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    """A bootstrap table with its scores and its own headings in words."""
    table = table.assign(score=table["score"].map(label))
    return table.rename(columns=lambda name: name.capitalize() if label(name) == name else name)


def _interval_text(table: pd.DataFrame) -> str:
    if table["low"].isna().all():
        return "The record is too short for intervals."
    return "Bars are 95% intervals, from resampling blocks of consecutive days."


def _stations(scores: pd.DataFrame, stations: pd.DataFrame | None) -> _Sections:
    shown = [name for name in _HEADLINE if given(scores, name)]
    table, picture = scores[["station", "method", "n", *shown]], ""
    if stations is not None:
        need_columns(stations, ["station", "lat", "lon"], what="stations")
        known = stations.drop_duplicates("station").set_index("station")
        picture = _map(table[table["method"] == table["method"].iloc[0]], known)
        if given(known, "name"):
            table.insert(1, "name", table["station"].map(known["name"]))
    numbers = _table(table.sort_values("station", kind="stable"))
    long = picture and len(table) > 20
    yield "Scores by station", picture + (page.folded("The numbers", numbers) if long else numbers)


def _map(table: pd.DataFrame, stations: pd.DataFrame) -> str:
    table = table.assign(**{name: table["station"].map(stations[name]) for name in ("lat", "lon")})
    placed = ~np.isnan(values(table, ["lat", "lon"]).sum(axis=1))
    caption = f"The scores of '{table['method'].iloc[0]}'."
    if not placed.all():
        absent = f"Not on the map, for want of a position: {listing(table['station'][~placed])}."
        note(absent)
        caption += f" {absent}"
    usable = [name for name in _HEADLINE if given(table[placed], name)]
    if not usable:
        return page.paragraph(caption)
    bias = [name for name in usable[1:] if name.endswith("_bias")]
    return _picture(station_map(table[placed], [usable[0], *bias[:1]]), caption)


def _distributions(pairs: pd.DataFrame, methods: list[str]) -> _Sections:
    if has(pairs, *WIND) and given(pairs, "direction"):
        caption = "How often the wind blows from each direction, and how hard, at all stations."
        yield "Wind roses", _picture(figures.roses(pairs), caption)
    if not (table := reliability(pairs)).empty:
        caption = "Reliable probabilities lie on the diagonal. Open markers have under 30 cases."
        yield "Reliability", _picture(figures.reliability(table, methods), caption)
    if not (table := pit_histogram(pairs)).empty:
        caption = (
            "A calibrated forecast is flat. High ends mean too little spread; a hump, too much."
        )
        yield "PIT histograms", _picture(figures.pit(table, methods), caption)
