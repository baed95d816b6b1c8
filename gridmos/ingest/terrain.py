"""Terrain and land masks from files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridmos.core.errors import InputError, warn
from gridmos.ingest.archive import Archive
from gridmos.ingest.inputs import as_paths, open_archive
from gridmos.ingest.selection import Selection
from gridmos.ingest.vocabulary import STATIC
from gridmos.sites.surface import Map, Surface
from gridmos.storage.files import PathLike

Terrain = PathLike | Sequence[PathLike] | Surface | None


def surface_of_archive(archive: Archive) -> Surface:
    found = {name: archive.read_static(name) for name in STATIC if name in archive.static}
    for name, values in found.items():
        if (masked := np.isnan(values)).any():
            warn(f"{archive.name}: {name} is missing in {masked.mean():.0%}, taken as sea.")
            values[masked] = 0
    return Surface({name: Map(archive.grid, values) for name, values in found.items()})


def read_surface(paths: Terrain) -> Surface:
    """Each file may have a grid of its own."""
    if isinstance(paths, Surface):
        return paths
    surface = Surface()
    for path in as_paths(paths) if paths else ():
        archive = open_archive(path, Selection())
        if not archive.static:
            raise InputError(
                next(iter(archive.unusable.values()), "")
                or f"{path} holds no terrain or land mask. Give a file with a variable "
                "named elevation, orog or lsm."
            )
        surface = surface_of_archive(archive).over(surface)
    return surface
