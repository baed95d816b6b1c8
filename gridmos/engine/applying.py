"""A model made ready for some places and one input."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.engine.analyses import cached
from gridmos.engine.combining import Combined
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.observed import WINDOW_MINUTES, Reports
from gridmos.engine.prepare import model_terms
from gridmos.engine.sources import Stations, can_give
from gridmos.geometry.grid import Grid
from gridmos.model.dataset import has_support, stations_of
from gridmos.model.forecaster import Forecaster
from gridmos.model.places import sites_for
from gridmos.model.products import Products
from gridmos.observations import read_stations
from gridmos.predictors.names import OBSERVATIONS, ingredients
from gridmos.sites.sites import POSITION
from gridmos.sites.surface import Surface


def station_list(model: xr.Dataset, stations: Stations | None) -> pd.DataFrame:
    """The user's stations, or else the model's own."""
    if stations is not None:
        return read_stations(stations)
    for dim in ("station", "running_station"):
        if len(own := stations_of(model, dim)):
            return own
    raise InputError(f"{model.attrs['name']} has no stations of its own. Give --stations FILE.")


def reports_for(model: xr.Dataset, observations: pd.DataFrame, stations: pd.DataFrame) -> Reports:
    """Observations, matched as they were in training."""
    window = model.attrs.get("window_minutes", WINDOW_MINUTES)
    return Reports(observations, stations, window, model.attrs.get("issue_delay_hours", 0))


def forecaster_at(
    model: xr.Dataset,
    where: Grid | pd.DataFrame,
    source: Combined,
    terrain: Surface,
    products: Products,
    *,
    absent: Collection[str] = (),
    smooth: bool = False,
) -> Forecaster:
    """`absent` are the optional inputs that the source lacks. A grid also lacks observations."""
    terms, on_grid, trained = model_terms(model), isinstance(where, Grid), "station" in model.dims
    ground = {site.quantity for site in ingredients(terms, "site")} - set(POSITION)
    grounded = ground or trained or "running_bias" in model or has_support(model)
    own = source.main.surface() if grounded else Surface()
    if trained:  # its sea fractions came from its own land mask, or from the built-in one
        own = Surface({name: one for name, one in own.maps.items() if name != "land"})
    sites = sites_for(model, where if on_grid else source.main.placed(where), terrain, own)
    edges = {
        part.model: edge
        for part in ingredients(terms, "blended")
        if isinstance(source.others.get(part.model), GridRows)
        and can_give(source, edge := f"{part.model}.coverage@{part.level}")
    }
    absent = [*absent, *[OBSERVATIONS] * on_grid]
    return Forecaster.at(
        model,
        cached(sites, model),
        products,
        rounded=on_grid,
        smooth=smooth,
        absent=absent,
        edges=edges,
    )
