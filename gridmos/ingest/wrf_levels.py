"""From WRF's model levels to pressure levels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.units import GRAVITY

GAS_CONSTANT, LAPSE_RATE, BOUNDARY_LAYER_PA = 287.04, 0.0065, 3000
EXPONENT = GAS_CONSTANT * LAPSE_RATE / GRAVITY
Variables = Callable[[str], Array]  # as (level, row, column), at the cells' centres


def at_level(variables: Variables, quantity: str, level: str) -> Array:
    """Linear in log pressure. Below the lowest model level only heights are extrapolated."""
    pressure = variables("P") + variables("PB")
    if quantity in ("height", "pressure"):
        height = (variables("PH") + variables("PHB")) / GRAVITY
        virtual = _temperature(variables, pressure)[0] * (1 + 0.608 * variables("QVAPOR")[0])
        if quantity == "pressure":
            ratio = 1 + LAPSE_RATE * height[0].astype(float) / virtual
            return np.asarray(pressure[0] * ratio ** (1 / EXPONENT))
        target = float(level) * 100
        ratio = target / pressure[0].astype(float)
        below = height[0] + virtual / LAPSE_RATE * (1 - ratio**EXPONENT)
        return np.where(ratio > 1, below, _at_pressure(height, pressure, target))
    if quantity in ("u", "v"):
        values = variables(quantity.upper())
    else:
        values = _temperature(variables, pressure)
        if quantity == "humidity":  # over water, by Bolton's formula
            saturation = 611.2 * np.exp(17.67 * (values - 273.15) / (values - 29.65))
            mixing = variables("QVAPOR")
            values = np.clip(100 * pressure * mixing / (0.622 + mixing) / saturation, 0, 100)
    if level != "bl":
        return _at_pressure(values, pressure, float(level) * 100)
    ground = variables("PSFC")
    middles = destagger(pressure, 0)
    edges = np.concatenate([ground[None], middles, pressure[-1:]])
    depth = -np.diff(np.clip(edges, ground - BOUNDARY_LAYER_PA, ground), axis=0)
    return np.asarray((values * depth).sum(axis=0) / depth.sum(axis=0))


def destagger(values: Array, axis: int) -> Array:
    values = np.moveaxis(values, axis, 0)
    return np.asarray(np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis))


def _temperature(variables: Variables, pressure: Array) -> Array:
    return np.asarray((variables("T") + 300) * (pressure / 1e5) ** (2 / 7))


def _at_pressure(values: Array, pressure: Array, target: float) -> Array:
    above = np.clip((pressure >= target).sum(axis=0, keepdims=True), 1, len(pressure) - 1)
    p0, p1, v0, v1 = (
        np.take_along_axis(array, index, 0)[0]
        for array in (pressure.astype(float), values)
        for index in (above - 1, above)
    )
    share = np.log(p0 / target) / np.log(p0 / p1)
    return np.where((share >= 0) & (share <= 1), v0 + share * (v1 - v0), np.nan)
