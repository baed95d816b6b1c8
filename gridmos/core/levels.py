"""The names of vertical levels: "850" in hPa, "10m" above ground, "bl", "msl" and "surface"."""

from __future__ import annotations

import re

import numpy as np

LEVEL = r"\d+(?:\.\d+)?m?|bl|msl|surface"


def hectopascals(level: str) -> float | None:
    """850.0 for "850"; None for a level that is not a pressure, such as "10m"."""
    return float(level) if re.fullmatch(r"\d+(\.\d+)?", level) else None


def metres(level: str) -> float | None:
    """100.0 for "100m"; None for a level that is not a height above ground."""
    return float(level[:-1]) if re.fullmatch(r"\d+(\.\d+)?m", level) else None


def level_order(level: str) -> tuple[int, float]:
    """A key that sorts levels from the ground up."""
    named = {"msl": -3.0, "surface": -2.0, "bl": 1e5}
    if (pressure := hectopascals(level)) is not None:
        return 1, -pressure
    return 0, named.get(level) or float(level.removesuffix("m") or -9)


def standard_height(pressure: float) -> float:
    """Metres at a pressure in hPa, in the standard atmosphere."""
    if pressure >= 226.32:
        return float(44330.8 * (1 - (pressure / 1013.25) ** 0.190263))
    return float(11000 + 6341.6 * np.log(226.32 / max(pressure, 1e-6)))
