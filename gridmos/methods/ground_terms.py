"""The shared terms of `local`: the wind, times what describes the ground and the hour.

A wind or a direction is a complex number here, and every term either turns with the map or stays
the same. So nothing that is learnt at the stations ties another place to the compass.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from gridmos.methods.terms import Offer
from gridmos.numerics.ridge import Combination
from gridmos.predictors.names import CONSTANT, factors

ONE: Combination = {CONSTANT: 1}
# The site constants that scale the wind, by family
GROUND = {
    "relief": (
        *("exposure_1km", "exposure_4km", "exposure_15km", "exposure_45km"),
        *("horizon_15km", "ruggedness_8km"),
    ),
    "water": ("water_1km", "water_6km", "water_30km"),
    "height": ("elevation", "height_above_model"),
}
# These only mark a region. What is learnt of them in light winds must not grow with a storm.
POSITION = ("latitude", "longitude")
# What the wind meets, each with its family and a site constant that it needs
UPWIND = {
    "horizon_upwind": ("relief upwind", "uphill_east"),
    "across_valley": ("relief upwind", "valley_cos"),
    "shore_upwind": ("water upwind", "shore_east"),
    "sea_upwind": ("water upwind", "seaward_east"),
}
FLOWS = {"uphill": "slope winds", "seaward": "sea breezes"}
OF_TERRAIN = ("relief", "relief upwind", "valleys", "slope winds")
FAMILIES = (
    *OF_TERRAIN,
    *("water", "water upwind", "sea breezes", "height", "position", "neighbouring leads"),
)
# The size that counts as 1, of those that are not about that size already
SIZES = {
    "elevation": 1000.0,
    "height_above_model": 300.0,
    "lead_hours": 24.0,
    "latitude": 5.0,
    "longitude": 5.0,
}
LONGEST_STEP_HOURS = 6  # leads that are further apart say nothing of each other's timing


@dataclass(frozen=True)
class Regressors:
    """For one kind of output."""

    growing: list[Combination]  # in proportion to the wind
    bounded: list[Combination]

    @property
    def terms(self) -> list[str]:
        return [term for one in (*self.growing, *self.bounded) for term in one]


@lru_cache(maxsize=8)
def regressors(offer: Offer, families: Collection[str]) -> tuple[Regressors, Regressors]:
    """Those of a vector, and those of a scalar. Of some `families`, all that the input can give."""

    def has(family: str, site_constant: str) -> bool:
        return family in families and site_constant in offer.site_constants

    ground = [name for family, names in GROUND.items() for name in names if has(family, name)]
    scalars = [ONE, *map(_term, [*offer.time.main, *ground])]
    position = [_term(name) for name in POSITION if has("position", name)]
    size = size_term(offer)
    scalar = Regressors(
        growing=[_times({size: 1}, one) for one in scalars if size], bounded=scalars + position
    )
    if not offer.wind:
        return Regressors([], []), scalar
    wind = _vector(*offer.wind[:2])
    heading = _vector(offer.of_wind("unit_u"), offer.of_wind("unit_v"))
    vector = Regressors(
        growing=[_times(wind, one) for one in scalars],
        bounded=[_times(heading, one) for one in scalars + position],
    )
    for shape, needs in UPWIND.items():
        if has(*needs):
            vector.growing.append(_times(wind, _term(offer.of_wind(shape))))
            scalar.growing.append(_times({size: 1}, _term(offer.of_wind(shape))))
    if has("valleys", "valley_cos"):
        # A valley's axis, times the wind's conjugate, turns the wind into the valley.
        axis = _vector("valley_cos", "valley_sin")
        vector.growing.append(_times(axis, _conjugate(wind)))
        vector.bounded.append(_times(axis, _conjugate(heading)))
    for way, family in FLOWS.items():
        if has(family, f"{way}_east"):
            # By day the air flows up slopes and onshore, and by night back.
            for hour in (ONE, *map(_term, offer.time.daily)):
                flow = _times(_vector(f"{way}_east", f"{way}_north"), hour)
                vector.bounded.append(flow)
                scalar.bounded.append(_dot(heading, flow))
    if "neighbouring leads" in families and 0 < offer.time.lead_step_hours <= LONGEST_STEP_HOURS:
        # A weather model's timing errs, so the leads before and after know something of this one.
        u, v, speed = (f"{part}:around{offer.time.lead_step_hours:g}h" for part in offer.wind)
        vector.bounded.append(_vector(u, v))
        scalar.bounded.append({speed: 1})
    return vector, scalar


def size_term(offer: Offer) -> str:
    """The term that says how strong the wind is; or else the raw forecast, if there is one."""
    speeds = [term for term in (*offer.wind, *offer.main) if factors(term)[0].is_speed]
    return next(iter([*speeds, *offer.main]), "")


def _term(name: str) -> Combination:
    return {name: 1 / SIZES.get(name, 1)}


def _vector(east: str, north: str) -> Combination:
    return {east: 1, north: 1j}


def _conjugate(vector: Combination) -> Combination:
    return {term: weight.conjugate() for term, weight in vector.items()}


def _dot(first: Combination, second: Combination) -> Combination:
    product = _times(_conjugate(first), second)
    return {term: weight.real for term, weight in product.items() if weight.real}


def _times(first: Combination, second: Combination) -> Combination:
    return {
        "*".join(name for name in (one, other) if name != CONSTANT) or CONSTANT: weight * factor
        for one, weight in first.items()
        for other, factor in second.items()
    }
