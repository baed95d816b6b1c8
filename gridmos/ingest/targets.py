"""The grid of a cube: the input's own, a named one, one from a file, or a bounding box."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pydantic
import pyproj
import xarray as xr

from gridmos.core.errors import InputError, note
from gridmos.geometry.grid import KM_PER_DEGREE, LAT_LON, Box, Grid, check_size, wrap
from gridmos.ingest.cf_grid import first_layout
from gridmos.ingest.discover import grid_of_file
from gridmos.storage import catalog
from gridmos.storage.files import PathLike

Target = PathLike | Sequence[float] | xr.Dataset | xr.DataArray | None
BOX = re.compile(r"[-+\d. ]+(,[-+\d. ]+)+")


class GridEntry(catalog.Settings):
    """`spacing` is in the units of the CRS. The first point is the south-west cell's centre."""

    description: str = ""
    crs: str = LAT_LON
    nx: int = pydantic.Field(ge=2)
    ny: int = pydantic.Field(ge=2)
    spacing: float = pydantic.Field(gt=0)
    first_latitude: float = pydantic.Field(ge=-90, le=90)
    first_longitude: float


def target_grid(target: Target, own: Grid | None, resolution: float | None = None) -> Grid:
    """`resolution`, in degrees, is for a bounding box; by default it is about the input's."""
    if isinstance(target, xr.DataArray):
        target = target.to_dataset(name="target")
    if isinstance(target, np.ndarray):
        target = target.tolist()
    if isinstance(target, Sequence) and (not isinstance(target, str) or BOX.fullmatch(target)):
        if resolution is None:
            resolution = float(f"{own.spacing_km / KM_PER_DEGREE:.2g}") if own else 0.1
            note(f"The box is gridded at {resolution:g} degrees; --resolution changes that.")
        return _box_grid(checked_box(target, "--grid"), resolution)
    if resolution is not None:
        raise InputError("--resolution is for a bounding box. Give --grid WEST,SOUTH,EAST,NORTH.")
    if isinstance(target, xr.Dataset):
        grid = first_layout(target, "the target dataset").grid
    elif target is not None:
        path = catalog.find("grids", target)
        grid = _described(path) if path.lower().endswith(".toml") else grid_of_file(path)
    elif own is None:
        raise InputError("There is no grid to write on. Give one with --grid.")
    else:
        grid = own
    if not grid.even:
        note("Gaussian latitudes are uneven, so the output is interpolated to even ones.")
    return grid.evened()


def checked_box(given: Sequence[float] | str, where: str) -> Box:
    """From four numbers, or from the text that the command line takes."""
    shown = f"'{given}'" if isinstance(given, str) else given
    refusal = InputError(f"{where} {shown} is not a box. Write WEST,SOUTH,EAST,NORTH in degrees.")
    try:
        west, south, east, north = map(float, _parts(given))
    except (TypeError, ValueError):
        raise refusal from None
    if not (-90 <= south < north <= 90 and np.isfinite(east - west) and west != east):
        raise refusal
    return west, south, east, north


def _parts(box: Sequence[float] | str) -> Sequence[float | str]:
    return re.split(r"[\s,]+", box.strip("()[] ")) if isinstance(box, str) else box


def _box_grid(box: Box, step: float) -> Grid:
    west, south, east, north = box
    width = (east - west) % 360 or 360 - step
    if not 0 < step <= min(width, north - south):
        raise InputError(f"--resolution {step:g} leaves no grid in {list(box)}. Make it smaller.")
    nx, ny = (int(extent / step + 1e-6) + 1 for extent in (width, north - south))
    check_size(ny, nx, where="--grid")
    x, y = wrap(west) + step * np.arange(nx), south + step * np.arange(ny)[::-1]
    return Grid(LAT_LON, x.round(9), y.round(9))


def _described(path: str) -> Grid:
    entry = catalog.load(path, GridEntry)
    check_size(entry.ny, entry.nx, where=path)
    try:
        crs = pyproj.CRS(entry.crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{path}: crs cannot be read ({error}). Write a PROJ string.") from error
    if not crs.is_geographic and crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{path}: its crs is not in metres. Use one that is.")
    x, y = Grid(entry.crs, np.zeros(1), np.zeros(1)).from_lon_lat(
        wrap(entry.first_longitude), np.array(entry.first_latitude)
    )
    steps = entry.spacing * np.arange(max(entry.nx, entry.ny))
    return Grid(entry.crs, x + steps[: entry.nx], y + steps[: entry.ny][::-1])
