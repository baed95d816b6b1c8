"""Cases at stations, from grids or from a table: what extraction, training and updating read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, suggestion, warn
from gridmos.core.times import HOUR, Case
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid
from gridmos.ingest.archive import Archive
from gridmos.ingest.inputs import Inputs, as_paths, open_archive
from gridmos.ingest.live.fetching import fetch_ahead
from gridmos.ingest.needs import Batch, Needs, needs_of, offsets_of
from gridmos.ingest.selection import Selection
from gridmos.ingest.table import PredictorTable, open_table
from gridmos.ingest.terrain import surface_of_archive
from gridmos.predictors.names import Predictor, factors, ingredients
from gridmos.runtime.parallel import run_tasks
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Surface
from gridmos.storage.files import PathLike
from gridmos.tables.table import is_table
from gridmos.training.candidates import model_predictors

StationInputs: TypeAlias = Inputs | pd.DataFrame
Stations: TypeAlias = PathLike | pd.DataFrame
TABLE_ROWS = 1 << 17


@dataclass(frozen=True, eq=False)
class Rows:
    """`station` counts through the station list. Times are seconds."""

    station: Array
    init: Array
    lead: Array
    member: Array
    columns: Mapping[str, Array]

    @property
    def valid(self) -> Array:
        return np.asarray(self.init + self.lead)

    def __len__(self) -> int:
        return len(self.station)

    def __getitem__(self, which: Any) -> Rows:
        keys = (a[which] for a in (self.station, self.init, self.lead, self.member))
        return Rows(*keys, {name: values[which] for name, values in self.columns.items()})  # type: ignore[call-arg]


def as_table(parts: Sequence[Rows], stations: pd.DataFrame, *, ensemble: bool) -> pd.DataFrame:
    """The key columns of a TABLE, then the rows' own columns."""
    station, init, lead, member = (
        np.concatenate([getattr(part, key) for part in parts])
        for key in ("station", "init", "lead", "member")
    )
    keys = {
        "station": stations["station"].array.take(station),
        "init_time": as_times(init),
        "lead_hours": lead / HOUR if (lead % HOUR).any() else lead // HOUR,
        "valid_time": as_times(init + lead),
    } | ({"member": member} if ensemble else {})
    names = (name for name in parts[0].columns if name not in keys)
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    return pd.DataFrame(keys | columns, copy=False)


def as_times(seconds: Array) -> Array:
    return np.asarray(seconds * 10**9).view("datetime64[ns]")


