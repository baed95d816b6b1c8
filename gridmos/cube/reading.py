"""Open a cube, and take from it its grid, its layout and values at stations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.core.times import HOUR
from gridmos.cube import geozarr
from gridmos.cube.chunking import Chunking
from gridmos.cube.folder import Folder
from gridmos.cube.layout import DROPPED, FLAG, FORMAT, WRITTEN, CubeLayout, describes_store
from gridmos.cube.makers import makers_of
from gridmos.cube.staging import CONSOLIDATED, partial_of
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid
from gridmos.geometry.mesh import Reach
from gridmos.model.heights import HEIGHT_COLUMN, stated_height
from gridmos.runtime.outages import retried
from gridmos.storage.files import PathLike, exists, is_web, is_zarr, locate, zarr_store

Cube = PathLike | xr.Dataset
TIMES = ("init_time", "lead_time")


def open_cube(cube: Cube) -> xr.Dataset:
    """Open a forecast cube, without reading its maps.

    Parameters
    ----------
    cube
        The path or URL of a Zarr store that `forecast` wrote. A Dataset is returned as it is.

    Returns
    -------
    xarray.Dataset
        Maps on ``(init_time, lead_time, y, x)``, north up. A lat/lon grid has ``latitude`` and
        ``longitude``, and an ensemble has ``member`` too. A map is read when its values are asked
        for; call ``.chunk()`` for Dask arrays.

    Examples
    --------
    >>> cube = gridmos.open_cube("wind.zarr")
    >>> cube["speed"].dims[:2]
    ('init_time', 'lead_time')
    >>> cube["speed"].attrs["units"]
    'm s-1'
    """
    if isinstance(cube, xr.Dataset):
        return cube
    if isinstance(cube, xr.DataArray):
        return cube.to_dataset()
    try:
        dataset = retried(partial(_open_store, cube), cube)
    except (OSError, ValueError, KeyError) as error:
        if is_unfinished(cube):
            problem = "is unfinished. Run its forecast command again."
        elif not exists(cube) and not is_cube(cube):
            problem = "does not exist. Check the name."
        else:
            problem = (
                f"is not a finished gridmos cube ({error}). Give the output of gridmos forecast."
            )
        raise InputError(f"{cube} {problem}") from error
    version = dataset.attrs.get("gridmos_cube_format")
    if version is None:
        raise InputError(f"{cube} is not a gridmos cube. Give the output of gridmos forecast.")
    if version > FORMAT:
        raise InputError(f"{cube} has cube format {version}, which is newer. Upgrade gridmos.")
    return dataset


def _open_store(path: PathLike) -> xr.Dataset:
    return xr.open_dataset(
        zarr_store(path), engine="zarr", consolidated=True, decode_timedelta=True, chunks=None
    )


def is_unfinished(path: PathLike) -> bool:
    """Whether a writer has begun a cube that cannot yet be opened."""
    if is_web(path) or is_zarr(*locate(path), marks=CONSOLIDATED):
        return False
    return partial_of(Folder.at(path)).exists()


def whole_cube(cube: Cube) -> xr.Dataset:
    """A cube with all its axes in their order, whatever a user has selected or reordered.

    It leaves out the runs that were dropped, of which an old cube has years.
    """
    dataset = _in_order(cube)
    kept = (dataset["status"] != DROPPED).any("lead_time").values
    return dataset if kept.all() or not kept.any() else dataset.isel(init_time=kept)


def _in_order(cube: Cube) -> xr.Dataset:
    dataset = open_cube(cube)
    if not {*TIMES, "spatial_ref"} <= set(dataset.variables):
        raise InputError(
            "The Dataset is not a cube: it lacks init_time, lead_time or spatial_ref. Give what "
            "gridmos.forecast or gridmos.open_cube returns, or a selection from it."
        )
    if dataset["lead_time"].dtype.kind != "m" or dataset["init_time"].dtype.kind != "M":
        dataset = xr.decode_cf(dataset, decode_timedelta=True)
    plane = [dim for dim in ("y", "x", "latitude", "longitude") if dim in dataset.dims][:2]
    if len(plane) < 2 or min(dataset.sizes[dim] for dim in plane) < 2:
        raise InputError("The cube holds no maps. Select at least 2 x 2 of its cells.")
    dataset = dataset.set_coords([n for n in ("spatial_ref", "status") if n in dataset.variables])
    outer = [TIMES[0], *["member"] * ("member" in dataset.dims), TIMES[1]]
    if dropped := [dim for dim in outer if dim not in dataset.dims]:
        dataset = dataset.expand_dims(dropped)
    for dim, rising in {**dict.fromkeys(outer, True), plane[0]: False, plane[1]: True}.items():
        index = dataset.indexes[dim]
        if not (index.is_monotonic_increasing if rising else index.is_monotonic_decreasing):
            dataset = dataset.sortby(dim, ascending=rising)
    valid = dataset["init_time"].variable + dataset["lead_time"].variable
    status = dataset.variables.get("status", xr.Variable((), np.int8(WRITTEN)))
    status = status.set_dims(dict(valid.sizes))
    return dataset.assign_coords(valid_time=valid, status=status).transpose(*outer, ..., *plane)


def is_cube(path: PathLike) -> bool:
    return is_zarr(*locate(path))


def grid_of(cube: xr.Dataset) -> Grid:
    """The grid of a cube or a bias field."""
    down, across = ("y", "x") if "y" in cube.dims else ("latitude", "longitude")
    return Grid(cube["spatial_ref"].attrs["crs_wkt"], cube[across].values, cube[down].values)


def check_spacing(cube: xr.Dataset, *, gaussian: bool = False, where: str) -> None:
    """What assumes one spacing would put unevenly selected cells in the wrong places."""
    grid = grid_of(cube)
    rows = grid.even or (gaussian and grid.geographic)
    if not rows or not np.allclose(np.diff(grid.x), grid.dx, rtol=1e-6, atol=0):
        raise InputError(f"{where} has unevenly spaced cells. Select a whole block of them.")


def seconds(times: xr.DataArray) -> Array:
    kind = "datetime64[s]" if times.dtype.kind == "M" else "timedelta64[s]"
    return times.values.astype(kind).astype(np.int64)


def layout_of_cube(given: Cube) -> tuple[CubeLayout, Array]:
    """The layout of a cube, and its status. A stored cube's has the dropped runs too."""
    if isinstance(given, xr.Dataset | xr.DataArray):
        return _layout_of(whole_cube(given), zarr_format=2)
    zarr_format = 3 if is_zarr(*locate(given), marks=["zarr.json"]) else 2
    return retried(lambda: _layout_of(_in_order(given), zarr_format), given)


