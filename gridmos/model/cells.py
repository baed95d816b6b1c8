"""The correction that was learnt on every cell of a gridded analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Arrays
from gridmos.geometry.bilinear import Interpolator
from gridmos.geometry.grid import Grid
from gridmos.geometry.mesh import Reach
from gridmos.model.fields import add_fields, packed
from gridmos.model.places import Places
from gridmos.model.saturation import Saturation
from gridmos.predictors.names import CONSTANT, optional_inputs
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites


@dataclass(frozen=True, eq=False)
class CellMaps:
    """Each array ends in (row, column), and may lie in a store: only the cells that some places
    need are read. Between the cells, it is interpolated bilinearly. Beyond them it is zero."""

    name: str  # of the model
    grid: Grid
    terms: tuple[str, ...]
    outputs: tuple[str, ...]  # the first of the model's
    needs: Sequence[frozenset[str]]  # the optional inputs of each equation, the fullest first
    saturation: Saturation
    coefficients: Any  # (equation, term, output, ...)
    support: Any  # 1 where the analysis has taught something, and else 0
    variance_offsets: Any  # (output, ...): what a cell adds to the logarithm of the variance

    def correction(self, inputs: frozenset[str]) -> CellCorrection | None:
        """The fullest equation that needs no more than some optional inputs."""
        numbers = (k for k, needs in enumerate(self.needs) if needs <= inputs)
        return next((CellCorrection(self, number) for number in numbers), None)

    def support_at(self, places: Places) -> Array:
        return self._at(places, "support", self.support)

    def variance_offsets_at(self, places: Places) -> Array:
        return self._at(places, "variance", self.variance_offsets)

    def _at(self, places: Places, key: str, maps: Any) -> Array:
        found = places.remembered((self, key), lambda sites: {key: self.read(maps, (), sites)})
        return found[key]

    def read(self, maps: Any, index: tuple[int, ...], sites: Sites) -> Array:
        """Part of an array, as (..., place)."""
        to_sites = sites.memo.get(
            self, lambda: Interpolator.to(self.grid, sites.positions(self.grid), Reach())
        )
        window = to_sites.mesh.window
        rows = slice(window.top, window.bottom)
        if window.left >= 0 and window.right <= self.grid.x.size:
            values = np.asarray(maps[(*index, ..., rows, slice(window.left, window.right))])
        else:  # across the seam of a global grid
            values = np.asarray(maps[(*index, ..., rows, slice(None))])
            values = values[..., window.columns(self.grid.x.size)]
        if np.isnan(values).any():
            raise InputError(
                f"{self.name} lacks the values of some cells, so it is unfinished or was copied in "
                "part. Copy it again, or run the same gridmos train to finish it."
            )
        found = to_sites(values.reshape(-1, *window.shape))
        found[:, ~to_sites.covered] = 0
        return found.reshape(*values.shape[:-2], -1)


@dataclass(frozen=True, eq=False)
class CellCorrection:
    """One equation of the cells. Their coefficients hold its trust and support already."""

    maps: CellMaps
    number: int

    @property
    def terms(self) -> list[str]:
        needs = self.maps.needs[self.number]
        return [t for t in self.maps.terms if t == CONSTANT or needs.issuperset(optional_inputs(t))]

    def add_to(self, total: Array, values: Values, places: Places) -> None:
        """`total` is (output, case, place)."""
        values = self.maps.saturation(values, np.full(1, -1))
        add_fields(total, places.remembered((self.maps, self.number), self._at), values)

    def _at(self, sites: Sites) -> Arrays:
        maps, found = self.maps, {}
        for term in self.terms:
            found[term] = maps.read(maps.coefficients, (self.number, maps.terms.index(term)), sites)
        return packed(found, len(maps.outputs))
