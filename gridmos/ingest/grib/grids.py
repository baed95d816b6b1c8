"""The grid that a GRIB message's keys describe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import EARTH_RADIUS, check_size, wrap
from gridmos.geometry.layout import Layout, layout_of
from gridmos.ingest.grib.messages import keys_of, library

Keys = Callable[[str], Any]
REGRID = "Regrid it first, for example with wgrib2 -new_grid or cdo remapbil."


@dataclass(frozen=True, eq=False)
class GribGrid:
    layout: Layout
    shape: tuple[int, int]  # as stored
    by_columns: bool
    alternating: bool
    grid_relative: bool

    def rows(self, values: Array) -> Array:
        """A message's values as stored rows that all run one way."""
        lines = values.reshape(self.shape[::-1] if self.by_columns else self.shape)
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if self.by_columns else lines


def grib_grid(handle: Any, path: str, radius: float | None) -> GribGrid:
    key = keys_of(handle)
    if key("PLPresent"):
        raise InputError(
            f"{path} is on a thinned (reduced) grid, type '{key('gridType')}', whose rows "
            f"differ in length. {REGRID}"
        )
    definition = crs_of(key, path, radius)
    nx, ny = key("Ni") or key("Nx"), key("Nj") or key("Ny")
    check_size(ny, nx, where=path)
    lon, lat = key("longitudeOfFirstGridPointInDegrees"), key("latitudeOfFirstGridPointInDegrees")
    east = -1 if key("iScansNegatively") else 1
    geographic = key("gridType") in ("regular_ll", "regular_gg")
    if geographic:
        span = east * (key("longitudeOfLastGridPointInDegrees") - lon) % 360 or 360
        x = np.linspace(lon, lon + east * span, nx)
        y = np.linspace(lat, key("latitudeOfLastGridPointInDegrees"), ny)
        if key("gridType") == "regular_gg":
            y = np.sort(library().codes_get_array(handle, "distinctLatitudes"))
            y = y if key("jScansPositively") else y[::-1]
    else:
        x0, y0 = pyproj.Proj(definition)(lon, lat)
        north = 1 if key("jScansPositively") else -1
        x = x0 + east * (key("DxInMetres") or key("DiInMetres")) * np.arange(nx)
        y = y0 + north * (key("DyInMetres") or key("DjInMetres")) * np.arange(ny)
    return GribGrid(
        layout_of(definition, x, y, where=path),
        (ny, nx),
        by_columns=bool(key("jPointsAreConsecutive")),
        alternating=bool(key("alternativeRowScanning")),
        grid_relative=not geographic and bool(key("resolutionAndComponentFlags") & 8),
    )


def crs_of(key: Keys, path: str, radius: float | None) -> str:
    """A PROJ string from ecCodes keys."""
    if not radius and key("earthIsOblate"):
        earth = f"+a={key('earthMajorAxisInMetres')} +b={key('earthMinorAxisInMetres')}"
    else:
        earth = f"+R={radius or key('radius') or EARTH_RADIUS}"
    match key("gridType"):
        case "regular_ll" | "regular_gg":
            return f"+proj=longlat {earth}"
        case "lambert":
            first, second = key("Latin1InDegrees"), key("Latin2InDegrees")
            return (
                f"+proj=lcc +lat_1={first} +lat_2={second} +lat_0={key('LaDInDegrees') or first} "
                f"+lon_0={wrap(key('LoVInDegrees')):.6f} {earth}"
            )
        case "polar_stereographic":
            sign = -1 if key("southPoleOnProjectionPlane") else 1
            return (
                f"+proj=stere +lat_0={90 * sign} +lat_ts={sign * abs(key('LaDInDegrees') or 60)} "
                f"+lon_0={wrap(key('orientationOfTheGridInDegrees')):.6f} {earth}"
            )
        case "mercator":
            centre = wrap(key("longitudeOfFirstGridPointInDegrees"))
            return f"+proj=merc +lat_ts={key('LaDInDegrees')} +lon_0={centre:.6f} {earth}"
    raise InputError(f"{path} is on a grid of type '{key('gridType')}', not supported. {REGRID}")
