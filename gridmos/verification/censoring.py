"""Values that some stations report only when they are large, such as the gust of a METAR."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmos.model.censoring import reporting_margins
from gridmos.model.predictands import Predictand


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
    """The stations that report a value only when it is well above its floor."""
    found = []
    for variable in predictand.variables:
        name, floor = variable.column, variable.reported_above
        if name in observations and floor in observations:
            number, ids = pd.factorize(observations["station"])
            mean, gust = (observations[column].to_numpy(float) for column in (floor, name))
            if (only_large := np.isfinite(reporting_margins(number, mean, gust, len(ids)))).any():
                found.append(Censoring(name, floor, pd.Index(ids[only_large])))
    return found
