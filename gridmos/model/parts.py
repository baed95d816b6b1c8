"""One forecast taken apart. Each part is what the forecast loses when it is left out, so the
parts come from the code that forecasts, and add up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model.equation import Equation
from gridmos.model.forecaster import Forecaster, Shares
from gridmos.model.learning import Learning
from gridmos.model.linear import LinearCorrection, StationField
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import split_static
from gridmos.predictors.values import Values

FIRST_GUESS, FORECAST = "raw model", "forecast"
ONE_CASE = (1, 1)
ROUNDING = 1e-4  # a smaller remainder comes from single precision
Change = Callable[[Coefficients], Coefficients]


def _changed(equation: Equation, change: Change, *parts: str) -> Equation:
    """With some parts of a linear correction changed. Any other kind is not divided."""
    old = equation.correction
    if not isinstance(old, LinearCorrection):
        return equation
    new = old
    if "shared" in parts:
        new = replace(new, shared=change(old.shared))
    if "own" in parts and old.own:
        new = replace(new, own=change(old.own))
    if "carried" in parts and old.carried:
        field = StationField(
            change(old.carried.at_stations), old.carried.ratios, old.carried.scales
        )
        new = replace(new, carried=field)
    return replace(equation, correction=new)


def _without(part: str, equation: Equation) -> Equation:
    return _changed(equation, lambda coefficients: coefficients * 0.0, part)


def _without_terms(terms: list[str], equation: Equation) -> Equation:
    def zeroed(coefficients: Coefficients) -> Coefficients:
        return coefficients * np.isin(coefficients.terms, terms, invert=True)[:, None]

    return _changed(equation, zeroed, "shared", "own", "carried")


def _removals(outputs: tuple[str, ...]) -> dict[str, Callable[[Equation], Equation]]:
    """How to leave out each part of an equation, in the order in which they are learnt."""
    nothing = LinearCorrection(Coefficients.none(outputs))
    return {
        "analysis's cells": partial(replace, cells=None),
        "shared equation": partial(replace, correction=nothing),
        "carried from stations": partial(_without, "carried"),
        "station's own": partial(_without, "own"),
    }


def parts_of(forecaster: Forecaster, values: Values, bias: Array | None = None) -> Arrays:
    """For one case at one place: the first guess, each part that changes it, and last their
    sum, which is the forecast. Each holds the predictand's outputs."""
    model, count = forecaster.model, len(forecaster.model.predictand.outputs)
    total, shares = forecaster.total(values, ONE_CASE)
    left, removed = _sum(forecaster, shares, values), {}
    for name, remove in reversed(_removals(model.outputs).items()):
        shares = [(remove(equation), share) for equation, share in shares]
        rest = _sum(forecaster, shares, values)
        removed[name], left = left - rest, rest
    parts = {FIRST_GUESS: left} | {
        name: one for name, one in reversed(removed.items()) if one.any()
    }
    if forecaster.running:
        parts["recent days"] = _recent(forecaster, total, values)
    if bias is not None:
        parts["bias field"] = -bias[:, 0]
    made = forecaster(values, ONE_CASE, bias)
    forecast = np.array([made[name].item() for name in model.predictand.outputs])
    parts = {name: part[:count] for name, part in parts.items()}
    bounds = forecast - np.sum(list(parts.values()), axis=0)
    if (np.abs(bounds) > ROUNDING).any():
        parts["bounds"] = bounds
    return parts | {FORECAST: forecast}


def terms_of(forecaster: Forecaster, values: Values) -> Arrays:
    """What each term adds to that forecast, through the shared, carried and own coefficients.
    Its products with site constants count with it: singly, they are large and cancel."""
    _, shares = forecaster.total(values, ONE_CASE)
    whole, found = _sum(forecaster, shares, values), {}
    families: dict[str, list[str]] = {}
    for term in dict.fromkeys(t for equation, _ in shares for t in equation.correction.terms()):
        families.setdefault(split_static(term, values.columns)[0], []).append(term)
    for term, family in families.items():
        fewer = [(_without_terms(family, equation), share) for equation, share in shares]
        found[term] = whole - _sum(forecaster, fewer, values)
    return {term: part[: len(forecaster.model.predictand.outputs)] for term, part in found.items()}


def _recent(forecaster: Forecaster, total: Array, values: Values) -> Array:
    before, after = total.copy(), total.copy()
    forecaster.add_recent_days(after, values, ONE_CASE)
    if isinstance(forecaster.running, Learning):  # which starts from the bounded forecast
        forecaster.finisher.bounds(dict(zip(forecaster.model.outputs, before, strict=True)), {})
    return np.asarray((after - before)[:, 0, 0])


def _sum(forecaster: Forecaster, shares: Shares, values: Values) -> Array:
    total = np.zeros(len(forecaster.model.outputs))
    for equation, share in shares:
        if share.any():
            total += share.item() * equation(values, forecaster.places, ONE_CASE)[:, 0, 0]
    return total
