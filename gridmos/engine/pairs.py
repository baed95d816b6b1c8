"""Forecasts and observations, brought side by side for scoring."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import AbsentInput, InputError, listing, note, warn
from gridmos.core.times import HOUR, span
from gridmos.cube.choosing import holds_maps, station_table
from gridmos.cube.reading import at_stations, open_cube
from gridmos.engine.observed import Observations, Reports, observations_of
from gridmos.engine.prepare import warn_of_training
from gridmos.engine.rows import Rows
from gridmos.engine.sources import RowSource
from gridmos.ingest.selection import Selection
from gridmos.model.names import products_in
from gridmos.model.predictands import WIND, Predictand, predictand_in
from gridmos.model.stored.reading import Model
from gridmos.observations.reading import read_observations
from gridmos.runtime.process import hand_back
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.verification.censoring import Censoring, censoring_of

Forecast: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
Forecasts: TypeAlias = Forecast | Sequence[Forecast] | Mapping[str, Forecast]
PIECE_ROWS = 100_000


def forecast_tables(
    forecasts: Forecasts, stations: pd.DataFrame | None, selection: Selection
) -> dict[str, pd.DataFrame]:
    """Each forecast as a table, under the name of its method."""
    tables = {}
    for name, one in _named(forecasts).items():
        if holds_maps(one):
            cube = open_cube(one)
            if stations is None:
                raise InputError(f"{name} is a cube. Give --stations FILE to verify it at.")
            one = at_stations(cube, stations)
        tables[name] = selected(_completed(station_table(one), name), selection, name)
        hand_back()
    return tables


def first_cube(forecasts: Forecasts) -> tuple[str, xr.Dataset] | None:
    """With its name, if the first forecast is one."""
    name, first = next(iter(_named(forecasts).items()))
    return (name, open_cube(first)) if holds_maps(first) else None


def _named(forecasts: Forecasts) -> dict[str, Forecast]:
    if isinstance(forecasts, Mapping) and not isinstance(forecasts, xr.Dataset):
        named = {str(name): one for name, one in forecasts.items()}
    else:
        listed = forecasts if isinstance(forecasts, list | tuple) else [forecasts]
        paths = [
            str(one) if isinstance(one, str | PurePath) else f"forecast {k + 1}"
            for k, one in enumerate(listed)
        ]
        names = [PurePath(path).name.partition(".")[0] for path in paths]
        named = dict(zip(names if len(set(names)) == len(names) else paths, listed, strict=True))
    if not named:
        raise InputError("No forecasts were given. Give a table or a cube from gridmos forecast.")
    return named


def _completed(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A wind's speed and direction follow from its components, if it has only those."""
    if set(WIND.vector) <= set(table.columns):
        u, v = (table[part] for part in WIND.vector)
        made = {WIND.scalar: np.hypot(u, v), "direction": wind.direction(u, v)}
        table = table.assign(**{key: value for key, value in made.items() if key not in table})
    if predictand_in(table.columns) is None:
        raise InputError(
            f"{name} has no u and v, or anything else to score (it has {listing(table.columns)}). "
            "Give the output of gridmos forecast."
        )
    return table


def predictand_of_tables(tables: Mapping[str, pd.DataFrame]) -> Predictand:
    """What the first table forecasts, with all that the others add to it."""
    first = predictand_in(next(iter(tables.values())).columns)
    union = predictand_in({name for table in tables.values() for name in table.columns})
    assert first and union
    return union if set(first.outputs) <= set(union.outputs) else first


def verifying(
    predictand: Predictand, given: Observations | None, analyses: RowSource | None, sites: Sites
) -> tuple[Predictand, pd.DataFrame]:
    """As much of the predictand as was observed, and the observations."""
    if given is None or predictand.analysed_as:
        return predictand, observations_of(predictand, given, analyses, sites)
    observations = read_observations(given)
    return as_observed(predictand, observations), observations


def as_observed(predictand: Predictand, observations: pd.DataFrame) -> Predictand:
    """Without the scalars that were never observed."""
    seen = observations.columns[observations.notna().any()]
    if predictand.vector and predictand.scalar in seen and "direction" not in seen:
        note("The observations have no direction, so the wind is scored by its speed alone.")
        predictand = predictand.speed_alone()
    lacking = [name for name in predictand.scalars if predictand[name].column not in seen]
    if not lacking:
        return predictand
    if (rest := predictand_in(set(predictand.outputs) - set(lacking))) is None:
        raise InputError(
            f"The observations have no {lacking[0]}, so the forecast cannot be scored. Give "
            f"reports that have it, or name its column with --column {lacking[0]}=HEADER."
        )
    warn(f"The observations have no {listing(lacking)}, so that is not scored.")
    return rest.at(predictand.height) if rest.height and predictand.height else rest


