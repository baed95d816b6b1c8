"""Strata: which equation serves which case. Each kind gives every case and place a number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.times import HOUR
from gridmos.core.units import KNOT
from gridmos.predictors.values import Values

KINDS = ("lead", "cycle", "season", "half_year", "region", "surface", "speed")
NAMES = {
    "season": ("DJF", "MAM", "JJA", "SON"),
    "half_year": ("October-March", "April-September"),
    "surface": ("land", "ocean"),
    "speed": ("under 10 kt", "10-20 kt", "over 20 kt"),
}


def numbers(kind: str, values: Values, leading_wind: Sequence[str]) -> Array:
    """Lead and cycle are in hours. The others count through `NAMES`, or the model's regions."""
    if kind in ("season", "half_year"):
        valid = (values.init + values.lead).astype("datetime64[s]")
        month = valid.astype("datetime64[M]").astype(int) % 12 + 1
        return np.asarray(month % 12 // 3 if kind == "season" else (month >= 4) & (month <= 9), int)
    if kind == "speed":
        speed = values[leading_wind[2]]
        return np.asarray(1 * (speed >= 10 * KNOT) + (speed > 20 * KNOT))
    if kind == "surface":
        return np.asarray(values["sea_fraction"] > 0.5, int)
    if kind == "region":
        return np.atleast_2d(values.site("region"))
    return np.asarray((values.lead if kind == "lead" else values.init % (24 * HOUR)) / HOUR)


def label(stratum: Mapping[str, float], regions: Sequence[str]) -> str:
    def part(kind: str, number: float) -> str:
        if kind in ("lead", "cycle"):
            return f"lead {number:g} h" if kind == "lead" else f"cycle {number:02g} UTC"
        return str(NAMES.get(kind, regions)[int(number)])

    return ", ".join(part(kind, number) for kind, number in stratum.items()) or "all"
