"""Which terms a training run offers and forces, and what it takes as the first guess."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.engine.combining import Combined
from gridmos.engine.sources import can_give
from gridmos.predictors.names import ENSEMBLE_SPREAD, canonical, factors, ingredients
from gridmos.sites.sites import TERRAIN_CONSTANTS, Sites
from gridmos.training import candidates
from gridmos.training.candidates import AUTO, Variety
from gridmos.training.recipe import Recipe


def with_terms(
    recipe: Recipe,
    source: Combined,
    sites: Sites,
    times: tuple[Array, Array],
    predictors: list[str],
    force: Sequence[str] | None,
) -> Recipe:
    """`recipe.corrects` says whether a first guess is wanted; in the result, whether it has one.

    `times` are the run starts and the leads that have observations.
    """

    def gives(term: str) -> bool:
        return can_give(source, term)

    predictand, auto = recipe.predictand, AUTO in predictors
    named = [n for n in candidates.expand_sets(predictors, gives) if n != AUTO]
    terms = [canonical(name, columns=True) for name in named]
    forced = [canonical(name, columns=True) for name in force or ()]
    ways = [[w[0] for w in predictand[o].first_guesses if gives(w[0])] for o in predictand.outputs]
    raw = tuple(dict.fromkeys(term for way in ways for term in way)) if all(ways) else ()
    if auto:
        terms = [*source.main.offered(), *terms, *raw, *filter(gives, predictand.extra_predictors)]
        own = {part.quantity for part in ingredients([*terms, *forced], "own")}
        if unused := [name for name in source.main.unoffered() if name not in own]:
            note(
                f"Not offered as predictors, unless --predictor names them: {listing(unused, 20)}."
            )
    leading = candidates.leading_wind([*forced, *terms], gives) if predictand.follows_wind else ()
    if not leading and (
        recipe.vector_model or recipe.direction_difference or "speed" in recipe.strata
    ):
        raise InputError(
            f"These options need a wind's u and v among the predictors, and {source.name} gives "
            "none. Name them, as in --predictor u@10m --predictor v@10m."
        )
    if not terms and not forced:
        raise InputError(
            f"{source.name} gives no predictor. See what it holds with gridmos inspect."
        )
    # Someone who names another wind, and not the model's own, wants a regression on that one.
    corrects = recipe.corrects and bool(raw) and (auto or not leading or leading[2] in raw)
    main = tuple(dict.fromkeys([*leading * (bool(predictand.vector) or not raw), *raw]))
    variety = Variety.of(*times, clipped=corrects)
    blended = _blended(recipe, source, [*terms, *forced])
    shapes: tuple[str, ...] = ()
    doubted: tuple[str, ...] = ()
    if recipe.vector_model:
        terms, forced = [], list(leading)
    elif auto:
        constants = candidates.site_constants(lambda name: _varies(sites, name))
        derived = candidates.derived_terms(
            leading, main, terms, variety, constants, correcting=corrects
        )
        terms += derived
        shapes = tuple(
            t for t in derived if set(map(str, ingredients([t], "gridded"))) <= {*main, *leading}
        )
        doubted = tuple(term for term in (*leading, *shapes) if term not in forced)
        forced = list(main) if force is None else forced
    terms = list(dict.fromkeys([*forced, *blended, *terms]))
    source.require(terms)
    return replace(
        recipe,
        candidates=tuple(terms),
        forced=(*forced, *blended),
        shapes=shapes,
        doubted=doubted,
        leading_wind=leading,
        raw=raw,
        corrects=corrects,
        covariates=(*variety.terms, *[ENSEMBLE_SPREAD] * bool(source.spread_of)),
    )


def _blended(recipe: Recipe, source: Combined, named: list[str]) -> list[str]:
    """Each further model's own forecast or lowest wind, unless some of its predictors are named."""
    predictand, found = recipe.predictand, []
    for name in source.others.keys() - {part.model for part in ingredients(named, "blended")}:
        other = source.others[name]
        own = [way[0] for output in predictand.outputs for way in predictand[output].first_guesses]
        theirs = [term for term in dict.fromkeys(own) if can_give(other, term)]
        theirs = theirs or list(candidates.leading_wind(other.offered(), partial(can_give, other)))
        if not theirs:
            raise InputError(
                f"{other.name} has no wind to blend in. Name its predictors, as in "
                f"--predictor auto --predictor {name}.pressure@msl."
            )
        found += [f"{name}.{term}" for term in theirs]
    return sorted(found, key=lambda term: factors(term)[0].model)


def _varies(sites: Sites, name: str) -> bool:
    """Whether a site constant is known, and tells the stations apart."""
    if name in TERRAIN_CONSTANTS and "terrain" not in sites.surface.maps:
        return False
    values = sites[name]
    across_date_line = name == "longitude" and np.ptp(values) > max(np.ptp(values % 360), 180)
    return bool(np.isfinite(values).all() and np.ptp(values) > 0 and not across_date_line)
