"""How much each station counts in the pooled equation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression.methods import Problem
from gridmos.regression.sums import StationProducts

HALVING_CASES = 100  # with so many at a station, each counts half in the pooled equation
# A station is suspect if its departures pass these multiples of the usual station's
SUSPECT_VARIANCE, SUSPECT_SQUARES = 12.0, 40.0
JUDGED_CASES, JUDGED_STATIONS = 30, 5  # with fewer, none is suspect


def reliability(problem: Problem, products: Sequence[StationProducts]) -> Array:
    """Less than 1 for a station so unlike the rest that its reports may be false."""
    excess = np.ones(products[0].stations)
    for group, one in zip(problem.groups, products, strict=False):
        if (known := one.cases >= JUDGED_CASES).sum() < JUDGED_STATIONS or not problem.guess.any():
            continue
        departure = np.eye(len(problem.guess)) - problem.guess
        mean, square = np.stack([one.moments(departure[:, k]) for k in group.outputs], axis=1)
        for size, most in ((square - mean**2, SUSPECT_VARIANCE), (square, SUSPECT_SQUARES)):
            usual = max(float(np.median(size.sum(axis=0)[known])), 1.0)
            excess = np.maximum(excess, known * size.sum(axis=0) / usual / most)
    return np.asarray(excess**-3.0)


def evened(cases: Array) -> Array:
    """A weight for each station's cases, with a mean of 1. A station's own bias does not average
    out, so a long record says little more about other places than a middling one does."""
    weights = 1 / (HALVING_CASES + cases)
    return np.asarray(weights * cases.sum() / (weights @ cases))
