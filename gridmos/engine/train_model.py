"""A training run, from opened inputs to a model that describes itself."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import note, quietly, warn
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.combining import Combined
from gridmos.engine.observed import Observations, training_timeline
from gridmos.engine.prepare import calendar_of
from gridmos.engine.train_cases import sum_cases
from gridmos.engine.train_terms import with_terms
from gridmos.geometry.grid import Box, wrap
from gridmos.model.dataset import with_surface
from gridmos.model.places import levelled
from gridmos.predictors.names import ingredients
from gridmos.runtime.parallel import run_tasks
from gridmos.sites.sites import Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface
from gridmos.training.candidates import named_terms
from gridmos.training.fitting import fit_model
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sums
from gridmos.training.shortlist import room_for, shortlisted, without_sparse

FEW_DAYS = 30
DOMAIN_MARGIN = 5.0  # degrees round the stations


def train_model(
    recipe: Recipe,
    source: Combined,
    stations: pd.DataFrame,
    observations: Observations | None,
    terrain: Surface,
    *,
    predictors: list[str],
    force: Sequence[str] | None,
    attrs: dict[str, Any],
) -> xr.Dataset:
    """`attrs` are the model's, and hold how observations are matched."""
    stations = source.main.placed(stations)
    sites = levelled(Sites(stations, terrain.over(source.main.surface())), stations)
    if (
        "terrain" not in sites.surface.maps
        and 0 < (unknown := stations["elev_m"].isna().sum()) < sites.size
    ):
        note(f"{unknown} stations have no elevation, and take that of the stations around them.")
    named = named_terms([*predictors, *(force or ())])
    timeline, none_match = training_timeline(recipe, observations, source.main, sites, named, attrs)
    timeline, margins = timeline.completed(recipe.predictand, stations["station"].tolist())
    init, lead = source.main.times
    valid = np.unique(init + lead)
    if not (seen := np.isin(init + lead, valid[timeline.counts(valid) > 0])).any():
        raise none_match
    recipe = with_terms(recipe, source, sites, (init[seen], lead[seen]), predictors, force)
    constants = _constants(recipe, sites)
    add_up = partial(sum_cases, source=source, sites=sites, constants=constants, timeline=timeline)
    if (room := room_for(recipe, sites.size)) < len(recipe.candidates):
        with quietly(warnings=True):
            pilot = add_up(recipe, pilot=True)
        recipe = shortlisted(without_sparse(recipe, pilot), pilot, room)
    sums = add_up(recipe)
    if not sums.present:
        raise none_match
    if (fewer := without_sparse(recipe, sums)) != recipe:
        with quietly(warnings=True):
            recipe, sums = fewer, add_up(fewer)
    del timeline, add_up
    used = np.zeros(sites.size, bool)
    for part in sums.products.values():
        used[part.stations] = True
    described = stations.assign(elev_m=sites["elevation"], sea_fraction=sites["sea_fraction"])
    attrs = attrs | (_history(recipe, source, sums, stations[used]) if used.any() else {})
    model = fit_model(recipe, sums, described, partial(run_tasks, label="Fitting stations"), attrs)
    names = [name for name in constants if name != "region"]
    model = model.assign_coords(site_constant=names)
    model["station_constant"] = (
        ("station", "site_constant"),
        np.transpose([constants[n] for n in names]),
    )
    if np.isfinite(margins).any():
        model["station_reporting_margin"] = "station", margins
    ground = dict(sites.surface.maps)
    if "height_above_model" not in constants:
        ground.pop(MODEL_TERRAIN, None)
    return with_surface(model, Surface(ground).around(attrs["domain"]))


def _constants(recipe: Recipe, sites: Sites) -> dict[str, Array]:
    """The site constants that the terms and the strata read."""
    names = [part.quantity for part in ingredients(recipe.candidates, "site")]
    found = {name: sites[name] for name in dict.fromkeys([*names, "sea_fraction", "solar_angle"])}
    if recipe.regions:
        assert isinstance(sites.where, pd.DataFrame)
        found["region"] = pd.Index(recipe.regions).get_indexer(sites.where["region"].astype(str))
    return found


def _history(
    recipe: Recipe, source: Combined, sums: Sums, stations: pd.DataFrame
) -> dict[str, Any]:
    """What a model records of its training."""
    init, lead = np.array(sorted(sums.runs)).T
    if (days := np.unique((init + lead) // DAY).size) < FEW_DAYS:
        warn(
            f"The training cases come from only {days} days. The corrections may not hold in other "
            "weather: train again as the archive grows."
        )
    sites = (str(part) for part in recipe.factors if part.kind == "site")
    further = {
        name: one.origin.get("source_model", "unknown") for name, one in source.others.items()
    }
    return {
        "leading_wind": " ".join(recipe.leading_wind),
        "training_period": span(init).replace(" to ", "/"),
        "training_leads": np.unique(lead) / HOUR,
        **{f"training_{what}": found for what, found in calendar_of(init + lead).items()},
        "training_inputs": source.name,
        "domain": [float(edge) for edge in _domain(stations)],
        "ensemble_of": source.spread_of or None,
        "further_models": json.dumps(further) if further else None,
        "own_units": json.dumps(dict(source.main.own_units)) if source.main.own_units else None,
        **source.main.origin,
        # A slope fitted between 0 and 900 m says nothing of a summit, so forecasts keep to these.
        **{f"range_of_{name}": list(sums.ranges[name]) for name in sites if name in sums.ranges},
    }


def _domain(stations: pd.DataFrame) -> Box:
    """The stations' box and a margin. It crosses the date line where that makes it smaller."""
    lon, lat = np.sort(stations["lon"].to_numpy()), stations["lat"].to_numpy()
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    first = int(gaps.argmax())
    west, east = wrap([lon[first] - DOMAIN_MARGIN, lon[first - 1] + DOMAIN_MARGIN]).tolist()
    if gaps.max() <= 4 * DOMAIN_MARGIN:
        west, east = -180.0, 180.0
    return west, max(lat.min() - DOMAIN_MARGIN, -90), east, min(lat.max() + DOMAIN_MARGIN, 90)
