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
        phase: Array = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        if self.solar:
            phase = phase + np.float32(self.cycles) * site("solar_angle")
        return np.asarray(self.function(phase))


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


def _upwind(vector: str) -> Shape:
    return lambda of: _at_once(_into_wind, of, f"{vector}_east", f"{vector}_north")


def _across_valley(of: Callable[[str], Array]) -> Array:
    return _at_once(_crossing, of, "valley_cos", "valley_sin")


def _at_once(formula: Callable[..., Array], of: Callable[[str], Array], *site: str) -> Array:
    arrays = [np.asarray(of(name), np.float32) for name in (*_WIND, *site)]
    shape = np.broadcast_shapes(*(one.shape for one in arrays))
    return formula(*(np.broadcast_to(one, shape).ravel() for one in arrays)).reshape(shape)


# In both, the wind's heading is (u, v) / (speed + 1), which shrinks to nothing in a calm.


@kernel
def _into_wind(u: Array, v: Array, speed: Array, east: Array, north: Array) -> Array:
    """The part of a site's vector that points into the wind."""
    found: Array = -(u * east + v * north) / (speed + np.float32(1))
    return found


@kernel
def _crossing(u: Array, v: Array, speed: Array, cos: Array, sin: Array) -> Array:
    """Positive where the wind crosses a valley, and negative where it follows one."""
    one = np.float32(1)
    found: Array = ((u * u - v * v) * cos + (u + u) * v * sin) / ((speed + one) * (speed + one))
    return found


_WIND = ("u", "v", "speed")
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
    "horizon_upwind": (_upwind("uphill"), (*_WIND, "uphill_east", "uphill_north"), "1"),
    "shore_upwind": (_upwind("shore"), (*_WIND, "shore_east", "shore_north"), "1"),
    "sea_upwind": (_upwind("seaward"), (*_WIND, "seaward_east", "seaward_north"), "1"),
    "across_valley": (_across_valley, (*_WIND, "valley_cos", "valley_sin"), "1"),
} | {name: (_sector(bearing), ("u", "v"), "m s-1") for name, bearing in SECTORS.items()}
