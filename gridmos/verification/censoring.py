"""Values that some stations report only when they are large, such as the gust of a METAR."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from gridmos.model.predictands import PREDICTANDS, Predictand

# Whichever predictand it is forecast as, a variable is reported in the same way.
_SOMETIMES_REPORTED = {
    variable.name: variable
    for predictand in PREDICTANDS.values()
    for variable in predictand.variables
    if variable.reporting_margin
}


class Censoring(NamedTuple):
    """At `stations`, a report with no `name` says that it was not far above `floor`."""

    name: str
    floor: str
    stations: pd.Index

    def filled(self, reports: pd.DataFrame) -> pd.Series:
        """The reported value, or at those stations its floor."""
        floor = reports[self.floor].where(reports["station"].isin(self.stations))
        return reports[self.name].fillna(floor)


def censoring_of(observations: pd.DataFrame, predictand: Predictand) -> list[Censoring]:
    """The stations where most reports lack a value, and the rest have it well above its floor.

    The second test tells them from stations whose record of it is merely short. Nothing can be
    said of a station that never reports it.
    """
    found = []
    for variable in filter(None, map(_SOMETIMES_REPORTED.get, predictand.scalars)):
        name, (floor,) = variable.name, variable.at_least
        if name in observations and floor in observations:
            reports = observations[observations[floor].notna()]
            excess = (reports[name] - reports[floor]).groupby(reports["station"], observed=True)
            seldom = excess.count() < excess.size() / 2
            only_large = seldom & (excess.quantile(0.02) >= (variable.reporting_margin or 0) / 4)
            if only_large.any():
                found.append(Censoring(name, floor, only_large.index[only_large]))
    return found
