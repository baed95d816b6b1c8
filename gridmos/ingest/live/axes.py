"""Whether a file's u and v lie along the axes that its flag states, judged by its own direction."""

from __future__ import annotations

import numpy as np

from gridmos.core.errors import InputError, warn
from gridmos.geometry.grid import Window
from gridmos.geometry.mesh import Mesh
from gridmos.ingest.live.indexes import Index
from gridmos.ingest.live.messages import RangeReader

FIELDS = ("u@10m", "v@10m", "direction@10m")
ROWS = 32  # across the middle of the grid
# Only in a real wind, and where the two norths differ, can one be told from the other.
LEAST_SPEED, LEAST_DEGREES, LEAST_CELLS = 2.0, 3.0, 100


def check_axes(index: Index, reader: RangeReader) -> None:
    """Warn if the direction in a file disagrees with its u and v, as `reader` takes them."""
    promised = {promise.field: promise for promise in index.promises}
    if reader.source.winds or reader.grid.geographic or not promised.keys() >= set(FIELDS):
        return
    height, width = reader.grid.shape
    top = max(height - ROWS, 0) // 2
    window = Window(top, min(top + ROWS, height), 0, width)
    try:
        u, v, direction = reader.read([promised[field] for field in FIELDS], window)
    except InputError:  # the task that needs one of them meets this again
        return
    cosine, sine = Mesh(reader.grid, window).rotation
    between_norths = np.rad2deg(np.arctan2(sine, cosine))
    turn = (direction - np.rad2deg(np.arctan2(-u, -v)) + 180) % 360 - 180
    telling = (np.hypot(u, v) > LEAST_SPEED) & (np.abs(between_norths) > LEAST_DEGREES)
    telling &= np.isfinite(turn)
    if telling.sum() < LEAST_CELLS:
        return
    along_grid = np.median(turn[telling] / between_norths[telling]) > 0.5
    if along_grid != reader.along_grid:
        stated, seen = ("grid", "earth") if reader.along_grid else ("earth", "grid")
        warn(
            f"{index.url} marks u and v as {stated}-relative, and they are read so, but its own "
            f"wind direction agrees with {seen}-relative ones. Directions may be up to "
            f"{np.abs(between_norths).max():.0f} degrees off. To settle it, give a source catalog "
            f'(--source) with winds = "{seen}" or "{stated}".'
        )
