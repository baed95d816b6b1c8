"""The places of a forecast, as flat arrays: stations, or every cell of a grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array, fade
from gridmos.core.errors import InputError
from gridmos.core.memo import Arrays, Keep, Memo, compute_now
from gridmos.geometry import stencils
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid, wrap
from gridmos.geometry.lattice import lon_lat
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.sites import ground
from gridmos.sites.surface import (
    MODEL_TERRAIN,
    Map,
    Surface,
    above_sea,
    builtin_land,
    fine_water,
    highest_around,
    rough_terrain,
    shipped_water,
)

POSITION = ("latitude", "longitude", "longitude_west")
AWASH_M = 2.0  # a station that is listed no higher above the water is a buoy
SEA_KM, SLOPE_KM, TERRAIN_KM = 20.0, 50.0, 100.0
MOST_ABOVE_MODEL = 450.0  # metres; the few stations beyond it would otherwise set the slope
TERRAIN_CONSTANTS = ("height_above_terrain", "slope_east", "slope_north")


@dataclass(frozen=True, eq=False)
class Sites:
    """`where` is a grid, or a station list. Site constants are computed when first used.

    Where neither the list nor the surface gives an elevation, `guess_elevation` does, if given.
    """

    where: Grid | pd.DataFrame
    surface: Surface = field(default_factory=Surface)
    guess_elevation: Callable[[Sites], Array] | None = None
    known: Mapping[str, Array] = field(default_factory=dict)  # site constants that are given
    keep: Keep = compute_now  # may store what is slow to compute for these places
    memo: Memo = field(default_factory=Memo)
    cut_from: tuple[Sites, slice] | None = None  # for a band: the whole grid's, and its places

    @property
    def size(self) -> int:
        return self.where.size if isinstance(self.where, Grid) else len(self.where)

    def positions(self, grid: Grid) -> Positions:
        if isinstance(self.where, Grid):
            return Positions.of_cells(grid, self.where)
        return Positions.of_points(grid, *self.where[["lon", "lat"]].to_numpy(float).T)

    def band(self, rows: slice) -> Sites:
        """Some rows of a grid, with exactly the site constants that they have in the whole."""
        grid = self.where
        assert isinstance(grid, Grid)
        places = slice(rows.start * grid.x.size, rows.stop * grid.x.size)
        part = Grid(grid.definition, grid.x, grid.y[rows])
        return replace(self, where=part, memo=Memo(), cut_from=(self, places))

    def cells_of(self, longitude: Array, latitude: Array) -> Array:
        """The number of the cell that holds each point; -1 if it is not among these places."""
        whole, places = self.cut_from or (self, slice(0, self.size))
        if not isinstance(grid := whole.where, Grid):
            return np.full(len(longitude), -1)
        at = Positions.of_points(grid, longitude, latitude)
        column = (at.column + (at.across > 0.5)) % grid.x.size
        cell = (at.row + (at.down > 0.5)).astype(int) * grid.x.size + column - places.start
        return np.where((at.row >= 0) & (cell >= 0) & (cell < self.size), cell, -1)

    def kept(self, compute: Callable[[], Arrays], *facts: object) -> Arrays:
        """Arrays that follow from these places, their ground and the `facts` alone."""
        return self.keep(compute, (self.cut_from and self.cut_from[1], *facts))

    def __getitem__(self, name: str) -> Array:
        """A site constant, as float32."""
        if name in self.known:
            return np.asarray(self.known[name], np.float32)
        if name in ground.RELIEF:
            return self.memo.get("relief", partial(self.kept, self._relief, "relief"))[name]
        if name in ground.WATER:
            return self.memo.get("water", partial(self.kept, self._water, "water"))[name]
        if self.cut_from:
            whole, places = self.cut_from
            return whole[name][places]

        def compute() -> Arrays:
            return {name: np.asarray(self._compute(name), np.float32)}

        slow = name not in (*POSITION, "solar_angle")
        return self.memo.get(name, partial(self.kept, compute, name) if slow else compute)[name]

    def _compute(self, name: str) -> Array:
        match name:
            case "latitude":
                return self._lon_lat()[1]
            case "longitude":
                lon = self._lon_lat()[0]
                return lon if lon.min() >= -180 and lon.max() < 180 else wrap(lon)
            case "longitude_west":
                return -self["longitude"]
            case "solar_angle":
                return np.deg2rad(self["longitude"])
            case "height_above_model":
                above = np.nan_to_num(self["elevation"] - np.maximum(self.model_terrain(), 0))
                return np.asarray(above.clip(-MOST_ABOVE_MODEL, MOST_ABOVE_MODEL))
            case "elevation":
                return self._elevation()
            case "highest_around":
                found = np.full(self.size, np.nan, np.float32)
                if "terrain" in self.surface.maps:
                    found = self.sample(highest_around(self.surface.maps["terrain"]))
                if np.isnan(found).any():
                    rough = self.sample(highest_around(rough_terrain()))
                    found = np.where(np.isnan(found), rough, found)
                return np.asarray(np.fmax(found, self["elevation"]))
            case "sea_fraction":
                land = self.sample(self.surface.maps.get("land") or builtin_land(), SEA_KM)
                if np.isnan(land).any():  # beyond the given mask
                    land = np.where(np.isnan(land), self.sample(builtin_land(), SEA_KM), land)
                return np.asarray(np.clip(1 - land, 0, 1))
            case "afloat":
                return self._afloat()
            case "height_above_terrain":
                return np.asarray(self["elevation"] - self.sample(self._terrain(name), TERRAIN_KM))
        axis = ("slope_east", "slope_north").index(name)
        return 1000 * self.sample(
            self._terrain(name), SLOPE_KM, lambda z, mesh: stencils.gradient(z, mesh)[axis]
        )

    def _afloat(self) -> Array:
        """1 on open water, and 0 on land. A station that stands above the water is on an islet or
        on made ground, which the mask is too coarse or too old to show."""
        found = 1 - fade(self["water_1km"], 0.5, 0.8)
        if isinstance(self.where, Grid):
            return found
        level = self.sample(self._terrain("elevation")) if "terrain" in self.surface.maps else 0
        above = self.where["elev_m"].to_numpy(np.float32) - np.nan_to_num(level)
        return np.asarray(found * ~(above > AWASH_M))

    def _relief(self) -> Arrays:
        """With no terrain, the ground is level."""
        if "terrain" not in self.surface.maps:
            return dict.fromkeys(ground.RELIEF, np.zeros(self.size, np.float32))
        place = self["longitude"], self["latitude"], np.maximum(self["elevation"], 0)
        return ground.relief_around(self._terrain("relief"), *place)

    def _water(self) -> Arrays:
        """From a fine land mask where it reaches, and else from the shipped coasts."""
        lon, lat = self["longitude"], self["latitude"].clip(-89.9, 89.9)
        whole = self.cut_from[0] if self.cut_from else self
        given = whole.memo.get("water map", partial(fine_water, self.surface))
        if given is None:
            return ground.water_around(shipped_water(lon, lat), lon, lat)
        found = ground.water_around(given, lon, lat)
        beyond = np.isnan(found[ground.WATER[0]])
        if beyond.any():
            lon, lat = lon[beyond], lat[beyond]
            for name, values in ground.water_around(shipped_water(lon, lat), lon, lat).items():
                found[name][beyond] = values
        return found

    def model_terrain(self) -> Array:
        """The height of the weather model's own ground; missing where it is not known."""
        known = np.full(self.size, np.nan, np.float32)
        if not isinstance(self.where, Grid) and MODEL_TERRAIN in self.where:
            known = self.where[MODEL_TERRAIN].to_numpy(np.float32)
        if np.isnan(known).any() and MODEL_TERRAIN in self.surface.maps:
            known = np.where(np.isnan(known), self.sample(self.surface.maps[MODEL_TERRAIN]), known)
        return known

    def _lon_lat(self) -> list[Array]:
        where = self.where
        if not isinstance(where, Grid):
            return list(where[["lon", "lat"]].to_numpy(float).T)
        return self.memo.get("lon_lat", lambda: [a.ravel() for a in lon_lat(where, np.float32)])

    def _elevation(self) -> Array:
        known = np.full(self.size, np.nan, np.float32)
        if not isinstance(self.where, Grid):
            known = self.where["elev_m"].to_numpy(np.float32)
        if np.isnan(known).any() and "terrain" in self.surface.maps:
            known = np.where(np.isnan(known), self.sample(self._terrain("elevation")), known)
        if np.isnan(known).any() and self.guess_elevation:
            known = np.where(np.isnan(known), self.guess_elevation(self), known)
        return known

    def _terrain(self, purpose: str) -> Map:
        if "terrain" not in self.surface.maps:
            raise InputError(
                f"Predictor {purpose} needs terrain, and the input has none. Give --terrain FILE."
            )
        return above_sea(self.surface.maps["terrain"])

    def sample(
        self, source: Map, km: float = 0, derive: Callable[[Array, Mesh], Array] | None = None
    ) -> Array:
        """A map at these places, after smoothing to `km` and deriving something from it."""
        if not (km or derive) and isinstance(self.where, Grid) and self.where.matches(source.grid):
            return source.values.reshape(-1)
        to_sites = Interpolator.to(source.grid, self.positions(source.grid), Reach(2, km))
        mesh = to_sites.mesh
        values = np.ascontiguousarray(mesh.window.cut(source.values), np.float32)[None]
        values = stencils.smooth(values, mesh, km)
        return np.asarray(to_sites(derive(values, mesh) if derive else values)[0])
