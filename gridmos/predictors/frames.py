"""The model's maps for a few cases, as a predictor's function sees them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.levels import hectopascals
from gridmos.geometry import stencils
from gridmos.geometry.mesh import Mesh, Reach

T = TypeVar("T")


class Request(NamedTuple):
    """A field, some seconds later in the same run, or in a run that started later."""

    field: str
    lead: int = 0
    run: int = 0


@dataclass(frozen=True, eq=False)
class Frames:
    """Arrays are float32 (case, row, column) on `mesh`. They are shared: never change one."""

    mesh: Mesh
    fields: Collection[str]
    load: Callable[[Request], Array]
    say: Callable[[str], None] = lambda text: None  # hears of each stand-in that is used
    lead: int = 0
    run: int = 0
    km: float = 0.0
    kept: dict[Hashable, Any] = field(default_factory=dict)
    cut_from: tuple[Frames, slice] | None = None  # for a band: the whole frames, and its rows

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def __getitem__(self, name: str) -> Array:
        return self.keep(name, lambda: self.fetch(name))

    def fetch(self, name: str) -> Array:
        """A field that is not yet kept."""
        if self.cut_from:
            whole, rows = self.cut_from
            return np.ascontiguousarray(whole.at(self.lead, self.run, self.km)[name][:, rows])
        if self.km:
            return stencils.smooth(self.smoothed(0.0)[name], self.mesh, self.km)
        return self.load(Request(name, self.lead, self.run))

    def band(self, rows: slice, reach: Reach) -> tuple[Frames, slice]:
        """Frames on `rows` and as far as `reach` on each side, and where `rows` lie in those.

        Fields are still read and smoothed whole, once for all the bands.
        """
        height = self.mesh.window.shape[0]
        halo = height if reach.everywhere else reach.cells
        top, bottom = max(rows.start - halo, 0), min(rows.stop + halo, height)
        mesh, cut_from = self.mesh.rows(top, bottom), (self, slice(top, bottom))
        band = replace(self, mesh=mesh, kept={}, cut_from=cut_from)
        return band, slice(rows.start - top, rows.stop - top)

    def keep(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for these cases, offsets and smoothing."""
        key = (key, self.lead, self.run, self.km)
        if key not in self.kept:
            self.kept[key] = compute()
        return cast(T, self.kept[key])

    def at(self, lead: int, run: int, km: float) -> Frames:
        """With other offsets and smoothing."""
        same = (lead, run, km) == (self.lead, self.run, self.km)
        return self if same else replace(self, lead=lead, run=run, km=km)

    def moved(self, *, lead: int = 0, run: int = 0) -> Frames:
        return self.at(self.lead + lead, self.run + run, self.km)

    def smoothed(self, km: float) -> Frames:
        return self.at(self.lead, self.run, km)

    def pressure_levels(self, quantity: str) -> list[float]:
        parts = (name.partition("@") for name in self.fields)
        found = (hectopascals(level) for name, _, level in parts if name == quantity)
        return sorted(level for level in found if level)
