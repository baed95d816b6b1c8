"""Open a cube, and take from it its grid, its layout and values at stations."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.core.times import HOUR
from gridmos.cube.layout import FLAG, FORMAT, CubeLayout
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid
from gridmos.geometry.mesh import Reach
from gridmos.storage.files import PathLike, exists, is_zarr, locate

Cube = PathLike | xr.Dataset
_STRUCTURE = ("Conventions", "gridmos_version", "gridmos_cube_format", "multiscales")


def open_cube(cube: Cube) -> xr.Dataset:
    """A cube as a lazy Dataset. Call `.chunk()` on it for Dask arrays."""
    if isinstance(cube, xr.Dataset):
        return cube
    if not exists(cube):
        staged = exists(f"{str(cube).rstrip('/')}.partial")
        remedy = (
            "It is unfinished: run its forecast command again." if staged else "Check the name."
        )
        raise InputError(f"{cube} does not exist. {remedy}")
    try:
        dataset = xr.open_dataset(
            str(cube), engine="zarr", consolidated=True, decode_timedelta=True, chunks=None
        )
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{cube} is not a finished gridmos cube ({error}). Give the output of gridmos forecast."
        ) from error
    version = dataset.attrs.get("gridmos_cube_format")
    if version is None:
        raise InputError(f"{cube} is not a gridmos cube. Give the output of gridmos forecast.")
    if version > FORMAT:
        raise InputError(f"{cube} has cube format {version}, which is newer. Upgrade gridmos.")
    return dataset


def is_cube(path: PathLike) -> bool:
    return is_zarr(*locate(path))


def grid_of(cube: xr.Dataset) -> Grid:
    """The grid of a cube or a bias field."""
    down, across = ("y", "x") if "y" in cube.dims else ("latitude", "longitude")
    return Grid(cube["spatial_ref"].attrs["crs_wkt"], cube[across].values, cube[down].values)


def seconds(times: xr.DataArray) -> Array:
    kind = "datetime64[s]" if times.dtype.kind == "M" else "timedelta64[s]"
    return times.values.astype(kind).astype(np.int64)


def layout_of_cube(path: PathLike) -> tuple[CubeLayout, Array]:
    """The layout of a stored cube, and its status."""
    cube = open_cube(path)
    storage = ("grid_mapping", "coordinates", "_CRS")
    layout = CubeLayout(
        grid_of(cube),
        tuple(seconds(cube["init_time"]).tolist()),
        tuple(cube["member"].values.tolist()) if "member" in cube.dims else (),
        tuple(seconds(cube["lead_time"]).tolist()),
        {
            str(name): {key: value for key, value in array.attrs.items() if key not in storage}
            for name, array in cube.data_vars.items()
        },
        {
            key: value
            for key, value in cube.attrs.items()
            if key not in _STRUCTURE and not key.startswith(("proj:", "spatial:", "zarr_"))
        },
        3 if exists(f"{str(path).rstrip('/')}/zarr.json") else 2,
        len(cube.attrs.get("multiscales", {"layout": [0]})["layout"]) - 1,
    )
    return layout, cube["status"].values


def at_stations(cube: xr.Dataset, stations: pd.DataFrame) -> pd.DataFrame:
    """A forecast table, interpolated bilinearly from a cube."""
    grid = grid_of(cube)
    positions = Positions.of_points(grid, *stations[["lon", "lat"]].to_numpy(float).T)
    to_stations = Interpolator.to(grid, positions, Reach())
    if (outside := stations["station"][~to_stations.covered]).size:
        warn(f"Stations {listing(outside)} lie outside the cube, and get no values.")
    window = to_stations.mesh.window
    rows, columns = grid.dims
    part = cube.isel({rows: slice(window.top, window.bottom), columns: window.columns(grid.x.size)})
    outer = [dim for dim in ("init_time", "member", "lead_time") if dim in cube.dims]
    axes = [cube[dim].values for dim in outer]
    names = [*outer, "station"]
    table = pd.MultiIndex.from_product([*axes, stations["station"]], names=names).to_frame(
        index=False
    )
    step = max(1, 2**24 // math.prod([*window.shape, *map(len, axes[1:])]))
    for name in (str(name) for name in cube.data_vars if name != FLAG):
        runs = (part[name][k : k + step].values for k in range(0, len(axes[0]), step))
        values = [to_stations(maps.reshape(-1, *window.shape)) for maps in runs]
        table[name] = np.concatenate(values).ravel()
    if "direction" in table:
        table["direction"] = wind.direction(table["u"], table["v"])
    lead = table.pop("lead_time")
    table.insert(0, "station", table.pop("station"))
    table.insert(2, "lead_hours", lead.dt.total_seconds() / HOUR)
    table.insert(3, "valid_time", table["init_time"] + lead)
    return table
