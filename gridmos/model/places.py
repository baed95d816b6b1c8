"""A model's stations and ground, and the places that it is applied to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis import interpolation
from gridmos.core.arrays import Array, fade
from gridmos.geometry.grid import Grid
from gridmos.model.dataset import stations_of, surface_of
from gridmos.sites.sites import Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface


def station_points(stations: pd.DataFrame) -> Array:
    """Stations as the analysis takes them. One with no elevation takes its neighbours'."""
    columns = ("lon", "lat", "elev_m", "sea_fraction")
    lon, lat, elevation, sea = (stations[name].to_numpy(np.float32) for name in columns)
    points, known = interpolation.points(lon, lat, elevation, sea), np.isfinite(elevation)
    if known.any() and not known.all():
        around = interpolation.nearby_mean(points[:, known], elevation[known], points)
        points[3] = np.where(known, elevation, around)
    return points


def points_of(sites: Sites) -> Array:
    names = ("longitude", "latitude", "elevation", "sea_fraction")
    return sites.memo.get("points", lambda: interpolation.points(*(sites[name] for name in names)))


def flat_points(sites: Sites) -> Array:
    level = np.zeros(sites.size, np.float32)
    return interpolation.points(sites["longitude"], sites["latitude"], level, level)


def sites_for(model: xr.Dataset, where: Grid | pd.DataFrame, given: Surface, own: Surface) -> Sites:
    """Places, on the user's terrain if `given`, else the training's, else the input's `own`."""
    stations = all_stations(model).dropna(subset="elev_m")
    if isinstance(where, pd.DataFrame):
        for column in {"elev_m", MODEL_TERRAIN} & set(stations.columns):
            remembered = where["station"].map(stations.set_index("station")[column]).astype(float)
            where = where.assign(**{column: where.get(column, remembered).fillna(remembered)})
    return levelled(Sites(where, given.over(surface_of(model)).over(own)), stations)


def all_stations(model: xr.Dataset) -> pd.DataFrame:
    both = [
        found for dim in ("station", "running_station") if len(found := stations_of(model, dim))
    ]
    return pd.concat(both).drop_duplicates("station") if both else stations_of(model)


def stated_support(model: xr.Dataset, sites: Sites) -> Array:
    """For published equations: 1 on the kind of ground that they state, falling to 0 beyond it."""
    found = np.ones(1, np.float32)
    if model.attrs.get("fitted_surface") == "land":
        found = found * fade(sites["sea_fraction"], 0.5, 0.9)
    if (highest := model.attrs.get("fitted_highest_m")) is not None:
        found = found * fade(sites["highest_around"] - highest, 0, 500)
    return found


def levelled(sites: Sites, stations: pd.DataFrame) -> Sites:
    """Where the terrain is unknown, a place is taken to lie as high as the stations around it."""
    known = stations.dropna(subset="elev_m").assign(sea_fraction=0.0)
    return replace(sites, guess_elevation=_Level(station_points(known))) if len(known) else sites


@dataclass(frozen=True, eq=False)
class _Level:
    stations: Array

    def __call__(self, sites: Sites) -> Array:
        return interpolation.nearby_mean(self.stations, self.stations[3], flat_points(sites))
