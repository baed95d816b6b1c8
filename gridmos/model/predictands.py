"""What is forecast. Fitting, the cube, verification and maps know a predictand only through this.

To add one, describe it here and put it in `PREDICTANDS`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, suggestion
from gridmos.core.wind import OCTANTS
from gridmos.model.heights import SURFACE, shares

TURNING = "turning"  # clockwise degrees from the leading wind's direction to the observed one
OCTANT_OUTPUTS = tuple(f"prob_{octant}" for octant in OCTANTS)
PRESSURE_NOW = "pressure@msl"
FINE, DEGREE = 1 / 64, 1 / 8  # the steps that a cube rounds to

# Each takes a forecast's outputs, and a look-up of any predictor.
Derive = Callable[[Mapping[str, Array], Callable[[str], Array]], Array]
Guess = dict[str, float]  # predictors, and the weights with which they add up to a first guess


@dataclass(frozen=True)
class Variable:
    """One variable of a forecast: an output of the equations, or one derived from those."""

    name: str
    long_name: str
    units: str
    standard_name: str = ""
    precision: float = FINE
    lowest: float = -np.inf
    largest: float = np.inf  # a forecast beyond this size is not plausible
    first_guess: str = ""  # the predictor that is the weather model's own value of it
    stand_in: tuple[str, float] = ("", 0)  # failing that, a predictor and a factor that give one
    observed_as: str = ""  # the column of the observations, if it is not `name`
    at_least: tuple[str, ...] = ()  # it is never less than the length of these outputs
    has_sd: bool = False  # a forecast with quantiles carries the standard deviation of its error
    reported_above: str = ""  # some networks report it only when it well exceeds this column
    derive: Derive | None = None

    @property
    def column(self) -> str:
        return self.observed_as or self.name

    def moved(self, old: float, new: float) -> Variable:
        """From one height to another, in its words and its first guesses."""

        def there(term: str) -> str:
            return term.replace(f"@{old:g}m", f"@{new:g}m")

        return replace(
            self,
            long_name=self.long_name.replace(wind_words(old), wind_words(new)),
            first_guess=there(self.first_guess),
            stand_in=(there(self.stand_in[0]), self.stand_in[1]),
        )


@dataclass(frozen=True)
class Predictand:
    """Its variables, how they are observed, and what may be asked of them."""

    name: str
    variables: tuple[Variable, ...]
    groups: tuple[tuple[str, ...], ...]  # the outputs; those in a group are observed together
    scalars: tuple[str, ...]  # the outputs that get quantiles, probabilities and scalar scores
    vector: tuple[str, ...] = ()  # the outputs that point east and north: they get barbs and so on
    change_hours: int = 0  # if not 0, it is the observed column's change over this time
    analysed_as: str = ""  # the field whose analyses may stand in for observations
    needs: tuple[str, ...] = ()  # the predictors that its derived variables read
    follows_wind: bool = True  # the wind nearest the ground leads its predictors
    extra_predictors: tuple[str, ...] = ()  # offered beside the usual ones
    height: float | None = SURFACE  # metres above ground; None for what is not a wind
    held: tuple[float, ...] = ()  # the heights at which the input in hand has a wind
    _by_name: dict[str, Variable] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_by_name", {one.name: one for one in self.variables})

    def __getitem__(self, name: str) -> Variable:
        return self._by_name[name]

    def only(self, outputs: Collection[str]) -> Predictand:
        """Without the groups of outputs that are not among these."""
        groups = tuple(group for group in self.groups if group[0] in outputs)
        return replace(self, groups=groups, scalars=tuple(s for s in self.scalars if s in outputs))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output for group in self.groups for output in group)

    @property
    def derived(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.variables if one.derive)

    @property
    def scalar(self) -> str:
        """The main one of `scalars`: a case counts if this was observed."""
        return self.scalars[0]

    @property
    def scalar_group(self) -> tuple[str, ...]:
        return next(group for group in self.groups if self.scalar in group)

    @property
    def units(self) -> str:
        return self[self.scalar].units

    @property
    def lowest(self) -> float:
        return self[self.scalar].lowest

    @property
    def largest(self) -> float:
        return self[self.scalar].largest

    @property
    def with_sd(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.variables if one.has_sd)

    @property
    def hub_height(self) -> float | None:
        """The height, if it is one that must be stated: a wind that states none is at 10 m."""
        return None if self.height == SURFACE else self.height

    @property
    def lacks_direction(self) -> bool:
        """Whether it is a wind's speed alone."""
        return self.scalar == _SPEED.name and not self.vector

    def first_guesses(self, output: str) -> list[Guess]:
        """Each way to the weather model's own value of an output, the best first. Of a way's
        predictors, the one that weighs most comes first."""
        variable, found = self[output], []
        for term, factor in ((variable.first_guess, 1.0), variable.stand_in):
            quantity = term.partition("@")[0]
            if term:
                found.append({term: factor})
            if quantity in _PROFILED and self.height is not None and self.height not in self.held:
                weights = shares(self.height, self.held).items()
                found.append({f"{quantity}@{at:g}m": factor * share for at, share in weights})
        return [guess for guess in found if guess]

    def usable_guesses(self, output: str, gives: Callable[[str], bool]) -> list[Guess]:
        return [guess for guess in self.first_guesses(output) if all(map(gives, guess))]

    @property
    def guess_terms(self) -> list[str]:
        """Every predictor that a first guess may read."""
        guesses = (guess for output in self.outputs for guess in self.first_guesses(output))
        return list(dict.fromkeys(term for guess in guesses for term in guess))

    # Other predictands that are made from it

    def at(self, height: float) -> Predictand:
        """The same wind, so many metres above ground."""
        if self.height is None or height == self.height:
            return self
        variables = tuple(one.moved(self.height, height) for one in self.variables)
        # Models give a gust only at 10 m. Elsewhere it is no first guess, but it still tells.
        extra = (_GUST.first_guess,) if _GUST.name in self.outputs else ()
        return replace(self, variables=variables, height=height, extra_predictors=extra)

    def made_from(self, held: Collection[float]) -> Predictand:
        """For an input that has its winds at these heights."""
        return replace(self, held=tuple(held))

    def speed_alone(self) -> Predictand:
        """A wind without its components and its direction."""
        dropped = (*self.vector, _DIRECTION.name)
        variables = (
            replace(one, at_least=tuple(part for part in one.at_least if part not in dropped))
            for one in self.variables
            if one.name not in dropped
        )
        return replace(
            self,
            name=self.name.replace("wind", "speed"),
            variables=tuple(variables),
            groups=tuple(group for group in self.groups if group != self.vector),
            vector=(),
        )

    def with_direction_of(self, wind: Sequence[str]) -> Predictand:
        """A speed alone takes its direction from the predictors u and v, if there are any."""
        if not wind or not self.lacks_direction:
            return self
        u, v = wind[:2]
        direction = replace(
            _DIRECTION,
            long_name=f"weather model's own wind direction, uncorrected (from {u} and {v})",
            derive=partial(_raw_direction, u, v),
        )
        return replace(self, variables=(*self.variables, direction), needs=(u, v))


