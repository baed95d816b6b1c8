"""A model's equations as plain arrays, and the limits within which their terms are held."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.geometry.grid import wrap
from gridmos.model import strata
from gridmos.model.dataset import needs_of_strata, texts
from gridmos.predictors.names import CONSTANT, Predictor, is_gridded
from gridmos.predictors.values import Values


@dataclass(frozen=True, eq=False)
class Equation:
    """`terms`, `coefficients` (term, output) and `constant` are the part on the model's grid.

    With a first guess, they and `at_places` give only the correction to it.
    """

    number: int
    stratum: dict[str, float]
    backup: int  # its rank; 0 if it is none
    needs: frozenset[str]  # optional inputs
    constant: Array
    terms: list[str]
    coefficients: Array
    at_places: dict[str, Array]  # the coefficients of the other terms
    guess: dict[str, Array]
    elsewhere: Array  # for each output, the share of the correction that holds away from stations


def equations_of(model: xr.Dataset, absent: Collection[str]) -> list[Equation]:
    """In order of preference, those that need no `absent` input."""
    kinds = {k: model[f"stratum_{k}"].values for k in strata.KINDS if f"stratum_{k}" in model}
    names, totals, found = texts(model["term"]), model["coefficient"].values, []
    guesses = model["first_guess"].values if "first_guess" in model else np.zeros_like(totals)
    trust = model["trust"].values if "trust" in model else np.ones((len(totals), 2, 1))
    for number, needs in enumerate(needs_of_strata(model)):
        pooled = dict(zip(names, totals[number] - guesses[number], strict=True))
        constant = pooled.pop(CONSTANT)
        used = {term: row for term, row in pooled.items() if row.any()}
        terms = [term for term in used if is_gridded(term)]
        equation = Equation(
            number,
            {kind: float(of[number]) for kind, of in kinds.items() if not np.isnan(of[number])},
            int(model["stratum_backup"].values[number]),
            needs,
            constant,
            terms,
            np.array([used.pop(term) for term in terms]),
            used,
            {term: row for term, row in zip(names, guesses[number], strict=True) if row.any()},
            np.asarray(trust[number, 1] / np.maximum(trust[number, 0], 1e-9), np.float32),
        )
        found += [equation] * needs.isdisjoint(absent)
    return sorted(found, key=lambda equation: (equation.backup, not equation.stratum))


def within_training(model: xr.Dataset, name: str, values: Array) -> Array:
    """A site constant, kept to the range that training saw, and level where the terrain ends."""
    if (limits := model.attrs.get(f"range_of_{name}")) is None:
        return values
    low, high = np.asarray(limits, np.float32)
    if name in ("longitude", "longitude_west"):  # to the nearer end, round the globe
        middle = (low + high) / 2
        far = np.abs(values - middle) > 180
        values = np.where(far, middle + wrap(values - middle), values) if far.any() else values
    return np.asarray(np.nan_to_num(values).clip(low, high), np.float32)


@dataclass(frozen=True, eq=False)
class Saturation:
    """Beyond the winds that training saw, a correction is that of the strongest of them."""

    strength: str  # the term that says how strong the raw forecast is
    strongest: Array  # at each station, and last for any other place
    ranges: dict[str, Array]

    @classmethod
    def of(cls, model: xr.Dataset) -> Saturation | None:
        if "strongest" not in model:
            return None
        strongest = np.append(model.get("station_strongest", []), model["strongest"])
        ranges = zip(
            texts(model["factor"]), model["factor_range"].values.astype(np.float32), strict=True
        )
        return cls(model["strongest"].attrs["term"], strongest.astype(np.float32), dict(ranges))

    def __call__(self, values: Values, station: Array) -> Values:
        """The winds scaled down together, and then every factor held within its range."""
        raw = values[self.strength]
        strongest = self.strongest[station] if self.strongest.size > 1 else self.strongest
        scale = strongest / np.fmax(raw, strongest) if (raw > strongest).any() else None

        def limit(factor: Predictor, values: Array) -> Array:
            if factor.kind in ("site", "shape"):  # these follow from what is already held
                return values
            values = values * scale if scale is not None and factor.is_wind else values
            return values.clip(*self.ranges[str(factor)]) if str(factor) in self.ranges else values

        return values.limited(limit)
