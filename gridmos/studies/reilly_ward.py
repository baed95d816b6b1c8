"""Reilly and Ward's (1963) experiment: how much skill is lost on independent data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.errors import quietly
from gridmos.engine.pairs import paired
from gridmos.model.stored.reading import Model
from gridmos.numerics.screening import adjusted, regression_f
from gridmos.predictors.names import CONSTANT
from gridmos.sites.sites import Sites
from gridmos.stages.describe import describe_model
from gridmos.studies.trial import Trial


def reilly_ward_forecasts(trial: Trial) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """The forecasts of each way to group the stations, and the tables of the equations."""
    stations, what = trial.reports.stations, trial.predictand
    ocean = Sites(stations, trial.options["terrain"])["sea_fraction"] > 0.5
    schemes = {
        "all": [("all", stations)],
        "land and ocean": [("land", stations[~ocean]), ("ocean", stations[ocean])],
        "by station": [(one, stations[stations["station"] == one]) for one in stations["station"]],
    }
    forecasts, rows, selections = {}, [], {}
    for scheme, strata in schemes.items():
        parts = []
        for stratum, members in ((name, some) for name, some in strata if len(some)):
            with quietly(scheme != "all"):
                model = trial.fit("generalized", members)
            with quietly():
                made = [
                    trial.apply(model, table, members)
                    for table in (trial.dependent, trial.independent)
                ]
                scores = [_explained(table, trial) for table in made]
            (cases, fitted), (new_cases, kept) = scores
            terms = len(set(Model(model).equations[-1].terms()) - {CONSTANT})
            statistics = (100 * adjusted(fitted, terms, cases), regression_f(fitted, terms, cases))
            rows.append(
                (
                    stratum,
                    cases,
                    terms,
                    100 * fitted,
                    *statistics,
                    new_cases,
                    100 * kept,
                    100 * (fitted - kept),
                )
            )
            selections[stratum] = describe_model(model)
            parts.append(made[1])
        forecasts[scheme] = pd.concat(parts, ignore_index=True)
    forecasts["persistence"] = forecasts["all"].assign(**dict.fromkeys(what.outputs, 0.0))
    columns = ["stratum", "cases", "terms", "RV (%)", "PRV (%)", "F", "independent cases"]
    extra = {"Shrinkage": pd.DataFrame(rows, columns=[*columns, "independent RV (%)", "shrinkage"])}
    for title in ("Selection", "Equations"):
        if found := {name: tables[title] for name, tables in selections.items() if title in tables}:
            extra[title] = pd.concat(found, names=["equation"]).reset_index(0)
    return forecasts, extra


def _explained(table: pd.DataFrame, trial: Trial) -> tuple[int, float]:
    """The number of cases, and the share of their variance that the forecasts explain."""
    pairs, name = paired({"": table}, trial.reports, trial.predictand), trial.predictand.scalar
    forecast, observed = pairs[[name, f"obs_{name}"]].dropna().to_numpy().T
    return observed.size, float(1 - np.mean((forecast - observed) ** 2) / observed.var())
