"""What is forecast. Training, forecasting and the cube know a predictand only through this."""

from __future__ import annotations

from dataclasses import dataclass

from gridmos.core.errors import InputError, suggestion
from gridmos.core.wind import OCTANTS

TURNING = "turning"  # clockwise degrees from the leading wind's direction to the observed one
OCTANT_OUTPUTS = tuple(f"prob_{octant}" for octant in OCTANTS)
PRESSURE_NOW = "pressure@msl"
CHANGE_HOURS = 24


@dataclass(frozen=True)
class Predictand:
    name: str
    groups: tuple[tuple[str, ...], ...]  # outputs that are observed together; the main ones first
    units: str
    scalar: str  # the output that gets quantiles and probabilities
    lowest: float  # and the least that it can be
    largest: float  # beyond this size it is not plausible
    with_sd: tuple[str, ...]
    needs: tuple[str, ...] = ()  # predictors that the finished product needs

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output for group in self.groups for output in group)


WIND = Predictand("wind", (("u", "v"), ("speed",)), "m s-1", "speed", 0.0, 80.0, ("u", "v"))
PRESSURE_CHANGE = Predictand(
    "pressure-change",
    (("pressure_change",),),
    "hPa",
    "pressure_change",
    float("-inf"),
    60.0,
    ("pressure_change",),
    (PRESSURE_NOW,),
)
PREDICTANDS = {predictand.name: predictand for predictand in (WIND, PRESSURE_CHANGE)}


def predictand_named(name: str) -> Predictand:
    key = name.lower().replace("_", "-")
    if key not in PREDICTANDS:
        raise InputError(f"Unknown predictand '{name}'. {suggestion(key, PREDICTANDS)}")
    return PREDICTANDS[key]