def wind_words(height: float) -> str:
    return "surface wind" if height == SURFACE else f"{height:g}-m wind"


def _component(name: str, way: str) -> Variable:
    title = f"surface wind toward the {way}"
    return Variable(
        name, title, "m s-1", f"{way}ward_wind", largest=80, first_guess=f"{name}@10m", has_sd=True
    )


def direction_of(made: Mapping[str, Array], _: Callable[[str], Array]) -> Array:
    from gridmos.model import summation  # here, so that reading observations needs no Numba

    return summation.direction(made["u"], made["v"])


def _raw_direction(
    u: str, v: str, made: Mapping[str, Array], value: Callable[[str], Array]
) -> Array:
    blank = 0 * made[_SPEED.name]  # missing where the forecast is
    return direction_of({"u": value(u) + blank, "v": value(v) + blank}, value)


_PROFILED = ("u", "v", "speed")  # the quantities that can be derived from other heights
_SPEED = Variable(
    "speed",
    "surface wind speed",
    "m s-1",
    "wind_speed",
    lowest=0,
    largest=80,
    first_guess="speed@10m",
    at_least=("u", "v"),
)
_DIRECTION = Variable(
    "direction",
    "direction the wind blows from",
    "degree",
    "wind_from_direction",
    DEGREE,
    derive=direction_of,
)
_GUST = Variable(
    "gust",
    "surface wind gust",
    "m s-1",
    "wind_speed_of_gust",
    lowest=0,
    largest=110,
    first_guess="gust@10m",
    stand_in=("speed@10m", 1.4),
    reported_above="speed",
)
_WIND = (_component("u", "east"), _component("v", "north"), _SPEED, _DIRECTION)

WIND = Predictand("wind", _WIND, (("u", "v"), ("speed",)), ("speed",), ("u", "v"))
GUST = Predictand("gust", (_GUST,), (("gust",),), ("gust",))
WIND_AND_GUST = replace(
    WIND,
    name="wind-and-gust",
    variables=(*_WIND, replace(_GUST, at_least=("speed",))),
    groups=(*WIND.groups, ("gust",)),
    scalars=("speed", "gust"),
)
PRESSURE_CHANGE = Predictand(
    "pressure-change",
    (
        Variable(
            "pressure_change",
            "24-hour change of sea-level pressure",
            "hPa",
            largest=60,
            observed_as="pressure",
            has_sd=True,
        ),
        Variable(
            "pressure",
            "sea-level pressure 24 h later",
            "hPa",
            "air_pressure_at_mean_sea_level",
            derive=lambda made, value: value(PRESSURE_NOW) + made["pressure_change"],
        ),
    ),
    (("pressure_change",),),
    ("pressure_change",),
    change_hours=24,
    analysed_as=PRESSURE_NOW,
    needs=(PRESSURE_NOW,),
    follows_wind=False,
    height=None,
    extra_predictors=(
        "thickness@1000-500:advect24h",
        "space_mean_excess@500:advect24h",
        "pressure@msl:advect24h",
    ),
)
SPEED, SPEED_AND_GUST = WIND.speed_alone(), WIND_AND_GUST.speed_alone()
PREDICTANDS = {
    one.name: one for one in (WIND, GUST, WIND_AND_GUST, SPEED, SPEED_AND_GUST, PRESSURE_CHANGE)
}


def predictand_named(name: str, *more: str) -> Predictand:
    """The predictand of one name, or the one that joins it with some `more`."""
    key = "-and-".join(dict.fromkeys([*name.lower().replace("_", "-").split("-and-"), *more]))
    if key not in PREDICTANDS:
        raise InputError(f"Unknown predictand '{name}'. {suggestion(key, PREDICTANDS)}")
    return PREDICTANDS[key]


def predictand_in(names: Collection[object]) -> Predictand | None:
    """What a cube or table with these variables forecasts: the fullest one that it holds."""
    held = (one for one in PREDICTANDS.values() if all(name in names for name in one.outputs))
    return max(held, key=lambda one: len(one.outputs), default=None)