@dataclass(frozen=True, eq=False)
class GridRows:
    archive: Archive
    allow_gaps: bool = False

    @property
    def name(self) -> str:
        return self.archive.name

    @property
    def ensemble(self) -> bool:
        return self.archive.ensemble

    @property
    def times(self) -> tuple[Array, Array]:
        init, lead, _ = np.array(self.archive.cases).T
        return init, lead

    @property
    def origin(self) -> dict[str, Any]:
        """What a model records of the input that it learnt from."""
        fields = self.archive.refs
        basis = (
            "height"
            if "height@1000" in fields
            else "sea-level pressure" * ("pressure@msl" in fields)
        )
        spacing = f"{self.archive.grid.spacing_km:.4g}"
        return {
            "source_model": self.archive.model,
            "source_spacing_km": spacing,
            "height_1000": basis,
        }

    def surface(self) -> Surface:
        return surface_of_archive(self.archive)

    def offered(self) -> list[str]:
        for why in self.archive.unusable.values():
            warn(f"Not offered as a predictor: {why}")
        return model_predictors(self.archive.fields, lambda term: can_give(self, term))

    def require(self, terms: Sequence[str]) -> Needs:
        if columns := ingredients(terms, "column"):
            raise InputError(
                f"Predictor {columns[0]} is a column of a table, and {self.name} cannot give it. "
                "Give a table that has it."
            )
        return needs_of(ingredients(terms, "gridded"), self.archive)

    def complete(self, terms: Sequence[str]) -> tuple[list[Case], list[Case]]:
        """The cases to forecast, and those of them for which the input lacks nothing."""
        needs, archive = self.require(terms), self.archive
        leads = {case.lead for maps in archive.refs.values() for case in maps}
        usable = {lead for lead in leads if all(lead + k in leads for k in needs.lead_offsets)}
        cases = [case for case in archive.cases if case.lead in usable]
        offsets = " and ".join(f"{k / HOUR:+g} h" for k in needs.lead_offsets if k)
        left = sorted({case.lead / HOUR for case in archive.cases if case.lead not in usable})
        if left:
            said = (
                f"The equations also read {offsets}, which {self.name} lacks for lead "
                f"{listing(f'{hours:g}' for hours in left)} h"
            )
            if not cases:
                raise InputError(f"{said}. Add the missing leads.")
            warn(f"{said}: no forecast is made there.")
        return cases, [case for case in cases if not needs.lacking(archive, case)]

    def why_absent(self, terms: Sequence[str], case: Case) -> str:
        needs = self.require(terms)
        lacking = needs.lacking(self.archive, case)
        return f"{self.name} lacks {needs.describe(lacking[0], case) if lacking else case}"

    def rows(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Iterator[Rows]:
        """If `strict`, as for a forecast, input that lacks a field is refused."""
        needs, archive, cases = self.require(terms), self.archive, self.archive.cases
        if strict:
            cases, whole = self.complete(terms)
        else:
            whole = [case for case in cases if not needs.lacking(archive, case)]
        if strict:  # a run that lacks a lead or a member which the others have
            cases = sorted(Case(*case) for case in product(*map(set, zip(*cases, strict=True))))
        if absent := sorted(set(cases) - set(whole)):
            why = f"{self.why_absent(terms, absent[0])} ({len(absent)} of {len(cases)} cases)"
            if strict and not self.allow_gaps:
                raise InputError(f"{why}. Add the missing input, or pass --allow-gaps.")
            warn(f"{why}: those values are missing.")
        for text in needs.stand_ins:
            note(text)
        to_stations = Interpolator.to(archive.grid, sites.positions(archive.grid), needs.reach)
        assert isinstance(sites.where, pd.DataFrame)
        _name_outsiders(sites.where[~to_stations.covered], archive.grid)
        cells = max(to_stations.mesh.grid.size, archive.grid.size // 8)
        batches = needs.batches(archive, cases, places=max(cells, 8 * sites.size))
        fetch_ahead(ref for batch in batches for ref in batch.refs)
        shared = (to_stations, needs.fields, ingredients(terms, "gridded"), self.allow_gaps)
        for rows, failures in run_tasks(_extract, shared, batches, label="Extracting"):
            for why in failures:
                warn(f"Left as a gap: {why}")
            yield rows


def _name_outsiders(outside: pd.DataFrame, grid: Grid) -> None:
    if outside.empty:
        return
    swapped = Positions.of_points(grid, *outside[["lat", "lon"]].to_numpy(float).T).row >= 0
    hint = " Their lat and lon may be swapped: that would put them on it." * bool(swapped.all())
    warn(
        f"Stations {listing(outside['station'], 50)} lie outside the grid, and get no values.{hint}"
    )


def _extract(
    shared: tuple[Interpolator, frozenset[str], list[Predictor], bool], batch: Batch
) -> tuple[Rows, list[str]]:
    to_stations, fields, predictors, allow_gaps = shared
    count = to_stations.index.size
    values = np.full((len(predictors), len(batch.cases), count), np.nan, np.float32)

    def fill(part: Batch, cases: slice) -> None:
        frames = part.frames(to_stations.mesh, fields)
        values[:, cases] = np.reshape(
            [to_stations(p.on_grid(frames)) for p in predictors], values[:, cases].shape
        )

    failures = batch.attempt(fill, allow_gaps=allow_gaps)
    init, lead, member = np.repeat(np.array(batch.cases).T, count, axis=1)
    columns = {str(p): column.ravel() for p, column in zip(predictors, values, strict=True)}
    station = np.tile(np.arange(count), len(batch.cases))
    return Rows(station, init, lead, member, columns), list(failures.values())


@dataclass(frozen=True, eq=False)
class TableRows:
    table: PredictorTable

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
        return list(self.table.columns)

    def require(self, terms: Sequence[str]) -> None:
        have = self.table.columns
        absent = (f for term in terms if term not in have for f in factors(term, columns=True))
        parts = ingredients([str(f) for f in absent if str(f) not in have], "gridded", "column")
        if lacking := [str(part) for part in parts if str(part) not in have]:
            raise InputError(
                f"{self.name} has no column for predictor {lacking[0]}. Extract it into the table. "
                + suggestion(lacking[0], have)
            )

    def rows(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Iterator[Rows]:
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
        rows = Rows(station, table.init, table.lead, table.member, table.columns)
        taken = np.flatnonzero(station >= 0)
        for start in range(0, taken.size, TABLE_ROWS):
            yield rows[taken[start : start + TABLE_ROWS]]


RowSource = GridRows | TableRows


def holds_tables(inputs: StationInputs) -> bool:
    return isinstance(inputs, pd.DataFrame) or any(map(is_table, as_paths(inputs)[:1]))


def open_grids(inputs: StationInputs, selection: Selection, terms: Sequence[str] = ()) -> GridRows:
    """`terms` tell a live source which other leads and runs to offer."""
    if holds_tables(inputs):
        name = "The input" if isinstance(inputs, pd.DataFrame) else as_paths(inputs)[0]
        raise InputError(
            f"{name} is a table at stations, not a grid. Give model files, or --stations."
        )
    offsets = offsets_of(ingredients(terms, "gridded"))
    archive = open_archive(inputs, replace(selection, offsets=offsets))
    if not archive.cases:
        raise InputError(f"{archive.name} holds only terrain or a land mask. Give model files.")
    return GridRows(archive, selection.allow_gaps)


def open_rows(inputs: StationInputs, selection: Selection, terms: Sequence[str] = ()) -> RowSource:
    if holds_tables(inputs):
        return TableRows(open_table(inputs, selection))
    return open_grids(inputs, selection, terms)


def can_give(source: RowSource, term: str) -> bool:
    try:
        source.require([term])
    except InputError:
        return False
    return True
