"""The model's maps for a few cases, as a predictor's function sees them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, cast

from gridmos.arrays import Array
from gridmos.geometry import stencils
from gridmos.geometry.mesh import Mesh
from gridmos.ingest.vocabulary import hectopascals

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

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def __getitem__(self, name: str) -> Array:
        if self.km:
            plain = replace(self, km=0.0)
            return self.keep(name, lambda: stencils.smooth(plain[name], self.mesh, self.km))
        return self.keep(name, lambda: self.load(Request(name, self.lead, self.run)))

    def keep(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for these cases, offsets and smoothing."""
        key = (key, self.lead, self.run, self.km)
        if key not in self.kept:
            self.kept[key] = compute()
        return cast(T, self.kept[key])

    def moved(self, *, lead: int = 0, run: int = 0) -> Frames:
        return replace(self, lead=self.lead + lead, run=self.run + run)

    def smoothed(self, km: float) -> Frames:
        return replace(self, km=km)

    def pressure_levels(self, quantity: str) -> list[float]:
        parts = (name.partition("@") for name in self.fields)
        found = (hectopascals(level) for name, _, level in parts if name == quantity)
        return sorted(level for level in found if level)
