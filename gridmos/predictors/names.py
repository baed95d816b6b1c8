"""The grammar of predictors: `quantity@level:modifier...`, and products of those with `*`."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache
from typing import Literal

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, suggestion
from gridmos.core.levels import LEVEL
from gridmos.geometry.mesh import Reach
from gridmos.predictors.frames import Frames
from gridmos.predictors.gridded import DIFFERENCES, QUANTITIES
from gridmos.predictors.modifiers import Modifier
from gridmos.predictors.pointwise import (
    HARMONICS,
    LEAD,
    OBSERVED,
    SHAPES,
    SITE,
    TIME,
    YEAR,
)

CONSTANT = "constant"
GEOSTROPHIC = "geostrophic_"
ENSEMBLE_SPREAD = "ensemble_spread"
OBSERVATIONS = "observations"
MODEL_NAME = r"[A-Za-z][\w-]*"
# "own" is any other variable or column of the input, and "blended" is from a further model.
Kind = Literal["gridded", "own", "blended", "shape", "site", "time", "observed", "ensemble"]
FROM_INPUT: tuple[Kind, ...] = ("gridded", "own")
KINDS: dict[str, Kind] = {
    **dict.fromkeys(QUANTITIES, "gridded"),
    **dict.fromkeys((prefix + name for name in SHAPES for prefix in ("", GEOSTROPHIC)), "shape"),
    **dict.fromkeys(SITE, "site"),
    **dict.fromkeys(TIME, "time"),
    **dict.fromkeys(OBSERVED, "observed"),
    ENSEMBLE_SPREAD: "ensemble",
}
BASES = {GEOSTROPHIC + name: name for name in ("u", "v", "speed", "vorticity", *SHAPES)} | OBSERVED


@dataclass(frozen=True)
class Predictor:
    """One factor of a term."""

    kind: Kind
    quantity: str
    level: str = ""
    modifiers: tuple[Modifier, ...] = ()
    model: str = ""  # the further model's name, if it is blended

    def __str__(self) -> str:
        head = f"{self.quantity}@{self.level}" if self.level else self.quantity
        head = f"{self.model}.{head}" if self.model else head
        return ":".join([head, *(modifier.text for modifier in self.modifiers)])

    @property
    def base(self) -> str:
        """The quantity, whichever wind it is of: "u" for the geostrophic or the observed u."""
        return BASES.get(self.quantity, self.quantity)

    @property
    def in_its_model(self) -> Predictor:
        """A blended predictor, as the further model's own input gives it."""
        return replace(self, kind="gridded", model="") if self.model else self

    @property
    def is_wind(self) -> bool:
        """Whether it grows in proportion to the wind."""
        return self.kind != "shape" and self.units == "m s-1"

    @property
    def is_speed(self) -> bool:
        return self.base in ("speed", "root_speed")

    @property
    def is_seasonal(self) -> bool:
        return (
            self.kind == "time"
            and self.quantity != LEAD
            and HARMONICS[self.quantity].period == YEAR
        )

    @property
    def is_patchy(self) -> bool:
        return self.kind in ("gridded", "blended") and QUANTITIES[self.quantity].patchy

    @property
    def is_difference(self) -> bool:
        return any(modifier.subtracts for modifier in self.modifiers)

    @property
    def spares_leads(self) -> bool:
        """Whether it has a value even where the other leads that it reads are absent."""
        in_time = [modifier for modifier in self.modifiers if modifier.in_time]
        return bool(in_time) and all(modifier.spares_leads for modifier in in_time)

    @property
    def units(self) -> str:
        if self.kind in ("gridded", "blended"):
            return QUANTITIES[self.quantity].units
        if self.kind == "shape":
            return SHAPES[self.base][2]
        if self.kind == "time":
            return "h" if self.quantity == LEAD else "1"
        return "unknown" if self.kind == "own" else SITE.get(self.quantity, "m s-1")

    @property
    def reach(self) -> Reach:
        reach = Reach() if self.kind == "own" else QUANTITIES[self.quantity].reach
        for modifier in self.modifiers:
            reach = modifier.widen(reach)
        return reach

    @lru_cache(maxsize=4096)  # noqa: B019  (a value, which holds nothing large)
    def sibling(self, part: str) -> Predictor:
        """Another quantity of the same wind ("u", "unit_v"...), or a site constant."""
        if part in SITE:
            return Predictor("site", part)
        quantity = self.quantity.removesuffix(self.base) + part
        return replace(self, kind="blended" if self.model else KINDS[quantity], quantity=quantity)

    def parts(self) -> list[Predictor]:
        """What it is made from: for a shape, its wind and site constants; otherwise itself."""
        if self.kind != "shape":
            return [self]
        return [self.sibling(p) for p in SHAPES[self.base][1]]

    def on_grid(self, frames: Frames) -> Array:
        if self.modifiers:
            inner, last = replace(self, modifiers=self.modifiers[:-1]), self.modifiers[-1]
            return last.apply(inner.on_grid, frames, *last.numbers)
        if self.kind == "own":
            return frames[self.quantity]
        return QUANTITIES[self.quantity].function(frames, self.level)


