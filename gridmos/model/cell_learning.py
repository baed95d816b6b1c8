"""What the recent analyses add to a trained model's forecast on its cells.

It is `learning` on fewer terms, as every cell has sums of its own: a constant, the daily cycle and
the outputs. An analysis comes whole, so no single cases are kept, but only a list of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Arrays
from gridmos.model import summation
from gridmos.model.cells import CellMaps
from gridmos.model.learning import CYCLE, DailyTerms
from gridmos.model.places import Places
from gridmos.model.running import decay
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites


def term_count(cells: CellMaps) -> int:
    """How many of the daily terms a cell takes. They are the first ones."""
    return 1 + len(CYCLE) + len(cells.outputs)


@dataclass(frozen=True, eq=False)
class CellLearning:
    """Its maps end in (row, column), and may lie in a store. Weights are as of `through`."""

    cells: CellMaps
    terms: DailyTerms
    coefficients: Any  # (term, output, ...)
    xx: Any  # (pair of terms, ...): a lower triangle, row by row
    xy: Any  # (term, output, ...)
    seen: Array  # (case, 3): the valid time, lead and member of those of the last days
    case_weight: float  # the sum of all cases' weights
    analysis_weight: float  # the same, counting the cases of one valid time once
    width: Array  # for each scalar, the factor on the spread of a model that has no stations
    half_life_days: float

    @property
    def through(self) -> int:
        """The valid time of the newest error."""
        return int(self.seen[:, 0].max())

    def share_left(self, init: Array) -> Array:
        return decay(np.atleast_2d(init) - self.through, self.half_life_days).astype(np.float32)

    def add_to(self, forecast: Array, values: Values, places: Places) -> None:
        """`forecast` is the predictand's outputs, as (output, case, place)."""
        share, terms = self.share_left(values.init), self.terms(forecast, forecast, values)
        by_term = places.remembered(self, self._at)["coefficients"]
        for coefficients, term in zip(by_term, terms, strict=False):
            summation.add_term(forecast[: len(coefficients)], coefficients, share * term)

    def widths(self, init: Array, places: Places) -> dict[str, Array]:
        holds = self.cells.support_at(places) * self.share_left(init)
        pairs = zip(self.terms.predictand.scalars, self.width, strict=True)
        return {name: 1 + np.float32(width - 1) * holds for name, width in pairs}

    def _at(self, sites: Sites) -> Arrays:
        return {"coefficients": self.cells.read(self.coefficients, (), sites)}
