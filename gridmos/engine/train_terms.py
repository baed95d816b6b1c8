"""Which terms a training run offers and forces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import HOUR
from gridmos.engine.rows import RowSource, can_give
from gridmos.model.predictands import WIND
from gridmos.predictors.names import canonical
from gridmos.sites.sites import TERRAIN_CONSTANTS, Sites
from gridmos.stages.extract import AUTO
from gridmos.training import candidates
from gridmos.training.recipe import Recipe


def variety_of(init: Array, lead: Array, observations: pd.DataFrame) -> candidates.Variety:
    """Of the cases that have an observation in about their hour."""
    hours = observations["time"].to_numpy("datetime64[s]").astype(np.int64) / HOUR
    near = np.isin(np.rint((init + lead) / HOUR), pd.unique(np.rint(hours)))
    return candidates.Variety.of(*((init[near], lead[near]) if near.any() else (init, lead)))


def with_terms(
    recipe: Recipe,
    source: RowSource,
    sites: Sites,
    variety: candidates.Variety,
    predictors: list[str],
    force: Sequence[str] | None,
    kinds: list[str],
) -> Recipe:
    def gives(term: str) -> bool:
        return can_give(source, term)

    def has_values(name: str) -> bool:
        derivable = "terrain" in sites.surface.maps or name not in TERRAIN_CONSTANTS
        return derivable and bool(np.isfinite(sites[name]).all()) and sites.size > 1

    named = [n for n in candidates.expand_sets(predictors, gives) if n != AUTO]
    terms = [canonical(name, columns=True) for name in named]
    forced = [canonical(name, columns=True) for name in force or ()]
    if AUTO in predictors:
        terms = [*source.offered(), *terms]
        if recipe.predictand is not WIND:
            terms += filter(gives, candidates.PRESSURE_PREDICTORS)
    leading = candidates.leading_wind([*forced, *terms], gives) if recipe.predictand is WIND else ()
    if not leading and (recipe.vector_model or recipe.direction_difference or "speed" in kinds):
        raise InputError(
            f"These options need a wind's u and v among the predictors, and {source.name} gives "
            "none. Name them, as in --predictor u@10m --predictor v@10m."
        )
    if not terms and not forced:
        raise InputError(
            f"{source.name} gives no predictor. See what it holds with gridmos inspect."
        )
    if recipe.vector_model:
        terms, forced = [], list(leading)
    elif AUTO in predictors:
        terms += candidates.derived_terms(
            leading, terms, variety, candidates.site_constants(has_values)
        )
        forced = list(leading) if force is None else forced
    terms = list(dict.fromkeys([*forced, *terms]))
    source.require(terms)
    return replace(recipe, candidates=tuple(terms), forced=tuple(forced), leading_wind=leading)