def caution(
    tables: Mapping[str, pd.DataFrame], predictand: Predictand, model: Model | None
) -> None:
    """Warn of scores that would mislead."""
    if model is not None:
        valid = next(iter(tables.values()))["valid_time"].to_numpy("datetime64[s]")
        warn_of_training(model, valid.astype(np.int64))
    products = [products_in(table.columns, predictand) for table in tables.values()]
    for name in predictand.scalars:
        levels = {
            frozenset(one.number for one in found if (one.output, one.kind) == (name, "percentile"))
            for found in products
        }
        if len(levels - {frozenset()}) > 1:
            warn(f"The forecasts have different quantiles: their {name}_crps cannot be compared.")


def selected(table: pd.DataFrame, selection: Selection, name: str) -> pd.DataFrame:
    init, lead, member = _cases_of(table)
    taken = selection.takes(init, lead, member)
    if not taken.any():
        held = f"runs from {span(init)}" if len(table) else "no rows"
        raise AbsentInput(
            f"{name} holds {held}, and none of those asked for. Change --period or --leads."
        )
    return table if taken.all() else table[taken]


def rows_of(table: pd.DataFrame, stations: pd.DataFrame) -> Rows:
    codes, ids = pd.factorize(table["station"], use_na_sentinel=False)
    return Rows(pd.Index(stations["station"]).get_indexer(ids)[codes], *_cases_of(table), {})


def _cases_of(table: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Each row's run, lead and member."""
    init = table["init_time"].to_numpy("datetime64[s]").view(np.int64)
    lead = np.rint(table["lead_hours"].to_numpy(float) * HOUR).astype(np.int64)
    member = table["member"].to_numpy(int) if "member" in table else np.zeros(len(table), int)
    return init, lead, member


def paired(
    tables: Mapping[str, pd.DataFrame], reports: Reports, predictand: Predictand
) -> pd.DataFrame:
    """Each method's forecasts that have an observation, with it."""
    censored = censoring_of(reports.observations, predictand)
    require_observed(*next(iter(tables.items())), reports, predictand, censored)
    return with_observations(tables, reports, predictand, censored).astype({"method": "str"})


def require_observed(
    method: str,
    table: pd.DataFrame,
    reports: Reports,
    predictand: Predictand,
    censored: Sequence[Censoring],
) -> None:
    """Refuse a table that no observation meets, and say how much of one has none."""
    valid = table["valid_time"].drop_duplicates().to_numpy("datetime64[s]").astype(np.int64)
    reports.require_overlap(valid)
    listed = table["station"].isin(reports.stations["station"]).sum()
    parts = (table[start : start + PIECE_ROWS] for start in range(0, len(table), PIECE_ROWS))
    observed = sum(len(_observed(part, reports, predictand, censored)) for part in parts)
    if not observed:
        raise reports.none_match("a forecast", method, valid)
    if observed < listed:
        note(f"{listed - observed} of {listed} forecasts have no observation.")


def with_observations(
    tables: Mapping[str, pd.DataFrame],
    reports: Reports,
    predictand: Predictand,
    censored: Sequence[Censoring],
) -> pd.DataFrame:
    """As `paired`, for a piece: it refuses nothing, and its methods have an order."""
    parts = [_observed(table, reports, predictand, censored) for table in tables.values()]
    codes = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    methods = pd.Categorical.from_codes(codes, list(tables), ordered=True)
    return pd.concat(parts, ignore_index=True).assign(method=methods)


def _observed(
    table: pd.DataFrame, reports: Reports, predictand: Predictand, censored: Sequence[Censoring]
) -> pd.DataFrame:
    rows = rows_of(table, reports.stations)
    table, rows = table[rows.station >= 0], rows[rows.station >= 0]
    truth = {f"obs_{k}": v for k, v in reports.predictand(predictand, rows).items()}
    for one in censored:
        truth[f"filled_{one.name}"] = one.filled(reports.nearest(rows, rows.valid)).to_numpy()
    needed = [f"obs_{name}" for name in predictand.scalars]
    needed += [f"filled_{one.name}" for one in censored]
    return table.assign(**truth).dropna(subset=needed, how="all")


def in_pieces(tables: Sequence[pd.DataFrame]) -> Iterator[list[pd.DataFrame]]:
    """The same span of valid times from each table, with about `PIECE_ROWS` rows in all."""
    counts = pd.concat([table["valid_time"].value_counts() for table in tables])
    counts = counts.groupby(level=0).sum()
    for _, times in counts.groupby((counts.cumsum() - counts) // PIECE_ROWS):
        first, last = times.index[[0, -1]]
        yield [table[table["valid_time"].between(first, last)] for table in tables]
