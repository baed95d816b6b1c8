"""A cube as one CF NetCDF file, written a map at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from gridmos.core.version import __version__
from gridmos.cube.choosing import members_of
from gridmos.cube.layout import HAS_MAPS, CubeLayout, describes_store, public_attrs
from gridmos.cube.makers import makers_of
from gridmos.cube.reading import grid_of, seconds
from gridmos.storage.files import NETCDF_LOCK


def write_netcdf(cube: xr.Dataset, names: Sequence[str], path: Path) -> None:
    """A gap or an unfinished map reads as missing, and `status` says which it is."""
    inits, leads = (tuple(seconds(cube[dim]).tolist()) for dim in ("init_time", "lead_time"))
    variables = {name: cube[name].attrs for name in names}
    layout = CubeLayout(
        grid_of(cube), inits, tuple(members_of(cube)), leads, variables, {}, makers=makers_of(cube)
    )
    status = cube["status"].transpose("init_time", "lead_time").values
    with NETCDF_LOCK:
        file = netCDF4.Dataset(path, "w")
    try:
        with NETCDF_LOCK:
            _define(file, layout, cube, names, layout.coordinates(status))
        for index in np.ndindex(layout.outer_shape):
            if status[index[0], index[-1]] not in HAS_MAPS:
                continue
            # A lazy cube may read NetCDF in other threads, so the lock is free while it computes.
            maps = cube[list(names)].isel(dict(zip(layout.dims, index, strict=False))).compute()
            with NETCDF_LOCK:
                for name in names:
                    file[name][index] = maps[name].transpose(*layout.grid.dims).values
    finally:
        with NETCDF_LOCK:
            file.close()


def _define(
    file: Any,
    layout: CubeLayout,
    cube: xr.Dataset,
    names: Sequence[str],
    coordinates: Mapping[str, xr.Variable],
) -> None:
    file.setncatts(_plain(public_attrs(cube.attrs)))
    file.setncatts({"Conventions": "CF-1.10", "gridmos_version": __version__})
    for dim in layout.dims:
        file.createDimension(dim, coordinates[dim].size)
    for name, coordinate in coordinates.items():
        kind = coordinate.dtype.newbyteorder("=")
        stored = file.createVariable(name, kind, coordinate.dims, fill_value=False)
        stored.setncatts(coordinate.attrs)
        stored[...] = coordinate.values
    tile = (*[1] * len(layout.outer_shape), *layout.chunking.tile_shape(layout.grid.shape))
    links = {"grid_mapping": "spatial_ref", "coordinates": layout.auxiliary}
    if not layout.grid.geographic:
        _add_positions(file, layout)
        links["coordinates"] += " latitude longitude"
    for name in names:
        stored = file.createVariable(
            name, "f4", layout.dims, zlib=True, complevel=2, chunksizes=tile, fill_value=np.nan
        )
        stored.set_var_chunk_cache(size=4 * int(np.prod(tile)))
        stored.setncatts(_plain(cube[name].attrs) | links)


def _add_positions(file: Any, layout: CubeLayout) -> None:
    """Each cell's longitude and latitude, for readers that do not know the projection."""
    grid = layout.grid
    positions = grid.to_lon_lat(*np.meshgrid(grid.x, grid.y))
    units = {"longitude": "degrees_east", "latitude": "degrees_north"}
    for name, values in zip(units, positions, strict=True):
        stored = file.createVariable(name, "f4", grid.dims, zlib=True, complevel=2)
        stored.setncatts({"standard_name": name, "long_name": name, "units": units[name]})
        stored[...] = values


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Without Zarr's own attributes. A list of texts becomes one text, an item a line."""
    kept = {
        key: value
        for key, value in attrs.items()
        if not describes_store(key) and not isinstance(value, dict)
    }
    texts = (k for k, v in kept.items() if isinstance(v, list) and all(type(i) is str for i in v))
    return kept | {key: "\n".join(kept[key]) for key in texts}
