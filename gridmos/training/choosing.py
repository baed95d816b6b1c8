"""Which terms a training run offers and forces, and what it takes as the first guess."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.methods.terms import Offer, Terms, TimeTerms
from gridmos.model.predictands import Guess, Predictand
from gridmos.predictors.names import ENSEMBLE_SPREAD, canonical, factors, ingredients
from gridmos.predictors.pointwise import SITE
from gridmos.sites.sites import TERRAIN_CONSTANTS, Sites
from gridmos.training.candidates import AUTO, CanGive, expand_sets, leading_wind, named_terms
from gridmos.training.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Input:
    """What the choice of terms must know of a weather model's input."""

    name: str
    gives: CanGive
    offered: Sequence[str]  # its usual predictors
    predictand: Predictand  # with the first guesses that this input can make


@dataclass(frozen=True, eq=False)
class Asked:
    predictors: Sequence[str]
    force: Sequence[str] | None

    @property
    def is_auto(self) -> bool:
        return AUTO in self.predictors

    @property
    def named(self) -> list[str]:
        """The terms that it names or may stand for."""
        return named_terms([*self.predictors, *(self.force or ())])


def with_terms(
    recipe: Recipe,
    asked: Asked,
    source: Input,
    further: Mapping[str, Input],
    *,
    sites: Sites | None,
    init: Array,
    lead: Array,
    has_spread: bool,
) -> Recipe:
    """`recipe.corrects` says whether a first guess is wanted; in the result, whether it has one.

    `init` and `lead` are those of the cases that have observations.
    """
    predictand, method, gives = source.predictand, recipe.method, source.gives
    named = (name for name in expand_sets(asked.predictors, gives) if name != AUTO)
    terms = [canonical(name, columns=True) for name in named]
    forced = [canonical(name, columns=True) for name in asked.force or ()]
    guesses = _first_guesses(source)
    raw = tuple(dict.fromkeys(term for guess in guesses for term in guess))
    if asked.is_auto:
        terms = [*source.offered, *terms, *raw, *filter(gives, predictand.extra_predictors)]
    height = predictand.height
    wind = leading_wind([*forced, *terms], gives, height) if predictand.follows_wind else ()
    if not wind and (
        method.vector_model or recipe.direction_difference or "speed" in recipe.strata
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
    corrects = recipe.corrects and bool(raw) and (asked.is_auto or not wind or wind[2] in raw)
    if recipe.corrects and not raw and height is not None:
        warn(
            f"{source.name} has no wind at a height above ground, so there is no first guess: the "
            "equations are a free regression, and nothing holds them back in a storm. Add the "
            "weather model's own wind, or pass --first-guess none."
        )
    if predictand.lacks_direction and not wind:  # it still gives the forecast its direction
        wind = leading_wind([f"u@{at:g}m" for at in predictand.held], gives, height)
    time = TimeTerms.of(init, lead, clipped=corrects)
    blended = _blended(further, [*terms, *forced])
    offer, fixed = None, []
    usual: tuple[str, ...] = ()
    if method.vector_model:
        terms, forced = [], list(wind)
    elif asked.is_auto:
        # Of a first guess from two heights, the nearer one stands for it.
        nearest = tuple(next(iter(guess)) for guess in guesses)
        main = (*wind, *nearest) if predictand.vector or not raw else nearest
        offer = Offer(
            predictors=tuple(terms),
            wind=wind,
            main=tuple(dict.fromkeys(main)),
            time=time,
            site_constants=tuple(name for name in SITE if sites and _tells_apart(sites, name)),
            corrects=corrects,
        )
        terms += method.candidates(offer)
        fixed = list(filter(gives, method.fixed_terms(offer)))
        usual = offer.main if asked.force is None else ()
    chosen = Terms(
        candidates=tuple(dict.fromkeys([*usual, *forced, *blended, *terms])),
        forced=(*forced, *blended),
        usual=usual,
        fixed=tuple(fixed),
        leading_wind=wind,
        raw=raw,
        offer=offer,
    )
    covariates = (*time.main, ENSEMBLE_SPREAD) if has_spread else tuple(time.main)
    return replace(
        recipe, predictand=predictand, terms=chosen, corrects=corrects, covariates=covariates
    )


def _first_guesses(source: Input) -> list[Guess]:
    """The ways to the weather model's own forecast; none, unless they give every output."""
    predictand = source.predictand
    ways = [predictand.usable_guesses(output, source.gives) for output in predictand.outputs]
    return [guess for guesses in ways for guess in guesses] if all(ways) else []


def _blended(further: Mapping[str, Input], named: list[str]) -> list[str]:
    """Each further model's own forecast or lowest wind, unless some of its predictors are named."""
    found = []
    for name in further.keys() - {part.model for part in ingredients(named, "blended")}:
        other = further[name]
        theirs = list(filter(other.gives, other.predictand.guess_terms))
        theirs = theirs or list(leading_wind(other.offered, other.gives))
        if not theirs:
            raise InputError(
                f"{other.name} has no wind to blend in. Name its predictors, as in "
                f"--predictor auto --predictor {name}.pressure@msl."
            )
        found += [f"{name}.{term}" for term in theirs]
    return sorted(found, key=lambda term: factors(term)[0].model)


def _tells_apart(sites: Sites, name: str) -> bool:
    """Whether a site constant is known, and differs between the stations."""
    if name in TERRAIN_CONSTANTS and "terrain" not in sites.surface.maps:
        return False
    values = sites[name]
    across_date_line = name == "longitude" and np.ptp(values) > max(np.ptp(values % 360), 180)
    return bool(np.isfinite(values).all() and np.ptp(values) > 0 and not across_date_line)
