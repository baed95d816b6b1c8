"""The grammar of predictors: `quantity@level:modifier...`, and products of those with `*`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, suggestion
from gridmos.core.levels import LEVEL
from gridmos.geometry.mesh import Reach
from gridmos.predictors.frames import Frames
from gridmos.predictors.gridded import QUANTITIES
from gridmos.predictors.modifiers import Modifier
from gridmos.predictors.pointwise import OBSERVED, SHAPES, SITE, TIME

CONSTANT = "constant"
GEOSTROPHIC = "geostrophic_"
# "column" is any other column of a table of predictors.
Kind = Literal["gridded", "shape", "site", "time", "observed", "column"]
KINDS: dict[str, Kind] = {
    **dict.fromkeys(QUANTITIES, "gridded"),
    **dict.fromkeys((prefix + name for name in SHAPES for prefix in ("", GEOSTROPHIC)), "shape"),
    **dict.fromkeys(SITE, "site"),
    **dict.fromkeys(TIME, "time"),
    **dict.fromkeys(OBSERVED, "observed"),
}


@dataclass(frozen=True)
class Predictor:
    """One factor of a term."""

    kind: Kind
    quantity: str
    level: str = ""
    modifiers: tuple[Modifier, ...] = ()

    def __str__(self) -> str:
        head = f"{self.quantity}@{self.level}" if self.level else self.quantity
        return ":".join([head, *(modifier.text for modifier in self.modifiers)])

    @property
    def units(self) -> str:
        if self.kind == "gridded":
            return QUANTITIES[self.quantity].units
        if self.kind == "shape":
            return SHAPES[self.quantity.removeprefix(GEOSTROPHIC)][2]
        other = {"observed": "m s-1", "time": "h" if self.quantity == "lead_hours" else "1"}
        return SITE.get(self.quantity) or other.get(self.kind, "unknown")

    @property
    def reach(self) -> Reach:
        reach = QUANTITIES[self.quantity].reach
        for modifier in self.modifiers:
            reach = modifier.widen(reach)
        return reach

    def sibling(self, part: str) -> Predictor:
        """Another quantity of the same wind ("u", "unit_v"...), or a site constant."""
        if part in SITE:
            return Predictor("site", part)
        quantity = GEOSTROPHIC * self.quantity.startswith(GEOSTROPHIC) + part
        return replace(self, kind=KINDS[quantity], quantity=quantity)

    def parts(self) -> list[Predictor]:
        """What it is made from: for a shape, its wind and site constants; otherwise itself."""
        if self.kind != "shape":
            return [self]
        return [self.sibling(p) for p in SHAPES[self.quantity.removeprefix(GEOSTROPHIC)][1]]

    def on_grid(self, frames: Frames) -> Array:
        if not self.modifiers:
            return QUANTITIES[self.quantity].function(frames, self.level)
        *others, last = self.modifiers
        inner = Predictor(self.kind, self.quantity, self.level, tuple(others))
        return last.apply(inner.on_grid, frames, *last.numbers)


@lru_cache(maxsize=4096)
def factors(term: str, *, columns: bool = False) -> tuple[Predictor, ...]:
    """Parse a term. With `columns`, a name that is not known is taken for a table's column."""
    if len(term) > limits.PREDICTOR_CHARACTERS or term.count("*") >= limits.PREDICTOR_FACTORS:
        raise InputError(
            f"Predictor '{term[:60]}' is past the limit of {limits.PREDICTOR_CHARACTERS} "
            f"characters or {limits.PREDICTOR_FACTORS} factors. Shorten it."
        )
    return tuple(_parse(text.strip(), columns) for text in term.split("*"))


def canonical(term: str, *, columns: bool = False) -> str:
    """The one spelling of a term."""
    return "*".join(map(str, factors(term, columns=columns)))


def units_of(term: str) -> str:
    units = [factor.units for factor in factors(term, columns=True) if factor.units != "1"]
    return " ".join(units) or "1"


def ingredients(terms: Iterable[str], *kinds: Kind) -> list[Predictor]:
    """The distinct predictors of some kinds that the terms are made from."""
    found = (p for t in terms for factor in factors(t, columns=True) for p in factor.parts())
    return list(dict.fromkeys(part for part in found if part.kind in kinds))


def is_gridded(term: str) -> bool:
    """Whether a term is computed wholly on the model's grid."""
    return [factor.kind for factor in factors(term, columns=True)] == ["gridded"]


def _parse(name: str, columns: bool) -> Predictor:
    head, *texts = name.lower().replace(" ", "").split(":")
    quantity, at, level = head.partition("@")
    kind = KINDS.get(quantity)
    if columns and name and not at and (kind is None or kind in ("gridded", "shape")):
        return Predictor("column", name)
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


def _level(name: str, quantity: str, level: str) -> str:
    level = re.sub(r"(?<=\d)(mb|hpa)$", "", level)
    layer = quantity in ("thickness", "humidity") and re.fullmatch(r"\d+-\d+", level)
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
