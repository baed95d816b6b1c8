"""Training: from an archive and observations to a model."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from gridmos import wind
from gridmos.arrays import Array
from gridmos.equations import strata
from gridmos.equations.model import save_model, with_surface
from gridmos.equations.predictands import OCTANT_OUTPUTS, TURNING, WIND, predictand_named
from gridmos.errors import InputError, suggestion
from gridmos.files import PathLike, refuse_existing
from gridmos.fitting import candidates
from gridmos.fitting.assembly import fit_model
from gridmos.fitting.methods import METHODS
from gridmos.fitting.recipe import Recipe
from gridmos.fitting.sample import DAY as DAY_COLUMN
from gridmos.fitting.sample import STATION, Spool
from gridmos.fitting.screening import Rules
from gridmos.geometry.grid import Box, wrap
from gridmos.ingest.records import HOUR
from gridmos.ingest.selection import DAY, Select, Selection, span
from gridmos.observations import read_stations
from gridmos.places.sites import TERRAIN_CONSTANTS, Sites
from gridmos.places.surface import Surface, Terrain
from gridmos.predictors.names import canonical, ingredients
from gridmos.predictors.pointwise import POSITION
from gridmos.predictors.values import Values
from gridmos.stages.extract import AUTO, named_terms
from gridmos.stages.observed import (
    WINDOW_MINUTES,
    Observations,
    Reports,
    observations_of,
    values_of,
)
from gridmos.stages.rows import (
    GridRows,
    RowSource,
    StationInputs,
    Stations,
    can_give,
    holds_tables,
    open_rows,
)

DOMAIN_MARGIN = 5.0  # degrees round the stations


def train(
    inputs: StationInputs,
    *,
    stations: Stations,
    observations: Observations | None = None,
    method: str = "local",
    predictand: str = "wind",
    predictors: Sequence[str] = (AUTO,),
    force: Sequence[str] | None = None,
    stratify: Sequence[str] = (),
    max_terms: int | None = None,
    min_gain: float = Rules.min_gain,
    f_enter: float | None = None,
    f_remove: float = Rules.f_remove,
    tolerance: float = Rules.tolerance,
    min_cases: int = 200,
    min_station_cases: int = 30,
    vector_model: int | None = None,
    separate_speed: bool = False,
    direction_difference: bool = False,
    direction_probabilities: bool = False,
    inflate: bool = False,
    terrain: Terrain = None,
    window_minutes: float = WINDOW_MINUTES,
    issue_delay_hours: float = 0.0,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[Select],
) -> xr.Dataset:
    """Fit equations to observations, from grids or from a table of predictors at stations.

    By default it offers every predictor that the input can give ("auto"), forces in the wind
    nearest the ground, and screens the rest. Every setting that it chooses is chosen by
    cross-validation within the training cases. docs/commands.md describes each option.
    """
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    predictors, kinds = _as_list(predictors), [kind.lower() for kind in _as_list(stratify)]
    tabular, method = holds_tables(inputs), method.lower()
    named = named_terms([*predictors, *_as_list(force or ())], columns=tabular)
    most = (12 if method == "single-station" else 20) if max_terms is None else max_terms
    recipe = Recipe(
        predictand_named(predictand),
        method,
        (),
        rules=Rules(most, min_gain, f_enter, f_remove, tolerance),
        vector_model=vector_model,
        separate_speed=separate_speed,
        direction_difference=direction_difference,
        direction_probabilities=direction_probabilities,
        inflate=inflate,
        min_station_cases=min_station_cases,
    )
    listed = read_stations(stations)
    _check(recipe, kinds, listed, window_minutes, issue_delay_hours)
    source = open_rows(inputs, Selection.of(**select), named)
    surface = Surface.of_files(terrain).over(source.surface())
    sites = Sites(listed, surface)
    observed = observations_of(recipe.predictand, observations, source, sites)
    reports = Reports(observed, listed, window_minutes, issue_delay_hours)
    init, lead = source.times
    reports.require_overlap(init + lead)
    variety = _variety(init, lead, observed)
    recipe = _with_terms(recipe, source, sites, variety, predictors, force, kinds)
    regions = sorted(set(listed["region"].astype(str))) if "region" in kinds else []
    with tempfile.TemporaryDirectory(prefix="gridmos-") as folder, threadpool_limits(1):
        columns = [STATION, DAY_COLUMN, *recipe.candidates, *variety.terms, *recipe.outputs]
        spool = Spool(Path(folder), list(dict.fromkeys(columns)), len(listed))
        seen = _fill(spool, recipe, source, sites, reports, kinds, regions)
        domain = _domain(listed[seen["stations"]])
        attrs: dict[str, Any] = {
            "name": PurePath(out).stem if out else method,
            "method": method,
            "predictand": recipe.predictand.name,
            "leading_wind": " ".join(recipe.leading_wind),
            "vector_model": vector_model,
            "inflated": int(inflate),
            "training_period": span(seen["inits"]).replace(" to ", "/"),
            "training_leads": seen["leads"] / HOUR,
            "training_inputs": source.name,
            "window_minutes": window_minutes,
            "issue_delay_hours": issue_delay_hours,
            "domain": [float(edge) for edge in domain],
            **source.origin,
            **_ground_ranges(recipe, sites, seen["stations"]),
        }
        described = listed.assign(elev_m=sites["elevation"], sea_fraction=sites["sea_fraction"])
        model = fit_model(
            recipe, spool, described, kinds=kinds, regions=regions, min_cases=min_cases, attrs=attrs
        )
    model = with_surface(model, surface.around(domain))
    if out is not None:
        save_model(model, out, overwrite=overwrite)
    return model


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check(
    recipe: Recipe, kinds: list[str], stations: pd.DataFrame, window: float, delay: float
) -> None:
    if recipe.method not in METHODS:
        raise InputError(f"Unknown method '{recipe.method}'. {suggestion(recipe.method, METHODS)}")
    for kind in set(kinds) - set(strata.KINDS):
        raise InputError(f"Cannot stratify by '{kind}'. {suggestion(kind, strata.KINDS)}")
    if "region" in kinds and (stations.get("region", pd.Series([""])).fillna("") == "").any():
        raise InputError("--stratify region needs every station's region. Add a column 'region'.")
    if recipe.vector_model not in (None, 1, 2, 3, 4):
        raise InputError(f"--vector-model {recipe.vector_model} is not one of Glahn's. Use 1 to 4.")
    of_wind = recipe.vector_model or recipe.separate_speed or recipe.inflate
    if recipe.predictand is not WIND and (of_wind or recipe.outputs[1:]):
        raise InputError(
            f"Options on speed and direction do not apply to {recipe.predictand.name}."
        )
    rules = recipe.rules
    numbers = {"max-terms": rules.max_terms, "min-gain": rules.min_gain, "f-enter": rules.f_enter}
    numbers |= {"f-remove": rules.f_remove, "tolerance": rules.tolerance}
    for name, value in (numbers | {"window-minutes": window, "issue-delay-hours": delay}).items():
        if value is not None and not 0 <= value < np.inf:
            raise InputError(f"--{name} is {value:g}. Give a number that is 0 or more.")


def _variety(init: Array, lead: Array, observations: pd.DataFrame) -> candidates.Variety:
    """Of the cases that have an observation in about their hour."""
    hours = observations["time"].to_numpy("datetime64[s]").astype(np.int64) / HOUR
    near = np.isin(np.rint((init + lead) / HOUR), pd.unique(np.rint(hours)))
    return candidates.Variety.of(*((init[near], lead[near]) if near.any() else (init, lead)))


def _with_terms(
    recipe: Recipe,
    source: RowSource,
    sites: Sites,
    variety: candidates.Variety,
    predictors: list[str],
    force: Sequence[str] | None,
    kinds: list[str],
) -> Recipe:
    def gives(term: str) -> bool:
        return can_give(source, term)

    def has_values(name: str) -> bool:
        derivable = "terrain" in sites.surface.maps or name not in TERRAIN_CONSTANTS
        return derivable and bool(np.isfinite(sites[name]).all()) and sites.size > 1

    named = [n for n in candidates.expand_sets(predictors, gives) if n != AUTO]
    terms = [canonical(name, columns=True) for name in named]
    forced = [canonical(name, columns=True) for name in _as_list(force or ())]
    if AUTO in predictors:
        terms = [*source.offered(), *terms]
        if recipe.predictand is not WIND:
            terms += filter(gives, candidates.PRESSURE_PREDICTORS)
    leading = candidates.leading_wind([*forced, *terms], gives) if recipe.predictand is WIND else ()
    if not leading and (recipe.vector_model or recipe.direction_difference or "speed" in kinds):
        raise InputError(
            f"These options need a wind's u and v among the predictors, and {source.name} gives "
            "none. Name them, as in --predictor u@10m --predictor v@10m."
        )
    if not terms and not forced:
        raise InputError(
            f"{source.name} gives no predictor. See what it holds with gridmos inspect."
        )
    if recipe.vector_model:
        terms, forced = [], list(leading)
    elif AUTO in predictors:
        terms += candidates.derived_terms(
            leading, terms, variety, candidates.site_constants(has_values)
        )
        forced = list(leading) if force is None else forced
    terms = list(dict.fromkeys([*forced, *terms]))
    source.require(terms)
    return replace(recipe, candidates=tuple(terms), forced=tuple(forced), leading_wind=leading)


def _fill(
    spool: Spool,
    recipe: Recipe,
    source: RowSource,
    sites: Sites,
    reports: Reports,
    kinds: list[str],
    regions: list[str],
) -> dict[str, Array]:
    """Spool every case that has an observation. Returns the stations, runs and leads seen."""
    stations = reports.stations
    region = pd.Index(regions).get_indexer(stations["region"].astype(str)) if regions else None
    seen = {
        "stations": np.zeros(len(stations), bool),
        "inits": np.empty(0, int),
        "leads": np.empty(0, int),
    }
    on_grid = np.ones(len(stations), bool)
    if isinstance(source, GridRows):
        on_grid = sites.positions(source.archive.grid).row >= 0

    def site(name: str) -> Array:
        return np.asarray(region) if name == "region" else sites[name]

    for rows in source.rows(sites, [*recipe.candidates, *recipe.leading_wind]):
        rows = rows[reports.may_have(rows) & on_grid[rows.station]]
        truth = reports.predictand(recipe.predictand, rows)
        taken = np.isfinite(truth[recipe.predictand.scalar])
        if not len(rows := rows[taken]):
            continue
        values = values_of(rows, site, reports)
        truth = _with_direction_outputs({k: v[taken] for k, v in truth.items()}, recipe, values)
        known = {STATION: rows.station, DAY_COLUMN: rows.valid // DAY, **truth}
        block = np.empty((len(spool.columns), len(rows)), np.float32)
        for column, name in zip(block, spool.columns, strict=True):
            column[:] = known[name] if name in known else values[name]
        keys = np.zeros((len(kinds), len(rows)))
        for key, kind in zip(keys, kinds, strict=True):
            key[:] = strata.numbers(kind, values, recipe.leading_wind)
        spool.add(keys.T, block.T)
        seen["stations"][rows.station] = True
        seen["inits"] = np.union1d(seen["inits"], [rows.init.min(), rows.init.max()])
        seen["leads"] = np.union1d(seen["leads"], rows.lead)
    if not spool.parts:
        init, lead = source.times
        times = reports.observations["time"]
        raise InputError(
            f"No observation lies within {reports.window_minutes:g} minutes of a forecast at a "
            f"station on the grid. {source.name} is valid {span(init + lead)}, and the "
            f"observations run from {times.min()} to {times.max()}. Check their time zone, "
            "or --window-minutes."
        )
    return seen


def _with_direction_outputs(
    truth: dict[str, Array], recipe: Recipe, values: Values
) -> dict[str, Array]:
    direction = truth.pop("direction", None)
    if direction is not None and recipe.direction_difference:
        u, v = (values[term][0] for term in recipe.leading_wind[:2])
        turning = wind.turn(direction, wind.direction(u, v))
        truth[TURNING] = np.where(np.abs(turning) <= 90, turning, np.nan)
    if direction is not None and recipe.direction_probabilities:
        octant = (direction + 22.5) % 360 // 45
        truth |= {name: (octant == k) + 0 * octant for k, name in enumerate(OCTANT_OUTPUTS)}
    return truth


def _ground_ranges(recipe: Recipe, sites: Sites, used: Array) -> dict[str, list[float]]:
    """A slope fitted between 0 and 900 m says nothing of a summit, so forecasts keep to these."""
    names = {site.quantity for site in ingredients(recipe.candidates, "site")} - set(POSITION)
    values = {name: sites[name][used] for name in sorted(names)}
    return {f"range_of_{n}": [float(np.nanmin(v)), float(np.nanmax(v))] for n, v in values.items()}


def _domain(stations: pd.DataFrame) -> Box:
    """The stations' box and a margin. It crosses the date line where that makes it smaller."""
    lon, lat = np.sort(stations["lon"].to_numpy()), stations["lat"].to_numpy()
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    first = int(gaps.argmax())
    west, east = wrap([lon[first] - DOMAIN_MARGIN, lon[first - 1] + DOMAIN_MARGIN]).tolist()
    if gaps.max() <= 4 * DOMAIN_MARGIN:
        west, east = -180.0, 180.0
    return west, max(lat.min() - DOMAIN_MARGIN, -90), east, min(lat.max() + DOMAIN_MARGIN, 90)