def _layout_of(cube: xr.Dataset, zarr_format: int) -> tuple[CubeLayout, Array]:
    storage = ("grid_mapping", "coordinates", "_CRS")
    grid, counts = grid_of(cube), cube.variables.get("input_count")
    layout = CubeLayout(
        grid=grid,
        inits=tuple(seconds(cube["init_time"]).tolist()),
        members=tuple(cube["member"].values.tolist()) if "member" in cube.dims else (),
        leads=tuple(seconds(cube["lead_time"]).tolist()),
        variables={
            str(name): {key: value for key, value in array.attrs.items() if key not in storage}
            for name, array in cube.data_vars.items()
            if set(grid.dims) <= set(array.dims)
        },
        attrs={key: value for key, value in cube.attrs.items() if not describes_store(key)},
        zarr_format=zarr_format,
        overviews=geozarr.overview_count(cube.attrs),
        chunking=Chunking.from_attrs(cube.attrs),
        makers=makers_of(cube),
        input_count=None if counts is None else counts.set_dims(cube["status"].sizes).values,
    )
    return layout, cube["status"].values


def at_stations(cube: xr.Dataset, stations: pd.DataFrame) -> pd.DataFrame:
    """A forecast table, interpolated bilinearly from a cube."""
    cube = whole_cube(cube)
    check_spacing(cube, gaussian=True, where="The cube")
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

    def interpolated(array: xr.DataArray, first: Callable[[Array], Array] = np.asarray) -> Array:
        runs = (first(array[k : k + step].values) for k in range(0, len(axes[0]), step))
        return np.concatenate([to_stations(m.reshape(-1, *window.shape)) for m in runs]).ravel()

    maps = {str(n): a for n, a in part.data_vars.items() if n != FLAG and a.ndim == len(outer) + 2}
    table = table.assign(
        **{n: np.nan if n == "direction" else interpolated(a) for n, a in maps.items()}
    )
    if "direction" in maps and {"u", "v"} <= set(maps):
        table["direction"] = wind.direction(table["u"], table["v"])
    elif "direction" in maps:  # 350 and 10 degrees average to north
        u = interpolated(maps["direction"], lambda angle: -np.sin(np.deg2rad(angle)))
        v = interpolated(maps["direction"], lambda angle: -np.cos(np.deg2rad(angle)))
        table["direction"] = wind.direction(u, v)
    lead = table.pop("lead_time")
    table.insert(0, "station", table.pop("station"))
    table.insert(2, "lead_hours", lead.dt.total_seconds() / HOUR)
    table.insert(3, "valid_time", table["init_time"] + lead)
    height = stated_height(array.attrs for array in maps.values())
    return table if height is None else table.assign(**{HEIGHT_COLUMN: height})
