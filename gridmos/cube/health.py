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
from gridmos.geometry.grid import wrap
from gridmos.ingest.unwritten import LARGE_MAP
from gridmos.model.names import BACKUP, SUPPORT, products_in
from gridmos.model.predictands import PREDICTANDS, predictand_in

Bounds = tuple[float, float]
# For the variables that their predictand does not bound. Raw octant probabilities pass 0 and 1.
_BY_STANDARD_NAME = {"air_pressure_at_mean_sea_level": (850, 1100)}
_BY_UNITS: dict[str, Bounds] = {"degree": (0, 360), "1": (-1, 2)}
_ANY = (-np.inf, np.inf)
# In a storm, a high percentile lies far above a forecast that is itself plausible.
_TAIL = 3
SLACK = 1  # percent of its cells that a whole map may lack, beyond what the fullest map lacks


class Health(NamedTuple):
    missing_percent: float = 100.0
    implausible: int = 0
    damaged_chunks: int = 0
    calm: bool = False  # the wind is zero in every cell of a large map
    detail: str = ""  # the first thing that is wrong, and where


def plausible(variables: Mapping[str, Mapping[str, Any]]) -> dict[str, Bounds]:
    """The lowest and highest believable value of each variable."""
    known: dict[str, Bounds] = {SUPPORT: (0, 1), BACKUP: (0, 1)}
    for predictand in PREDICTANDS.values():
        for one in (one for one in predictand.variables if np.isfinite(one.largest)):
            known[one.name] = (max(one.lowest, -one.largest), one.largest)
        known |= {f"{name}_sd": (0, predictand[name].largest) for name in predictand.with_sd}
        for product in products_in(variables, predictand):
            low, high = known[product.output]
            in_the_tail = (_TAIL * low, _TAIL * high)
            known[product.name] = in_the_tail if product.kind == "percentile" else (0, 1)
    return {
        name: known.get(name)
        or _BY_STANDARD_NAME.get(attrs.get("standard_name", ""))
        or _BY_UNITS.get(attrs.get("units", ""), _ANY)
        for name, attrs in variables.items()
    }


def implausible(layout: CubeLayout, name: str, values: Array) -> tuple[int, str]:
    """How many of a map's values are beyond belief; and the worst of them, with its place."""
    low, high = plausible(layout.variables)[name]
    rows, columns = np.nonzero((values < low) | (values > high) | np.isinf(values))
    if not rows.size:
        return 0, ""
    worst = np.argmax(np.abs(values[rows, columns]))
    row, column, grid = rows[worst], columns[worst], layout.grid
    lon, lat = (float(one[0]) for one in grid.to_lon_lat(grid.x[[column]], grid.y[[row]]))
    lon = float(wrap(np.array(lon)))
    place = f"{abs(lat):.2f}{'S' if lat < 0 else 'N'} {abs(lon):.2f}{'W' if lon < 0 else 'E'}"
    value = values[row, column]
    limit = f"below {low:g}" if value < low else f"above {high:g}"
    return rows.size, f"{name} is {value:.4g} at {place}, {limit}"


def examine(shared: tuple[Folder | xr.Dataset, CubeLayout], case: Case) -> Health:
    """One time's maps. A variable that is derived, as direction is, may be missing by right."""
    cube, layout = shared
    predictand = predictand_in(layout.variables)
    derived = {name for one in PREDICTANDS.values() for name in one.derived}
    counted = predictand.outputs if predictand else {*layout.variables} - derived
    missing, too_large, damaged, calm = 0.0, 0, 0, False
    losses, extremes = [], []
    for name in layout.variables:
        if isinstance(cube, Folder):
            values, lost = _stored(cube, layout, case, name)
            damaged += len(lost)
            losses += [f"{key} is lost or damaged" for key in lost]
        else:
            at = dict(zip(layout.dims, layout.index(case), strict=False))
            one = cube[name].isel(at, missing_dims="ignore")
            values = one.compute(scheduler="synchronous").values
        count, worst = implausible(layout, name, values)
        too_large += count
        extremes += [worst] if count else []
        if name in counted:
            missing = max(missing, _missing_percent(values))
        if name in ("speed", "gust") and values.size >= LARGE_MAP:
            calm = calm or bool(np.fmax.reduce(values, axis=None) == 0)
    return Health(
        missing_percent=missing,
        implausible=too_large,
        damaged_chunks=damaged,
        calm=calm,
        detail=next(iter([*losses, *extremes]), ""),
    )


def missing_percent(shared: tuple[Folder, CubeLayout], case: Case) -> float:
    """Of the cells of a stored map of the predictand's main scalar."""
    folder, layout = shared
    predictand = predictand_in(layout.variables)
    assert predictand is not None
    return _missing_percent(_stored(folder, layout, case, predictand.scalar)[0])


def _missing_percent(values: Array) -> float:
    return 100 * (np.count_nonzero(np.isnan(values)) / values.size)


def _stored(folder: Folder, layout: CubeLayout, case: Case, name: str) -> tuple[Array, list[str]]:
    """A map, and the keys of its lost or damaged chunks. Zarr reads a lost one as missing."""
    values, lost = np.full(layout.grid.shape, np.nan, np.float32), []
    for key, rows, columns in layout.tiles(case, name, 0):
        part, tile = values[rows, columns], _tile(folder.get(key) or b"", layout)
        if tile is None:
            lost.append(key)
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
