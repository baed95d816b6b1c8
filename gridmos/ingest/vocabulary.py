"""The fields that gridmos reads: their names, units and believable values."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.levels import LEVEL, hectopascals, standard_height
from gridmos.core.units import conversion
from gridmos.runtime.jit import kernel

# quantity -> (working unit, lowest, highest). grid_u and grid_v lie along the grid's axes.
QUANTITIES = {
    "height": ("m", -3000, 90000),
    "temperature": ("K", 100, 400),
    "humidity": ("%", -50, 250),
    "pressure": ("hPa", 200, 1500),
    "terrain": ("m", -12000, 9500),
    "land": ("1", -0.5, 1.5),
    "speed": ("m s-1", -1, 300),
    "gust": ("m s-1", -1, 150),
    "direction": ("degree", -361, 361),
    "to_direction": ("degree", -361, 361),  # where the air goes; it is read as a direction
} | dict.fromkeys(("u", "v", "grid_u", "grid_v", "gust_u", "gust_v"), ("m s-1", -300, 300))
GUSTS = ("gust", "gust_u", "gust_v")
STATIC = ("terrain", "land")
FIELD = re.compile(rf"terrain|land|(?:{'|'.join(QUANTITIES)})@(?:{LEVEL})")
UNBOUNDED = ("", -np.inf, np.inf)  # a variable of the user's own
PACKING = {"scale_factor", "add_offset"}
MARKS = (99, 99.9, 99.99)  # fill values, of either sign, that could pass for a wind
# What the netCDF library leaves in unwritten cells, if a variable declares no fill value
NETCDF_FILL = 9.969209968386869e36
INTEGER_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647}


def unit_of(field: str) -> str:
    return QUANTITIES[field.partition("@")[0]][0]


def asked_as(name: str, variables: Collection[str]) -> str | None:
    """The name among the user's own `variables` that means this one, in whatever case."""
    alike = (asked for asked in variables if asked.lower() == name.lower())
    found = name if name in variables else next(alike, None)
    return None if found is None or FIELD.fullmatch(found) else found


def packing_of(attrs: Mapping[str, Any]) -> tuple[float, float]:
    """A NetCDF variable's scale and offset."""
    return float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))


def unpacked(coordinate: xr.Variable) -> xr.Variable:
    """A coordinate's true values. It may be packed, like any other variable."""
    if not PACKING & coordinate.attrs.keys() or coordinate.dtype.kind not in "iuf":
        return coordinate
    scale, offset = packing_of(coordinate.attrs)
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in PACKING}
    return xr.Variable(coordinate.dims, coordinate.values.astype(float) * scale + offset, attrs)


def fills_of(variable: xr.Variable, also: float | None = None) -> tuple[float, ...]:
    """The stored numbers that mark a NetCDF variable's missing values."""
    unwritten = INTEGER_FILLS.get(variable.dtype.name)
    stated = variable.attrs.get("_FillValue", unwritten), variable.attrs.get("missing_value"), also
    fills = {float(v) for value in stated if value is not None for v in np.ravel(value)}
    return tuple(fill for fill in fills if fill == fill)


@dataclass(frozen=True)
class Unpacking:
    """Turns stored numbers into the working unit, and refuses impossible ones."""

    where: str
    field: str
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    unit: float = 1.0  # the file's unit, in the working one

    @classmethod
    def of(
        cls,
        where: str,
        field: str,
        units: str,
        packing: tuple[float, float] = (1.0, 0.0),
        fills: tuple[float, ...] = (),
    ) -> Unpacking:
        scale, offset = conversion(units, unit_of(field), where=where, ground=field == "terrain")
        if field.startswith("to_direction@"):
            field, offset = field.removeprefix("to_"), offset - 180
        return cls(where, field, scale * packing[0], offset + scale * packing[1], fills, scale)

    @property
    def sparse(self) -> bool:
        """Whether it may be zero over wide areas, as a land mask or the user's own rain is."""
        return self.field in STATIC or not FIELD.fullmatch(self.field)

    def blank(self) -> Unpacking:
        """One that makes every value missing."""
        return replace(self, scale=np.nan)

    def __call__(self, stored: Array, out: Array | None = None) -> Array:
        """The values as float32, in `out` or else in place where `stored` allows."""
        quantity, _, level = self.field.partition("@")
        unit, low, high = QUANTITIES[quantity] if FIELD.fullmatch(self.field) else UNBOUNDED
        if quantity == "height" and (pressure := hectopascals(level)):
            high = round(1.3 * standard_height(pressure) + 3000)
        if unit == "m s-1" and level in ("10m", "bl"):
            low, high = max(low, -150), 150
        if out is None:
            out = np.require(stored, np.float32, ["C", "W", "A"])
        else:
            out[...] = stored
        with np.errstate(over="ignore"):
            fills = np.array((*self.fills, *[NETCDF_FILL] * 3)[:3], np.float32)
        usual = low, high
        if unit == "m s-1":
            mark = (MARKS[0] - 0.1) * self.unit
            usual = max(low, -mark), high if hectopascals(level) else min(high, mark)
        numbers = np.array([self.scale, self.offset, *usual], np.float32)
        as_stored = (self.scale, self.offset) == (1, 0) and not any(low <= f <= high for f in fills)
        if as_stored and not _any_beyond(out.reshape(-1), numbers[2], numbers[3]):
            return out  # nothing to change, so nothing is written back to memory
        if _convert(out.reshape(-1), numbers, fills):
            if (impossible := out[(out < low) | (out > high)]).size:
                raise InputError(
                    f"{self.where} gives {self.field} = {impossible[0]:g} {unit}, outside {low} to "
                    f"{high}. Its units or fill value must be wrong: state them in a source "
                    "catalog (--source)."
                )
            self._refuse_marks(out, out[(out < usual[0]) | (out > usual[1])])
        return out

    def _refuse_marks(self, values: Array, unusual: Array) -> None:
        """A true wind of 99 has neighbours of nearly that; a fill value stands alone."""
        for value in np.unique(
            unusual[np.isin(np.abs(unusual / self.unit).round(2), np.array(MARKS, np.float32))]
        ):
            if not ((np.abs(values - value) < 0.15 * abs(value)) & (values != value)).any():
                stored = (value - self.offset) / self.scale
                raise InputError(
                    f"{self.where} holds {value / self.unit:g}, far from its other values: a fill "
                    f"value that it does not declare. State fill_value = {stored:g} for it in a "
                    "source catalog (--source)."
                )


@kernel
def _any_beyond(values: Array, low: np.float32, high: np.float32) -> bool:
    beyond = False
    for i in range(values.size):
        beyond |= (values[i] < low) | (values[i] > high)
    return beyond


@kernel
def _convert(values: Array, numbers: Array, fills: Array) -> bool:
    scale, offset, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    a, b, c = fills[0], fills[1], fills[2]
    bad = False
    for i in range(values.size):
        stored = values[i]
        missing = (stored == a) | (stored == b) | (stored == c)
        value = np.float32(np.nan) if missing else stored * scale + offset
        bad |= (value < low) | (value > high)
        values[i] = value
    return bad
