"""Some single cases, for what sums cannot give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from gridmos.core.arrays import Array
from gridmos.model.network import Network
from gridmos.model.places import Places
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.values import Values


@dataclass(frozen=True, eq=False)
class Sample:
    """Each array's last axis is the case. Times are seconds."""

    station: Array
    init: Array
    lead: Array
    time: Array  # of the report
    fold: Array  # of dates
    weight: Array
    has: Array  # (optional input, case): whether it is there
    strata: Array  # (kind of stratum, case)
    observed: Array  # (output, case)
    inputs: Mapping[str, Array]  # the predictors that every term is made from

    @classmethod
    def joined(cls, parts: Sequence[Sample]) -> Sample:
        """In an order that does not depend on how the cases were cut into parts."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in _ARRAYS
        }
        inputs = {
            name: np.concatenate([part.inputs[name] for part in parts]) for name in parts[0].inputs
        }
        whole = cls(**arrays, inputs=inputs)
        return whole._take(np.lexsort([whole.station, whole.lead, whole.init]))

    def __len__(self) -> int:
        return len(self.station)

    def where(self, mask: Array) -> Sample:
        return self if mask.all() else self._take(np.flatnonzero(mask))

    def places(self, network: Network) -> Places:
        """Each case's station, as it stands to a network in which it may be withheld."""
        return Places.of_stations(network).take(self.station)

    def values(self, network: Network) -> Values:
        """Any term of each case, as (1, case), just as a forecast at stations gets it."""

        def missing(_: object) -> Array:
            return np.full(len(self), np.nan)

        return Values(self.init, self.lead, self.places(network).site, missing, self.inputs)

    def evaluated(self, equations: Coefficients, network: Network) -> Array:
        """Some plain equations, as (output, case)."""
        values, total = self.values(network), np.zeros((len(equations.outputs), len(self)))
        for term, coefficients in equations.by_term().items():
            weighted = coefficients != 0  # a term with no weight has no say, even if it is missing
            total[weighted] += coefficients[weighted, None] * values[term]
        return total

    def _take(self, cases: Array) -> Sample:
        arrays = {name: getattr(self, name)[..., cases] for name in _ARRAYS}
        return Sample(**arrays, inputs={name: one[cases] for name, one in self.inputs.items()})


_ARRAYS = [one.name for one in fields(Sample) if one.name != "inputs"]
