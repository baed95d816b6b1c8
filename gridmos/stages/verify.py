"""Verification of forecasts against observations, and the study of their errors' variance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridmos import wind
from gridmos.cube.reading import at_stations, grid_of, is_cube, open_cube
from gridmos.equations.model import Equations, load_model, stations_of
from gridmos.equations.predictands import PRESSURE_CHANGE, WIND, Predictand
from gridmos.equations.tables import describe_model
from gridmos.errors import InputError, listing, note
from gridmos.files import PathLike, new_file, refuse_existing
from gridmos.fitting.candidates import leading_wind
from gridmos.geometry.grid import wrap
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.records import HOUR
from gridmos.ingest.selection import Select, Selection, span
from gridmos.observations import read_stations
from gridmos.places.sites import Sites
from gridmos.stages.observed import WINDOW_MINUTES, Observations, Reports, observations_of
from gridmos.stages.rows import (
    Rows,
    StationInputs,
    Stations,
    as_table,
    can_give,
    open_grids,
    open_rows,
)
from gridmos.tables.output import check_table_output, saved
from gridmos.tables.table import read_table
from gridmos.variance.study import variance_study
from gridmos.verification.bootstrap import differences
from gridmos.verification.references import climatology
from gridmos.verification.scores import common_cases, pit_histogram, reliability, score_table

Forecast: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
Forecasts: TypeAlias = Forecast | Sequence[Forecast] | Mapping[str, Forecast]
KEYS = ["station", "init_time", "lead_hours", "valid_time"]
PERSISTENCE_AGE = pd.Timedelta(hours=24)
MOST_CELLS = 2000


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
    tables, listed = _tables(forecasts, listed, selection, on_cells=analyses is not None)
    first = next(iter(tables.values()))
    predictand = PRESSURE_CHANGE if "pressure_change" in first else WIND
    if listed is None and (raw is not None or analyses is not None):
        raise InputError("--raw and --analyses need the stations' positions. Give --stations FILE.")
    ids = pd.DataFrame({"station": pd.concat([t["station"] for t in tables.values()]).unique()})
    source = None if analyses is None else open_grids(analyses, Selection(selection.source))
    observed = observations_of(
        predictand, observations, source, Sites(ids if listed is None else listed)
    )
    if raw is not None and listed is not None and predictand is WIND:
        tables["raw model"] = _raw_model(raw, listed, selection)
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
        table = _selected(frame, selection, "The table")
    else:
        table = _raw_model(frame, ids, selection, wind)
    observed = observations_of(WIND, observations, None, Sites(ids))
    pairs = paired({"forecast": table}, Reports(observed, ids, window_minutes), WIND)
    return variance_study(
        pairs, interval_hours=interval_hours, bins=tuple(map(int, bins)), seed=seed
    )


def rows_of(table: pd.DataFrame, stations: pd.DataFrame) -> Rows:
    init = table["init_time"].to_numpy("datetime64[s]").astype(np.int64)
    lead = np.rint(table["lead_hours"].to_numpy(float) * HOUR).astype(np.int64)
    member = table["member"].to_numpy(int) if "member" in table else 0 * lead
    return Rows(pd.Index(stations["station"]).get_indexer(table["station"]), init, lead, member, {})


def paired(
    tables: Mapping[str, pd.DataFrame], reports: Reports, predictand: Predictand
) -> pd.DataFrame:
    """Each method's forecasts that have an observation, with it."""
    parts: list[pd.DataFrame] = []
    for method, table in tables.items():
        rows = rows_of(table, reports.stations)
        if not parts:
            reports.require_overlap(rows.valid)
        table, rows = table[rows.station >= 0], rows[rows.station >= 0]
        truth = {f"obs_{k}": v for k, v in reports.predictand(predictand, rows).items()}
        part = table.assign(method=method, **truth).dropna(subset=f"obs_{predictand.scalar}")
        if not parts and part.empty:
            times = reports.observations["time"]
            raise InputError(
                f"No observation lies within {reports.window_minutes:g} minutes of a forecast. "
                f"{method} is valid {span(rows.valid)}, and the observations run from "
                f"{times.min()} to {times.max()}. Check their time zone, or --window-minutes."
            )
        if not parts and len(part) < len(table):
            note(f"{len(table) - len(part)} of {len(table)} forecasts have no observation.")
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def references(
    table: pd.DataFrame, reports: Reports, predictand: Predictand
) -> dict[str, pd.DataFrame]:
    """Persistence, and climatology from the observations outside the scored dates."""
    keys = table[[*KEYS, *["member"] * ("member" in table)]].reset_index(drop=True)
    if predictand is not WIND:
        return {"persistence": keys.assign(pressure_change=0.0)}
    names, found = [*WIND.outputs, "direction"], {}
    observations, days = reports.observations, keys["valid_time"].dt.floor("D").unique()
    others = observations[~observations["time"].dt.floor("D").isin(days)]
    if len(others):
        found["climatology"] = keys.join(
            climatology(others, keys["station"], keys["valid_time"])[names]
        )
    else:
        note("There are no observations outside the scored dates, and so no climatology.")
    latest = reports.latest(rows_of(keys, reports.stations), PERSISTENCE_AGE)
    return found | {"persistence": keys.join(latest[names])}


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
        from gridmos.verification.report import html_report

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


