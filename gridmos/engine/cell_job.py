"""One task of training on cells: a band of rows, through all the cases, to its coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.engine.analysis import AnalysisReader
from gridmos.engine.combining import mean_and_spread
from gridmos.equations.stores import CellBand
from gridmos.geometry.bilinear import Interpolator
from gridmos.geometry.grid import Grid
from gridmos.geometry.mesh import Reach
from gridmos.ingest.needs import Batch
from gridmos.methods.cells import CellFit
from gridmos.predictors.frames import Frames
from gridmos.predictors.names import Predictor
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites
from gridmos.training.recipe import Recipe
from gridmos.training.spread import variance_offsets

MAIN = ""  # among the names of further models
LEAST_CHANGE = 0.02  # of an analysis that is not constant; less may be the rounding of its copies


class Read(NamedTuple):
    """What is read of one weather model."""

    grid: Grid
    fields: frozenset[str]
    reach: Reach

    def to(self, sites: Sites) -> Interpolator:
        return Interpolator.to(self.grid, sites.positions(self.grid), self.reach)


class Pairs(NamedTuple):
    """Some cases, and the analyses that verify them."""

    cases: Batch
    analyses: Batch
    which: Array  # for each case, the number of its analysis in that batch
    shares: Array  # the cases of one analysis share a weight of 1


@dataclass(frozen=True, eq=False)
class CellJob:
    """What every task shares."""

    recipe: Recipe
    fits: Sequence[tuple[CellFit, Array]]  # each equation at the sample of cells, and its trust
    terms: tuple[str, ...]  # of them all
    reads: Mapping[str, Read]
    analysis: AnalysisReader
    pairs: Sequence[Pairs]

    def __call__(self, rows: slice) -> CellBand:
        grid = self.analysis.grid
        sites, mesh = Sites(Grid(grid.definition, grid.x, grid.y[rows])), self.analysis.rows(rows)
        to_cells = {name: read.to(sites) for name, read in self.reads.items()}
        priors = [fit.prior for fit, _ in self.fits if fit.prior]
        sums = [prior.new_sums(sites.size) for prior in priors]
        least, most = np.full((2, sites.size), np.nan, np.float32)
        scalar = self.recipe.outputs.index(self.recipe.predictand.scalar)
        for pairs in self.pairs if to_cells[MAIN].covered.any() else ():
            observed = self.analysis(pairs.analyses, mesh).reshape(
                len(self.recipe.outputs), -1, sites.size
            )
            np.fmin(least, np.fmin.reduce(observed[scalar]), out=least)
            np.fmax(most, np.fmax.reduce(observed[scalar]), out=most)
            values = self._values(pairs.cases, sites, to_cells)
            shape = (len(pairs.which), sites.size)
            weights = np.empty(shape, np.float32)
            np.multiply(self.recipe.precision(values), pairs.shares[:, None], out=weights)
            for prior, total in zip(priors, sums, strict=True):
                terms = np.empty((len(prior.shared.terms), *shape), np.float32)
                for column, term in zip(terms, prior.shared.terms, strict=True):
                    column[:] = values[term]
                total.add(terms, observed, pairs.which, weights)
        # Where the analysis never changes, it is a fill or a mask, and teaches nothing.
        support = (most - least > LEAST_CHANGE) & (sums[-1].weight > 0)
        outputs = len(self.recipe.outputs)
        coefficients = np.zeros((len(priors), len(self.terms), outputs, sites.size), np.float32)
        for k, ((_, trust), prior, total) in enumerate(zip(self.fits, priors, sums, strict=True)):
            fitted, variance = prior.corrections(total)
            fitted *= trust[:, None].astype(np.float32) * support
            coefficients[k, [self.terms.index(term) for term in prior.shared.terms]] = fitted
        # The last equation is the one that every case could serve.
        usual = self.fits[-1][0].usual_variance
        assert usual is not None
        ratio = variance / np.maximum(usual[:, None], 1e-12)
        offsets = variance_offsets(ratio * total.weight, total.weight) * support
        return CellBand(
            rows=rows, coefficients=coefficients, support=support, variance_offsets=offsets
        )

    def _values(self, batch: Batch, sites: Sites, to_cells: Mapping[str, Interpolator]) -> Values:
        members = {MAIN: batch.members or [batch], **batch.others}
        frames = {
            name: [one.frames(to_cells[name].mesh, self.reads[name].fields) for one in some]
            for name, some in members.items()
        }
        init, lead = batch.times
        return Values(init, lead, sites.__getitem__, partial(_at_cells, frames, to_cells))


def _at_cells(
    frames: Mapping[str, Sequence[Frames]],
    to_cells: Mapping[str, Interpolator],
    predictor: Predictor,
) -> Array:
    """As (case, cell), of the members' mean."""
    own, name = predictor.in_its_model, predictor.model
    maps = [to_cells[name](own.on_grid(member)) for member in frames.get(name, ())]
    if not maps:
        return np.full(1, np.nan)
    return maps[0] if len(maps) == 1 else mean_and_spread(np.array(maps))[0]
