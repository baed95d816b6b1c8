"""Terrain and land masks from files."""

from __future__ import annotations

import numpy as np

from gridmos.core.errors import InputError, warn
from gridmos.ingest.archive import Archive
from gridmos.ingest.inputs import Inputs, as_inputs, open_archive
from gridmos.ingest.selection import Selection
from gridmos.ingest.vocabulary import STATIC
from gridmos.sites.surface import Map, Surface

Terrain = Inputs | Surface | None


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
    for one in (
        () if paths is None or (isinstance(paths, list | tuple) and not paths) else as_inputs(paths)
    ):
        archive = open_archive(one, Selection())
        if not archive.static:
            raise InputError(
                next(iter(archive.unusable.values()), "")
                or f"{archive.name} holds no terrain or land mask. Give a file with a variable "
                "named elevation, orog or lsm."
            )
        surface = surface_of_archive(archive).over(surface)
    return surface