def _tables(
    forecasts: Forecasts, stations: pd.DataFrame | None, selection: Selection, *, on_cells: bool
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame | None]:
    """Each forecast as a table, under the name of its method."""
    if isinstance(forecasts, xr.Dataset) or not isinstance(forecasts, Mapping):
        listed = forecasts if isinstance(forecasts, list | tuple) else [forecasts]
        paths = [
            one if isinstance(one, str | PurePath) else f"forecast {k + 1}"
            for k, one in enumerate(listed)
        ]
        names = [PurePath(path).name.partition(".")[0] for path in paths]
        forecasts = dict(
            zip(names if len(set(names)) == len(names) else map(str, paths), listed, strict=True)
        )
    tables = {}
    for name, one in forecasts.items():
        if isinstance(one, xr.Dataset) or (not isinstance(one, pd.DataFrame) and is_cube(one)):
            cube = open_cube(one)
            if stations is None and not on_cells:
                raise InputError(f"{name} is a cube. Give --stations FILE to verify it at.")
            stations = _cells(cube) if stations is None else stations
            one = at_stations(cube, stations)
        table = one if isinstance(one, pd.DataFrame) else read_table(one)
        if "pressure_change" not in table:
            if not {"u", "v"} <= set(table.columns):
                raise InputError(
                    f"{name} has no u and v (it has {listing(table.columns)}). "
                    "Give the output of gridmos forecast."
                )
            made = {
                "speed": np.hypot(table["u"], table["v"]),
                "direction": wind.direction(table["u"], table["v"]),
            }
            table = table.assign(**{key: value for key, value in made.items() if key not in table})
        tables[str(name)] = _selected(table, selection, str(name))
    return tables, stations


def _selected(table: pd.DataFrame, selection: Selection, name: str) -> pd.DataFrame:
    rows = rows_of(table, table[["station"]].drop_duplicates())
    if not (taken := selection.takes(rows.init, rows.lead, rows.member)).any():
        held = f"runs from {span(rows.init)}" if len(rows) else "no rows"
        raise InputError(
            f"{name} holds {held}, and none of those asked for. Change --period or --leads."
        )
    return table[taken]


def _cells(cube: xr.Dataset) -> pd.DataFrame:
    """A cube's cells, as stations."""
    grid = grid_of(cube)
    step = int(np.ceil(np.sqrt(grid.x.size * grid.y.size / MOST_CELLS)))
    if step > 1:
        note(f"The cube is verified on one row and column in every {step}.")
    lon, lat = (a.ravel() for a in grid.to_lon_lat(*np.meshgrid(grid.x[::step], grid.y[::step])))
    ids = [f"{north:.2f}N {east:.2f}E" for north, east in zip(lat, wrap(lon), strict=True)]
    return pd.DataFrame(
        {"station": ids, "lat": lat, "lon": wrap(lon), "elev_m": np.nan, "name": ""}
    )


def _raw_model(
    inputs: StationInputs, stations: pd.DataFrame, selection: Selection, u: str | None = None
) -> pd.DataFrame:
    """The input's own wind, as a forecast table."""
    source = open_rows(inputs, selection)
    terms = leading_wind([u] if u else source.offered(), lambda term: can_give(source, term))
    if not terms:
        raise InputError(
            f"{source.name} has no wind {u or ''} with both u and v. "
            f"It gives {listing(source.offered())}."
        )
    note(f"The raw model's wind is {terms[0]} and {terms[1]}.")
    table = as_table(list(source.rows(Sites(stations), terms)), stations, ensemble=source.ensemble)
    u_, v_, speed = (table[term] for term in terms)
    keys = table[[*KEYS, *["member"] * source.ensemble]]
    return keys.assign(u=u_, v=v_, speed=speed, direction=wind.direction(u_, v_))
