"""What to fit."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.method import Method
from gridmos.methods.terms import Terms
from gridmos.methods.training_set import Group
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING, Predictand
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import (
    CONSTANT,
    Predictor,
    factors,
    ingredients,
    optional_inputs,
    split_static,
)
from gridmos.predictors.values import Values


@dataclass(frozen=True)
class Recipe:
    predictand: Predictand
    method: Method
    terms: Terms = Terms()  # noqa: RUF009  (frozen)
    whole: frozenset[str] = frozenset()  # the terms and site constants that are summed as they are
    corrects: bool = False  # the weather model's own forecast is the first guess
    consistent: bool = True  # speed is kept to at least the length of (u, v), and so on
    covariates: tuple[str, ...] = ()  # terms on which the size of the error may depend
    strata: tuple[str, ...] = ()  # the kinds of stratum
    regions: tuple[str, ...] = ()
    direction_difference: bool = False
    direction_probabilities: bool = False
    min_cases: int = 200
    # Where the cells of an analysis come first: the optional inputs of each of their equations,
    # and the outputs that they correct
    cell_needs: tuple[frozenset[str], ...] = ()
    cell_outputs: tuple[str, ...] = ()

    @property
    def groups(self) -> list[Group]:
        groups = list(self.predictand.groups)
        if self.direction_difference:
            groups.append((TURNING,))
        if self.direction_probabilities:
            groups.append(OCTANT_OUTPUTS)
        return groups

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output for group in self.groups for output in group)

    @property
    def needs_vector(self) -> bool:
        """Whether it has options that only a wind with a direction can take."""
        method = self.method
        of_speed = method.vector_model or method.separate_speed or method.inflate
        return bool(of_speed or self.direction_difference or self.direction_probabilities)

    @cached_property
    def all_terms(self) -> list[str]:
        """All that an equation may use, but for the constant."""
        first_guess = self.terms.raw if self.corrects else ()
        return list(dict.fromkeys([*self.terms.candidates, *first_guess, *self.terms.fixed]))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """What is summed: the part of each term that changes with time. The outputs follow."""
        changing = (self.column_of(term) for term in self.all_terms)
        earlier = (name for k in range(len(self.cell_needs)) for name in self.cell_columns(k))
        return tuple(dict.fromkeys([CONSTANT, *changing, *earlier]))

    def cell_columns(self, equation: int) -> tuple[str, ...]:
        """What one equation of the cells adds to each output is summed under these names."""
        return tuple(f"cells {equation} {output}" for output in self.cell_outputs)

    def from_cells(self, inputs: frozenset[str]) -> Coefficients | None:
        """What the cells add where some optional inputs are there."""
        for number, needs in enumerate(self.cell_needs):
            if needs <= inputs:
                each = np.eye(len(self.cell_outputs))
                added = Coefficients(self.cell_columns(number), self.cell_outputs, each)
                return added.on(added.terms, self.outputs)
        return None

    def precision(self, values: Values) -> Array:
        """How much each case counts in the fit."""
        if not self.corrects or not factors(self.strength)[0].is_wind:
            return np.ones((1, 1), np.float32)
        return self.method.precision(np.fmax(values[self.strength], np.float32(0)))

    def column_of(self, term: str) -> str:
        return split_static(term, self.whole)[0]

    @cached_property
    def factors(self) -> list[Predictor]:
        """What the terms are made from, but for the site constants."""
        return ingredients(
            self.all_terms, "gridded", "own", "blended", "time", "observed", "ensemble"
        )

    @cached_property
    def optional(self) -> list[str]:
        """The inputs that a case may lack, and still be served by a backup equation."""
        return sorted({name for term in self.all_terms for name in optional_inputs(term)})

    @property
    def strength(self) -> str:
        """The term that says how strong the raw forecast is, if there is one."""
        speeds = [term for term in self.terms.raw if factors(term)[0].is_speed]
        return next(iter([*speeds, *self.terms.raw]), "")

    def raw_forecast(self, terms: Collection[str]) -> Coefficients | None:
        """The weather model's own forecast as equations, if some `terms` can give it."""
        raw = self.terms.raw
        values = np.zeros((len(raw), len(self.outputs)))
        for k, output in enumerate(self.predictand.outputs):
            usable = self.predictand.usable_guesses(output, lambda t: t in raw and t in terms)
            if not usable:
                return None
            for term, weight in usable[0].items():
                values[raw.index(term), k] = weight
        return Coefficients(raw, self.outputs, values).used()
