"""Verification of forecasts against observations, and the study of their errors' variance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Unpack

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, warn
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports, observations_of
from gridmos.engine.pairs import (
    Forecast,
    Forecasts,
    forecast_tables,
    paired,
    raw_model,
    references,
    selected,
)
from gridmos.engine.rows import StationInputs, Stations, open_grids
from gridmos.equations.files import Equations, load_model
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import Select, Selection
from gridmos.model.dataset import stations_of
from gridmos.model.predictands import PRESSURE_CHANGE, WIND
from gridmos.observations import read_stations
from gridmos.sites.sites import Sites
from gridmos.stages.describe import describe_model
from gridmos.storage.files import PathLike, new_file, refuse_existing
from gridmos.studies.variance import variance_study
from gridmos.tables.output import check_table_output, saved
from gridmos.tables.table import read_table
from gridmos.verification.bootstrap import differences
from gridmos.verification.scores import common_cases, pit_histogram, reliability, score_table


def verify(
    forecasts: Forecasts,
    *,
    observations: Observations | None = None,
    stations: Stations | None = None,
    analyses: Inputs | None = None,
    raw: StationInputs | None = None,
    equations: Equations | None = None,
    window_minutes: float = WINDOW_MINUTES,
    block_days: int | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[Select],
) -> dict[str, pd.DataFrame]:
    """Score forecast tables or cubes on their common cases, beside reference forecasts.

    The references are climatology, persistence and, if its files are given, the `raw` model.
    A pressure change may be verified against `analyses`. It returns tables by title. `out` gets
    the scores overall, by lead and by station as one table, and `report` an HTML page.
    """
    check_outputs(out, report, overwrite=overwrite)
    selection = Selection.of(**select)
    model = None if equations is None else load_model(equations)
    listed = None if stations is None else read_stations(stations)
    if listed is None and model is not None and len(stations_of(model)):
        listed = stations_of(model)
    tables, listed = forecast_tables(forecasts, listed, selection, on_cells=analyses is not None)
    first = next(iter(tables.values()))
    _caution(tables, model)
    predictand = PRESSURE_CHANGE if "pressure_change" in first else WIND
    if listed is None and (raw is not None or analyses is not None):
        raise InputError("--raw and --analyses need the stations' positions. Give --stations FILE.")
    ids = pd.DataFrame({"station": pd.concat([t["station"] for t in tables.values()]).unique()})
    source = None if analyses is None else open_grids(analyses, Selection(selection.source))
    observed = observations_of(
        predictand, observations, source, Sites(ids if listed is None else listed)
    )
    if raw is not None and listed is not None and predictand is WIND:
        tables["raw model"] = raw_model(raw, listed, selection)
    reports = Reports(observed, ids, window_minutes)
    tables |= references(first, reports, predictand)
    pairs = common_cases(paired(tables, reports, predictand))
    results = scored(pairs, block_days)
    extra = describe_model(model) if model is not None else {}
    write_results(pairs, results, extra, listed, out, report, block_days, overwrite=overwrite)
    return results


def study_variance(
    forecasts: Forecast,
    *,
    observations: Observations,
    wind: str | None = None,
    interval_hours: float | None = None,
    bins: Sequence[int] = (2, 3),
    seed: int = 0,
    window_minutes: float = WINDOW_MINUTES,
    **select: Unpack[Select],
) -> dict[str, pd.DataFrame]:
    """Gaver and Jacobs's (1993) comparison of covariates for the variance of a wind's error.

    `forecasts` is a forecast table, or a table of predictors in which `wind` names the u to
    study, such as "u@850"; by default that is the wind nearest the ground.
    """
    frame = forecasts if isinstance(forecasts, pd.DataFrame) else read_table(str(forecasts))
    ids = pd.DataFrame({"station": frame["station"].unique()})
    selection = Selection.of(**select)
    if wind is None and {"u", "v"} <= set(frame.columns):
        table = selected(frame, selection, "The table")
    else:
        table = raw_model(frame, ids, selection, wind)
    observed = observations_of(WIND, observations, None, Sites(ids))
    pairs = paired({"forecast": table}, Reports(observed, ids, window_minutes), WIND)
    return variance_study(
        pairs, interval_hours=interval_hours, bins=tuple(map(int, bins)), seed=seed
    )


def scored(pairs: pd.DataFrame, block_days: int | None) -> dict[str, pd.DataFrame]:
    results = {
        "Overall": score_table(pairs),
        "By lead": score_table(pairs, by=("lead_hours",)),
        "By station": score_table(pairs, by=("station",)),
    }
    if pairs["method"].nunique() > 1:
        results["Differences"] = differences(pairs, block_days=block_days)
    results |= {"PIT histogram": pit_histogram(pairs), "Reliability": reliability(pairs)}
    return {title: table for title, table in results.items() if len(table)}


def check_outputs(out: PathLike | None, report: PathLike | None, *, overwrite: bool) -> None:
    check_table_output(out, overwrite=overwrite)
    if report is not None:
        refuse_existing(report, overwrite=overwrite)


def write_results(
    pairs: pd.DataFrame,
    results: Mapping[str, pd.DataFrame],
    extra: Mapping[str, pd.DataFrame],
    stations: pd.DataFrame | None,
    out: PathLike | None,
    report: PathLike | None,
    block_days: int | None,
    *,
    overwrite: bool,
) -> None:
    if report is not None:
        from gridmos.plots.report.document import html_report

        title = f"Verification: {PurePath(report).stem}"
        page = html_report(
            pairs, stations=stations, tables=dict(extra), title=title, block_days=block_days
        )
        with new_file(report, overwrite=overwrite) as draft:
            draft.write_text(page, encoding="utf-8")
    parts = [
        results[title].assign(scope=title.lower()) for title in ("Overall", "By lead", "By station")
    ]
    table = pd.concat(parts, ignore_index=True)
    first = ["scope", "method", "lead_hours", "station"]
    saved(table[[*first, *table.columns.drop(first)]], out, overwrite=overwrite)


def _caution(tables: Mapping[str, pd.DataFrame], model: xr.Dataset | None) -> None:
    if model is not None and "training_period" in model.attrs:
        first, _, last = model.attrs["training_period"].partition("/")
        if (seen := next(iter(tables.values()))["init_time"].between(first, last or first)).any():
            warn(
                f"{seen.mean():.0%} of the forecasts lie within the training period. Unless their "
                "dates or stations were withheld, the scores flatter the model."
            )
    levels = {frozenset(table.filter(regex=r"^speed_p\d").columns) for table in tables.values()}
    if len(levels - {frozenset()}) > 1:
        warn("The forecasts have different quantiles, so their speed_crps cannot be compared.")
