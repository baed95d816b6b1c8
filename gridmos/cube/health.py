"""The state of a cube's maps: missing cells, implausible values and damaged chunks."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.times import Case
from gridmos.cube.folder import Folder
from gridmos.cube.layout import CubeLayout
from gridmos.model.names import BACKUP, SUPPORT, products_in
from gridmos.model.predictands import PREDICTANDS, predictand_in

Bounds = tuple[float, float]
# For the variables that their predictand does not bound. Raw octant probabilities pass 0 and 1.
_BY_STANDARD_NAME = {"air_pressure_at_mean_sea_level": (850, 1100)}
_BY_UNITS: dict[str, Bounds] = {"degree": (0, 360), "1": (-1, 2)}
_ANY = (-np.inf, np.inf)


class Health(NamedTuple):
    missing_percent: float
    implausible: int
    damaged_chunks: int


def plausible(variables: Mapping[str, Mapping[str, Any]]) -> dict[str, Bounds]:
    """The lowest and highest believable value of each variable."""
    known: dict[str, Bounds] = {SUPPORT: (0, 1), BACKUP: (0, 1)}
    for predictand in PREDICTANDS.values():
        for one in (one for one in predictand.variables if np.isfinite(one.largest)):
            known[one.name] = (max(one.lowest, -one.largest), one.largest)
        known |= {f"{name}_sd": (0, predictand[name].largest) for name in predictand.with_sd}
        for product in products_in(variables, predictand):
            known[product.name] = known[product.output] if product.kind == "percentile" else (0, 1)
    return {
        name: known.get(name)
        or _BY_STANDARD_NAME.get(attrs.get("standard_name", ""))
        or _BY_UNITS.get(attrs.get("units", ""), _ANY)
        for name, attrs in variables.items()
    }


def examine(shared: tuple[Folder | xr.Dataset, CubeLayout], case: Case) -> Health:
    """One time's maps. A variable that is derived, as direction is, may be missing by right."""
    cube, layout = shared
    predictand = predictand_in(layout.variables)
    derived = {name for one in PREDICTANDS.values() for name in one.derived}
    counted = predictand.outputs if predictand else {*layout.variables} - derived
    missing, implausible, damaged = 0.0, 0, 0
    for name, (low, high) in plausible(layout.variables).items():
        if isinstance(cube, Folder):
            values, lost = _stored(cube, layout, case, name)
            damaged += lost
        else:
            at = dict(zip(layout.dims, layout.index(case), strict=False))
            one = cube[name].isel(at, missing_dims="ignore")
            values = one.compute(scheduler="synchronous").values
        implausible += int(np.count_nonzero((values < low) | (values > high) | np.isinf(values)))
        if name in counted:
            missing = max(missing, 100 * float(np.isnan(values).mean()))
    return Health(missing, implausible, damaged)


def _stored(folder: Folder, layout: CubeLayout, case: Case, name: str) -> tuple[Array, int]:
    """A map, and how many of its chunks are lost or damaged. Zarr reads a lost one as missing."""
    values, lost = np.full(layout.grid.shape, np.nan, np.float32), 0
    for key, rows, columns in layout.tiles(case, name, 0):
        part, tile = values[rows, columns], _tile(folder.get(key) or b"", layout)
        if tile is None:
            lost += 1
        else:
            part[:] = tile[: len(part), : part.shape[1]]
    return values, lost


def _tile(content: bytes, layout: CubeLayout) -> Array | None:
    stated = int.from_bytes(content[12:16], "little")  # the length, in Blosc's header
    if len(content) >= 16 and stated == len(content):
        with suppress(RuntimeError, ValueError):
            values = np.frombuffer(layout.chunking.compressor().decode(content), "<f4")
            return values.reshape(layout.chunking.tile_shape(layout.grid.shape))
    return None
