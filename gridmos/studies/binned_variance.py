"""The nonparametric variance model of Gaver and Jacobs (1993), section 2."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.numerics.loglinear import least_variance


def binned_variance(errors: Array, covariate: Array, at: Array, *, bins: int) -> Array:
    """The mean squared error of the equal-count bin of `covariate` that each of `at` falls in.

    Equal values share a bin, so a covariate with many ties may have fewer bins.
    """
    edges = np.unique(np.quantile(covariate, np.arange(1, bins) / bins, method="lower"))
    edges = edges[edges < covariate.max()]
    place = np.searchsorted(edges, covariate)
    squares = np.bincount(place, errors**2) / np.bincount(place)
    return np.asarray(np.maximum(squares, least_variance(errors))[np.searchsorted(edges, at)])
