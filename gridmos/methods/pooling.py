"""The equation that all stations share: how its terms are screened and fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.methods.method import Method
from gridmos.methods.training_set import Group, TrainingSet
from gridmos.numerics.least_squares import Coefficients, CrossProducts, regress
from gridmos.numerics.screening import Screening, screen
from gridmos.numerics.vector_models import fit_vector_model
from gridmos.predictors.names import factors

USUAL_WIND, DOUBLING_WIND = 3.0, 6.0  # m s-1: a case counts once; its variance is twice a calm's
# Gives the products of some terms and outputs, from the cases in which a group was observed
ProductsOf = Callable[[Group, Sequence[str], Group], CrossProducts]


def precision(raw_speed: Array, doubling_wind: float = DOUBLING_WIND) -> Array:
    """Errors grow with the wind. So that a few gales do not set the corrections for all weather,
    a case weighs the inverse of their usual variance."""
    usual = 1 + (USUAL_WIND / doubling_wind) ** 2
    return np.asarray(usual / (1 + (raw_speed / doubling_wind) ** 2))


def pooled_by(cases: TrainingSet, weights: Array | float) -> ProductsOf:
    return lambda group, terms, outputs: cases.pooled(group, terms, weights, outputs)


def screen_groups(
    method: Method,
    cases: TrainingSet,
    products_of: ProductsOf,
    candidates: Sequence[str],
    *,
    site_ration: int = 0,
) -> dict[Group, Screening]:
    """Each group's terms. Groups that are screened on the same outputs share the result."""
    done: dict[Group, Screening] = {}
    for group in cases.groups:
        outputs = screened_on(method, cases, group)
        if outputs not in done:
            forced = forced_terms(method, cases, group)
            offered = forced if method.vector_model else [*candidates, *forced]
            done[outputs] = screen(
                products_of(group, offered, outputs),
                method.rules,
                forced=forced,
                rationed=cases.site_terms,
                ration=site_ration,
            )
    return {group: done[screened_on(method, cases, group)] for group in cases.groups}


def screened_on(method: Method, cases: TrainingSet, group: Group) -> Group:
    """The outputs that choose a group's terms. A further scalar, such as gust, chooses its own."""
    predictand = cases.predictand
    is_scalar = group[0] in predictand.scalars
    if is_scalar and group[0] != predictand.scalar:
        return group
    if method.separate_speed or method.vector_model:
        return group if is_scalar else predictand.vector
    return (*predictand.vector, predictand.scalar)


def forced_terms(method: Method, cases: TrainingSet, group: Group) -> list[str]:
    predictand, outputs = cases.predictand, screened_on(method, cases, group)
    # The weather model's own gust, say, is not forced on the equations of the wind.
    others = {predictand[o].first_guess for o in predictand.scalars[1:] if o not in outputs}
    forced = [
        term
        for term in dict.fromkeys([*cases.terms.usual, *cases.terms.forced])
        if str(factors(term, columns=True)[0].in_its_model) not in others
    ]
    if (method.separate_speed or method.vector_model) and group[0] not in predictand.scalars[1:]:
        is_scalar = group[0] in predictand.scalars
        return [term for term in forced if _holds_a_speed(term) == is_scalar]
    return forced


def _holds_a_speed(term: str) -> bool:
    return any(factor.is_speed for factor in factors(term, columns=True))


def least_squares(
    method: Method, cases: TrainingSet, products_of: ProductsOf, chosen: dict[Group, Screening]
) -> Coefficients:
    """Each group's equations on the terms that were screened in."""
    equations = Coefficients.none(cases.outputs)
    for group, screening in chosen.items():
        if method.vector_model and group == cases.predictand.vector:
            products = products_of(group, cases.terms.leading_wind[:2], group)
            equations += fit_vector_model(method.vector_model, products)
        else:
            equations += regress(products_of(group, screening.terms, group))
    return equations


def distinct(chosen: dict[Group, Screening]) -> list[Screening]:
    return list({screening.outputs: screening for screening in chosen.values()}.values())
