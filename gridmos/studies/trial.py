"""Predictors at stations, extracted once and split by date, to fit and apply many times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from gridmos.core.errors import listing, warn
from gridmos.engine.heights import from_input, offered_for
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports
from gridmos.engine.pairs import verifying
from gridmos.engine.rows import as_table
from gridmos.engine.sources import RowSource, can_give
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import canonical
from gridmos.sites.sites import Sites
from gridmos.stages.forecast import forecast
from gridmos.stages.train import train
from gridmos.training.candidates import AUTO, expand_sets


@dataclass(frozen=True, eq=False)
class Trial:
    """`dependent` is the table to train on, and `independent` the one to score."""

    predictand: Predictand
    dependent: pd.DataFrame
    independent: pd.DataFrame
    reports: Reports
    options: dict[str, Any]  # the keywords of `train`

    @classmethod
    def of(
        cls,
        predictand: Predictand,
        sources: Sequence[RowSource],
        sites: Sites,
        observations: Observations | None,
        options: dict[str, Any],
    ) -> Trial:
        """From the input for each period. Stations that have no reports are left out."""
        listed, first = sites.where, sources[0]
        assert isinstance(listed, pd.DataFrame)

        def gives(term: str) -> bool:
            return can_give(first, term)

        predictors = expand_sets(options["predictors"], gives)
        named = (*predictors, *(options.get("force") or ()))
        terms = [canonical(name, columns=True) for name in named if name != AUTO]
        if AUTO in predictors:
            own = (*predictand.extra_predictors, *from_input(predictand, first).guess_terms)
            terms = [*offered_for(predictand, first), *terms, *filter(gives, own)]
        terms = list(dict.fromkeys([*terms, *predictand.needs]))
        dependent, independent = (
            as_table(list(one.rows(sites, terms)), listed, ensemble=one.ensemble) for one in sources
        )
        predictand, observed = verifying(predictand, observations, first, sites)
        if (reported := listed["station"].isin(observed["station"])).any() and not reported.all():
            warn(
                f"Stations {listing(listed['station'][~reported])} have no observations: left out."
            )
            listed = listed[reported].reset_index(drop=True)
        reports = Reports(observed, listed, options.get("window_minutes", WINDOW_MINUTES))
        given = options | {"predictors": predictors, "terrain": sites.surface}
        return cls(predictand, dependent, independent, reports, given)

    def fit(self, method: str, stations: pd.DataFrame) -> xr.Dataset:
        given = {"stations": stations, "observations": self.reports.observations}
        return train(self.dependent, method=method, **given, **self.options)

    def apply(self, model: xr.Dataset, table: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
        return forecast(
            table,
            equations=model,
            stations=stations,
            observations=self.reports.observations,
            terrain=self.options["terrain"],
            outside_domain=True,
        )
