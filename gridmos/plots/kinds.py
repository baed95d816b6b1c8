"""What kind of quantity each variable of a cube or a bias field is, by its predictand's account."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

from gridmos.cube.layout import FLAG
from gridmos.model.names import BACKUP, GAIN, SUPPORT, products_in
from gridmos.model.predictands import OCTANT_OUTPUTS, PREDICTANDS, Predictand, Variable

# A size starts from zero; a level, such as pressure, lies far from it.
Kind = Literal["size", "signed", "level", "compass", "share", "spread", "flag"]


def _kind(variable: Variable) -> Kind:
    if variable.units == "degree":
        return "compass"
    is_level = variable.derive or variable.lowest > 0
    return "size" if variable.lowest == 0 else "level" if is_level else "signed"


def _of_predictand(predictand: Predictand) -> dict[str, Kind]:
    kinds = {variable.name: _kind(variable) for variable in predictand.variables}
    for name in predictand.outputs:
        kinds |= {f"{name}_sd": "spread", bias_of(name): "signed", f"{name}_bias_error": "spread"}
    return kinds


def bias_of(output: str) -> str:
    return f"{output}_bias"


_KINDS: dict[str, Kind] = {
    FLAG: "flag",
    GAIN: "signed",
    **dict.fromkeys((SUPPORT, BACKUP, *OCTANT_OUTPUTS), "share"),
    **{name: kind for one in PREDICTANDS.values() for name, kind in _of_predictand(one).items()},
}


def kind_of(name: str) -> Kind | None:
    """None for a variable of the user's own."""
    for predictand in PREDICTANDS.values():
        for product in products_in([name], predictand):
            return "share" if product.kind == "probability" else _KINDS[product.output]
    return _KINDS.get(name)


def usual_variable(names: Collection[str]) -> str | None:
    """What a map shades by default: the main scalar of a forecast, or else its bias."""
    scalars = [one.scalar for one in PREDICTANDS.values()]
    return next((name for name in (*scalars, *map(bias_of, scalars)) if name in names), None)


def is_bias_field(names: Collection[object]) -> bool:
    return any(bias_of(one.scalar) in names for one in PREDICTANDS.values())
