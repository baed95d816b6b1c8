"""Dropping candidates: those that are often missing, and for a large network the weakest."""

from __future__ import annotations

from dataclasses import replace

from gridmos.core.errors import listing, note, warn
from gridmos.methods import pooling
from gridmos.methods.training_set import FOLDS
from gridmos.numerics.triangles import pair_count
from gridmos.predictors.names import OBSERVATIONS, ingredients, optional_inputs
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sums
from gridmos.training.sets import TrainingSets

MOST_MISSING = 0.25
PRODUCT_BYTES = 100e6  # of the stations' products, past which the candidates are shortlisted
FEWEST_KEPT = 45


def without_sparse(recipe: Recipe, sums: Sums) -> Recipe:
    """Terms that are missing in many cases would cost those cases."""
    present, forced = sums.present, {*recipe.terms.usual, *recipe.terms.forced}

    def is_usable(term: str) -> bool:
        inputs, count = optional_inputs(term), present[recipe.column_of(term)]
        if OBSERVATIONS in inputs:
            return count >= recipe.method.min_station_cases
        best = max(present[one] for one in recipe.columns if optional_inputs(one) == inputs)
        return term in forced or count >= (1 - MOST_MISSING) * best

    offered = dict.fromkeys([*recipe.terms.candidates, *recipe.terms.fixed])
    absent = [term for term in offered if not is_usable(term)]
    if absent:
        warn(
            f"{len(absent)} candidates are left out, as they are missing in over a quarter of the "
            f"cases (points upstream may lie off the grid): {listing(absent)}."
        )
    return replace(recipe, terms=recipe.terms.only(lambda term: term not in absent))


def room_for(recipe: Recipe, stations: int) -> int:
    """How many columns' products can be kept for every station and fold."""
    size, count = stations * FOLDS * 8 * (2 if recipe.strata else 1), len(recipe.columns)
    while count > FEWEST_KEPT and size * pair_count(count + len(recipe.outputs)) > PRODUCT_BYTES:
        count -= 1
    return count


def shortlisted(recipe: Recipe, pilot: TrainingSets, room: int) -> Recipe:
    """Keep what a lenient screening of the pilot's cases takes; then what stations most often
    correct, which is the leading wind by direction and hour; then the rest in order."""
    terms, cases = recipe.terms, pilot.get((), frozenset())
    needed = {*terms.usual, *terms.forced, *terms.fixed, *filter(optional_inputs, terms.candidates)}
    if cases:
        rules = recipe.method.rules
        lenient = replace(recipe.method, rules=replace(rules, min_gain=rules.min_gain / 2))
        offered = [term for term in cases.terms.candidates if term in terms.candidates]
        chosen = pooling.screen_groups(
            lenient, cases, pooling.pooled_by(cases, 1.0), offered, site_ration=len(offered)
        )
        needed.update(term for screening in chosen.values() for term in screening.terms)
    leading = {*terms.leading_wind, *terms.raw}

    def rank(term: str) -> tuple[bool, int]:
        of_others = not leading.issuperset(map(str, ingredients([term], "gridded", "own")))
        return of_others, term.count("*")

    columns = {recipe.columns[0], *map(recipe.column_of, needed)}
    for term in sorted(terms.candidates, key=rank):
        if len(columns) < room:
            columns.add(recipe.column_of(term))
    kept = terms.only(lambda term: recipe.column_of(term) in columns)
    note(
        f"With so many stations, a first pass keeps {len(kept.candidates)} of "
        f"{len(terms.candidates)} candidates."
    )
    return replace(recipe, terms=kept)
