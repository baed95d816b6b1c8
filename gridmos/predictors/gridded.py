"""Quantities that are computed on the model's grid. To add one, write one function here.

A function takes the frames and a level, and returns (case, row, column). What it needs from
the input is found by running it once on a tiny blank grid, so nothing else must be declared.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array, fade
from gridmos.core.errors import InputError
from gridmos.core.levels import hectopascals, level_order, standard_height
from gridmos.core.units import GRAVITY
from gridmos.geometry import stencils
from gridmos.geometry.grid import EARTH_RADIUS
from gridmos.geometry.lattice import lon_lat
from gridmos.geometry.mesh import EARTH_ROTATION, Reach
from gridmos.geometry.trajectory import sampler
from gridmos.predictors.frames import Frames

AIR_DENSITY = 1.225
METRES_PER_HPA = np.float32(100 / (AIR_DENSITY * GRAVITY))
FJORTOFT_MESH = 782e3
EDGE_KM = 100.0
BOUNDARY_LAYER = ("bl", "950", "925")
# Each is another quantity's change between two levels, so a table's columns can give it too.
DIFFERENCES = {"shear": "speed", "stability": "temperature"}

Function = Callable[[Frames, str], Array]


@dataclass(frozen=True)
class Quantity:
    function: Function
    units: str
    reach: Reach
    patchy: bool  # models leave it out at some leads


QUANTITIES: dict[str, Quantity] = {}


def quantity(
    units: str, *, cells: int = 0, km: float = 0, far: bool = False, patchy: bool = False
) -> Callable[[Function], Function]:
    """Register a function under its name. It looks `cells` and `km` around; if `far`, anywhere."""

    def register(function: Function) -> Function:
        QUANTITIES[function.__name__] = Quantity(function, units, Reach(cells, km, far), patchy)
        return function

    return register


def _level(frames: Frames, level: str, *names: str) -> str:
    """The level itself; or, for a boundary layer that the input lacks, the one that stands in."""
    if level != "bl":
        return level
    found = (one for one in BOUNDARY_LAYER if any(f"{name}@{one}" in frames for name in names))
    if (chosen := next(found, "bl")) != "bl":
        frames.say(f"The input has no boundary-layer {names[0]}: {chosen} hPa stands in.")
    return chosen


def _layer(level: str) -> tuple[str, str]:
    bottom, _, top = level.partition("-")
    if not (hectopascals(bottom) or 0) > (hectopascals(top) or np.inf):
        raise InputError(f"'{level}' is not a layer. Write its bottom and top, as in 1000-500.")
    return bottom, top


def ends_of(level: str) -> tuple[str, str]:
    """Of a layer whose bottom and top may be levels of any kind."""
    bottom, _, top = level.partition("-")
    if not top or level_order(bottom) >= level_order(top):
        raise InputError(f"'{level}' is not a layer. Write its bottom and top, as in 10m-100m.")
    return bottom, top


def _wind(frames: Frames, level: str, *, along_grid: bool = False) -> tuple[Array, Array]:
    level = _level(frames, level, "u", "grid_u")
    stored_along_grid = f"grid_u@{level}" in frames or f"grid_v@{level}" in frames
    prefix = "grid_" if stored_along_grid else ""
    stored = frames[f"{prefix}u@{level}"], frames[f"{prefix}v@{level}"]
    if stored_along_grid == along_grid:
        return stored
    turn = stencils.to_grid if along_grid else stencils.to_earth
    return frames.keep(("turned", level), lambda: turn(*stored, frames.mesh))


def _geostrophic(frames: Frames, level: str) -> tuple[Array, Array]:
    return frames.keep(
        ("geostrophic", level),
        lambda: stencils.geostrophic_wind(height(frames, level), frames.mesh),
    )


@quantity("m s-1")
def u(frames: Frames, level: str) -> Array:
    """The model's eastward wind."""
    name = f"u@{_level(frames, level, 'u', 'grid_u')}"
    return frames[name] if name in frames else _wind(frames, level)[0]


@quantity("m s-1")
def v(frames: Frames, level: str) -> Array:
    """The model's northward wind."""
    name = f"v@{_level(frames, level, 'u', 'grid_u', 'v')}"
    return frames[name] if name in frames else _wind(frames, level)[1]


