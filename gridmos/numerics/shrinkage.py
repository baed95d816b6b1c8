"""Each station's own equation, shrunk toward none by the length of its record.

A coefficient has a normal prior, centred on zero. How much each term's coefficient really varies
between stations is estimated from the stations themselves, by maximum marginal likelihood
(MacKay's updates). A short record then barely moves its equation, and a long one is left free.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.numerics.least_squares import Coefficients, CrossProducts

ITERATIONS = 12
NEGLIGIBLE = 1e-4  # a term that explains less of the error's variance is left out
Trial = tuple[CrossProducts, CrossProducts]  # by station: to fit on, and to score on


def prior_widths(stations: CrossProducts) -> Array:
    """Each term's prior standard deviation, in units of the error's. The terms are centred."""
    stations = stations[stations.weight > 0]
    widths = np.zeros(len(stations.terms))
    if not len(stations.xx):
        return widths
    outputs, errors = len(stations.outputs), stations.yy.sum()
    count = stations.weight.sum() * outputs
    variance = stations.xx.sum(axis=0).diagonal() / stations.weight.sum()
    active = np.flatnonzero(variance > 0)
    prior = 0.01 / variance[active]
    for _ in range(ITERATIONS):
        xx, xy = stations.xx[:, active[:, None], active], stations.xy[:, active]
        root = np.sqrt(prior)[:, None]
        inverse = np.linalg.inv(root * xx * root.T + np.eye(len(active)))
        mean = root * (inverse @ (root * xy))
        determined = (1 - inverse.diagonal(axis1=1, axis2=2)).sum(axis=0) * outputs
        left = errors + (mean * (xx @ mean - 2 * xy)).sum()
        noise = max(left / max(count - determined.sum(), 1), 1e-9 * errors / count, 1e-20)
        prior = (mean**2).sum(axis=(0, 2)) / noise / np.maximum(determined, 1e-12)
        prior = np.minimum(prior, 1e4 / variance[active])
        kept = (prior * variance[active] > NEGLIGIBLE) | (active == 0)
        active, prior = active[kept], prior[kept]
    widths[active] = np.sqrt(prior)
    return widths


def shrunk(stations: CrossProducts, widths: Array) -> Coefficients:
    """The equations that are most probable under a prior of these widths."""
    active = np.flatnonzero(widths)
    root = widths[active, None]
    normal = root * stations.xx[:, active[:, None], active] * root.T + np.eye(len(active))
    values = np.zeros(stations.xy.shape)
    values[:, active] = root * np.linalg.solve(normal, root * stations.xy[:, active])
    return stations.equations(values)


def best_scale(trials: Sequence[Trial], scales: Sequence[float]) -> float:
    """The estimated priors take every case for fresh evidence, though weather lasts. This is the
    multiple of them that does best on withheld dates; or 1, if those cannot tell."""
    errors = np.zeros(len(scales))
    for fitted, scored in trials:
        centre = fitted.total().term_means
        fitted, scored = fitted.about(centre), scored.about(centre)
        widths = prior_widths(fitted)
        errors += [scored.after(shrunk(fitted, widths * scale)).yy.sum() for scale in scales]
    return scales[int(errors.argmin())] if np.ptp(errors) > 0 else 1.0
