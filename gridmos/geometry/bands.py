"""Bands of rows that are small enough to stay in the processor's cache.

A forecast makes some fifty arrays from each case. Made whole, each would go out to memory and
come back; made a band at a time, they cost less time and next to no memory.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gridmos.geometry.mesh import Reach

BAND_CELLS = 1 << 18
LEAST_ROWS = 16  # so that the rows which stencils borrow from each side stay a small share


def row_bands(shape: tuple[int, int], reach: Reach) -> list[slice]:
    """Bands of equal height. What may look anywhere gets the whole grid as one."""
    count = min(round(shape[0] * shape[1] / BAND_CELLS), shape[0] // LEAST_ROWS)
    edges = np.linspace(0, shape[0], 2 if reach.everywhere else max(count, 1) + 1).round()
    return [slice(int(top), int(bottom)) for top, bottom in pairwise(edges)]
