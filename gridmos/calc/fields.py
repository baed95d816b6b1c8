"""Any field: smoothed, taken to stations, or taken to another grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.calc import metadata
from gridmos.calc.maps import Placed, Stencil, as_stored, north_up, over_maps
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.cube.layout import map_coordinates
from gridmos.geometry import stencils
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid
from gridmos.geometry.layout import Layout
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.ingest.cf_grid import MAPPING_KEYS, first_layout, horizontal
from gridmos.ingest.targets import target_grid
from gridmos.observations import read_stations
from gridmos.storage.files import PathLike


def smooth(field: xr.DataArray, km: float, *, crs: Any = None) -> xr.DataArray:
    """Smooth each map to a length in true distance, as the modifier ``:smooth100km`` does.

    The weights form a triangle along each axis, `km` wide at half its height. A uniform slope is
    left as it is, also at the edges. A missing value spreads as far as the weights reach.

    Parameters
    ----------
    field
        Any field on a grid. Lazy input stays lazy.
    km
        The length. A grid that is no finer than this is left alone.
    crs
        The projection, in any form that pyproj takes, if the array does not carry it.

    Returns
    -------
    xarray.DataArray
        The field, with its own name, coordinates and attributes.

    Examples
    --------
    >>> u = gridmos.open_fields("gfs.nc")["u@10m"]
    >>> gridmos.calc.smooth(u, 300).dims == u.dims
    True
    """
    field, km = _averageable(field), metadata.smoothing(km, "km")
    prepare = partial(Stencil.on, function=partial(_smoothed, km), km=km)
    (values,) = over_maps([field], Placed.of(field, crs), prepare)
    return metadata.like(field, values, field.name, **metadata.kept(field) | {"smoothed_km": km})


def _smoothed(km: float, values: Array, mesh: Mesh) -> tuple[Array]:
    return (stencils.smooth(values, mesh, km),)


def at_stations(
    field: xr.DataArray, stations: PathLike | pd.DataFrame | xr.Dataset, *, crs: Any = None
) -> xr.DataArray:
    """Interpolate each map to stations, bilinearly on its own projection, as training does.

    Parameters
    ----------
    field
        Any field on a grid. Turn a wind with `earth_relative` first. Lazy input stays lazy.
    stations
        A station list: a file, or a table with ``station``, ``lat`` and ``lon``.
    crs
        The projection, in any form that pyproj takes, if the array does not carry it.

    Returns
    -------
    xarray.DataArray
        With ``station`` in place of the map's two dimensions, and the coordinates ``lat`` and
        ``lon``. A station outside the grid gets missing values, and a warning.

    Examples
    --------
    >>> u = gridmos.open_fields("gfs.nc")["u@10m"]
    >>> gridmos.calc.at_stations(u, "stations.csv").dims
    ('init_time', 'lead_time', 'station')
    """
    field, listed = _movable(field), read_stations(stations)
    placed, ids = Placed.of(field, crs), listed["station"].to_numpy(str)
    lon, lat = listed[["lon", "lat"]].to_numpy(float).T
    prepare = partial(_to_stations, ids, lon, lat)
    (values,) = over_maps([field], placed, prepare, sizes={"station": len(ids)})
    coordinates = {
        "station": ids,
        "lat": ("station", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("station", lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }
    return _moved(field, placed, values, coordinates)


def _to_stations(ids: Array, lon: Array, lat: Array, layout: Layout) -> _Interpolation:
    grid = layout.grid
    to_points = Interpolator.to(grid, Positions.of_points(grid, lon, lat), Reach())
    if (outside := ids[~to_points.covered]).size:
        warn(f"Stations {listing(outside)} lie outside the grid, and get no values.")
    return _Interpolation(layout, to_points)


def regrid(
    field: xr.DataArray,
    grid: PathLike | Sequence[float] | xr.Dataset | xr.DataArray,
    *,
    resolution: float | None = None,
    crs: Any = None,
) -> xr.DataArray:
    """Interpolate each map to another grid, bilinearly, as a forecast does.

    This takes values at points, so `smooth` a field before going to a much coarser grid.

    Parameters
    ----------
    field
        Any field on a grid. Turn a wind with `earth_relative` first. Lazy input stays lazy.
    grid
        A DataArray or Dataset whose grid to take; ``"ndfd"``, ``"nbm"`` or ``"hrrr"``; a gridded
        file; or a box, ``(west, south, east, north)`` in degrees.
    resolution
        The spacing of a box, in degrees; by default about that of `field`.
    crs
        The projection of `field`, in any form that pyproj takes, if it does not carry it.

    Returns
    -------
    xarray.DataArray
        On the new grid, and missing outside the old one. If `grid` is an xarray object the result
        has its coordinates, in its order, so the two can be subtracted.

    Examples
    --------
    >>> u = gridmos.open_fields("gfs.nc")["u@10m"]
    >>> gridmos.calc.regrid(u, (-100, 35, -95, 40), resolution=0.25).shape[-2:]
    (21, 21)
    """
    field = _movable(field)
    placed, order = Placed.of(field, crs), None
    if isinstance(grid, xr.Dataset | xr.DataArray) and resolution is None:
        order, sizes, coordinates = _grid_of(grid)
        target = order.grid
    else:
        unstated = resolution is None and (not isinstance(grid, str) or "," in grid)
        given: Any = tuple(grid) if isinstance(grid, np.ndarray) else grid
        target = target_grid(given, placed.layout().grid if unstated else None, resolution)
        sizes = dict(zip(target.dims, target.shape, strict=True))
        coordinates = map_coordinates(target)
    prepare = partial(_to_grid, target, order, tuple(sizes.values())[-1])
    result = _moved(field, placed, over_maps([field], placed, prepare, sizes=sizes)[0], coordinates)
    if mappings := [name for name, one in coordinates.items() if MAPPING_KEYS & one.attrs.keys()]:
        result.attrs["grid_mapping"] = mappings[0]
    return result


def _grid_of(other: xr.Dataset | xr.DataArray) -> tuple[Layout, dict[str, int], dict[Any, Any]]:
    """Its layout, the sizes of its rows and columns, and the coordinates that go with them."""
    dataset = other.to_dataset(name="grid") if isinstance(other, xr.DataArray) else other
    layout = first_layout(dataset, "The target grid")
    bare = xr.Variable(tuple(dataset.sizes), np.broadcast_to(0, tuple(dataset.sizes.values())))
    variables = (*(array.variable for array in dataset.data_vars.values()), bare)
    dims, axes = next(filter(None, (horizontal(dataset, one) for one in variables)))
    own = {
        name: one
        for name, one in dataset.variables.items()
        if any(one is axis for axis in axes.values()) or MAPPING_KEYS & one.attrs.keys()
    }
    if not layout.grid.geographic and not any(MAPPING_KEYS & v.attrs.keys() for v in own.values()):
        own["spatial_ref"] = map_coordinates(layout.grid)["spatial_ref"]
    return layout, {dim: dataset.sizes[dim] for dim in dims}, own


def _to_grid(target: Grid, order: Layout | None, columns: int, layout: Layout) -> _Interpolation:
    to_cells = Interpolator.to(layout.grid, Positions.of_cells(layout.grid, target), Reach())
    if not to_cells.covered.any():
        raise InputError(f"The grids do not meet: one is {layout.grid}, and the other {target}.")
    return _Interpolation(layout, to_cells, order, columns)


@dataclass(frozen=True, eq=False)
class _Interpolation:
    """With an `order`, the points are the cells of a grid that is stored in so many `columns`."""

    layout: Layout
    to_points: Interpolator
    order: Layout | None = None
    columns: int = 0

    def __call__(self, stack: Array) -> tuple[Array]:
        values = self.to_points(north_up(stack, self.layout, self.to_points.mesh.window))
        if self.order is None:
            return (values,)
        return (as_stored(values.reshape(-1, *self.order.grid.shape), self.order, self.columns),)


def _averageable(field: Any) -> xr.DataArray:
    array = metadata.checked(field, "field")
    if array.attrs.get("standard_name") in ("wind_from_direction", "wind_to_direction"):
        raise InputError(
            "Directions cannot be averaged: 350 and 10 degrees would give 180. Work on u and v, "
            "and call wind_direction afterwards."
        )
    return array


def _movable(field: Any) -> xr.DataArray:
    array = _averageable(field)
    if metadata.says_along_grid(array.attrs):
        warn(
            f"'{array.name}' lies along the axes of its own grid, and has no meaning off it. "
            "Call earth_relative first."
        )
    return array


def _moved(
    field: xr.DataArray, placed: Placed, values: xr.Variable, coordinates: Mapping[Any, Any]
) -> xr.DataArray:
    """With the coordinates that are not those of its old map, and the new ones."""
    others = {
        name: one.variable
        for name, one in field.coords.items()
        if not set(one.dims) & set(placed.dims)
        and not MAPPING_KEYS & one.attrs.keys()
        and name != "metpy_crs"
    }
    attrs = metadata.kept(field, moved=True)
    return xr.DataArray(values, others | dict(coordinates), name=field.name, attrs=attrs)
