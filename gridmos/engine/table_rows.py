"""A table of predictors as a source of cases."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, suggestion
from gridmos.core.times import Case
from gridmos.engine.rows import Extraction, Rows
from gridmos.ingest.table import PredictorTable
from gridmos.predictors.gridded import DIFFERENCES, ends_of
from gridmos.predictors.names import FROM_INPUT, factors, ingredients, refuse_misspelt
from gridmos.sites.sites import Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface

TABLE_ROWS = 1 << 17
TERRAIN = "terrain"  # the column that holds the weather model's ground


@dataclass(frozen=True, eq=False)
class TableRows:
    table: PredictorTable
    _derived: dict[str, Array] = field(default_factory=dict)  # as they are asked for

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def ensemble(self) -> bool:
        return self.table.ensemble

    @property
    def times(self) -> tuple[Array, Array]:
        return self.table.init, self.table.lead

    @property
    def origin(self) -> dict[str, Any]:
        return self.table.origin

    def surface(self) -> Surface:
        return Surface()

    def offered(self) -> list[str]:
        return [name for name in self.table.columns if name != TERRAIN]

    def unoffered(self) -> list[str]:
        return []

    @property
    def own_units(self) -> Mapping[str, str]:
        return self.table.own_units

    @property
    def fields(self) -> Collection[str]:
        return self.table.columns

    @property
    def columns(self) -> Collection[str]:
        return self.table.columns

    def placed(self, stations: pd.DataFrame) -> pd.DataFrame:
        """The stations, with the weather model's ground under them if the table gives it."""
        if TERRAIN not in self.table.columns:
            return stations
        ground = pd.Series(self.table.columns[TERRAIN]).groupby(self.table.station).median()
        return stations.assign(**{MODEL_TERRAIN: stations["station"].map(ground).astype(float)})

    def reaches(self, sites: Sites) -> Array:
        return np.ones(sites.size, bool)

    def sparing(self, predictors: Collection[str]) -> TableRows:
        return self

    @cached_property
    def _by_case(self) -> dict[Case, Array]:
        keys = pd.DataFrame({name: getattr(self.table, name) for name in Case._fields})
        groups = keys.groupby(list(Case._fields)).indices
        return {Case(*map(int, case)): rows for case, rows in groups.items()}

    def whole(self, terms: Sequence[str]) -> list[Case]:
        """The cases that have some value of the terms."""
        held = [np.isfinite(self.table.columns[t]) for t in terms if t in self.table.columns]
        known = np.any(held, axis=0) if held else np.ones(len(self.table.init), bool)
        return [case for case, rows in self._by_case.items() if known[rows].any()]

    def require(self, terms: Sequence[str]) -> None:
        have = self._with_derived(terms)
        absent = (f for term in terms if term not in have for f in factors(term, columns=True))
        parts = ingredients([str(f) for f in absent if str(f) not in have], *FROM_INPUT)
        for part in (part for part in parts if str(part) not in have):
            refuse_misspelt(part, have)
            spatial = not all(modifier.in_time for modifier in part.modifiers)
            raise InputError(
                f"{self.name} has no column for predictor {part}"
                + ", and a table cannot be smoothed or followed upstream" * spatial
                + f". Extract it into the table. {suggestion(str(part), have)}"
            )

    def _with_derived(self, terms: Sequence[str]) -> dict[str, Array]:
        """The table's columns; and as some terms read them, at other times or less each other."""
        columns = self.table.columns
        have = columns | self._derived
        absent = [part for part in ingredients(terms, *FROM_INPUT) if str(part) not in have]
        if moved := [part for part in absent if part.modifiers]:
            self._derived.update(self.table.at_other_times(moved))
        for part in absent:
            if part.kind == "gridded" and part.quantity in DIFFERENCES and not part.modifiers:
                bottom, top = (f"{DIFFERENCES[part.quantity]}@{at}" for at in ends_of(part.level))
                if bottom in columns and top in columns:
                    self._derived[str(part)] = columns[top] - columns[bottom]
        return columns | self._derived

    def rows(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Iterator[Rows]:
        rows = self._rows(sites, terms)
        taken = np.flatnonzero(rows.station >= 0)
        for start in range(0, taken.size, TABLE_ROWS):
            yield rows[taken[start : start + TABLE_ROWS]]

    def extraction(self, sites: Sites, terms: Sequence[str], **_: bool) -> Extraction:
        rows, by_case = self._rows(sites, terms), self._by_case

        def part(cases: Sequence[Case]) -> Rows:
            taken = np.concatenate([by_case[case] for case in cases])
            return rows[taken[rows.station[taken] >= 0]]

        size = max(TABLE_ROWS * len(by_case) // len(rows), 1)
        return Extraction(list(by_case), part, _as_given, size, lambda cases: None)

    def _rows(self, sites: Sites, terms: Sequence[str]) -> Rows:
        self.require(terms)
        assert isinstance(sites.where, pd.DataFrame)
        table, listed = self.table, sites.where["station"]
        station = pd.Index(listed).get_indexer(table.station)
        if (station < 0).all():
            raise InputError(
                f"{self.name} has stations {listing(pd.unique(table.station))}, but the station "
                f"list has {listing(listed)}. Use the same ids in both."
            )
        if (station < 0).any():
            others = pd.unique(table.station[station < 0])
            note(f"Stations that are not in the list are not used: {listing(others)}.")
        return Rows(station, table.init, table.lead, table.member, self._with_derived(terms))


def _as_given(rows: Rows) -> tuple[Rows, list[str]]:
    return rows, []
