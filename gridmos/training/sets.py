"""From an archive's sums to a training set for each stratum and each choice of optional inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.methods.sample import Sample
from gridmos.methods.training_set import Parts, StationSums, TrainingSet
from gridmos.model.network import Network
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import OBSERVATIONS, ingredients, optional_inputs
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Kind, Sums

FEWEST_CASES = 10


@dataclass(frozen=True, eq=False)
class TrainingSets:
    recipe: Recipe
    sums: Sums
    network: Network  # a station whose reports are withheld as faulty is not `trained`
    checks: pd.DataFrame | None = None  # of the stations, if they were searched for faults

    def checked(self, checks: pd.DataFrame) -> TrainingSets:
        """Without the stations that the checks withhold."""
        trained = self.network.trained & ~checks["withheld"].to_numpy()
        return replace(self, network=self.network.trained_on(trained), checks=checks)

    @property
    def withheld(self) -> Array:
        if self.checks is None:
            return np.zeros(self.network.size, bool)
        return np.asarray(self.checks["withheld"])

    @cached_property
    def whole_sample(self) -> Sample:
        """With the cases of faulty stations."""
        return Sample.joined(self.sums.samples)

    @cached_property
    def sample(self) -> Sample:
        return self.whole_sample.where(self.network.trained[self.whole_sample.station])

    @property
    def strata(self) -> list[tuple[float, ...]]:
        """Each that has cases, and last that of all cases."""
        return [*sorted({kind.stratum for kind in self.sums.products} - {()}), ()]

    def choices(self) -> list[frozenset[str]]:
        """The sets of optional inputs that get equations, the fullest first: those that cases had,
        and each of them without the observations, a further model or the model's own gust."""
        recipe, found = self.recipe, {kind.inputs for kind in self.sums.products}
        dispensable = {OBSERVATIONS, *(p.model for p in ingredients(recipe.all_terms, "blended"))}
        if recipe.corrects:
            dispensable |= set(recipe.terms.raw)  # they may have stand-ins
        for name in dispensable:
            found |= {inputs - {name} for inputs in found}
        needs = [frozenset(optional_inputs(term)) for term in recipe.all_terms]
        found = {frozenset().union(*(one for one in needs if one <= inputs)) for inputs in found}
        return sorted(found, key=lambda inputs: (-len(inputs), sorted(inputs)))

    def have(self, inputs: frozenset[str]) -> Array:
        """Which cases of the sample have some optional inputs."""
        rows = [self.recipe.optional.index(name) for name in inputs]
        return np.asarray(self.sample.has[rows].all(axis=0))

    def lie_in(self, stratum: tuple[float, ...]) -> Array:
        """Which cases of the sample lie in a stratum."""
        return np.asarray(np.equal(self.sample.strata[: len(stratum)].T, stratum).all(axis=1))

    def get(self, stratum: tuple[float, ...], inputs: frozenset[str]) -> TrainingSet | None:
        """None if its cases are too few, or its inputs give no first guess where one is wanted."""
        recipe = self.recipe

        def is_there(term: str) -> bool:
            return inputs.issuperset(optional_inputs(term))

        first_guess = None
        if recipe.corrects:
            first_guess = recipe.raw_forecast(list(filter(is_there, recipe.terms.raw)))
            if first_guess is None:
                return None
        kinds = [k for k in self.sums.products if k.stratum == stratum and inputs <= k.inputs]
        parts = {
            group: self._parts([kind for kind in kinds if kind.observed[number]])
            for number, group in enumerate(recipe.groups)
        }
        trained = self.network.trained
        reports = [
            sum(part.reports @ trained[part.stations] for _, part in some)
            for some in parts.values()
        ]
        least = recipe.min_cases if stratum else 0
        if min(reports) < FEWEST_CASES - 1e-6 or max(reports) < least - 1e-6:
            return None
        nothing, earlier = Coefficients.none(recipe.outputs), recipe.from_cells(inputs)
        cases = TrainingSet(
            predictand=recipe.predictand,
            terms=recipe.terms.only(is_there),
            sums=StationSums(recipe.columns, recipe.whole, parts),
            all_cases=self.sample.where(self.have(inputs) & self.lie_in(stratum)),
            network=self.network,
            doubtful=self.checks is not None and self.checks["doubtful"].to_numpy() & trained,
            first_guess=first_guess,
            before=(first_guess or nothing) + (earlier or nothing),
            earlier=earlier,
        )
        return replace(cases, site_terms=cases.find_site_terms())

    def _parts(self, kinds: list[Kind]) -> Parts:
        """In one order, however the sums were added up."""
        kinds = sorted(kinds, key=lambda kind: (kind.fold, kind.observed, sorted(kind.inputs)))
        return tuple((kind.fold, self.sums.products[kind]) for kind in kinds)
