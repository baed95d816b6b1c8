"""A group's attributes under the GeoZarr conventions proj, spatial and multiscales, version 0.1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gridmos.geometry.grid import Grid

UUIDS = {
    "proj": "f17cb550-5864-4468-aeb7-f3180cfb622f",
    "spatial": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4",
    "multiscales": "d35379db-88df-4056-af3a-620245f8e347",
}
SCHEMA = "https://raw.githubusercontent.com/zarr-conventions/{}/refs/tags/v0.1/schema.json"


def group_attrs(grid: Grid, pyramid: Sequence[Mapping[str, Any]] = ()) -> dict[str, Any]:
    """`pyramid` holds the entries of `levels`, if the group has overviews."""
    dx, _, west, _, dy, north = grid.transform
    attrs = {
        "proj:wkt2": grid.crs.to_wkt(),
        "spatial:dimensions": list(grid.dims),
        "spatial:bbox": [west, north + dy * grid.y.size, west + dx * grid.x.size, north],
        "spatial:registration": "pixel",
        **_placement(grid),
    }
    if pyramid:
        attrs["multiscales"] = {"layout": list(pyramid), "resampling_method": "average"}
    used = [name for name in UUIDS if pyramid or name != "multiscales"]
    declared = [{"name": n, "uuid": UUIDS[n], "schema_url": SCHEMA.format(n)} for n in used]
    return attrs | {"zarr_conventions": declared}


def levels(arrays: Mapping[str, Grid], outer_axes: int) -> list[dict[str, Any]]:
    """One variable's entries, from its arrays' paths: each has cells twice as wide as the last.

    An asset must be a child of the group. The full resolution lies in the group itself, where
    xarray looks for it, so the assets are arrays and not groups.
    """
    entries = [{"asset": path, **_placement(grid)} for path, grid in arrays.items()]
    for level, entry in enumerate(entries[1:], 1):
        scale = [1.0] * outer_axes + [2.0**level] * 2
        entry["derived_from"] = entries[0]["asset"]
        entry["transform"] = {"scale": scale, "translation": [0.0] * len(scale)}
    return entries


def overview_count(attrs: Mapping[str, Any]) -> int:
    entries = attrs.get("multiscales", {}).get("layout", ())
    return len({entry["transform"]["scale"][-1] for entry in entries if "derived_from" in entry})


def is_geozarr(key: str) -> bool:
    return key in ("multiscales", "zarr_conventions") or key.startswith(("proj:", "spatial:"))


def _placement(grid: Grid) -> dict[str, Any]:
    return {"spatial:transform": list(grid.transform), "spatial:shape": list(grid.shape)}
