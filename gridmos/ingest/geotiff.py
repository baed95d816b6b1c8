"""Heights or a land mask in a GeoTIFF."""

from __future__ import annotations

import math
import re
import warnings
from typing import Any

import numpy as np
import pyproj

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, require
from gridmos.core.units import conversion
from gridmos.geometry.grid import Grid
from gridmos.sites.surface import Map, builtin_land
from gridmos.storage.files import is_web, local_copy, locate, open_binary, reading

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_BANDS = {"terrain": r"terrain|elev|orog|height|alti|\bdem\b", "land": r"land|lsm"}
_VOIDS = (-9999, -32767, -32768)  # which files often do not declare
_HEIGHTS = (-11_100, 9000)  # m, from the floor of the sea


def is_geotiff(path: str) -> bool:
    if path.lower().partition("?")[0].endswith((".tif", ".tiff")):
        return True
    system, inner = locate(path)
    if is_web(path) or not system.isfile(inner):
        return False
    with open_binary(path) as file:
        return file.read(4) in _SIGNATURES


def read_geotiff(path: str) -> dict[str, Map]:
    """The "terrain", the "land" or both, with NaN where the file has no value."""
    rasterio = require("rasterio", extra="geotiff", purpose=f"{path}: GeoTIFF")
    with open_binary(path) as file:
        if file.read(4) not in _SIGNATURES:
            raise InputError(f"{path} is not a TIFF file. Check how it was made.")
    local = local_copy(path)
    try:
        with warnings.catch_warnings(), reading(local):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(local, driver="GTiff") as tiff:
                grid = _grid(tiff, path)
                bands = _bands(tiff, path)
                maps = {name: _values(tiff, band, grid, path) for name, band in bands.items()}
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} cannot be read as GeoTIFF ({error}). Check the file.") from error
    if "" in maps:  # a band with no name is a mask if it lies within 0 and 1
        values = maps.pop("")
        maps["terrain" if ((values < 0) | (values > 1)).any() else "land"] = values
    for name, values in maps.items():
        (_check_heights if name == "terrain" else _check_land)(Map(grid, values), path)
    note(f"{path}: read as {' and '.join(maps)}, on {grid}")
    return {name: Map(grid, values) for name, values in maps.items()}


def _grid(tiff: Any, path: str) -> Grid:
    """The file's cells, north up. Too many are merged in squares."""
    remedy = "Convert it, as with: gdalwarp -t_srs EPSG:4326 IN.tif OUT.tif"
    if tiff.crs is None or tiff.transform.is_identity:
        raise InputError(f"{path} does not say where it lies. Give a TIFF with a projection.")
    crs, place = pyproj.CRS(tiff.crs.to_wkt()).to_2d(), tiff.transform
    if place.b or place.d or place.a < 0:
        raise InputError(f"{path} is turned or mirrored. {remedy}")
    if crs.axis_info[0].unit_name not in ("metre", "degree"):
        raise InputError(f"{path} has axes in {crs.axis_info[0].unit_name}. {remedy}")
    if min(tiff.shape) < 2:
        raise InputError(f"{path} has only one row or column. Give a map.")
    step = math.ceil(math.sqrt(tiff.height * tiff.width / limits.GRID_CELLS))
    rows, columns = (max(size // step, 2) for size in tiff.shape)
    x = place.c + place.a * tiff.width / columns * (np.arange(columns) + 0.5)
    y = place.f + place.e * tiff.height / rows * (np.arange(rows) + 0.5)
    return Grid(crs.to_wkt(), x, np.sort(y)[::-1])


def _bands(tiff: Any, path: str) -> dict[str, int]:
    """The bands, by what their descriptions say they hold. A lone one needs no description."""
    found = {
        name: band
        for band, description in zip(tiff.indexes, tiff.descriptions, strict=True)
        for name, words in _BANDS.items()
        if re.search(words, (description or "").lower())
    }
    if not found and tiff.count > 1:
        raise InputError(
            f"{path} has {tiff.count} bands, and none is described as terrain or land. "
            "Give a file with one band of heights, not a picture of them."
        )
    is_clear = found and len(set(found.values())) == len(found)  # unlike "height of the land"
    return found if is_clear else {"": 1}


def _values(tiff: Any, band: int, grid: Grid, path: str) -> Array:
    from rasterio.enums import Resampling

    stored = tiff.read(band, out_shape=grid.shape, masked=True, resampling=Resampling.average)
    values = stored.astype("float32").filled(np.nan)
    values[np.isin(values, _VOIDS)] = np.nan
    values = values * np.float32(tiff.scales[band - 1]) + np.float32(tiff.offsets[band - 1])
    units = (tiff.units[band - 1] or "1").replace("US survey ", "")
    if units != "1":
        values *= conversion(units, "m", where=path)[0]
    return np.asarray(values if tiff.transform.e < 0 else values[::-1])


def _check_heights(terrain: Map, path: str) -> None:
    odd = terrain.values[(terrain.values < _HEIGHTS[0]) | (terrain.values > _HEIGHTS[1])]
    if odd.size:
        raise InputError(
            f"{path} holds {odd[0]:g}, which is no height in metres. State its units or its mark "
            "for a missing value, as with gdal_edit -units ft or -a_nodata."
        )


def _check_land(land: Map, path: str) -> None:
    """Refuse classes of cover, and a mask of water, which is one of land turned inside out."""
    step = max(land.grid.shape) // 200 + 1
    x, y = np.meshgrid(land.grid.x[::step], land.grid.y[::step])
    lon, lat = land.grid.to_lon_lat(x, y)
    values, coasts = land.values[::step, ::step], builtin_land()
    known = np.isfinite(values) & np.isfinite(lon)
    rows = np.rint((lat[known] - coasts.grid.y[0]) / coasts.grid.dy).astype(int)
    columns = np.rint((lon[known] - coasts.grid.x[0]) / coasts.grid.dx).astype(int)
    shipped = coasts.values[rows.clip(0, coasts.grid.y.size - 1), columns % coasts.grid.x.size]
    is_opposite = 4 * np.sum(shipped != (values[known] >= 0.5)) > 3 * known.sum()
    if is_opposite or ((land.values < 0) | (land.values > 1)).any():
        raise InputError(
            f"{path} does not look like a land mask of this place. Give one that is 1 on land "
            "and 0 on water."
        )