@lru_cache(maxsize=4096)
def factors(term: str, *, columns: bool = False) -> tuple[Predictor, ...]:
    """Parse a term. With `columns`, a name that is not known is taken for the user's own."""
    if len(term) > limits.PREDICTOR_CHARACTERS or term.count("*") >= limits.PREDICTOR_FACTORS:
        raise InputError(
            f"Predictor '{term[:60]}' is past the limit of {limits.PREDICTOR_CHARACTERS} "
            f"characters or {limits.PREDICTOR_FACTORS} factors. Shorten it."
        )
    return tuple(_parse(text.strip(), columns) for text in term.split("*"))


def canonical(term: str, *, columns: bool = False) -> str:
    """The one spelling of a term."""
    return "*".join(map(str, factors(term, columns=columns)))


def units_of(term: str, own: Mapping[str, str] | None = None) -> str:
    """`own` holds the units of the user's own variables."""
    units = ((own or {}).get(f.quantity) or f.units for f in factors(term, columns=True))
    return " ".join(one for one in units if one != "1") or "1"


def ingredients(terms: Iterable[str], *kinds: Kind) -> list[Predictor]:
    """The distinct predictors of some kinds that the terms are made from."""
    found = (p for t in terms for factor in factors(t, columns=True) for p in factor.parts())
    return list(dict.fromkeys(part for part in found if part.kind in kinds))


@lru_cache(maxsize=4096)
def optional_inputs(term: str) -> tuple[str, ...]:
    """What a term needs that may be absent when all else is there: the observations, a further
    model, or a field that models leave out at some leads. The narrowest comes last."""
    found = [OBSERVATIONS] * bool(ingredients([term], "observed"))
    found += [part.model for part in ingredients([term], "blended")]
    found += [str(p) for p in ingredients([term], "gridded", "blended") if p.is_patchy]
    return tuple(dict.fromkeys(found))


def split_static(term: str, whole: Collection[str] = ()) -> tuple[str, tuple[str, ...]]:
    """The part of a term that changes with time, and the site constants that multiply it.

    A term or site constant in `whole`, such as a table's column, is not taken apart.

    >>> split_static("u@10m*elevation*cos_doy"), split_static("latitude")
    (('u@10m*cos_doy', ('elevation',)), ('constant', ('latitude',)))
    """
    if term == CONSTANT or term in whole:
        return term, ()
    changing: list[str] = []
    static: list[str] = []
    for factor in factors(term, columns=True):
        is_static = factor.kind == "site" and factor.quantity not in whole
        (static if is_static else changing).append(str(factor))
    return "*".join(changing) or CONSTANT, tuple(static)


def is_gridded(term: str) -> bool:
    """Whether a term is computed wholly on the model's grid."""
    return [factor.kind for factor in factors(term, columns=True)] == ["gridded"]


