"""Terrain and land masks from files."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gridmos.core.errors import InputError, warn
from gridmos.ingest.archive import Archive
from gridmos.ingest.geotiff import is_geotiff, read_geotiff
from gridmos.ingest.inputs import Inputs, as_inputs, open_archive
from gridmos.ingest.selection import Selection
from gridmos.ingest.vocabulary import STATIC
from gridmos.sites.surface import Map, Surface

Terrain = Inputs | Surface | None


def surface_of_archive(archive: Archive) -> Surface:
    found = {name: archive.read_static(name) for name in STATIC if name in archive.static}
    maps = {name: Map(archive.grid, values) for name, values in found.items()}
    return _with_voids_as_sea(maps, archive.name)


def _with_voids_as_sea(maps: dict[str, Map], source: str) -> Surface:
    for name, one in maps.items():
        if (masked := np.isnan(one.values)).any():
            warn(f"{source}: {name} is missing in {masked.mean():.0%}, taken as sea.")
            one.values[masked] = 0
    return Surface(maps)


def read_surface(paths: Terrain) -> Surface:
    """Each file may have a grid of its own. A later file's map replaces an earlier one's."""
    if isinstance(paths, Surface):
        return paths
    surface = Surface()
    if paths is None or (isinstance(paths, list | tuple) and not paths):
        return surface
    for one in as_inputs(paths):
        if isinstance(one, str) and is_geotiff(one):
            found = _with_voids_as_sea(read_geotiff(one), one)
            for name in found.maps.keys() & surface.maps.keys():
                warn(f"{one} replaces the {name} of an earlier file. Join tiles into one file.")
        else:
            found = _read_static(one)
        surface = found.over(surface)
    return surface


def _read_static(one: str | xr.Dataset) -> Surface:
    archive = open_archive(one, Selection())
    if not archive.static:
        raise InputError(
            next(iter(archive.unusable.values()), "")
            or f"{archive.name} holds no terrain or land mask. Give a file with a variable "
            "named elevation, orog or lsm."
        )
    return surface_of_archive(archive)
