"""Whether stated uncertainty is honest: PIT histograms and reliability tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.model.predictands import Predictand
from gridmos.verification import metrics
from gridmos.verification.pairs import (
    OCTANT_COLUMNS,
    by_method,
    check,
    given,
    observed_for_events,
    products_of,
    values,
)

_PIT = ["method", "variable", "lower", "upper", "count", "share", "density"]
_RELIABILITY = ["method", "event", "lower", "upper", "n", "probability", "frequency"]


def pit_histogram(pairs: pd.DataFrame, *, bins: int = 10) -> pd.DataFrame:
    """Where the observations fall in the forecast distributions, by method and variable.

    Percentiles mark off their own bins; a standard deviation gives `bins` equal ones. `density`
    is the `share` of cases over the bin's width, and is 1 throughout for a calibrated forecast. The
    table is empty if no method states its uncertainty.
    """
    predictand = check(pairs)
    even = _even_edges(bins)
    rows = []
    for method, part in by_method(pairs):
        for variable, edges, quantiles in _distributions(part, predictand, even):
            observed = values(part, f"obs_{variable}")
            scored = ~np.isnan(observed + quantiles.sum(axis=1))
            if not scored.any():
                continue
            bounded = predictand[variable].lowest == 0
            counts = _pit_counts(quantiles[scored], observed[scored], edges, bounded=bounded)
            share = counts / scored.sum()
            columns = zip(edges, edges[1:], counts, share, share / np.diff(edges), strict=False)
            rows += [(method, variable, *row) for row in columns]
    return pd.DataFrame(rows, columns=_PIT)


def reliability(pairs: pd.DataFrame, *, bins: int = 10) -> pd.DataFrame:
    """The mean forecast `probability` and observed `frequency` in each bin that has cases.

    The events are each threshold, and "octants", which pools all eight. Raw values
    outside 0 to 1 fall in the end bins. The table is empty if no method gives probabilities.
    """
    predictand = check(pairs)
    edges = _even_edges(bins)
    rows = []
    for method, part in by_method(pairs):
        for event, probability, happened in _events(part, predictand):
            scored = ~np.isnan(probability + happened)
            place = np.digitize(probability[scored] + 1e-7, edges[1:-1])
            n = np.bincount(place)
            stated, seen = (np.bincount(place, x[scored]) for x in (probability, happened))
            rows += [
                (method, event, edges[k], edges[k + 1], n[k], stated[k] / n[k], seen[k] / n[k])
                for k in np.flatnonzero(n)
            ]
    return pd.DataFrame(rows, columns=_RELIABILITY)


def _even_edges(bins: int) -> Array:
    if bins < 2:
        raise InputError(f"A histogram cannot have {bins} bins. Ask for 2 or more.")
    return np.arange(bins + 1) / bins


def _distributions(
    pairs: pd.DataFrame, predictand: Predictand, even: Array
) -> Iterator[tuple[str, Array, Array]]:
    """(variable, the bin edges as probabilities, the forecast quantiles at the inner edges)."""
    for name in dict.fromkeys((*predictand.scalars, *predictand.outputs)):
        if given(pairs, f"{name}_sd"):
            spread = np.outer(values(pairs, f"{name}_sd"), ndtri(even[1:-1]))
            yield name, even, values(pairs, [name]) + spread
        elif inner := [p for p in products_of(pairs, name, "percentile") if 0 < p.number < 100]:
            edges = np.array([0, *(one.number for one in inner), 100]) / 100
            yield name, edges, values(pairs, [one.name for one in inner])


def _events(pairs: pd.DataFrame, predictand: Predictand) -> Iterator[tuple[str, Array, Array]]:
    for name in predictand.scalars:
        for one in products_of(pairs, name, "probability"):
            happened = metrics.exceeds(observed_for_events(pairs, name), one.number)
            yield one.name.removeprefix("prob_"), values(pairs, one.name), happened
    if predictand.vector and given(pairs, *OCTANT_COLUMNS):
        happened = metrics.in_octants(values(pairs, "obs_direction"))
        yield "octants", values(pairs, OCTANT_COLUMNS).ravel(), happened.ravel()


def _pit_counts(quantiles: Array, observed: Array, edges: Array, *, bounded: bool) -> Array:
    """Cases a bin. One that ties with a quantile is spread evenly over the levels it may have.

    If the variable is `bounded` at 0 and the lowest k quantiles are 0, a calm has a level between
    0 and the forecast chance of calm. The quantiles only bracket that chance, so it is taken to be
    the frequency of calm among such forecasts, held within the bracket.
    """
    size = len(edges) - 1
    below = (quantiles < observed[:, None] - metrics.TIE).sum(axis=1)
    reached = (quantiles <= observed[:, None] + metrics.TIE).sum(axis=1)
    zeros = (quantiles <= metrics.TIE).sum(axis=1)
    calm = bounded & (observed <= metrics.TIE) & (zeros > 0)

    def spread(count: float, low: float, high: float) -> Array:
        return np.asarray(count * np.diff(np.clip(edges, low, high)) / (high - low))

    counts = np.zeros(size)
    spans = np.bincount((below * size + reached)[~calm])
    for span in np.flatnonzero(spans):
        counts += spread(spans[span], edges[span // size], edges[span % size + 1])
    for k in np.unique(zeros[calm]):
        calms = calm[zeros == k]
        counts += spread(calms.sum(), 0, np.clip(calms.mean(), edges[k], edges[k + 1]))
    return counts
