"""A grid: cell centres on a map projection, north up and west first."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError

EARTH_RADIUS = 6371229.0
KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180e3
LAT_LON = f"+proj=longlat +R={EARTH_RADIUS}"

Box = tuple[float, float, float, float]  # west, south, east, north


@lru_cache(maxsize=64)
def _crs(text: str) -> pyproj.CRS:
    return pyproj.CRS(text)


@lru_cache(maxsize=64)
def _projection(text: str) -> pyproj.Proj:
    return pyproj.Proj(_crs(text))


@lru_cache(maxsize=64)
def _rotation(text: str) -> pyproj.Transformer:
    """From true to rotated longitude and latitude."""
    return pyproj.Transformer.from_crs(_crs(text).source_crs, _crs(text), always_xy=True)


def rotated_pole(longitude: float, latitude: float, earth: str) -> str:
    """The PROJ string of rotated latitude and longitude whose north pole lies at this place."""
    origin = f"+lon_0={wrap(longitude + 180):.6f}"
    return f"+proj=ob_tran +o_proj=longlat +o_lat_p={latitude} +o_lon_p=0 {origin} {earth}"


def cf_mapping(crs: pyproj.CRS) -> dict[str, Any]:
    """The attributes of a CF grid mapping. pyproj gives none for equal-area on a sphere."""
    mapping, operation = crs.to_cf(), crs.coordinate_operation
    if operation and operation.method_code == "1027" and crs.ellipsoid:
        names = ("latitude_of_projection_origin", "longitude_of_projection_origin")
        values = (parameter.value for parameter in operation.params)
        mapping |= zip((*names, "false_easting", "false_northing"), values, strict=True)
        mapping["grid_mapping_name"] = "lambert_azimuthal_equal_area"
        mapping["earth_radius"] = crs.ellipsoid.semi_major_metre
    return mapping


def check_size(ny: float, nx: float, *, where: str) -> None:
    if ny * nx > limits.GRID_CELLS:
        raise InputError(
            f"{where}: a grid of {ny:.0f} x {nx:.0f} cells is over the limit of "
            f"{limits.GRID_CELLS:,}. Use a coarser grid or a smaller area."
        )


def wrap(longitude: ArrayLike, west: float = -180.0) -> Array:
    """Longitudes in [west, west + 360)."""
    return np.asarray((np.asarray(longitude) - west) % 360 + west)


def inside(box: Box, longitude: Array, latitude: Array) -> Array:
    """Which points lie in `box`, which may cross the date line."""
    west, south, east, north = box
    width = east - west if east > west else east - west + 360
    offset = longitude - west
    offset -= 360 * np.floor(offset / 360)
    return np.asarray((latitude >= south) & (latitude <= north) & (offset <= width))


@dataclass(frozen=True, eq=False)
class Grid:
    """`x` rises and `y` falls, in metres or degrees. Only Gaussian latitudes are uneven."""

    definition: str  # of the CRS: WKT or a PROJ string
    x: Array
    y: Array

    @property
    def crs(self) -> pyproj.CRS:
        return _crs(self.definition)

    @cached_property
    def angular(self) -> bool:
        """Whether x and y are degrees, true or rotated."""
        return bool(self.crs.is_geographic)

    @cached_property
    def rotated(self) -> bool:
        """Whether x and y are longitude and latitude about another pole."""
        return self.angular and bool(self.crs.is_derived)

    @property
    def geographic(self) -> bool:
        """Whether x and y are true longitude and latitude."""
        return self.angular and not self.rotated

    @property
    def projection(self) -> pyproj.Proj:
        return _projection(self.definition)

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def size(self) -> int:
        return self.y.size * self.x.size

    @property
    def dims(self) -> tuple[str, str]:
        return ("latitude", "longitude") if self.geographic else ("y", "x")

    @property
    def dx(self) -> float:
        return float(self.x[-1] - self.x[0]) / (self.x.size - 1)

    @property
    def dy(self) -> float:
        """The mean step between rows, which is negative."""
        return float(self.y[-1] - self.y[0]) / (self.y.size - 1)

    @property
    def even(self) -> bool:
        return bool(np.allclose(np.diff(self.y), self.dy, rtol=1e-6, atol=0))

    @property
    def periodic(self) -> bool:
        return self.angular and abs(self.dx * self.x.size - 360) < self.dx / 10

    @property
    def spacing_km(self) -> float:
        return -self.dy * (KM_PER_DEGREE if self.angular else 1e-3)

    @property
    def transform(self) -> tuple[float, ...]:
        """The affine (a, b, c, d, e, f) from column and row to the cells' north-west corners."""
        west, north = float(self.x[0]) - self.dx / 2, float(self.y[0]) - self.dy / 2
        return self.dx, 0.0, west, 0.0, self.dy, north

    def to_lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self.rotated:
            return _rotation(self.definition).transform(x, y, direction="INVERSE")
        return (x, y) if self.geographic else self.projection(x, y, inverse=True)

    def from_lon_lat(self, longitude: Array, latitude: Array) -> tuple[Array, Array]:
        if self.rotated:
            x, y = _rotation(self.definition).transform(longitude, latitude)
            return wrap(x, float(self.x.mean()) - 180), y
        return (longitude, latitude) if self.geographic else self.projection(longitude, latitude)

    def evened(self) -> Grid:
        """The same grid with evenly spaced rows."""
        if self.even:
            return self
        return Grid(self.definition, self.x, np.linspace(self.y[0], self.y[-1], self.y.size))

    def matches(self, other: Grid) -> bool:
        """Whether the two have the same cells, to a fortieth of a cell.

        That allows for HRRR, whose 3-km grid moved by 53 m in July 2018.
        """
        if self is other:
            return True
        if self.shape != other.shape or self.geographic != other.geographic:
            return False
        rows = [0, 0, self.y.size // 3, -1, -1]
        columns = [0, -1, self.x.size // 3, 0, -1]
        x, y = self.from_lon_lat(*other.to_lon_lat(other.x[columns], other.y[rows]))
        off = np.hypot((x - self.x[columns]) / self.dx, (y - self.y[rows]) / self.dy)
        return bool(off.max() < 0.025)

    @property
    def kind(self) -> str:
        """The projection's name."""
        operation = self.crs.coordinate_operation
        if self.angular or operation is None:
            return "rotated lat/lon" if self.rotated else "lat/lon"
        return str(operation.method_name)

    def __str__(self) -> str:
        lon, lat = self.to_lon_lat(self.x[:1], self.y[-1:])
        return (
            f"{self.x.size} x {self.y.size} {self.kind if self.even else 'Gaussian'}, "
            f"{self.spacing_km:.4g} km, from {lat[0]:.2f}N {lon[0]:.2f}E"
        )


@dataclass(frozen=True, eq=False)
class Window:
    """A part of a grid. On a global grid the columns may run past either end, and wrap."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, grid: Grid) -> Window:
        return cls(0, grid.y.size, 0, grid.x.size)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def columns(self, count: int) -> Array:
        return np.arange(self.left, self.right) % count

    def of(self, grid: Grid) -> Grid:
        x = grid.x[0] + grid.dx * np.arange(self.left, self.right)
        return Grid(grid.definition, x, grid.y[self.top : self.bottom])

    def cut(self, values: Array) -> Array:
        """The window of an array whose last two axes are the whole grid."""
        rows = values[..., self.top : self.bottom, :]
        if self.left >= 0 and self.right <= values.shape[-1]:
            return rows[..., self.left : self.right]
        return rows.take(self.columns(values.shape[-1]), axis=-1)
