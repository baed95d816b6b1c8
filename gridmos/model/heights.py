"""The wind at one height above ground, from the wind at others."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from gridmos.core.errors import InputError, listing

SURFACE = 10.0  # metres: the height of a wind that states none
LOWEST, HIGHEST = 1.0, 500.0
POWER = 1 / 7  # of the height, with which a neutral wind grows over open land
HEIGHT_COLUMN = "height_m"  # of a station list, and of a table of forecasts


def checked_height(height: float, where: str = "--height") -> float:
    """To the centimetre, which GRIB2 and a predictor's name can both hold."""
    if not LOWEST <= height <= HIGHEST:
        raise InputError(
            f"{where} {height:g} is not between {LOWEST:g} and {HIGHEST:g}. Give the wind's "
            "height in metres above ground."
        )
    return round(float(height), 2)


def stated_height(variables: Iterable[Mapping[Any, Any]]) -> float | None:
    """From the attributes of a cube's variables. Those of a wind at 10 m state none."""
    return next((float(attrs["height"]) for attrs in variables if "height" in attrs), None)


def height_of_table(table: pd.DataFrame, name: str) -> float:
    """Of a table of forecasts. A row that states none is at 10 m."""
    if HEIGHT_COLUMN not in table or table.empty:
        return SURFACE
    stated = table[HEIGHT_COLUMN].fillna(SURFACE).unique()
    if len(stated) > 1:
        raise InputError(
            f"{name} holds winds at {listing(f'{one:g}' for one in stated)} m. Give each height a "
            "table of its own."
        )
    return checked_height(stated[0], f"{name}: {HEIGHT_COLUMN}")


def remoteness(height: float, other: float) -> float:
    """How far apart two heights are, in the logarithm."""
    return abs(math.log(other / height))


def shares(height: float, held: Collection[float]) -> dict[float, float]:
    """The weights with which the winds at the `held` heights give that at `height`, nearest first.

    Between two heights, the wind is linear in the logarithm of height. Beyond them all, it follows
    the power law from the nearest.

    >>> shares(100, [10, 1000]), shares(128, [1])
    ({10: 0.5, 1000: 0.5}, {1: 2.0})
    """
    if height in held:
        return {height: 1.0}
    below = max((one for one in held if one < height), default=None)
    above = min((one for one in held if one > height), default=None)
    if below is None or above is None:
        nearest = below or above
        return {nearest: (height / nearest) ** POWER} if nearest else {}
    upper = math.log(height / below) / math.log(above / below)
    weights = {below: 1 - upper, above: upper}
    return dict(sorted(weights.items(), key=lambda pair: -pair[1]))


def derivation(height: float, held: Collection[float]) -> str:
    """In words. It is empty if nothing is derived."""
    weights = shares(height, held)
    if not weights or height in weights:
        return ""
    if len(weights) == 2:
        low, high = sorted(weights)
        return f"interpolated between {low:g} and {high:g} m, in the logarithm of height"
    [(nearest, factor)] = weights.items()
    return f"extended from {nearest:g} m by the 1/7 power law (x {factor:.3f})"
