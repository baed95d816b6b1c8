"""A group's attributes under the GeoZarr conventions proj, spatial and multiscales, version 0.1."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from gridmos.geometry.grid import Grid

UUIDS = {
    "proj": "f17cb550-5864-4468-aeb7-f3180cfb622f",
    "spatial": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4",
    "multiscales": "d35379db-88df-4056-af3a-620245f8e347",
}
SCHEMA = "https://raw.githubusercontent.com/zarr-conventions/{}/refs/tags/v0.1/schema.json"


def group_attrs(grid: Grid, levels: Mapping[str, Grid]) -> dict[str, Any]:
    """`levels` holds the grids of the group and of its overviews, by their paths."""
    has_overviews = len(levels) > 1
    dx, _, west, _, dy, north = grid.transform
    attrs = {
        "proj:wkt2": grid.crs.to_wkt(),
        "proj4": _proj_string(grid),
        "spatial:dimensions": list(grid.dims),
        "spatial:bbox": [west, north + dy * grid.y.size, west + dx * grid.x.size, north],
        "spatial:registration": "pixel",
        **_placement(grid),
    }
    if grid.geographic:  # given WKT alone, OpenLayers mistakes the units, and so the level
        attrs["proj:code"] = "EPSG:4326"
    if has_overviews:
        attrs["multiscales"] = {"layout": _pyramid(levels), "resampling_method": "average"}
    used = [name for name in UUIDS if has_overviews or name != "multiscales"]
    declared = [{"name": n, "uuid": UUIDS[n], "schema_url": SCHEMA.format(n)} for n in used]
    return attrs | {"zarr_conventions": declared}


def _pyramid(levels: Mapping[str, Grid]) -> list[dict[str, Any]]:
    """Each level has cells twice as wide as the last.

    The full grid lies in the root, where xarray looks for it. The convention's schema can name
    only the root's children, but its clients know the root by the empty path. ("." hides the
    full grid from OpenLayers.)
    """
    entries = [{"asset": path, **_placement(grid)} for path, grid in levels.items()]
    for level, entry in enumerate(entries[1:], 1):
        entry["derived_from"] = entries[0]["asset"]
        entry["transform"] = {"scale": [2.0**level] * 2, "translation": [0.0, 0.0]}
    return entries


def overview_count(attrs: Mapping[str, Any]) -> int:
    entries = attrs.get("multiscales", {}).get("layout", ())
    return len({entry["transform"]["scale"][-1] for entry in entries if "derived_from" in entry})


def is_geozarr(key: str) -> bool:
    own = ("multiscales", "zarr_conventions", "proj4")
    return key in own or key.startswith(("proj:", "spatial:"))


def _proj_string(grid: Grid) -> str:
    """For browsers: proj4js misreads the WKT of Mercator, rotated and some polar grids."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You will likely lose important projection information")
        return str(grid.crs.to_proj4())


def _placement(grid: Grid) -> dict[str, Any]:
    return {"spatial:transform": list(grid.transform), "spatial:shape": list(grid.shape)}
