"""Model grids as a source of cases."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, suggestion, warn
from gridmos.core.times import HOUR, Case
from gridmos.engine.rows import Extraction, Rows, extracted
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import Grid
from gridmos.ingest.archive import Archive
from gridmos.ingest.live.fetching import fetch_ahead
from gridmos.ingest.needs import Batch, Needs, needs_of
from gridmos.ingest.terrain import surface_of_archive
from gridmos.predictors.names import FROM_INPUT, Predictor, ingredients, refuse_misspelt
from gridmos.sites.sites import Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface
from gridmos.training.candidates import model_predictors


@dataclass(frozen=True, eq=False)
class GridRows:
    archive: Archive
    allow_gaps: bool = False
    spare: Collection[str] = ()  # predictors that a case may lack, as backup equations then serve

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
        maps = surface_of_archive(self.archive).maps
        return Surface(maps | ({MODEL_TERRAIN: maps["terrain"]} if "terrain" in maps else {}))

    @property
    def own_units(self) -> Mapping[str, str]:
        return self.archive.own_units

    @property
    def fields(self) -> Collection[str]:
        return self.archive.fields

    @property
    def columns(self) -> Collection[str]:
        return ()

    def placed(self, stations: pd.DataFrame) -> pd.DataFrame:
        return stations

    def reaches(self, sites: Sites) -> Array:
        return np.asarray(sites.positions(self.archive.grid).row >= 0)

    def sparing(self, predictors: Collection[str]) -> GridRows:
        return replace(self, spare=predictors)

    def unoffered(self) -> list[str]:
        return list(self.archive.other_variables)

    def offered(self) -> list[str]:
        for why in self.archive.unusable.values():
            warn(f"Not offered as a predictor: {why}")

        def gives(term: str) -> bool:
            with suppress(InputError):
                return bool(self.require([term]))
            return False

        return model_predictors(self.archive.fields, gives)

    def require(self, terms: Sequence[str]) -> Needs:
        archive = self.archive
        for own in ingredients(terms, "own"):
            if own.quantity not in (*archive.refs, *archive.static, *archive.unusable):
                others = archive.other_variables
                refuse_misspelt(own, [*others, *archive.own_units])
                raise InputError(
                    f"Unknown predictor '{own}': {self.name} has no such variable. "
                    + (suggestion(own.quantity, others) if others else "Add it to the input.")
                )
        return needs_of(ingredients(terms, *FROM_INPUT), archive)

    def whole(self, terms: Sequence[str], cases: Sequence[Case] | None = None) -> list[Case]:
        """The cases for which the input lacks nothing."""
        parts = ingredients(terms, *FROM_INPUT)
        needs = self.require([str(part) for part in parts if str(part) not in self.spare])
        cases = self.archive.cases if cases is None else cases
        return [case for case in cases if not needs.lacking(self.archive, case)]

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
        return cases, self.whole(terms, cases)

    def why_absent(self, terms: Sequence[str], case: Case) -> str:
        needs = self.require(terms)
        lacking = needs.lacking(self.archive, case)
        return f"{self.name} lacks {needs.describe(lacking[0], case) if lacking else case}"

    def rows(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Iterator[Rows]:
        return self._confirmed(extracted(self.extraction(sites, terms, strict=strict)))

    def _confirmed(self, rows: Iterator[Rows]) -> Iterator[Rows]:
        yield from rows
        self.archive.confirm()

    def extraction(
        self, sites: Sites, terms: Sequence[str], *, strict: bool = False, any_member: bool = False
    ) -> Extraction:
        """If `strict`, as for a forecast, input that lacks a field is refused; but with
        `any_member`, only where every member does."""
        needs, archive = self.require(terms), self.archive
        cases, whole = self.complete(terms) if strict else (archive.cases, self.whole(terms))
        if strict:  # a run that lacks a lead or a member which the others have
            cases = sorted(Case(*case) for case in product(*map(set, zip(*cases, strict=True))))
        served = {case[:2] for case in whole} if any_member else set()
        if absent := sorted(case for case in set(cases) - set(whole) if case[:2] not in served):
            why = f"{self.why_absent(terms, absent[0])} ({len(absent)} of {len(cases)} cases)"
            if strict and not self.allow_gaps:
                raise InputError(f"{why}. Add the missing input, or pass --allow-gaps.")
            warn(f"{why}: those values are missing.")
        for text in needs.stand_ins:
            note(text)
        to_stations = Interpolator.to(archive.grid, sites.positions(archive.grid), needs.reach)
        assert isinstance(sites.where, pd.DataFrame)
        _name_outsiders(sites.where[~to_stations.covered], archive.grid)
        places = max(to_stations.mesh.grid.size, archive.grid.size // 8, 8 * sites.size)
        predictors = ingredients(terms, *FROM_INPUT)
        return Extraction(
            sorted({*whole, *absent}),
            partial(needs.batches, archive, places=places),
            partial(_extract, to_stations, needs.fields, predictors, self.allow_gaps),
            needs.batch_size(places),
            lambda some: fetch_ahead(needs.batch(archive, some).refs),
        )


def _name_outsiders(outside: pd.DataFrame, grid: Grid) -> None:
    if outside.empty:
        return
    swapped = Positions.of_points(grid, *outside[["lat", "lon"]].to_numpy(float).T).row >= 0
    hint = " Their lat and lon may be swapped: that would put them on it." * bool(swapped.all())
    warn(
        f"Stations {listing(outside['station'], 50)} lie outside the grid, and get no values.{hint}"
    )


def _extract(
    to_stations: Interpolator,
    fields: frozenset[str],
    predictors: list[Predictor],
    allow_gaps: bool,
    batches: list[Batch],
) -> tuple[Rows, list[str]]:
    cases, count = [case for batch in batches for case in batch.cases], to_stations.index.size
    values, first = np.empty((len(predictors), len(cases), count), np.float32), 0
    failures: list[str] = []

    def fill(out: Array, part: Batch, some: slice) -> None:
        frames = part.frames(to_stations.mesh, fields)
        for column, predictor in zip(out, predictors, strict=True):
            column[some] = to_stations(predictor.on_grid(frames))

    for batch in batches:
        out = values[:, first : (first := first + len(batch.cases))]
        failed = batch.attempt(partial(fill, out), allow_gaps=allow_gaps)
        out[:, list(failed)] = np.nan
        failures += failed.values()
    init, lead, member = np.repeat(np.array(cases).T, count, axis=1)
    columns = {str(p): column.ravel() for p, column in zip(predictors, values, strict=True)}
    return Rows(np.tile(np.arange(count), len(cases)), init, lead, member, columns), failures
