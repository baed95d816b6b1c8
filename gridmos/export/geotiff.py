"""The maps of one time as a Cloud-Optimized GeoTIFF, with one band for each variable."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.cube.choosing import lead_hours
from gridmos.cube.reading import grid_of

BLOCK = 512  # the side of a tile; overviews are added until one tile holds the map
_TAGS = ("title", "source", "source_model", "equations", "references", "comment")


def write_geotiff(maps: xr.Dataset, names: Sequence[str], path: Path) -> None:
    """Overviews are means of the cells that have values. Direction is that of the mean vector."""
    import rasterio
    import rasterio.shutil
    from rasterio.io import MemoryFile

    grid = grid_of(maps)
    levels = int(max(np.ceil(np.log2(max(grid.shape) / BLOCK)), 0))
    profile = {
        "driver": "GTiff",
        "height": grid.y.size,
        "width": grid.x.size,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.crs.to_wkt(),
        "transform": rasterio.Affine(*grid.transform),
        "tiled": True,
        "interleave": "band",
    }

    def draft(file: str, arrays: Sequence[xr.DataArray]) -> None:
        with rasterio.open(file, "w", count=len(arrays), **profile) as tiff:
            for band, array in enumerate(arrays, 1):
                tiff.write(array.values.astype(np.float32), band)
                _describe(tiff, band, array)
            tiff.update_tags(**_tags(maps))
            tiff.build_overviews([2 << k for k in range(levels)], rasterio.enums.Resampling.average)

    # GDAL works in memory alone, because it does not always say when a write to a disk fails.
    with MemoryFile() as first, MemoryFile() as second, MemoryFile() as finished:
        plain, vectors = first.name, second.name
        draft(plain, [maps[name] for name in names])
        if "direction" in names and levels:
            draft(vectors, _vector(maps))
            for level in range(levels):
                with rasterio.open(vectors, overview_level=level) as means:
                    direction: Array = wind.direction(*means.read()).astype(np.float32)
                with rasterio.open(plain, "r+", overview_level=level) as overview:
                    overview.write(direction, names.index("direction") + 1)
        options = {"compress": "deflate", "blocksize": BLOCK, "overviews": "force_use_existing"}
        rasterio.shutil.copy(plain, finished.name, driver="COG", bigtiff="if_safer", **options)
        path.write_bytes(finished.getbuffer())


def _vector(maps: xr.Dataset) -> list[xr.DataArray]:
    """u and v; or, where the cube lacks them, the direction's unit vector."""
    if "u" in maps and "v" in maps:
        return [maps["u"], maps["v"]]
    angle = maps["direction"]
    return [angle.copy(data=part) for part in wind.components(1, angle.values)]


def _describe(tiff: Any, band: int, array: xr.DataArray) -> None:
    tiff.set_band_description(band, str(array.name))
    tiff.set_band_unit(band, array.attrs.get("units", ""))
    keys = ("standard_name", "long_name", "units")
    tiff.update_tags(band, **{key: array.attrs[key] for key in keys if key in array.attrs})


def _tags(maps: xr.Dataset) -> dict[str, str]:
    init = pd.Timestamp(maps["init_time"].values[()])
    tags = {key: str(maps.attrs[key]) for key in _TAGS if key in maps.attrs}
    tags["init_time"] = f"{init.isoformat()}Z"
    tags["valid_time"] = f"{(init + maps['lead_time'].values[()]).isoformat()}Z"
    tags["lead_hours"] = f"{lead_hours(maps):g}"
    return tags | ({"member": str(maps["member"].item())} if "member" in maps.coords else {})
