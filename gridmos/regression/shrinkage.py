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

ITERATIONS = 12
NEGLIGIBLE = 1e-4  # a term whose corrections explain less of the error's variance gets none


def prior_spread(stations: Array, pooled: Array, terms: Columns, outputs: Columns) -> Array:
    """Each column's prior standard deviation, in units of the error's. `terms` starts with 0."""
    total, spread = stations.sum(axis=0), np.zeros(len(pooled))
    if not total[0, 0]:
        return spread
    variance = np.diag(about_means(total)) / total[0, 0]
    variance[0] = 1
    active = np.array([term for term in terms if variance[term] > 0])
    stations = stations[stations[:, 0, 0] > 0]
    gram = block(stations, active, active)
    right = residual_products(stations, pooled, outputs)[:, active]
    errors = squared_errors(stations, pooled, outputs).sum()
    count = total[0, 0] * len(outputs)
    prior = 0.01 / variance[active]
    for _ in range(ITERATIONS):
        root = np.sqrt(prior)[:, None]
        inverse = np.linalg.inv(root * gram * root.T + np.eye(len(active)))
        mean = root * (inverse @ (root * right))
        determined = (1 - inverse.diagonal(axis1=1, axis2=2)).sum(axis=0) * len(outputs)
        left = errors + (mean * (gram @ mean - 2 * right)).sum()
        noise = max(left / max(count - determined.sum(), 1), 1e-9 * errors / count, 1e-20)
        prior = (mean**2).sum(axis=(0, 2)) / noise / np.maximum(determined, 1e-12)
        prior = np.minimum(prior, 1e4 / variance[active])
        kept = np.flatnonzero((prior * variance[active] > NEGLIGIBLE) | (active == 0))
        active, prior, gram, right = (
            active[kept],
            prior[kept],
            block(gram, kept, kept),
            right[:, kept],
        )
    spread[active] = np.sqrt(prior)
    return spread


def shrunk_corrections(stations: Array, pooled: Array, outputs: Columns, spread: Array) -> Array:
    """The corrections (station, column, output) that are most probable under the prior."""
    terms = np.flatnonzero(spread)
    root = spread[terms, None]
    gram = root * block(stations, terms, terms) * root.T + np.eye(len(terms))
    right = residual_products(stations, pooled, outputs)[:, terms]
    corrections = np.zeros((len(stations), *pooled.shape))
    corrections[:, terms] = root * np.linalg.solve(gram, root * right)
    return corrections
