"""What to fit, by name; and from that, the numbered problem of one stratum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING, Predictand
from gridmos.predictors.names import ingredients
from gridmos.regression.methods import Group, Problem
from gridmos.regression.sample import Sample
from gridmos.regression.screening import Rules

MOST_MISSING = 0.25


@dataclass(frozen=True)
class Recipe:
    predictand: Predictand
    method: str
    candidates: tuple[str, ...]  # the forced terms among them
    forced: tuple[str, ...] = ()
    leading_wind: tuple[str, ...] = ()  # its u, v and speed, where the input has a wind
    rules: Rules = Rules()  # noqa: RUF009  (frozen)
    vector_model: int | None = None
    separate_speed: bool = False
    direction_difference: bool = False
    direction_probabilities: bool = False
    inflate: bool = False
    min_station_cases: int = 30

    @property
    def output_groups(self) -> list[tuple[str, ...]]:
        extra = [(TURNING,)] * self.direction_difference
        return [*self.predictand.groups, *extra, *[OCTANT_OUTPUTS] * self.direction_probabilities]

    @property
    def outputs(self) -> list[str]:
        return [output for group in self.output_groups for output in group]


def usable_terms(recipe: Recipe, sample: Sample, *, backup: bool) -> list[str]:
    """The candidates that have values in most cases. A backup equation uses no observations."""

    def usable(term: str) -> bool:
        if ingredients([term], "observed"):
            return not backup and sample.present(term) >= recipe.min_station_cases
        return term in recipe.forced or sample.present(term) >= (1 - MOST_MISSING) * sample.rows

    return [term for term in recipe.candidates if usable(term)]


def problem_of(recipe: Recipe, sample: Sample, terms: list[str]) -> Problem:
    """The columns are the constant, `terms`, then the outputs."""
    names = ["", *terms, *recipe.outputs]

    def numbers(some: Sequence[str]) -> list[int]:
        return [names.index(name) for name in some if name in names]

    def group(outputs: tuple[str, ...]) -> Group:
        alone = outputs == ("speed",)
        inflated = alone and recipe.inflate
        if not (recipe.separate_speed or recipe.vector_model):
            main = numbers(recipe.predictand.outputs)
            return Group(
                numbers(outputs), main, numbers(recipe.forced), numbers(terms), None, inflated
            )
        given = recipe.leading_wind if recipe.vector_model else recipe.forced
        forced = numbers([term for term in given if ("speed" in term) == alone])
        offered = forced if recipe.vector_model else numbers(terms)
        screened_on = numbers(outputs if alone else ("u", "v"))
        model = recipe.vector_model if outputs == ("u", "v") else None
        return Group(numbers(outputs), screened_on, forced, offered, model, inflated)

    site = [term for term in terms if ingredients([term], "site")]
    return Problem(
        recipe.method,
        recipe.rules,
        [group(outputs) for outputs in recipe.output_groups],
        np.concatenate([[0], sample.means(names[1:])]),
        numbers(site),
        [0, *numbers([term for term in terms if term not in site])],
        recipe.min_station_cases,
        numbers([term for term in terms if "doy" in term]),
        numbers(["cos_doy", "sin_doy"]),
    )
