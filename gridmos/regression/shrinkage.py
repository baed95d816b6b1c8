"""Each station's corrections to a pooled equation, shrunk toward none by the length of its record.

A correction has a normal prior, centred on zero. How much each term's coefficient really varies
between stations is estimated from the stations themselves, by maximum marginal likelihood
(MacKay's updates). A short record then barely moves its equation, and a long one is left free.
"""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression.products import (
    Columns,
    about_means,
    block,
    residual_products,
    squared_errors,
)

ITERATIONS, PRIOR_STATIONS = 12, 100


def prior_spread(stations: Array, pooled: Array, terms: Columns, outputs: Columns) -> Array:
    """Each term's prior standard deviation, in units of the error's. `terms` starts with 0."""
    total = stations.sum(axis=0)
    variance = np.diag(about_means(total))[np.array(terms)] / total[0, 0]
    variance[0] = 1
    unit = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
    used = np.flatnonzero(stations[:, 0, 0])
    stations = stations[used[:: -(-used.size // PRIOR_STATIONS)]]
    gram = block(stations, terms, terms)
    right = residual_products(stations, pooled, outputs)[:, terms]
    errors = squared_errors(stations, pooled, outputs).sum()
    count = stations[:, 0, 0].sum() * len(outputs)
    prior = 0.01 * unit
    for _ in range(ITERATIONS):
        root = np.sqrt(prior)[:, None]
        inverse = np.linalg.inv(root * gram * root.T + np.eye(len(terms)))
        mean = root * (inverse @ (root * right))
        determined = (1 - inverse.diagonal(axis1=1, axis2=2)).sum(axis=0) * len(outputs)
        left = errors + (mean * (gram @ mean - 2 * right)).sum()
        noise = max(left / max(count - determined.sum(), 1), 1e-9 * errors / count, 1e-20)
        prior = (mean**2).sum(axis=(0, 2)) / noise / np.maximum(determined, 1e-12)
        prior = np.clip(prior, 1e-7 * unit, 1e4 * unit)
    return np.asarray(np.sqrt(prior))


def shrunk_corrections(
    stations: Array, pooled: Array, terms: Columns, outputs: Columns, spread: Array
) -> Array:
    """The corrections (station, column, output) that are most probable under the prior."""
    root = spread[:, None]
    gram = root * block(stations, terms, terms) * root.T + np.eye(len(terms))
    right = residual_products(stations, pooled, outputs)[:, terms]
    corrections = np.zeros((len(stations), *pooled.shape))
    corrections[:, terms] = root * np.linalg.solve(gram, root * right)
    return corrections
