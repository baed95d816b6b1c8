"""What to fit, and how that becomes a regression problem on numbered columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmos.core.arrays import Array
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING, Predictand
from gridmos.predictors.names import CONSTANT, Predictor, factors, ingredients, optional_inputs
from gridmos.regression.methods import Group, Problem
from gridmos.regression.screening import Rules


@dataclass(frozen=True)
class Recipe:
    predictand: Predictand
    method: str
    candidates: tuple[str, ...] = ()  # the forced terms among them
    forced: tuple[str, ...] = ()
    shapes: tuple[str, ...] = ()  # those that were derived from the lowest wind and the time
    doubted: tuple[str, ...] = ()  # those that are damped where they tie an output to the compass
    leading_wind: tuple[str, ...] = ()  # its u, v and speed, where the input has a wind
    raw: tuple[str, ...] = ()  # the terms that give the weather model's own forecast, if it has one
    corrects: bool = False  # that forecast is the first guess
    consistent: bool = True  # speed is kept to at least the length of (u, v), and so on
    covariates: tuple[str, ...] = ()  # terms on which the size of the error may depend
    rules: Rules = Rules()  # noqa: RUF009  (frozen)
    strata: tuple[str, ...] = ()  # the kinds of stratum
    regions: tuple[str, ...] = ()
    vector_model: int | None = None
    separate_speed: bool = False
    direction_difference: bool = False
    direction_probabilities: bool = False
    inflate: bool = False
    min_cases: int = 200
    min_station_cases: int = 30

    @property
    def output_groups(self) -> list[tuple[str, ...]]:
        extra = [(TURNING,)] * self.direction_difference
        return [*self.predictand.groups, *extra, *[OCTANT_OUTPUTS] * self.direction_probabilities]

    @property
    def outputs(self) -> list[str]:
        return [output for group in self.output_groups for output in group]

    @cached_property
    def terms(self) -> list[str]:
        """Those whose products are summed. The outputs follow them."""
        return list(dict.fromkeys([CONSTANT, *self.candidates, *self.raw * self.corrects]))

    @cached_property
    def watched(self) -> list[str]:
        """The terms that a case must have besides: they are kept only in the sample."""
        return [t for t in dict.fromkeys([*self.raw, *self.covariates]) if t not in self.terms]

    @cached_property
    def factors(self) -> list[Predictor]:
        """What the terms are made from."""
        kinds = ("gridded", "own", "blended", "site", "time", "observed", "ensemble")
        return ingredients(self.terms[1:], *kinds)  # type: ignore[arg-type]

    @cached_property
    def optional(self) -> list[str]:
        """The inputs that a case may lack, and still be served by a backup equation."""
        return sorted({name for term in self.terms[1:] for name in optional_inputs(term)})

    @property
    def refines(self) -> bool:
        """Whether it may depart from plain least squares, to which the reports' methods keep."""
        return self.corrects and self.method == "local"

    @property
    def strength(self) -> str:
        """The term that says how strong the raw forecast is."""
        return next((term for term in self.raw if factors(term)[0].is_speed), "".join(self.raw[:1]))

    def screened_on(self, group: tuple[str, ...]) -> tuple[str, ...]:
        """The outputs that choose a group's terms. A further scalar chooses its own."""
        predictand, scalar = self.predictand, group[0] in self.predictand.scalars
        if self.separate_speed or self.vector_model or (scalar and group[0] != predictand.scalar):
            return group if scalar else predictand.vector
        return (*predictand.vector, predictand.scalar)

    def compass_terms(self, group: tuple[str, ...]) -> list[str]:
        """The terms that would change a group's correction if the map were turned: for a scalar,
        those with a direction, and for the vector, those with none."""
        if not self.refines or group not in self.predictand.groups:
            return []
        scalar = group != self.predictand.vector
        return [
            term
            for term in self.doubted
            if any(one.has_direction for one in factors(term, columns=True)) == scalar
        ]

    def guess(self, terms: Sequence[str]) -> Array | None:
        """The raw forecast as coefficients (term, output), if `terms` can give it."""
        found = np.zeros((len(terms), len(self.outputs)))
        for k, output in enumerate(self.predictand.outputs):
            ways = self.predictand[output].first_guesses
            term, factor = next((w for w in ways if w[0] in self.raw and w[0] in terms), ("", 0))
            if not term:
                return None
            found[terms.index(term), k] = factor
        return found


def problem_of(recipe: Recipe, terms: list[str], centre: Array, fixed: Collection[str]) -> Problem:
    """The columns are `terms`, then the outputs. `fixed` terms never change at a station."""
    names, predictand = [*terms, *recipe.outputs], recipe.predictand
    offered = [term for term in terms if term in recipe.candidates]

    def numbers(some: Sequence[str]) -> list[int]:
        return [terms.index(name) for name in some if name in terms]

    def columns(outputs: Sequence[str]) -> list[int]:
        return [len(terms) + recipe.outputs.index(output) for output in outputs]

    def group(outputs: tuple[str, ...]) -> Group:
        scalar = outputs[0] in predictand.scalars
        screened_on = recipe.screened_on(outputs)
        # The model's own value of another group's output is not forced on this one
        others = {predictand[o].first_guess for o in predictand.scalars[1:] if o not in screened_on}
        forced = [
            t for t in recipe.forced if str(factors(t, columns=True)[0].in_its_model) not in others
        ]
        if (recipe.separate_speed or recipe.vector_model) and outputs[0] not in predictand.scalars[
            1:
        ]:
            forced = [
                t for t in forced if any(f.is_speed for f in factors(t, columns=True)) == scalar
            ]
        return Group(
            columns(outputs),
            columns(screened_on),
            numbers(forced),
            numbers(forced if recipe.vector_model else offered),
            recipe.vector_model if outputs == predictand.vector else None,
            recipe.inflate and outputs == (predictand.scalar,),
            numbers([term for term in recipe.compass_terms(outputs) if term in offered]),
        )

    guess = np.zeros((len(names), len(names)))
    if recipe.corrects:
        guess[: len(terms), len(terms) :] = recipe.guess(terms)
    site = [term for term in terms[1:] if term in fixed or ingredients([term], "site")]
    shapes = [term for term in offered if term in recipe.shapes and term not in site]
    clock = [t for t in shapes if any(not one.is_seasonal for one in ingredients([t], "time"))]
    return Problem(
        recipe.method,
        recipe.rules,
        [group(outputs) for outputs in recipe.output_groups],
        centre,
        guess,
        numbers(site),
        [0, *numbers([term for term in offered if term not in site])],
        recipe.min_station_cases,
        numbers([t for t in offered if any(f.is_seasonal for f in factors(t, columns=True))]),
        numbers(["cos_doy", "sin_doy"]),
        numbers(clock),
        numbers([term for term in shapes if term not in clock]),
    )