def _parse(name: str, columns: bool) -> Predictor:
    prefixed = re.fullmatch(rf"({MODEL_NAME})\.(\w+@.+)", name)
    if prefixed and (inner := _parse(prefixed[2], columns)).kind == "gridded":
        return replace(inner, kind="blended", model=prefixed[1])
    head, *texts = name.lower().replace(" ", "").split(":")
    quantity, at, level = head.partition("@")
    kind = KINDS.get(quantity)
    if columns and name and (kind is None or (kind in ("gridded", "shape") and not at)):
        return _own(name)
    if kind is None:
        hint = suggestion(quantity, KINDS).replace("'?", f"{at}{level}'?")
        raise InputError(f"Unknown predictor '{name}'. {hint}")
    if len(texts) > limits.PREDICTOR_MODIFIERS:
        raise InputError(
            f"Predictor '{name}' is past the limit of {limits.PREDICTOR_MODIFIERS} modifiers. "
            "Use fewer."
        )
    modifiers = tuple(Modifier.parse(text, name=name) for text in texts)
    if kind in ("gridded", "shape"):
        _check_modifiers(name, modifiers)
        return Predictor(kind, quantity, _level(name, quantity, level), modifiers)
    earlier = kind == "observed" and len(modifiers) == 1 and (modifiers[0].offset_hours or 0) < 0
    if at or (modifiers and not earlier):
        allowed = f"{quantity} or {quantity}:-6h" if kind == "observed" else quantity
        raise InputError(f"Predictor '{name}' takes no such level or modifier. Write {allowed}.")
    return Predictor(kind, quantity, "", modifiers)


def refuse_misspelt(part: Predictor, held: Collection[str] = ()) -> None:
    """For a name that the input lacks: the error of the built-in one that it looks like, or of the
    modifiers after a name that is `held`."""
    own, *texts = part.quantity.split(":")
    if own in held:
        modifiers = (Modifier.parse(text.strip().lower(), name=str(part)) for text in texts)
        _check_modifiers(str(part), tuple(modifiers))
    head = part.quantity.lower().partition("@")[0].partition(":")[0]
    if "@" in part.quantity or get_close_matches(head, KINDS, 1, 0.85):
        factors(str(part))


def _own(name: str) -> Predictor:
    """What follows a colon is part of the name, unless it reads as modifiers."""
    head, *texts = (part.strip() for part in name.split(":"))
    try:
        modifiers = tuple(Modifier.parse(text.lower(), name=name) for text in texts)
        _check_modifiers(name, modifiers)
    except InputError:
        return Predictor("own", name)
    return Predictor("own", head, "", modifiers)


def _level(name: str, quantity: str, level: str) -> str:
    level = re.sub(r"(?<=\d)(mb|hpa)$", "", level)
    layer = quantity in ("thickness", "humidity") and re.fullmatch(r"\d+-\d+", level)
    if quantity in DIFFERENCES:
        layer = re.fullmatch(rf"({LEVEL})-({LEVEL})", level)
    if not layer and not re.fullmatch(LEVEL, level):
        raise InputError(
            f"Predictor '{name}' needs a level after '@': hPa as in {quantity}@850, a layer as in "
            "thickness@1000-500, a height such as 10m, or bl, msl or surface."
        )
    return re.sub(r"\d+(\.\d+)?", lambda number: f"{float(number[0]):g}", level)


def _check_modifiers(name: str, modifiers: tuple[Modifier, ...]) -> None:
    if sum(modifier.smooths_fields for modifier in modifiers) > 1:
        raise InputError(f"Predictor '{name}' is smoothed to two lengths. Keep one.")
    if math.prod(modifier.maps for modifier in modifiers) > limits.PREDICTOR_MAPS:
        raise InputError(
            f"Predictor '{name}' is past the limit of {limits.PREDICTOR_MAPS} maps. "
            "Use shorter means."
        )
