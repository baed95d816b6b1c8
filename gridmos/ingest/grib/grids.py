"""The grid that a GRIB message's keys describe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import EARTH_RADIUS, check_size, rotated_pole, wrap
from gridmos.geometry.layout import Layout, layout_of
from gridmos.geometry.thinned import Thinned
from gridmos.ingest.grib.messages import keys_of, library

Keys = Callable[[str], Any]
TEMPLATES = (0, 1, 10, 20, 30, 40, 140)  # of GRIB2 grids that are read
MOST_CIRCLES = 4000  # Gaussian latitudes from pole to equator
ROUNDING = 0.001  # degrees, of the corners in GRIB1
REGRID = "Regrid it first, for example with wgrib2 -new_grid or cdo remapbil."


@dataclass(frozen=True, eq=False)
class GribGrid:
    layout: Layout
    shape: tuple[int, int]  # as stored
    by_columns: bool
    alternating: bool
    grid_relative: bool
    thinned: Thinned | None = None  # `shape` is then that of the filled rows

    @property
    def points(self) -> int:
        """How many values a message has."""
        return int(self.thinned.counts.sum()) if self.thinned else self.shape[0] * self.shape[1]

    def rows(self, values: Array) -> Array:
        """A message's values as stored rows that all run one way."""
        lines = values.reshape(self.shape[::-1] if self.by_columns else self.shape)
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if self.by_columns else lines


def grib_grid(handle: Any, path: str, radius: float | None) -> GribGrid:
    key = keys_of(handle)
    if key("gridType") == "reduced_gg" and key("PLPresent"):
        return _reduced_gaussian(key, library().codes_get_array(handle, "pl"), path, radius)
    if key("PLPresent"):
        raise InputError(
            f"{path} is on a thinned (reduced) grid, type '{key('gridType')}', whose rows "
            f"differ in length. {REGRID}"
        )
    definition = crs_of(key, path, radius)
    nx, ny = key("Ni") or key("Nx"), key("Nj") or key("Ny")
    check_size(ny or 0, nx or 0, where=path)
    lon, lat = key("longitudeOfFirstGridPointInDegrees"), key("latitudeOfFirstGridPointInDegrees")
    east = -1 if key("iScansNegatively") else 1
    if not (nx and ny) or nx * ny != key("numberOfDataPoints"):
        raise InputError(f"{path} has a grid whose size does not add up. Download it again.")
    geographic = key("gridType") in ("regular_ll", "regular_gg")
    if geographic or key("gridType") == "rotated_ll":
        span = east * (key("longitudeOfLastGridPointInDegrees") - lon) % 360 or 360
        x = np.linspace(lon, lon + east * span, nx)
        y = np.linspace(lat, key("latitudeOfLastGridPointInDegrees"), ny)
        if key("gridType") == "regular_gg":
            y = _gaussian(key("N"), y, path)
    else:
        x0, y0 = pyproj.Proj(definition)(lon, lat)
        north = 1 if key("jScansPositively") else -1
        dx, dy = (
            key(f"D{axis}InMetres")
            or key(f"D{index}InMetres")
            or (key(f"{axis}DirectionGridLengthInMillimetres") or 0) / 1e3
            for axis, index in ("xi", "yj")
        )
        with np.errstate(invalid="ignore"):
            x, y = x0 + east * dx * np.arange(nx), y0 + north * dy * np.arange(ny)
    return GribGrid(
        layout_of(definition, x, y, where=path),
        (ny, nx),
        by_columns=bool(key("jPointsAreConsecutive")),
        alternating=bool(key("alternativeRowScanning")),
        grid_relative=not geographic and bool(key("resolutionAndComponentFlags") & 8),
    )


