"""The forecasts that a calibrated one must beat: the raw model, climatology and persistence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, note
from gridmos.engine.heights import from_input, remark_on_derivation
from gridmos.engine.observed import Reports
from gridmos.engine.pairs import rows_of
from gridmos.engine.rows import as_table
from gridmos.engine.sources import RowSource, StationInputs, can_give, open_rows
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import Guess, Predictand
from gridmos.sites.sites import Sites
from gridmos.training.candidates import leading_wind
from gridmos.verification.censoring import Censoring, censoring_of
from gridmos.verification.pairs import CASE, scored_names
from gridmos.verification.references import Climatology

RAW, RAW_MEAN = "raw model", "raw ensemble mean"
KEYS = ["station", "init_time", "lead_hours", "valid_time"]
PERSISTENCE_AGE = pd.Timedelta(hours=24)


@dataclass(frozen=True, eq=False)
class References:
    """What is worked out once, to forecast any piece of a table."""

    reports: Reports
    predictand: Predictand
    censored: Sequence[Censoring]
    climatology: Climatology | None
    with_raw_mean: bool
    with_persistence: bool

    @classmethod
    def beside(
        cls,
        table: pd.DataFrame,
        raw: pd.DataFrame | None,
        reports: Reports,
        predictand: Predictand,
        *,
        raw_alone: bool,
    ) -> References:
        """The raw members' mean is among them if the `table` has no members."""
        censored = censoring_of(reports.observations, predictand)
        members = 1 if raw is None or "member" not in raw else raw["member"].nunique()
        given = table, reports.observations, predictand, censored
        climatology = None if raw_alone else _climatology(*given)
        return cls(
            reports=reports,
            predictand=predictand,
            censored=censored,
            climatology=climatology,
            with_persistence=not raw_alone,
            with_raw_mean=members > 1 and "member" not in table,
        )

    def forecasts(self, table: pd.DataFrame, raw: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
        """By name, each one's forecasts of the cases in `table`."""
        found = {}
        if raw is not None:
            found[RAW] = raw.merge(table[CASE].drop_duplicates().astype(raw[CASE].dtypes), on=CASE)
        if self.with_raw_mean:
            outputs = [name for name in self.predictand.outputs if name in found[RAW]]
            mean = found[RAW].groupby(KEYS, sort=False)[outputs].mean().reset_index()
            found[RAW_MEAN] = _with_direction(mean, self.predictand)
        keys = table[[key for key in (*KEYS, "member") if key in table]].reset_index(drop=True)
        if self.climatology:
            means = self.climatology.forecast(keys["station"], keys["valid_time"])
            found["climatology"] = keys.join(means)
        if self.with_persistence:
            found["persistence"] = self._persistence(keys)
        return found

    def _persistence(self, keys: pd.DataFrame) -> pd.DataFrame:
        predictand = self.predictand
        if predictand.change_hours:
            return keys.assign(**dict.fromkeys(predictand.outputs, 0.0))
        rows = rows_of(keys, self.reports.stations)
        latest = self.reports.latest(rows, PERSISTENCE_AGE, predictand[predictand.scalar].column)
        for one in self.censored:
            latest[one.name] = one.filled(latest)
        return keys.join(latest[scored_names(predictand)])


def _climatology(
    table: pd.DataFrame,
    observations: pd.DataFrame,
    predictand: Predictand,
    censored: Sequence[Censoring],
) -> Climatology | None:
    """From the observations outside the dates of the table."""
    if predictand.change_hours:
        return None
    days = table["valid_time"].drop_duplicates().dt.floor("D")
    others = observations[~observations["time"].dt.floor("D").isin(days)]
    if others.empty:
        note("There are no observations outside the scored dates, and so no climatology.")
        return None
    others = others.assign(**{one.name: one.filled(others) for one in censored})
    return Climatology.of(others, table["station"], predictand=predictand)


def has_raw(predictand: Predictand) -> bool:
    """Whether a weather model has a value of its own to score."""
    if any(predictand[name].first_guess for name in predictand.outputs):
        return True
    note(f"The raw model has no {predictand.name} of its own, so --raw is not used.")
    return False


def raw_model(
    inputs: StationInputs,
    stations: pd.DataFrame,
    selection: Selection,
    predictand: Predictand,
    u: str | None = None,
) -> pd.DataFrame:
    """The input's own values as a forecast table. `u` names another wind to take."""
    source = open_rows(inputs, selection)
    guesses = _raw_guesses(source, from_input(predictand, source), u)
    terms = list(dict.fromkeys(term for guess in guesses.values() for term in guess))
    rows = list(source.rows(Sites(stations), terms))
    ensemble = source.ensemble
    del source  # a table is as large as its rows
    table = as_table(rows, stations, ensemble=ensemble)
    del rows
    made = {
        name: sum(table[term] * weight for term, weight in guess.items())
        for name, guess in guesses.items()
    }
    keys = [*KEYS, "member"] if ensemble else KEYS
    return _with_direction(table[keys].assign(**made), predictand)


def _raw_guesses(source: RowSource, predictand: Predictand, u: str | None) -> dict[str, Guess]:
    """By output. An input with no wind at a height above ground gives its lowest."""
    gives, guesses = partial(can_give, source), {}
    if predictand.vector and (u or not predictand.held):
        found = leading_wind([u] if u else source.offered(), gives)
        if not found:
            raise InputError(
                f"{source.name} has no wind {u or ''} with both u and v. "
                f"It gives {listing(source.offered())}."
            )
        parts = zip((*predictand.vector, predictand.scalar), found, strict=True)
        guesses = {name: {term: 1.0} for name, term in parts}
        if found[0] != predictand[predictand.vector[0]].first_guess:
            note(f"The raw model's wind is {found[0]} and {found[1]}.")
    else:
        remark_on_derivation(predictand, source)
    for name in (name for name in predictand.outputs if name not in guesses):
        own, (stand_in, factor) = predictand[name].first_guess, predictand[name].stand_in
        if usable := predictand.usable_guesses(name, gives):
            guesses[name] = usable[0]
            if stand_in and not gives(own):
                note(f"{source.name} has no {own}: the raw {name} is {factor:g} x {stand_in}.")
        elif guesses:
            note(f"{source.name} has no {own}, so the raw model's {name} is not scored.")
        else:
            raise InputError(f"{source.name} has no {own}. Give files that do, or leave out --raw.")
    return guesses


def _with_direction(table: pd.DataFrame, predictand: Predictand) -> pd.DataFrame:
    parts = [table[name] for name in predictand.vector]
    return table.assign(direction=wind.direction(*parts)) if parts else table
