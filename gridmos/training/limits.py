"""The limits past which a correction is held at what it was."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridmos.core.arrays import Array, weighted_quantile
from gridmos.methods.sample import Sample
from gridmos.model.saturation import Saturation
from gridmos.training.recipe import Recipe

STRONGEST = 0.999  # of the raw model's winds in training: corrections stop growing there
STATION_DEVIATIONS = 4  # above its mean raw wind, an equation for one station stops growing


def saturation(
    recipe: Recipe, ranges: Mapping[str, tuple[float, float]], sample: Sample, stations: int
) -> Saturation:
    raw = sample.inputs[recipe.strength].astype(float)
    known = np.isfinite(raw)
    strongest = float(weighted_quantile(raw[known], sample.weight[known], STRONGEST))
    by_station = None
    if recipe.method.stations_only:
        by_station = _at_each_station(raw[known], sample.station[known], stations, strongest)
    # The raw forecast is only scaled: to clip u and v apart would turn it.
    unlimited = dict.fromkeys(set(recipe.terms.raw) & set(ranges), (-np.inf, np.inf))
    return Saturation(recipe.strength, strongest, {**ranges, **unlimited}, by_station)


def _at_each_station(raw: Array, station: Array, stations: int, strongest: float) -> Array:
    count, total, squares = (np.bincount(station, raw**power, stations) for power in range(3))
    mean, square = total / count.clip(1), squares / count.clip(1)
    own = mean + STATION_DEVIATIONS * np.sqrt(np.maximum(square - mean**2, 0))
    return np.where(count >= 10, own.clip(1, strongest), strongest)
