"""One task of a cube: the equations on every cell, a band of rows at a time."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays, Memo
from gridmos.cube.layout import FLAG
from gridmos.engine.combining import mean_and_spread
from gridmos.engine.prepare import at_valid_hours, in_domain
from gridmos.geometry.bands import Band, bands_of
from gridmos.geometry.bilinear import Identity, Interpolator, Positions
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.ingest.bias import bias_at
from gridmos.ingest.needs import Batch
from gridmos.model.forecaster import Forecaster
from gridmos.predictors.frames import Frames
from gridmos.predictors.names import Predictor, factors
from gridmos.predictors.program import Program
from gridmos.predictors.values import GriddedSum, Values
from gridmos.sites.surface import Map

GOLDEN = 0.618  # its multiples fall evenly between whole numbers


@dataclass(frozen=True, eq=False)
class _Part:
    """A band, and what is the same on it for every case."""

    band: Band
    forecaster: Forecaster
    outside: Array | None  # the cells beyond the equations' domain, unless already left blank
    bias: Array | None


class Further(NamedTuple):
    """What is read of a further model."""

    grid: Grid
    fields: frozenset[str]
    reach: Reach


@dataclass(frozen=True, eq=False)
class GridJob:
    """What every task shares. It is small: each process makes the weights and fields itself."""

    forecaster: Forecaster
    source: Grid
    target: Grid
    fields: frozenset[str]
    reach: Reach
    flag: Predictor | None
    bias: list[Map] | None
    outside_domain: bool
    further: Mapping[str, Further] = field(default_factory=dict)
    spread_of: str = ""  # for an ensemble's mean: the term whose spread is taken
    memo: Memo = field(default_factory=Memo)

    def __call__(self, batch: Batch) -> Iterator[tuple[slice, dict[str, Array]]]:
        """Each band's rows, in no set order, and its variables as (case, row, column)."""
        mesh, parts = self.memo.get("parts", self._parts)
        members = [member.frames(mesh, self.fields) for member in batch.members or [batch]]
        others = {
            name: [
                one.frames(self._to_target(name).mesh, self.further[name].fields) for one in other
            ]
            for name, other in batch.others.items()
        }
        init, lead = batch.times
        # Tasks start at different bands, and so share the analysis that a first visit needs.
        turn = next(self.memo.get("calls", lambda: itertools.count(os.getpid())))
        first = int(turn * GOLDEN % 1 * len(parts))
        stated = at_valid_hours(self.forecaster.model, (init + lead)[:, 0]) | self.outside_domain
        shape = (len(init), -1, self.target.x.size)
        in_turn = parts[first:] + parts[:first]
        for source_rows, sharing in itertools.groupby(in_turn, lambda part: part.band.source_rows):
            near, rows = zip(*(one.band(source_rows, self.reach) for one in members), strict=True)
            for part in sharing:
                given = partial(self._on_band, part.band, near, rows[0], others)
                # An ensemble's members must be averaged first.
                sum_on_grid = partial(self._summed, part.band, near[0], rows[0], len(stated))
                values = Values(
                    init=init,
                    lead=lead,
                    site=part.forecaster.places.site,
                    given=given,
                    sum_on_grid=None if self.spread_of else sum_on_grid,
                )
                made = self._forecast(part, values, stated)
                yield part.band.rows, {name: one.reshape(shape) for name, one in made.items()}

    def _on_band(
        self,
        band: Band,
        members: Sequence[Frames],
        rows: slice,
        others: Mapping[str, Sequence[Frames]],
        predictor: Predictor,
    ) -> Array:
        """A predictor as (case, cell), from some `rows` of each member's frames."""
        if predictor.kind != "blended":
            own = factors(self.spread_of)[0] if predictor.kind == "ensemble" else predictor
            maps = [band.to_band(_kept(own, frames)[:, rows]) for frames in members]
        elif theirs := others.get(predictor.model):
            own, whole = predictor.in_its_model, self._to_target(predictor.model)
            to_band = whole.part(band.cells, slice(0, whole.mesh.window.shape[0]))
            maps = [to_band(_kept(own, one)) for one in theirs]
        else:
            return np.full(1, np.nan)
        if predictor.kind == "ensemble" or maps[1:]:
            return mean_and_spread(np.array(maps))[predictor.kind == "ensemble"]
        return maps[0]

    def _to_target(self, name: str) -> Interpolator:
        grid, _, reach = self.further[name]
        sites = self.forecaster.sites
        return self.memo.get(
            ("to", name), lambda: Interpolator.to(grid, sites.positions(grid), reach)
        )

    def _forecast(self, part: _Part, values: Values, stated: Array) -> dict[str, Array]:
        """Each variable as (case, cell). A case for which the equations are not `stated` is
        missing."""
        made = part.forecaster(values, (len(stated), part.forecaster.sites.size), part.bias)
        for one in made.values():
            one[~stated] = np.nan
            if part.outside is not None:
                np.copyto(one, np.nan, where=part.outside)
        return made | ({FLAG: np.rint(values.factor(self.flag))} if self.flag else {})

    def _summed(
        self, band: Band, frames: Frames, rows: slice, cases: int, equation: GriddedSum
    ) -> Array:
        """Interpolation is linear, so the sums are interpolated, not their many terms."""
        add = partial(self._sum, equation, frames, rows, cases)
        sums = frames.keep(equation, add) if band.shares_input else add()
        return band.to_band(sums.reshape(-1, *sums.shape[2:])).reshape(len(sums), cases, -1)

    def _sum(self, equation: GriddedSum, frames: Frames, rows: slice, cases: int) -> Array:
        """As (output, case, row, column)."""
        if not equation.terms:
            shape = (cases, rows.stop - rows.start, frames.mesh.window.shape[1])
            return np.tile(equation.constant.astype(np.float32).reshape(-1, 1, 1, 1), shape)

        def record() -> Program:
            predictors = [factors(term)[0] for term in equation.terms]
            return Program.of(predictors, equation.coefficients, equation.constant, frames)

        return self.memo.get(equation, record)(frames, rows)

    def _outside(self) -> Array:
        return ~(in_domain(self.forecaster.model, self.forecaster.sites) | self.outside_domain)

    def _positions(self) -> Arrays:
        """Of the cells in the input's grid. Those outside the equations' domain have none."""
        found = self.forecaster.sites.positions(self.source)
        found.row[self._outside()] = -1
        return vars(found)

    def _parts(self) -> tuple[Mesh, list[_Part]]:
        """The window of the input that is read, and the parts of the target."""
        sites, source = self.forecaster.sites, self.source
        outside = np.zeros(self.target.size, bool)
        to_target: Interpolator | Identity
        if source.even and source.matches(self.target):
            to_target = Identity(Mesh.around(source, Window.whole(source), self.reach))
            outside = self._outside()
        else:
            facts = source.definition, source.x, source.y, self.forecaster.model.domain
            found = sites.kept(self._positions, "positions", self.outside_domain, *facts)
            to_target = Interpolator.to(source, Positions(**found), self.reach)
        bias = bias_at(self.bias, sites) if self.bias else None
        return to_target.mesh, [
            _Part(
                band,
                self.forecaster.band(band.rows),
                outside[band.cells] if outside[band.cells].any() else None,
                None if bias is None else bias[:, band.cells],
            )
            for band in bands_of(self.target.shape, to_target, self.reach)
        ]


def _kept(predictor: Predictor, frames: Frames) -> Array:
    """Made once for all the bands that share these frames."""
    return frames.keep(predictor, partial(predictor.on_grid, frames))
