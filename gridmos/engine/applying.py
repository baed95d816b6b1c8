"""A model made ready for some places and one input."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from gridmos.core.errors import InputError
from gridmos.engine.caching import cached
from gridmos.engine.combining import Combined
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.observed import WINDOW_MINUTES, Reports
from gridmos.engine.sources import Stations, can_give
from gridmos.geometry.grid import Grid
from gridmos.model.forecaster import Forecaster
from gridmos.model.network import levelled
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.observations import read_stations
from gridmos.predictors.names import OBSERVATIONS, ingredients
from gridmos.sites.sites import POSITION, Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface


def station_list(model: Model, stations: Stations | None) -> pd.DataFrame:
    """The user's stations, or else the model's own."""
    if stations is not None:
        return read_stations(stations)
    if model.network.size:
        return model.network.table.copy()
    if model.running:
        return model.running.network.table.copy()
    raise InputError(f"{model.name} has no stations of its own. Give --stations FILE.")


def reports_for(model: Model, observations: pd.DataFrame, stations: pd.DataFrame) -> Reports:
    """Observations, matched as they were in training."""
    return Reports(observations, stations, window_of(model) / 60, model.issue_delay_hours)


def window_of(model: Model) -> int:
    """How many seconds a report may lie from the valid time that it is taken for."""
    return round(60 * (WINDOW_MINUTES if model.window_minutes is None else model.window_minutes))


def sites_for(model: Model, where: Grid | pd.DataFrame, given: Surface, own: Surface) -> Sites:
    """Places, on the user's terrain if `given`, else the training's, else the input's `own`."""
    stations = model.stations.dropna(subset="elev_m")
    if isinstance(where, pd.DataFrame):
        for column in {"elev_m", MODEL_TERRAIN} & set(stations.columns):
            remembered = where["station"].map(stations.set_index("station")[column]).astype(float)
            where = where.assign(**{column: where.get(column, remembered).fillna(remembered)})
    return levelled(Sites(where, given.over(model.surface).over(own)), stations)


def forecaster_at(
    model: Model,
    where: Grid | pd.DataFrame,
    source: Combined,
    terrain: Surface,
    products: Products,
    *,
    absent: Collection[str] = (),
    smooth: bool = False,
) -> Forecaster:
    """`absent` are the optional inputs that the source lacks. A grid also lacks observations."""
    on_grid = isinstance(where, Grid)
    reads_ground = {site.quantity for site in ingredients(model.terms, "site")} - set(POSITION)
    needs_ground = reads_ground or len(model.stations) or model.has_support
    own = source.main.surface() if needs_ground else Surface()
    if model.network.size:  # its sea fractions came from its own land mask, or the built-in one
        own = Surface({name: one for name, one in own.maps.items() if name != "land"})
    sites = sites_for(model, where if on_grid else source.main.placed(where), terrain, own)
    edges = {}
    for part in ingredients(model.terms, "blended"):
        edge = f"{part.model}.coverage@{part.level}"
        if isinstance(source.others.get(part.model), GridRows) and can_give(source, edge):
            edges[part.model] = edge
    return Forecaster.at(
        model,
        cached(sites, model),
        products,
        rounded=on_grid,
        smooth=smooth,
        absent=[*absent, OBSERVATIONS] if on_grid else absent,
        edges=edges,
    )
