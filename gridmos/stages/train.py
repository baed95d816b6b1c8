"""Training: from an archive and observations to a model."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, suggestion, warn
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports, observations_of
from gridmos.engine.prepare import calendar_of
from gridmos.engine.rows import StationInputs, Stations, holds_tables, open_rows
from gridmos.engine.train_cases import fill_spool
from gridmos.engine.train_terms import variety_of, with_terms
from gridmos.equations.files import save_model
from gridmos.geometry.grid import Box, wrap
from gridmos.ingest.selection import Select, Selection
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model import strata
from gridmos.model.dataset import with_surface
from gridmos.model.predictands import WIND, predictand_named
from gridmos.observations import read_stations
from gridmos.predictors.names import ingredients
from gridmos.predictors.pointwise import POSITION
from gridmos.regression.methods import METHODS
from gridmos.regression.sample import DAY as DAY_COLUMN
from gridmos.regression.sample import STATION, Spool
from gridmos.regression.screening import Rules
from gridmos.sites.sites import Sites
from gridmos.stages.extract import AUTO, named_terms
from gridmos.storage.files import PathLike, refuse_existing
from gridmos.training.assembly import fit_model
from gridmos.training.recipe import Recipe

FEW_DAYS = 30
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
    force = None if force is None else _as_list(force)
    tabular, method = holds_tables(inputs), method.lower()
    named = named_terms([*predictors, *(force or ())], columns=tabular)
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
    surface = read_surface(terrain).over(source.surface())
    sites = Sites(listed, surface)
    observed = observations_of(recipe.predictand, observations, source, sites)
    reports = Reports(observed, listed, window_minutes, issue_delay_hours)
    init, lead = source.times
    reports.require_overlap(init + lead)
    variety = variety_of(init, lead, observed)
    recipe = with_terms(recipe, source, sites, variety, predictors, force, kinds)
    regions = sorted(set(listed["region"].astype(str))) if "region" in kinds else []
    with tempfile.TemporaryDirectory(prefix="gridmos-") as folder, threadpool_limits(1):
        columns = [STATION, DAY_COLUMN, *recipe.candidates, *variety.terms, *recipe.outputs]
        spool = Spool(Path(folder), list(dict.fromkeys(columns)), len(listed))
        seen = fill_spool(spool, recipe, source, sites, reports, kinds, regions)
        if (days := np.unique(seen["valid"] // DAY).size) < FEW_DAYS:
            warn(
                f"The training cases come from only {days} days. The equations will fit that "
                "weather, and be too sure of themselves."
            )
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
            **{f"training_{what}": found for what, found in calendar_of(seen["valid"]).items()},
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
