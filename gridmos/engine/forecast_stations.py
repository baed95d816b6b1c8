"""Equations at stations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.memo import Arrays
from gridmos.engine.combining import Combined
from gridmos.engine.heights import from_input
from gridmos.engine.observed import values_of
from gridmos.engine.prepare import at_valid_hours, check_elevation, in_domain, warn_of_ground
from gridmos.engine.rows import Rows
from gridmos.engine.sources import can_give
from gridmos.engine.timeline import Timeline
from gridmos.model.forecaster import Forecaster
from gridmos.model.heights import HEIGHT_COLUMN
from gridmos.model.names import RAW_PREFIX
from gridmos.model.predictands import Guess, Predictand
from gridmos.model.stored.reading import Model
from gridmos.predictors.names import OBSERVATIONS, ingredients


def station_forecasts(
    forecaster: Forecaster,
    source: Combined,
    timeline: Timeline | None,
    *,
    bias: Array | None = None,
    outside_domain: bool = False,
    raw: bool = False,
) -> Iterator[tuple[Rows, Rows]]:
    """Some of the input's rows at a time; and the same rows with the forecast, and any `raw` one,
    in place of the predictors."""
    model, sites, terms = forecaster.model, forecaster.sites, forecaster.terms
    guesses = _first_guesses(model, source) if raw else {}
    terms = list(dict.fromkeys([*terms, *(term for one in guesses.values() for term in one)]))
    served = _served(forecaster, outside_domain=outside_domain)
    observed = [str(p) for p in ingredients(terms, "observed")]
    if timeline is None and observed and not set(observed) <= set(source.main.columns):
        if not any(one.backup and OBSERVATIONS not in one.needs for one in forecaster.equations):
            raise InputError(f"{model.name} needs {observed[0]}. Give --observations FILE.")
        note("No observations were given, so the backup equations are used.")
    on_grid = source.main.reaches(sites)
    warn_of_ground(model, sites, served & on_grid)
    check_elevation(forecaster, sites, served & on_grid & (forecaster.places.station < 0))
    predictand, empty, extreme, total = model.predictand, 0, 0, 0
    for rows in source.rows(sites, [*terms, *filter(None, [source.spread_of])], strict=True):
        columns = forecast_rows(forecaster, rows, timeline, bias).columns
        stated = (served & on_grid)[rows.station] & (
            at_valid_hours(model, rows.valid) | outside_domain
        )
        for column in columns.values():
            column[~stated] = np.nan
        empty += np.isnan(next(iter(columns.values()))[stated]).sum()
        extreme += (np.abs(columns[predictand.scalar]) > predictand.largest).sum()
        total += len(rows)
        yield rows, replace(rows, columns={**columns, **_raw_forecast(rows, guesses, predictand)})
    if extreme:
        warn(f"{extreme} forecasts are implausibly large. Check the input's units and fill values.")
    if empty:
        hint = f" (an observation must exist by issue time: {observed[0]})" if observed else ""
        warn(f"{empty} of {total} forecasts are missing, as a predictor or the bias is{hint}.")


def _first_guesses(model: Model, source: Combined) -> dict[str, Guess]:
    """By output, the best way to the weather model's own value."""
    predictand, gives = from_input(model.predictand, source.main), partial(can_give, source)
    ways = {name: predictand.usable_guesses(name, gives) for name in predictand.outputs}
    if not ways[predictand.scalar]:
        raise InputError(f"{source.name} has no {predictand.scalar} of its own. Leave out --raw.")
    return {name: guesses[0] for name, guesses in ways.items() if guesses}


def _raw_forecast(rows: Rows, guesses: dict[str, Guess], predictand: Predictand) -> Arrays:
    found: Arrays = {
        name: np.sum([weight * rows.columns[term] for term, weight in guess.items()], axis=0)
        for name, guess in guesses.items()
    }
    if predictand.vector and found.keys() >= set(predictand.vector):
        found["direction"] = wind.direction(*(found[part] for part in predictand.vector))
    return {f"{RAW_PREFIX}{name}": values for name, values in found.items()}


def labelled(table: pd.DataFrame, model: Model, source_model: str) -> pd.DataFrame:
    """A table of forecasts that says what made it. Its height is a column, which CSV keeps too."""
    predictand = model.predictand
    if predictand.hub_height:
        table = table.assign(**{HEIGHT_COLUMN: predictand.hub_height})
    table.attrs = {"equations": model.name, "source_model": source_model}
    if predictand.lacks_direction and "direction" in table:
        table.attrs["direction"] = predictand["direction"].long_name
        note(f"{model.name} corrects only speed: 'direction' is the {table.attrs['direction']}.")
    return table


def forecast_rows(
    forecaster: Forecaster, rows: Rows, timeline: Timeline | None, bias: Array | None = None
) -> Rows:
    """Every row's forecast, whether or not the model is stated to hold there."""
    columns = {name: np.empty(len(rows), np.float32) for name in forecaster.variables}
    # One lead at a time, where each has equations of its own
    by_lead = any("lead" in equation.stratum for equation in forecaster.equations)
    leads = rows.lead if by_lead else np.zeros_like(rows.lead)
    for which in (leads == lead for lead in np.unique(leads)):
        part = rows[which]
        at_rows = forecaster.take(part.station)
        values = values_of(part, at_rows.places.site, timeline)
        made = at_rows(values, (1, len(part)), None if bias is None else bias[:, part.station])
        for name, column in columns.items():
            column[which] = made[name][0]
    return replace(rows, columns=columns)


def _served(forecaster: Forecaster, *, outside_domain: bool) -> Array:
    model, stations = forecaster.model, forecaster.sites.where
    assert isinstance(stations, pd.DataFrame)
    ids, name = stations["station"], model.name
    served = in_domain(model, forecaster.sites) | outside_domain
    if not served.all():
        warn(
            f"Stations {listing(ids[~served], 50)} lie outside the domain of {name}, and get no "
            "values. To extrapolate, pass --outside-domain."
        )
    if model.stations_only:
        known = forecaster.places.station >= 0
        if not known.all():
            warn(f"{name} has no equations for stations {listing(ids[~known], 50)}: no values.")
        served &= known
    return np.asarray(served)