def _reduced_gaussian(key: Keys, circles: Array, path: str, radius: float | None) -> GribGrid:
    """`circles` has each row's points round the whole earth, of which an area holds some."""
    damaged = InputError(f"{path} has a thinned (reduced) grid whose rows do not add up. {REGRID}")
    if not circles.size or circles.min() < 2:  # ecCodes would abort when it counts the points
        raise damaged
    west, points = key("longitudeOfFirstGridPointInDegrees"), key("numberOfDataPoints")
    east = west + (key("longitudeOfLastGridPointInDegrees") - west) % 360
    steps = 360 / circles
    first = np.ceil((west - ROUNDING) / steps)
    counts = (np.floor((east + ROUNDING) / steps) - first + 1).astype(int)
    if east - west > 350 and circles.sum() == points:
        counts = circles
    other_order = ("iScansNegatively", "jPointsAreConsecutive", "alternativeRowScanning")
    if not points or counts.sum() != points or any(map(key, other_order)):
        raise damaged
    check_size(counts.size, int(counts.max()), where=path)
    rows = Thinned(counts, first * steps, steps)
    start, end = key("latitudeOfFirstGridPointInDegrees"), key("latitudeOfLastGridPointInDegrees")
    x, y = rows.longitudes, _gaussian(key("N"), np.linspace(start, end, counts.size), path)
    return GribGrid(
        layout_of(crs_of(key, path, radius), x, y, where=path),
        (y.size, x.size),
        by_columns=False,
        alternating=False,
        grid_relative=False,
        thinned=rows,
    )


def _gaussian(circles: int, even: Array, path: str) -> Array:
    """The Gaussian latitudes between the first and the last of `even`, in the same order."""
    from scipy.special import roots_legendre

    if 0 < circles <= MOST_CIRCLES:
        latitudes = np.rad2deg(np.arcsin(roots_legendre(2 * circles)[0]))
        first, last = (int(np.abs(latitudes - end).argmin()) for end in even[[0, -1]])
        if abs(last - first) + 1 == even.size:
            return np.asarray(latitudes[np.linspace(first, last, even.size).round().astype(int)])
    raise InputError(f"{path} has a Gaussian grid whose rows do not add up. {REGRID}")


def crs_of(key: Keys, path: str, radius: float | None) -> str:
    """A PROJ string from ecCodes keys."""
    axes = [radius or key("radius") or EARTH_RADIUS]
    if not radius and key("earthIsOblate"):
        axes = [key("earthMajorAxisInMetres"), key("earthMinorAxisInMetres")]
    earth = f"+a={axes[0]} +b={axes[1]}" if axes[1:] else f"+R={axes[0]}"
    believable = all(6.3e6 < (axis or 0) < 6.4e6 for axis in axes)
    try:
        definition = _projection(key, earth if believable else f"+R={EARTH_RADIUS}")
        if definition and pyproj.CRS(definition).is_projected and not believable:
            raise ValueError(f"the earth is '{earth}'")  # degrees lie the same on any earth
    except (TypeError, ValueError, pyproj.exceptions.CRSError) as error:
        raise InputError(
            f"{path} has a '{key('gridType')}' grid whose projection cannot be read ({error}). "
            f"{REGRID} If only the earth is wrong, state earth_radius in a catalog (--source)."
        ) from error
    if definition is None:
        raise InputError(
            f"{path} is on a grid of type '{key('gridType')}', not supported. {REGRID}"
        )
    return definition


def _projection(key: Keys, earth: str) -> str | None:
    """Raises TypeError if a key is absent."""
    match key("gridType"):
        case "regular_ll" | "regular_gg" | "reduced_gg":
            return f"+proj=longlat {earth}"
        case "rotated_ll" if not (key("angleOfRotation") or key("angleOfRotationInDegrees")):
            longitude = key("longitudeOfSouthernPoleInDegrees") + 180
            return rotated_pole(longitude, -key("latitudeOfSouthernPoleInDegrees"), earth)
        case "lambert":
            first, second = float(key("Latin1InDegrees")), float(key("Latin2InDegrees"))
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
            return f"+proj=merc +lat_ts={float(key('LaDInDegrees'))} +lon_0={centre:.6f} {earth}"
        case "lambert_azimuthal_equal_area":
            return (
                f"+proj=laea +lat_0={float(key('standardParallelInDegrees'))} "
                f"+lon_0={wrap(key('centralLongitudeInDegrees')):.6f} {earth}"
            )
    return None
