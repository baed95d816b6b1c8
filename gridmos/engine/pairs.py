"""Forecasts, reference forecasts and observations, brought side by side for scoring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, note
from gridmos.core.times import HOUR, span
from gridmos.cube.reading import at_stations, grid_of, is_cube, open_cube
from gridmos.engine.observed import Reports
from gridmos.engine.rows import Rows, StationInputs, as_table, can_give, open_rows
from gridmos.geometry.grid import wrap
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import WIND, Predictand
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.tables.table import read_table
from gridmos.training.candidates import leading_wind
from gridmos.verification.references import climatology

Forecast: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
Forecasts: TypeAlias = Forecast | Sequence[Forecast] | Mapping[str, Forecast]
KEYS = ["station", "init_time", "lead_hours", "valid_time"]
PERSISTENCE_AGE = pd.Timedelta(hours=24)
MOST_CELLS = 2000


def forecast_tables(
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
        tables[str(name)] = selected(table, selection, str(name))
    return tables, stations


def selected(table: pd.DataFrame, selection: Selection, name: str) -> pd.DataFrame:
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


def raw_model(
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
            raise reports.none_match("a forecast", method, rows.valid)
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
