"""Which height a command works at, and what the user is told where inputs are at others."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.engine.sources import RowSource, can_give
from gridmos.model import heights
from gridmos.model.heights import HEIGHT_COLUMN, SURFACE
from gridmos.model.predictands import Guess, Predictand
from gridmos.model.stored.reading import Model
from gridmos.model.stored.writing import published_model
from gridmos.model.support import StatedGround
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT
from gridmos.training.candidates import profile_predictors, wind_heights

SAME_HEIGHT = 0.05  # heights that differ by a smaller share, as 33 ft and 10 m do, are one
RAW = "raw"  # the equations that are the weather model's own wind


def at_stated_height(
    predictand: Predictand, asked: float | None, stations: pd.DataFrame | None
) -> Predictand:
    """At the height `asked` for; or else at that of most of the stations."""
    if predictand.height is None:
        if asked is not None:
            raise InputError(f"A {predictand.name} has no height above ground. Leave out --height.")
        return predictand
    if asked is not None:
        return predictand.at(heights.checked_height(asked))
    listed = _listed_heights(stations)
    if listed.empty:
        return predictand
    commonest = float(listed.where(_possible(listed), SURFACE).mode().iloc[0])
    if heights.remoteness(SURFACE, commonest) <= SAME_HEIGHT:
        return predictand
    note(
        f"The wind is taken at {commonest:g} m above ground, from the station list's "
        f"{HEIGHT_COLUMN}. --height sets another."
    )
    return predictand.at(heights.checked_height(commonest))


def compare_stations(predictand: Predictand, stations: pd.DataFrame | None) -> None:
    """Warn of the stations that the list puts at another height than the predictand's."""
    listed, height = _listed_heights(stations), predictand.height
    if height is None or listed.empty:
        return
    others = listed[(listed / height - 1).abs() > SAME_HEIGHT]
    if others.size:
        groups = (f"{listing(ids.index)} at {metres:g} m" for metres, ids in others.groupby(others))
        warn(
            f"The wind is at {height:g} m, but the station list's {HEIGHT_COLUMN} puts "
            f"{others.size} of {listed.size} stations at other heights: {listing(groups)}. Their "
            f"reports count as if made at {height:g} m. Give each height a list and a model of its "
            "own."
        )
    if height != SURFACE and listed.isna().any():
        unknown = listing(listed.index[listed.isna()])
        warn(f"Stations {unknown} have no {HEIGHT_COLUMN}, and are taken to be at {height:g} m.")


def _listed_heights(stations: pd.DataFrame | None) -> pd.Series:
    """By station. It is empty if the list states none."""
    if stations is None or HEIGHT_COLUMN not in stations:
        return pd.Series([], dtype=float)
    return stations.set_index("station")[HEIGHT_COLUMN].astype(float)


def _possible(listed: pd.Series) -> pd.Series:
    return listed.between(heights.LOWEST, heights.HIGHEST)


def from_input(predictand: Predictand, source: RowSource) -> Predictand:
    """With a first guess that is made from the heights at which this input has a wind."""
    held = wind_heights(source.fields, partial(can_give, source), vector=bool(predictand.vector))
    return predictand.made_from(held)


def best_guess(predictand: Predictand, output: str, source: RowSource) -> Guess:
    """If the input can give none, it is the first: asked for that, it says what it lacks."""
    usable = predictand.usable_guesses(output, partial(can_give, source))
    return (usable or predictand.first_guesses(output))[0]


def offered_for(predictand: Predictand, source: RowSource) -> list[str]:
    """The input's usual predictors; and away from 10 m, those of the wind's profile too."""
    offered = source.offered()
    if predictand.height is not None and predictand.height != SURFACE:
        offered += profile_predictors(source.fields, partial(can_give, source), predictand.height)
    return list(dict.fromkeys(offered))


def remark_on_derivation(predictand: Predictand, source: RowSource) -> None:
    """`predictand` is as `from_input` gives it."""
    height = predictand.height
    if height is None or all(
        can_give(source, predictand[o].first_guess) for o in predictand.outputs
    ):
        return
    how = heights.derivation(height, predictand.held)
    said = f"{source.name} has no wind at {height:g} m, so the raw wind is {how}."
    if how and height == SURFACE:
        warn(f"{said} If the stations measure at another height, give it as --height.")
    elif how:
        note(said)


def applied_at(
    model: Model, asked: float | None, source: RowSource, stations: pd.DataFrame | None
) -> Model:
    """The raw model at any height. Other equations hold only at their own."""
    predictand = model.predictand
    if model.name == RAW and not model.is_trained:
        wanted = at_stated_height(predictand, asked, stations)
        if asked is not None or wanted.height != predictand.height:
            return _raw_at(from_input(wanted, source), source, model)
    elif (
        asked is not None and at_stated_height(predictand, asked, None).height != predictand.height
    ):
        raise InputError(
            f"{model.name} forecasts the wind at {predictand.height:g} m, not {asked:g} m. Leave "
            f"out --height, or train a model with --height {asked:g}."
        )
    return model


def _raw_at(predictand: Predictand, source: RowSource, like: Model) -> Model:
    remark_on_derivation(predictand, source)
    outputs = predictand.outputs
    guesses = [best_guess(predictand, name, source) for name in outputs]
    terms = (CONSTANT, *dict.fromkeys(term for guess in guesses for term in guess))
    weights = np.array([[guess.get(term, 0.0) for guess in guesses] for term in terms])
    assert predictand.height is not None
    how = heights.derivation(predictand.height, predictand.held)
    return published_model(
        Coefficients(terms, outputs, weights),
        predictand,
        name=RAW,
        description=f"The weather model's own {predictand.height:g}-m wind, uncorrected",
        references="",
        limits=how and f"The wind is {how}.",
        domain=like.domain,
        valid_hours=None,
        ground=StatedGround(),
        issue_delay_hours=0,
        inflation=None,
    )


def at_height_of(predictand: Predictand, tables: Mapping[str, pd.DataFrame]) -> Predictand:
    """At the height of the first of some tables of forecasts, which are to be compared."""
    if predictand.height is None:
        return predictand
    found = {name: heights.height_of_table(table, name) for name, table in tables.items()}
    if len(set(found.values())) > 1:
        each = listing(f"{name} at {height:g} m" for name, height in found.items())
        warn(f"The forecasts are for different heights, but meet the same reports: {each}.")
    return predictand.at(next(iter(found.values())))
