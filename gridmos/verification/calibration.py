"""Whether stated uncertainty is honest: PIT histograms and reliability tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridmos.core.arrays import Array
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
from gridmos.verification.sums import in_order, stacked

_EVEN = np.arange(11) / 10  # the edges of the bins, unless percentiles mark off their own
_PIT = ["method", "variable", "lower", "upper", "count", "share", "density"]
_RELIABILITY = ["method", "event", "lower", "upper", "n", "probability", "frequency"]


def pit_sums(pairs: pd.DataFrame) -> pd.DataFrame:
    """By method, variable and bin, the counts of `_pit_counts`."""
    predictand, parts = check(pairs), {}
    for method, part in by_method(pairs):
        for variable, edges, quantiles in _distributions(part, predictand):
            observed = values(part, f"obs_{variable}")
            scored = ~np.isnan(observed + quantiles.sum(axis=1))
            if scored.any():
                bounded = predictand[variable].lowest == 0
                counts = _pit_counts(quantiles[scored], observed[scored], edges, bounded=bounded)
                bins = pd.MultiIndex.from_arrays([edges[:-1], edges[1:]], names=["lower", "upper"])
                parts[method, variable] = pd.DataFrame(counts, bins)
    return stacked(parts, ["method", "variable"])


def pit_histogram(sums: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """From `pit_sums`, where the observations fall in the forecast distributions.

    Percentiles mark off their own bins; a standard deviation gives ten equal ones. `density`
    is the `share` of cases over the bin's width, and is 1 throughout for a calibrated forecast. The
    table is empty if no method states its uncertainty.

    If the lowest k quantiles are 0, a calm has a level between 0 and the forecast chance of calm.
    The quantiles only bracket that chance, so it is taken to be the frequency of calm among such
    forecasts, held within the bracket.
    """
    if sums.empty:
        return pd.DataFrame(columns=_PIT)
    tables = []
    for _, bins in sums.reset_index().groupby(["method", "variable"], sort=False):
        lower, upper, counts = (bins[key].to_numpy() for key in ("lower", "upper", "count"))
        for one in bins[bins["calms"] > 0].itertuples():
            chance = np.clip(one.calms / one.zeros, one.lower, one.upper)
            counts = counts + _spread(one.calms, 0, chance, lower, upper)
        share = counts / counts.sum()
        tables.append(bins.assign(count=counts, share=share, density=share / (upper - lower)))
    return in_order(pd.concat(tables)[_PIT], "method", methods)


def reliability_sums(pairs: pd.DataFrame) -> pd.DataFrame:
    """By method, event and bin: `n` cases, the sum of their `stated` probabilities, and the number
    in which the event was `seen`."""
    predictand, parts, size = check(pairs), {}, len(_EVEN) - 1
    for method, part in by_method(pairs):
        for event, probability, happened in _events(part, predictand):
            scored = ~np.isnan(probability + happened)
            place = np.digitize(probability[scored] + 1e-7, _EVEN[1:-1])
            weights = {"n": None, "stated": probability[scored], "seen": happened[scored]}
            sums = {key: np.bincount(place, one, size) for key, one in weights.items()}
            parts[method, event] = pd.DataFrame(sums).rename_axis("bin")
    return stacked(parts, ["method", "event"])


def reliability(sums: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """From `reliability_sums`, the mean forecast `probability` and the observed `frequency` in
    each bin that has cases.

    The events are each threshold, and "octants", which pools all eight. Raw values
    outside 0 to 1 fall in the end bins. The table is empty if no method gives probabilities.
    """
    if sums.empty:
        return pd.DataFrame(columns=_RELIABILITY)
    bins = sums[sums["n"] > 0].reset_index()
    table = bins.assign(
        lower=_EVEN[bins["bin"]],
        upper=_EVEN[bins["bin"] + 1],
        probability=bins["stated"] / bins["n"],
        frequency=bins["seen"] / bins["n"],
    )
    return in_order(table[_RELIABILITY], "method", methods)


def _distributions(
    pairs: pd.DataFrame, predictand: Predictand
) -> Iterator[tuple[str, Array, Array]]:
    """(variable, the bin edges as probabilities, the forecast quantiles at the inner edges)."""
    for name in dict.fromkeys((*predictand.scalars, *predictand.outputs)):
        if given(pairs, f"{name}_sd"):
            spread = np.outer(values(pairs, f"{name}_sd"), ndtri(_EVEN[1:-1]))
            yield name, _EVEN, values(pairs, [name]) + spread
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


def _pit_counts(
    quantiles: Array, observed: Array, edges: Array, *, bounded: bool
) -> dict[str, Array]:
    """The `count` of cases in each bin. One that ties with a quantile is spread evenly over the
    levels that it may have.

    If the variable is `bounded` at 0, calms that tie with a quantile are counted apart. Bin k has
    the number of forecasts whose lowest k quantiles are 0, as `zeros`, and the `calms` among them.
    """
    size = len(edges) - 1
    below = (quantiles < observed[:, None] - metrics.TIE).sum(axis=1)
    reached = (quantiles <= observed[:, None] + metrics.TIE).sum(axis=1)
    zeros = (quantiles <= metrics.TIE).sum(axis=1)
    calm = bounded & (observed <= metrics.TIE) & (zeros > 0)
    counts = np.zeros(size)
    spans = np.bincount((below * size + reached)[~calm])
    for span in np.flatnonzero(spans):
        low, high = edges[span // size], edges[span % size + 1]
        counts += _spread(spans[span], low, high, edges[:-1], edges[1:])
    return {
        "count": counts,
        "zeros": np.bincount(zeros, minlength=size),
        "calms": np.bincount(zeros[calm], minlength=size),
    }


def _spread(count: float, low: float, high: float, lower: Array, upper: Array) -> Array:
    """Each bin's part of a count that lies evenly between two levels."""
    inside = np.clip(upper, low, high) - np.clip(lower, low, high)
    return np.asarray(count * inside / (high - low))
