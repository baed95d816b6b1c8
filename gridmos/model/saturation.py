"""Beyond the winds that training saw, a correction is that of the strongest of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.predictors.names import Predictor
from gridmos.predictors.pointwise import HARMONICS
from gridmos.predictors.values import Values


@dataclass(frozen=True, eq=False)
class Saturation:
    strength: str  # the term that says how strong the raw forecast is
    strongest: float
    ranges: Mapping[str, tuple[float, float]]  # of each factor
    station_strongest: Array | None = None  # for equations that know one station's winds only

    def __call__(self, values: Values, station: Array) -> Values:
        """The winds scaled down together, and then every factor held within its range."""
        raw, strongest = values[self.strength], np.full(1, self.strongest, np.float32)
        if self.station_strongest is not None:
            strongest = np.append(self.station_strongest, strongest).astype(np.float32)[station]
        scale = strongest / np.fmax(raw, strongest) if (raw > strongest).any() else None

        def limit(factor: Predictor, values: Array) -> Array:
            if factor.kind in ("site", "shape"):  # these follow from what is already held
                return values
            if scale is not None and factor.is_wind:
                values = values * scale
            low, high = self.ranges.get(str(factor), (-np.inf, np.inf))
            widest = 1 if factor.quantity in HARMONICS else np.inf
            if low <= -widest and widest <= high:
                return values
            return values.clip(np.float32(low), np.float32(high))

        return values.limited(limit)
