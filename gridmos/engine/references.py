"""The forecasts that a calibrated one must beat: the raw model, climatology and persistence."""

from __future__ import annotations

import pandas as pd

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, note
from gridmos.engine.observed import Reports
from gridmos.engine.pairs import rows_of
from gridmos.engine.rows import as_table
from gridmos.engine.sources import StationInputs, can_give, open_rows
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import Predictand
from gridmos.sites.sites import Sites
from gridmos.training.candidates import leading_wind
from gridmos.verification.censoring import censoring_of
from gridmos.verification.pairs import CASE, scored_names
from gridmos.verification.references import climatology

RAW, RAW_MEAN = "raw model", "raw ensemble mean"
KEYS = ["station", "init_time", "lead_hours", "valid_time"]
PERSISTENCE_AGE = pd.Timedelta(hours=24)


def raw_methods(
    inputs: StationInputs,
    stations: pd.DataFrame,
    selection: Selection,
    predictand: Predictand,
    *,
    beside: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """The raw model; and its members' mean, if the forecast `beside` it has no members."""
    if not any(predictand[name].first_guess for name in predictand.outputs):
        note(f"The raw model has no {predictand.name} of its own, so --raw is not used.")
        return {}
    table = raw_model(inputs, stations, selection, predictand)
    table = table.merge(beside[CASE].drop_duplicates().astype(table[CASE].dtypes), on=CASE)
    if "member" in beside or "member" not in table or table["member"].nunique() == 1:
        return {RAW: table}
    outputs = [name for name in predictand.outputs if name in table]
    mean = table.groupby(KEYS, sort=False)[outputs].mean().reset_index()
    return {RAW: table, RAW_MEAN: _with_direction(mean, predictand)}


def raw_model(
    inputs: StationInputs,
    stations: pd.DataFrame,
    selection: Selection,
    predictand: Predictand,
    u: str | None = None,
) -> pd.DataFrame:
    """The input's own values as a forecast table. Its wind is the lowest, or else that of `u`."""
    source, terms = open_rows(inputs, selection), {}
    if predictand.vector:
        found = leading_wind([u] if u else source.offered(), lambda term: can_give(source, term))
        if not found:
            raise InputError(
                f"{source.name} has no wind {u or ''} with both u and v. "
                f"It gives {listing(source.offered())}."
            )
        terms = dict(zip((*predictand.vector, predictand.scalar), found, strict=True))
        if found[0] != predictand[predictand.vector[0]].first_guess:
            note(f"The raw model's wind is {found[0]} and {found[1]}.")
    factors = dict.fromkeys(terms, 1.0)
    for name in (name for name in predictand.outputs if name not in terms):
        own, ways = predictand[name].first_guess, predictand[name].first_guesses
        if way := next((way for way in ways if can_give(source, way[0])), None):
            terms[name], factors[name] = way
            if way[0] != own:
                note(f"{source.name} has no {own}: the raw {name} is {way[1]:g} x {way[0]}.")
        elif terms:
            note(f"{source.name} has no {own}, so the raw model's {name} is not scored.")
        else:
            raise InputError(f"{source.name} has no {own}. Give files that do, or leave out --raw.")
    rows = list(source.rows(Sites(stations), list(dict.fromkeys(terms.values()))))
    table = as_table(rows, stations, ensemble=source.ensemble)
    made = {name: table[term] * factors[name] for name, term in terms.items()}
    return _with_direction(table[[*KEYS, *["member"] * source.ensemble]].assign(**made), predictand)


def _with_direction(table: pd.DataFrame, predictand: Predictand) -> pd.DataFrame:
    parts = [table[name] for name in predictand.vector]
    return table.assign(direction=wind.direction(*parts)) if parts else table


def references(
    table: pd.DataFrame, reports: Reports, predictand: Predictand
) -> dict[str, pd.DataFrame]:
    """Persistence, and climatology from the observations outside the scored dates."""
    keys = table[[*KEYS, *["member"] * ("member" in table)]].reset_index(drop=True)
    if predictand.change_hours:
        return {"persistence": keys.assign(**dict.fromkeys(predictand.outputs, 0.0))}
    observations, found = reports.observations, {}
    latest = reports.latest(
        rows_of(keys, reports.stations), PERSISTENCE_AGE, predictand[predictand.scalar].column
    )
    for one in censoring_of(observations, predictand):
        observations = observations.assign(**{one.name: one.filled(observations)})
        latest[one.name] = one.filled(latest)
    days = keys["valid_time"].dt.floor("D").unique()
    if len(others := observations[~observations["time"].dt.floor("D").isin(days)]):
        means = climatology(others, keys["station"], keys["valid_time"], predictand=predictand)
        found["climatology"] = keys.join(means)
    else:
        note("There are no observations outside the scored dates, and so no climatology.")
    return found | {"persistence": keys.join(latest[scored_names(predictand)])}
