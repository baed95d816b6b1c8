"""Each station's own equation, shrunk toward none by the length of its record.

A coefficient has a normal prior, centred on zero. How much each term's coefficient really varies
between stations is estimated from the stations themselves, by maximum marginal likelihood
(MacKay's updates). A short record then barely moves its equation, and a long one is left free.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.numerics.least_squares import TINY, Coefficients, CrossProducts

ITERATIONS = 12
NEGLIGIBLE = 1e-4  # a term that explains less of the error's variance is left out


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
    stations = stations.numbered(active)
    for _ in range(ITERATIONS):
        root = _inverse_roots(stations.xx + np.diag(1 / prior))
        mean = root.swapaxes(1, 2) @ (root @ stations.xy)
        squares, unknown = (mean**2).sum(axis=(0, 2)), np.einsum("sij,sij->j", root, root) / prior
        determined = (len(mean) - unknown) * outputs
        left = errors - (mean * stations.xy).sum() - (squares / prior).sum()
        noise = max(left / max(count - determined.sum(), 1), 1e-9 * errors / count, 1e-20)
        prior = squares / noise / np.maximum(determined, 1e-12)
        prior = prior.clip(TINY, 1e4 / variance[active])
        kept = (prior * variance[active] > NEGLIGIBLE) | (active == 0)
        if not kept.all():
            active, prior = active[kept], prior[kept]
            stations = stations.numbered(np.flatnonzero(kept))
    widths[active] = np.sqrt(prior)
    return widths


def _inverse_roots(matrices: Array) -> Array:
    """For each positive definite matrix, the triangle R whose R'R is its inverse."""
    from scipy.linalg.lapack import dtrtri

    return np.array([dtrtri(lower.T)[0].T for lower in np.linalg.cholesky(matrices)])


def shrunk(stations: CrossProducts, widths: Array) -> Coefficients:
    """The equations that are most probable under a prior of these widths."""
    active = np.flatnonzero(widths)
    used, values = stations.numbered(active), np.zeros(stations.xy.shape)
    values[:, active] = np.linalg.solve(used.xx + np.diag(widths[active] ** -2.0), used.xy)
    return stations.equations(values)


def errors_by_scale(fitted: CrossProducts, scored: CrossProducts, scales: Sequence[float]) -> Array:
    """The squared errors on some cases, of the fits to others under multiples of their priors."""
    centre = fitted.total().term_means
    fitted, scored = fitted.about(centre), scored.about(centre)
    widths = prior_widths(fitted)
    return np.array([scored.after(shrunk(fitted, widths * scale)).yy.sum() for scale in scales])


def best_scale(errors: Array, scales: Sequence[float]) -> float:
    """The estimated priors take every case for fresh evidence, though weather lasts. This is the
    multiple of them with the least `errors` on withheld dates; or 1, if those cannot tell."""
    return scales[int(errors.argmin())] if np.ptp(errors) > 0 else 1.0
