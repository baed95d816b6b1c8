"""What a picture calls a variable, and the units that it shows it in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.model.names import Product, products_in
from gridmos.model.predictands import OCTANT_OUTPUTS, PREDICTANDS
from gridmos.plots.kinds import Kind, kind_of
from gridmos.plots.scales import SpeedUnit

DIFFERENCE = "difference"  # the map of a forecast less the weather model's own value
_UNITS = {"m s-1": "m/s", "kmh": "km/h"}
_WORDS = {"speed": "wind speed", "u": "eastward wind", "v": "northward wind"}


@dataclass(frozen=True)
class Quantity:
    """`units` are those on the page, and one of them is `size` of the stored unit."""

    name: str
    title: str
    label: str
    units: str
    size: float
    kind: Kind | None
    is_speed: bool = False

    def shown(self, stored: Array) -> Array:
        return np.asarray(stored / self.size, np.float32)

    @property
    def bar_label(self) -> str:
        return f"{self.label} ({self.units})" if self.units else self.label


def is_speed(array: xr.DataArray) -> bool:
    return bool(array.attrs.get("units") == "m s-1")


def product_named(name: str) -> Product | None:
    found = (product for one in PREDICTANDS.values() for product in products_in([name], one))
    return next(found, None)


def quantity_of(array: xr.DataArray, unit: SpeedUnit) -> Quantity:
    name, kind = str(array.name), kind_of(str(array.name))
    product = product_named(name)
    title = str(array.attrs.get("long_name", name))
    if kind == "flag":
        title = title.removeprefix("1 ")
    height = f" at {array.attrs['height']:g} m" if "height" in array.attrs else ""
    if product and product.kind == "probability":
        title = f"chance of {_words(product.output)}{height} above {_threshold(product)}"
    if name in OCTANT_OUTPUTS or (product and product.kind == "probability"):
        return Quantity(name, _capital(title), "Chance", units="%", size=0.01, kind=kind)
    if product:
        title = f"{_words(product.output)}{height}, percentile {product.number:g}"
    label = _capital(_words(product.output if product else name)) if kind else name
    if is_speed(array):
        return Quantity(name, _capital(title), label, unit.name, unit.size, kind, is_speed=True)
    units = str(array.attrs.get("units", "1"))
    return Quantity(
        name, _capital(title), label, "" if units in ("1", "degree") else units, 1, kind
    )


def difference_of(quantity: Quantity) -> Quantity:
    """Of the forecast less the weather model's own value."""
    title = f"{quantity.title}: forecast less raw model"
    return replace(quantity, name=DIFFERENCE, title=title, label="Difference", kind="signed")


def _threshold(product: Product) -> str:
    """As it was written, which only the variable's name records."""
    text = product.name.partition("_above_")[2]
    number = text.rstrip(ascii_lowercase)
    own = (one for p in PREDICTANDS.values() for one in p.variables if one.name == product.output)
    units = text.removeprefix(number) or next(own).units
    return f"{number} {_UNITS.get(units, units)}"


def _words(name: str) -> str:
    return _WORDS.get(name, name.replace("_", " "))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
