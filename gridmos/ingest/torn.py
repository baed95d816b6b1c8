"""A NetCDF file that was given its full length before its content holds zeros in place of the rest.

A map is *torn* if a long run of its stored zeros is cut out of real values. A map that is all
zeros shows nothing by itself, since an idealised wind may be so: the rest of its file decides.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo
from gridmos.ingest.unwritten import LARGE_MAP, as_missing, is_borne_out, rim_of

SUSPECT_RUN, LONG_RUN = 16, 64  # zeros in a row: worth a look at the whole map, and at their rim
COMPRESSORS = ("zlib", "szip", "zstd", "bzip2", "blosc")


def can_tear(variable: Any) -> bool:
    """Of a netCDF4.Variable. The library itself refuses zeros in place of a compressed chunk."""
    is_large = variable.ndim > 1 and math.prod(variable.shape[-2:]) >= LARGE_MAP
    is_compressed = any(map((variable.filters() or {}).get, COMPRESSORS))
    return is_large and not is_compressed and np.dtype(variable.dtype).kind in "iuf"


def read_checked(
    variable: Any, index: tuple[int | slice, ...], *, known: Memo, where: str
) -> Array:
    """Part of a variable that `can_tear`, with NaN where it was never written.

    `known` keeps what is found, so that true calms are looked into only once.
    """
    values = np.asarray(variable[index])
    zero = values == 0
    if not zero.any():
        return values
    along = [np.atleast_1d(np.arange(variable.shape[k])[part]) for k, part in enumerate(index)]
    zero = zero.reshape([len(steps) for steps in along])
    # Of a run that barely enters a window, only a corner shows.
    suspect = _has_run(zero) | zero[..., 0, 0] | zero[..., -1, -1]
    holes = np.zeros(zero.shape, bool)
    for at in map(tuple, np.argwhere(suspect)):
        place = tuple(int(steps[k]) for steps, k in zip(along[:-2], at, strict=True))
        if known.get((where, place), partial(_is_unwritten, variable, place, known, where)):
            holes[at] = _holes(variable, place)[np.ix_(*along[-2:])]
    return as_missing(values, holes.reshape(values.shape), where)


def _has_run(zero: Array) -> Array:
    """For each map, whether SUSPECT_RUN cells in a row are true."""
    run, length = zero.reshape(*zero.shape[:-2], -1), 1
    while length < SUSPECT_RUN:
        run, length = run[..., length:] & run[..., :-length], 2 * length
    return np.asarray(run.any(axis=-1))


def _is_unwritten(variable: Any, place: tuple[int, ...], known: Memo, where: str) -> bool:
    values = variable[(*place, ...)]
    if values.any():
        return bool(_has_run(values == 0)) and _is_torn(values, _tile(variable))
    return known.get(where, lambda: _stops_short(variable))


def _is_torn(values: Array, tile: Sequence[int]) -> bool:
    longest = max(_runs(values, tile), key=len, default=np.empty(0, int))
    # One row alone is zero at a pole, or on the axis of an idealised flow.
    if longest.size < LONG_RUN or 0 <= longest.size - values.shape[1] <= 2:
        return False
    zeros = np.zeros(values.shape, bool)
    zeros.flat[longest] = True
    # Around true zeros lie more zeros or, in coarsely packed data, values one step from zero.
    rim = np.abs(rim_of(values, zeros).astype(float))
    if is_borne_out(rim, 0):
        return False
    step = np.diff(np.unique(values[np.isfinite(values)]).astype(float)).min(initial=np.inf)
    return bool(np.mean(rim < 1.5 * step) < 3 / 4)


def _stops_short(variable: Any) -> bool:
    """Whether the file shows that this variable's maps of zeros were never written."""
    file = variable.group()
    with open(file.filepath(), "rb") as stream:
        stream.seek(-LONG_RUN, os.SEEK_END)
        ends_in_zeros = not any(stream.read())
    is_varied = np.unique(variable[(0,) * (variable.ndim - 2) + (...,)]).size > LONG_RUN
    if ends_in_zeros and (is_varied or file.data_model.startswith("NETCDF3")):
        return True
    alike = (one for one in file.variables.values() if one.dimensions == variable.dimensions)
    return any(_has_torn_end(one) for one in alike if can_tear(one))


def _has_torn_end(variable: Any) -> bool:
    """Only the first of each series of maps that end in zeros is read."""
    ends = ~variable[..., -1, -SUSPECT_RUN:].any(axis=-1)
    firsts = np.flatnonzero(np.diff(np.ravel(ends).astype(int), prepend=0) == 1)
    places = (np.unravel_index(first, variable.shape[:-2]) for first in firsts)
    return any(_is_torn(variable[(*place, ...)], _tile(variable)) for place in places)


def _holes(variable: Any, place: tuple[int, ...]) -> Array:
    """The long runs of zeros; and the cell at each end, of which only some bytes may be there."""
    values = variable[(*place, ...)]
    holes = np.zeros(values.shape, bool)
    for run in _runs(values, _tile(variable), margin=1):
        holes.flat[run] = True
    return holes


def _tile(variable: Any) -> Sequence[int]:
    """The rows and columns of a map that are stored together."""
    chunks = variable.chunking()
    return tuple((chunks if isinstance(chunks, list) else variable.shape)[-2:])


def _runs(values: Array, tile: Sequence[int], margin: int = 0) -> list[Array]:
    """The flat indexes of each suspect run of a map's zeros, as they lie in the file."""
    rows, columns = np.arange(values.shape[0])[:, None], np.arange(values.shape[1])
    tiles = rows // tile[0] * values.shape[1] + columns // tile[1]
    order = np.argsort(tiles, axis=None, kind="stable")
    edges = np.flatnonzero(np.diff((values == 0).ravel()[order], prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    kept = np.flatnonzero(stops - starts >= SUSPECT_RUN)
    return [order[max(starts[k] - margin, 0) : stops[k] + margin] for k in kept]