@quantity("m s-1")
def speed(frames: Frames, level: str) -> Array:
    """The model's wind speed: that of its components, or else one that it stores."""
    if f"speed@{level}" in frames and not any(f"{u}@{level}" in frames for u in ("u", "grid_u")):
        return frames[f"speed@{level}"]
    along_grid = f"grid_u@{_level(frames, level, 'u', 'grid_u')}" in frames
    return frames.keep(
        ("speed", level), lambda: stencils.magnitude(*_wind(frames, level, along_grid=along_grid))
    )


@quantity("m s-1")
def shear(frames: Frames, level: str) -> Array:
    """The speed at the top of a layer, such as 10m-100m, less that at its bottom."""
    bottom, top = ends_of(level)
    return np.asarray(speed(frames, top) - speed(frames, bottom))


@quantity("m s-1", patchy=True)
def gust(frames: Frames, level: str) -> Array:
    """The model's own gust."""
    return frames[f"gust@{level}"]


@quantity("1", cells=2, km=EDGE_KM)
def coverage(frames: Frames, level: str) -> Array:
    """0 at the edge of the model's wind, rising smoothly to 1 at 100 km inside it."""
    from scipy.ndimage import distance_transform_edt

    known, km = np.isfinite(speed(frames, level)), frames.mesh.whole.spacing_km
    out = np.empty(known.shape, np.float32)
    for k, mask in enumerate(known):
        if k and np.array_equal(mask, known[k - 1]):
            out[k] = out[k - 1]
            continue
        cells = distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
        out[k] = fade((cells - 1) * km, EDGE_KM, 0)
    return out


@quantity("m")
def height(frames: Frames, level: str) -> Array:
    """Geopotential height. At "msl", and at 1000 hPa if the input has none, it is
    (sea-level pressure - 1000 hPa) / (1.225 kg m-3 x g), or 8.32 m for each hPa."""
    if level == "1000" and "height@1000" not in frames and "pressure@msl" in frames:
        frames.say("The 1000-hPa height is taken from sea-level pressure.")
    elif level != "msl":
        return frames[f"height@{level}"]
    return (frames["pressure@msl"] - np.float32(1000)) * METRES_PER_HPA


@quantity("m")
def thickness(frames: Frames, level: str) -> Array:
    """The depth of a layer, such as 1000-500."""
    bottom, top = _layer(level)
    return np.asarray(height(frames, top) - height(frames, bottom))


@quantity("K")
def temperature(frames: Frames, level: str) -> Array:
    return frames[f"temperature@{_level(frames, level, 'temperature')}"]


@quantity("K")
def stability(frames: Frames, level: str) -> Array:
    """The temperature at the top of a layer, such as 2m-850, less that at its bottom."""
    bottom, top = ends_of(level)
    return np.asarray(temperature(frames, top) - temperature(frames, bottom))


@quantity("K per 100 km", cells=2)
def temperature_dx(frames: Frames, level: str) -> Array:
    """The eastward temperature gradient."""
    return stencils.gradient(temperature(frames, level), frames.mesh)[0] * np.float32(1e5)


@quantity("K per 100 km", cells=2)
def temperature_dy(frames: Frames, level: str) -> Array:
    """The northward temperature gradient."""
    return stencils.gradient(temperature(frames, level), frames.mesh)[1] * np.float32(1e5)


@quantity("%")
def humidity(frames: Frames, level: str) -> Array:
    """Relative humidity. For a layer such as 950-720, the mean of the input's levels within
    it, each weighted by the part of the layer that is nearest to it."""
    if "-" not in level:
        return frames[f"humidity@{_level(frames, level, 'humidity')}"]
    bottom, top = map(float, _layer(level))
    levels = np.array([p for p in frames.pressure_levels("humidity") if top <= p <= bottom])
    if not levels.size:
        return frames[f"humidity@{level}"]
    shares = np.diff([top, *(levels[1:] + levels[:-1]) / 2, bottom]) / (bottom - top)
    parts = zip(levels, shares.astype(np.float32), strict=True)
    return np.asarray(sum(share * frames[f"humidity@{p:g}"] for p, share in parts))


@quantity("hPa")
def pressure(frames: Frames, level: str) -> Array:
    """Pressure at "msl" or "surface"."""
    return frames[f"pressure@{level}"]


