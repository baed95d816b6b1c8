"""Wind roses: how often the wind blows from each direction, and how hard."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.verification.pairs import by_method, values
from gridmos.verification.sums import stacked

SPEEDS = (2, 4, 6, 9, 12)  # between the classes, in m s-1
# Reports come in tens of degrees, which 16 sectors would share out unevenly.
SECTORS = 12
_CELLS = SECTORS * (len(SPEEDS) + 1)  # the cell after these is for calm and variable winds


def rose_sums(pairs: pd.DataFrame) -> pd.DataFrame:
    """By method and cell of the rose, the counts of its `forecast` and of the `observed` winds."""
    parts = {}
    for method, rows in by_method(pairs):
        rows = rows[rows["speed"].notna() & rows["obs_speed"].notna()]
        if len(rows):
            counts = {
                "forecast": rose_counts(*values(rows, ["speed", "direction"]).T),
                "observed": rose_counts(*values(rows, ["obs_speed", "obs_direction"]).T),
            }
            parts[method,] = pd.DataFrame(counts).rename_axis("cell")
    return stacked(parts, ["method"])


def rose_counts(speed: Array, direction: Array) -> Array:
    blowing = (speed > 0) & ~np.isnan(direction)
    sector = np.floor(direction * SECTORS / 360 + 0.5) % SECTORS
    cell = np.where(blowing, np.digitize(speed, SPEEDS) * SECTORS + sector, _CELLS)
    return np.bincount(cell.astype(int), minlength=_CELLS + 1)


def rose_shares(counts: Array) -> Array:
    """The percentage of all cases in each of (speed class, sector clockwise from north)."""
    return np.asarray(100 * counts[:_CELLS].reshape(-1, SECTORS) / max(counts.sum(), 1))
