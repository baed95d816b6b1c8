"""Quantities that are computed at the place of the forecast, after any interpolation."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.times import DAY
from gridmos.runtime.jit import kernel
from gridmos.sites import ground

YEAR = 365.2425 * DAY
CALM_SCALE = np.float32(3)  # m s-1: the unit vector shrinks to nothing as the wind dies

# name -> units. `Sites` computes these.
SITE = {
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "longitude_west": "degrees_west",
    "elevation": "m",
    "sea_fraction": "1",
    "height_above_terrain": "m",
    "height_above_model": "m",
    "slope_east": "m km-1",
    "slope_north": "m km-1",
    **dict.fromkeys([*ground.RELIEF, *ground.WATER], "1"),
}
OBSERVED = {"observed_u": "u", "observed_v": "v", "observed_speed": "speed"}  # and their columns
SECTORS = {f"sector{bearing}": bearing for bearing in range(0, 360, 45)}


class Harmonic(NamedTuple):
    """The year's phase is zero on 1 January, and the day's at 00 UTC or at local midnight."""

    function: np.ufunc
    period: float
    cycles: int
    solar: bool

    def __call__(self, valid: Array, site: Callable[[str], Array]) -> Array:
        turns = valid * (self.cycles / self.period)
        phase: Array = np.array(2 * np.pi * (turns - np.floor(turns)), np.float32, ndmin=1)
        if self.solar:
            phase = phase + np.float32(self.cycles) * site("solar_angle")
        return np.asarray(self.function(phase, out=phase))


LEAD = "lead_hours"
HARMONICS = {
    f"{function.__name__}_{prefix}{name}": Harmonic(function, period, cycles, name == "solar_hour")
    for name, period in (("doy", YEAR), ("hour", DAY), ("solar_hour", DAY))
    for prefix, cycles in (("", 1), ("2", 2))
    for function in (np.cos, np.sin)
}
TIME = (LEAD, *HARMONICS)

# A shape is given a look-up of "u", "v" and "speed" of one wind, and of the site constants.
Shape = Callable[[Callable[[str], Array]], Array]


def _sector(bearing: int) -> Shape:
    east, north = np.float32(-np.sin(np.deg2rad(bearing))), np.float32(-np.cos(np.deg2rad(bearing)))
    return lambda of: np.asarray(np.maximum(east * of("u") + north * of("v"), 0))


def _of_wind(formula: Callable[..., None], *site: str) -> tuple[Shape, tuple[str, ...], str]:
    """An entry of SHAPES, for a kernel of a wind and of a vector that describes the ground."""
    parts = ("u", "v", "speed", *site)

    def shape(of: Callable[[str], Array]) -> Array:
        arrays = [np.asarray(of(name), np.float32) for name in parts]
        out = np.empty(np.broadcast_shapes(*(one.shape for one in arrays)), np.float32)
        formula(*(np.broadcast_to(one, out.shape).ravel() for one in arrays), out.reshape(-1))
        return out

    return shape, parts, "1"


# In both, the wind's heading is (u, v) / (speed + 1), which shrinks to nothing in a calm.


@kernel
def _into_wind(u: Array, v: Array, speed: Array, east: Array, north: Array, out: Array) -> None:
    """The part of a site's vector that points into the wind."""
    for i in range(out.size):
        out[i] = -(u[i] * east[i] + v[i] * north[i]) / (speed[i] + np.float32(1))


@kernel
def _crossing(u: Array, v: Array, speed: Array, cos: Array, sin: Array, out: Array) -> None:
    """Positive where the wind crosses a valley, and negative where it follows one."""
    for i in range(out.size):
        x, y, size = u[i], v[i], speed[i] + np.float32(1)
        out[i] = ((x * x - y * y) * cos[i] + (x + x) * y * sin[i]) / (size * size)


# name -> (function, the parts that it needs, units). Each also exists as "geostrophic_" + name.
SHAPES: dict[str, tuple[Shape, tuple[str, ...], str]] = {
    "root_speed": (lambda of: np.sqrt(np.maximum(of("speed"), 0)), ("speed",), "(m s-1)^0.5"),
    "unit_u": (lambda of: of("u") / (of("speed") + CALM_SCALE), ("u", "speed"), "1"),
    "unit_v": (lambda of: of("v") / (of("speed") + CALM_SCALE), ("v", "speed"), "1"),
    "upslope": (
        lambda of: of("u") * of("slope_east") + of("v") * of("slope_north"),
        ("u", "v", "slope_east", "slope_north"),
        "mm s-1",
    ),
    "horizon_upwind": _of_wind(_into_wind, "uphill_east", "uphill_north"),
    "shore_upwind": _of_wind(_into_wind, "shore_east", "shore_north"),
    "sea_upwind": _of_wind(_into_wind, "seaward_east", "seaward_north"),
    "across_valley": _of_wind(_crossing, "valley_cos", "valley_sin"),
} | {name: (_sector(bearing), ("u", "v"), "m s-1") for name, bearing in SECTORS.items()}
