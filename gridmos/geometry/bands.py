"""A target grid in bands of rows, each with the rows of the input that it is made from.

A forecast makes some fifty arrays from each case. Made a band at a time, they take little memory,
and more of them stay in the processor's cache. Smaller bands lose as much again to the interpreter.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridmos.geometry.bilinear import Identity, Interpolator
from gridmos.geometry.mesh import Reach

BAND_CELLS = 1 << 18
SHARED_CELLS = 1 << 17
LEAST_ROWS = 16  # so that the rows which stencils borrow from each side stay a small share
MOST_OVERLAP = 2  # where one grid lies askew on the other, the bands need the same input rows


@dataclass(frozen=True, eq=False)
class Band:
    rows: slice  # of the target
    cells: slice  # the same, counted through the flat target
    source_rows: slice  # of the input's window
    to_band: Interpolator | Identity  # takes maps of just those rows
    shares_input: bool  # every band has the same `source_rows`


def bands_of(
    shape: tuple[int, int], to_target: Interpolator | Identity, reach: Reach
) -> list[Band]:
    """Bands of equal height. What may look anywhere gets the whole grid as one.

    A small input is not cut: all the bands share it.
    """
    (ny, nx), (height, width) = shape, to_target.mesh.window.shape
    wanted = min(round(max(ny * nx, height * width) / BAND_CELLS), ny // LEAST_ROWS)
    count = 1 if reach.everywhere else max(wanted, 1)
    shared = count > 1 and height * width <= SHARED_CELLS and isinstance(to_target, Interpolator)
    while True:
        bands = []
        for top, bottom in pairwise(np.linspace(0, ny, count + 1).round().astype(int).tolist()):
            cells = slice(top * nx, bottom * nx)
            rows = slice(0, height) if shared else to_target.rows_of(cells)
            bands.append(Band(slice(top, bottom), cells, rows, to_target.part(cells, rows), shared))
        used = sum(band.source_rows.stop - band.source_rows.start for band in bands)
        if shared or used <= MOST_OVERLAP * height:
            return bands
        count //= 2