@quantity("m s-1", cells=2)
def geostrophic_u(frames: Frames, level: str) -> Array:
    """-(g/f) dz/dy."""
    return _geostrophic(frames, level)[0]


@quantity("m s-1", cells=2)
def geostrophic_v(frames: Frames, level: str) -> Array:
    """(g/f) dz/dx."""
    return _geostrophic(frames, level)[1]


@quantity("m s-1", cells=2)
def geostrophic_speed(frames: Frames, level: str) -> Array:
    return frames.keep(
        ("geostrophic speed", level), lambda: stencils.magnitude(*_geostrophic(frames, level))
    )


@quantity("1e-5 s-1", cells=2)
def vorticity(frames: Frames, level: str) -> Array:
    """The relative vorticity of the model's wind."""
    return stencils.vorticity(*_wind(frames, level, along_grid=True), frames.mesh)


@quantity("1e-5 s-1", cells=4)
def geostrophic_vorticity(frames: Frames, level: str) -> Array:
    """The relative vorticity of the geostrophic wind."""
    along_grid = stencils.to_grid(*_geostrophic(frames, level), frames.mesh)
    return stencils.vorticity(*along_grid, frames.mesh)


@quantity("1")
def below_ground(frames: Frames, level: str) -> Array:
    """1 where a pressure level lies under the model's ground, by surface pressure or terrain."""
    hpa = hectopascals(level)
    if hpa is None:
        raise InputError(f"'{level}' is not a pressure level. Write below_ground@850.")
    if "pressure@surface" in frames or "terrain" not in frames:
        clearance = frames["pressure@surface"] - np.float32(hpa)
    elif f"height@{level}" in frames or (hpa == 1000 and "pressure@msl" in frames):
        clearance = height(frames, level) - frames["terrain"]
    else:
        clearance = np.float32(standard_height(hpa)) - frames["terrain"]
    flag = (clearance < 0).astype(np.float32)
    flag[np.isnan(clearance)] = np.nan
    return np.asarray(flag)


@quantity("m", cells=4)
def space_mean_height(frames: Frames, level: str) -> Array:
    """Four passes of A + laplacian(A) / 8 on the grid's own mesh (Reilly and Ward, 1963)."""

    def compute() -> Array:
        mean = height(frames, level)
        for _ in range(4):
            mean = stencils.five_point(mean, neighbour=1 / 8)
        return mean

    return frames.keep(("space mean", level), compute)


@quantity("m", cells=4)
def space_mean_excess(frames: Frames, level: str) -> Array:
    """The space mean less the height: a vorticity measure on the grid's own mesh, without J."""
    return np.asarray(space_mean_height(frames, level) - height(frames, level))


def steering_wind(frames: Frames, level: str) -> tuple[Array, Array]:
    """Half the geostrophic wind of the space-mean height."""
    half = np.float32(0.5)
    return frames.keep(
        ("steering", level),
        lambda: stencils.geostrophic_wind(half * space_mean_height(frames, level), frames.mesh),
    )


@quantity("m s-1", cells=6)
def steering_u(frames: Frames, level: str) -> Array:
    return steering_wind(frames, level)[0]


@quantity("m s-1", cells=6)
def steering_v(frames: Frames, level: str) -> Array:
    return steering_wind(frames, level)[1]


@quantity("m", far=True)
def vorticity_measure(frames: Frames, level: str) -> Array:
    """Fjortoft's absolute vorticity as a height: mean(z at d to the N, E, S and W) - z + J,
    where d = 782 km and J = (Omega d sin(latitude))^2 / 2g."""
    z = height(frames, level)
    lon, lat = (np.deg2rad(values) for values in lon_lat(frames.mesh.grid))
    arc = FJORTOFT_MESH / EARTH_RADIUS
    total = np.zeros_like(z)
    for bearing in np.deg2rad([0, 90, 180, 270]):
        sine = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(bearing)
        across = np.sin(bearing) * np.sin(arc) * np.cos(lat)
        east = np.arctan2(across, np.cos(arc) - np.sin(lat) * sine)
        there = sampler(frames.mesh, np.rad2deg(lon + east), np.rad2deg(np.arcsin(sine)))
        total += there(z).reshape(z.shape) - z
    j = (EARTH_ROTATION * FJORTOFT_MESH * np.sin(lat)) ** 2 / (2 * GRAVITY)
    return np.asarray(total / 4 + j, np.float32)
