"""Dropping candidates: those that are often missing, and for a large network the weakest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridmos.core.errors import listing, note, warn
from gridmos.predictors.names import OBSERVATIONS, ingredients, optional_inputs
from gridmos.regression import methods
from gridmos.regression.sums import FOLDS, StationProducts, means_of, pairs
from gridmos.training.recipe import Recipe, problem_of
from gridmos.training.reduction import Sums

MOST_MISSING = 0.25
PRODUCT_BYTES = 100e6  # of the stations' products, past which the candidates are shortlisted
FEWEST_KEPT = 45


def without_sparse(recipe: Recipe, sums: Sums) -> Recipe:
    """Candidates that are missing in many cases would cost those cases."""
    present = sums.present

    def usable(term: str) -> bool:
        if (inputs := optional_inputs(term)) and OBSERVATIONS in inputs:
            return present[term] >= recipe.min_station_cases
        best = max(present[t] for t in recipe.terms if optional_inputs(t) == inputs)
        return term in recipe.forced or present[term] >= (1 - MOST_MISSING) * best

    if absent := [term for term in recipe.candidates if not usable(term)]:
        warn(
            f"{len(absent)} candidates are left out, as they are missing in over a quarter of the "
            f"cases (points upstream may lie off the grid): {listing(absent)}."
        )
    return replace(recipe, candidates=tuple(t for t in recipe.candidates if t not in absent))


def room_for(recipe: Recipe, stations: int) -> int:
    """How many candidates' products can be kept for every station and fold."""
    size, count = stations * FOLDS * 8 * (2 if recipe.strata else 1), len(recipe.candidates)
    while count > FEWEST_KEPT and size * pairs(count + 1 + len(recipe.outputs)) > PRODUCT_BYTES:
        count -= 1
    return count


def shortlisted(recipe: Recipe, pilot: Sums, room: int) -> Recipe:
    """Keep what a lenient screening of the pilot's cases takes; then what stations most often
    correct, which is the leading wind by direction, hour and site; then the rest in order."""
    chosen: list[str] = []
    for bit in range(len(recipe.predictand.groups)):
        parts = [
            (0, p) for key, p in pilot.products.items() if not key.stratum and key.has >> bit & 1
        ]
        if not parts:
            continue
        centre = np.append(0, means_of(parts)[1:])
        total = StationProducts(parts, 1, np.arange(len(centre)), centre).pooled(np.ones((1, 1)))[
            0, 0
        ]
        rules = replace(recipe.rules, min_gain=recipe.rules.min_gain / 2)
        problem = replace(
            problem_of(recipe, recipe.terms, centre, ()), rules=rules, site_ration=room
        )
        selection = methods.pooled_equations(
            replace(problem, groups=[problem.groups[bit]]), [total]
        )[1]
        chosen += [recipe.terms[column] for column in selection[0].terms]
    leading = {*recipe.leading_wind, *recipe.raw}

    def rank(term: str) -> tuple[bool, bool, bool, int]:
        of_others = not leading.issuperset(map(str, ingredients([term], "gridded", "own")))
        kept = term in recipe.forced or bool(optional_inputs(term))
        return not kept, term not in chosen, of_others, term.count("*")

    kept = set(sorted(recipe.candidates, key=rank)[: max(room, len({*recipe.forced, *chosen}))])
    note(
        f"With so many stations, a first pass keeps {len(kept)} of "
        f"{len(recipe.candidates)} candidates."
    )
    return replace(recipe, candidates=tuple(term for term in recipe.candidates if term in kept))
