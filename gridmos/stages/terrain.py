"""Terrain for any grid, fetched from a public archive."""

from __future__ import annotations

import xarray as xr

from gridmos.core.errors import InputError, quietly, require
from gridmos.ingest.live.elevation import terrain_around
from gridmos.ingest.live.services import terrain_service
from gridmos.ingest.targets import Target, target_grid
from gridmos.storage.files import NETCDF_LOCK, PathLike, new_file, refuse_existing


def fetch_terrain(
    *,
    grid: Target,
    resolution: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Fetch heights and a land mask that cover a grid and 45 km round it.

    They come from the Copernicus elevation model, at 30 seconds of arc (about 1 km), or at the
    grid's own spacing if that is finer. It needs the ``geotiff`` extra.

    Parameters
    ----------
    grid
        ``"ndfd"``, ``"nbm"`` or ``"hrrr"``, a file or Dataset on the grid, or a box as
        ``(west, south, east, north)``.
    resolution
        The spacing of a box, in degrees.
    out
        Also write the result, as ``.nc``.
    overwrite
        Replace ``out`` if it exists.

    Returns
    -------
    xarray.Dataset
        ``terrain`` in metres, and ``land``, which is 0 on the sea, lakes and wide rivers. It, or
        its file, serves as the ``terrain`` of other functions.

    Examples
    --------
    This one needs the network.

    >>> kyushu = gridmos.fetch_terrain(grid=(129, 30.5, 132.5, 34.5))  # doctest: +SKIP
    """
    require("rasterio", extra="geotiff", purpose="Fetching terrain")
    if out is not None:
        if not str(out).lower().endswith((".nc", ".nc4")):
            raise InputError(f"{out}: terrain is written as NetCDF. End the name in .nc.")
        refuse_existing(out, overwrite=overwrite)
    with quietly():  # what is said of the output's grid does not hold for terrain
        target = target_grid(grid, None, resolution)
    terrain = terrain_around(target, terrain_service())
    if out is not None:
        packed = {name: {"zlib": True, "shuffle": True} for name in terrain.data_vars}
        with new_file(out, overwrite=overwrite) as draft, NETCDF_LOCK:
            terrain.to_netcdf(draft, engine="netcdf4", encoding=packed)
    return terrain
