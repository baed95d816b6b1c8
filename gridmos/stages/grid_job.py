"""One task of a cube: the equations on every cell, a band of rows at a time."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from gridmos.arrays import Array
from gridmos.cube.layout import FLAG
from gridmos.equations.forecaster import Equation, Forecaster
from gridmos.geometry.bands import row_bands
from gridmos.geometry.bilinear import Identity, Interpolator
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.memo import Memo
from gridmos.places.bias import bias_at
from gridmos.places.surface import Map
from gridmos.predictors.frames import Frames
from gridmos.predictors.names import Predictor, factors
from gridmos.predictors.needs import Batch
from gridmos.predictors.values import Values
from gridmos.stages.prepare import at_valid_hours, in_domain

GOLDEN = 0.618  # its multiples fall evenly between whole numbers


@dataclass(frozen=True, eq=False)
class _Band:
    """Some rows of the target. There is no interpolator where they are the input's own."""

    rows: slice
    forecaster: Forecaster
    interpolator: Interpolator | None
    outside: Array | None  # the cells beyond the equations' domain
    bias: Array | None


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
    memo: Memo = field(default_factory=Memo)

    def __call__(self, batch: Batch) -> dict[str, Array]:
        """Each variable, as (case, row, column)."""
        mesh, bands = self.memo.get("bands", self._bands)
        (init, lead), cases = batch.times, len(batch.cases)
        whole = _Whole(batch.frames(mesh, self.fields), cases, self.reach)
        names = [*self.forecaster.variables, *[FLAG] * bool(self.flag)]
        maps = {name: np.empty((cases, *self.target.shape), np.float32) for name in names}
        # Threads start at different bands, and so share the analysis that a first visit needs.
        first = int(next(self.memo.get("calls", itertools.count)) * GOLDEN % 1 * len(bands))
        for band in bands[first:] + bands[:first]:
            for name, values in self._forecast(band, whole, init, lead).items():
                maps[name][:, band.rows] = values.reshape(cases, -1, self.target.x.size)
        if not self.outside_domain:
            unstated = ~at_valid_hours(self.forecaster.model, (init + lead)[:, 0])
            for name in self.forecaster.variables:
                maps[name][unstated] = np.nan
        return maps

    def _forecast(self, band: _Band, whole: _Whole, init: Array, lead: Array) -> dict[str, Array]:
        """Each variable, as (case, cell)."""
        source = whole if band.interpolator else whole.rows(band.rows)
        to_band = band.interpolator or Identity(whole.frames.mesh)

        def given(predictor: Predictor) -> Array:
            return to_band(source.predictor(predictor))

        def gridded_sum(equation: Equation) -> Array:
            """Interpolation is linear, so the sums are interpolated, not their many terms."""
            sums = source.sum(equation)
            return to_band(sums.reshape(-1, *sums.shape[2:])).reshape(*sums.shape[:2], -1)

        values = Values(init, lead, band.forecaster.site, given)
        shape = (whole.cases, band.forecaster.sites.size)
        made = band.forecaster(values, shape, gridded_sum=gridded_sum, bias=band.bias)
        if band.outside is not None:
            for one in made.values():
                np.copyto(one, np.nan, where=band.outside)
        return made | ({FLAG: np.rint(given(self.flag))} if self.flag else {})

    def _bands(self) -> tuple[Mesh, list[_Band]]:
        """The part of the input's grid that is read, and the bands of the target."""
        sites, to_target = self.forecaster.sites, None
        outside = ~(in_domain(self.forecaster.model, sites) | self.outside_domain)
        if self.source.even and self.source.matches(self.target):
            mesh = Mesh.around(self.source, Window.whole(self.source), self.reach)
        else:
            positions = sites.positions(self.source)
            positions.row[outside] = -1
            to_target = Interpolator.to(self.source, positions, self.reach)
            mesh = to_target.mesh
        bias, bands = bias_at(self.bias, sites) if self.bias else None, []
        for rows in row_bands(self.target.shape, self.reach):
            cells = slice(rows.start * self.target.x.size, rows.stop * self.target.x.size)
            band = _Band(
                rows,
                self.forecaster.band(rows),
                to_target and to_target.part(cells),
                outside[cells] if to_target is None and outside[cells].any() else None,
                None if bias is None else bias[:, cells],
            )
            bands.append(band)
        return mesh, bands


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some `rows` of frames that reach a little beyond them."""

    frames: Frames
    rows: slice
    cases: int

    def predictor(self, predictor: Predictor) -> Array:
        return predictor.on_grid(self.frames)[:, self.rows]

    def sum(self, equation: Equation) -> Array:
        """(output, case, row, column)."""
        shape = (self.cases, self.rows.stop - self.rows.start, self.frames.mesh.window.shape[1])
        return equation.gridded_sum(lambda term: self.predictor(factors(term)[0]), shape)


@dataclass(frozen=True, eq=False)
class _Whole:
    """As `_Rows`, for all the rows. Results are kept: every band is interpolated from them."""

    frames: Frames
    cases: int
    reach: Reach

    def rows(self, rows: slice) -> _Rows:
        return _Rows(*self.frames.band(rows, self.reach.cells), self.cases)

    def predictor(self, predictor: Predictor) -> Array:
        return self.frames.keep(predictor, lambda: predictor.on_grid(self.frames))

    def sum(self, equation: Equation) -> Array:
        def compute() -> Array:
            bands = row_bands(self.frames.mesh.window.shape, self.reach)
            return np.concatenate([self.rows(rows).sum(equation) for rows in bands], axis=2)

        return self.frames.keep(equation, compute)
