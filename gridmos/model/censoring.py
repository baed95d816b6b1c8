"""Values that some stations report only when they are large, such as the gust of a METAR.

There an absent gust says that it was not far above the mean wind. It is neither zero nor unknown.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from gridmos.core.arrays import Array, uniform_from

LEAST_MARGIN = 1.25  # m s-1: stations that report every gust often have a smaller excess
EXCESS, EXCESS_SPREAD = 0.45, 0.35  # the median of gust / mean wind - 1, and its log's deviation
LIGHTEST = 1.0  # m s-1: even a calm has the gusts of this wind
EXPECTED = 8  # a station that would have reported so many, and has none, has no sensor
f4 = np.float32


def reporting_margins(station: Array, mean: Array, gust: Array, stations: int) -> Array:
    """For each station that reports only strong gusts, about how far they must pass the mean wind.

    It is missing for the others: those that report most gusts, or small ones, or cannot.
    """
    margins, has_mean = np.full(stations, np.nan), np.isfinite(mean)
    station, mean, gust = station[has_mean], mean[has_mean], gust[has_mean]
    has = np.isfinite(gust)
    excess, where = (gust - mean)[has], station[has]
    reports, given = (
        np.bincount(station, minlength=stations),
        np.bincount(where, minlength=stations),
    )
    small = np.bincount(where, excess < LEAST_MARGIN, stations)
    seldom = (given > 0) & (given < reports / 2) & (small <= 0.02 * given)
    # Gusts that are given at some hours only come in light winds as often as in any.
    light = mean < np.median(mean) if mean.size else has
    within = seldom[station]
    if not seldom.any() or (has & within & light).sum() > 0.25 * (has & within).sum():
        return margins
    if seldom.sum() > np.count_nonzero(given) / 2:  # then stations with none may be the same
        step = np.minimum(mean, 30).astype(int)
        rate = np.bincount(step, has & within) / np.bincount(step, within).clip(1)
        seldom |= (given == 0) & (np.bincount(station, rate[step], stations) < EXPECTED)
    margins[seldom & (reports > 0)] = np.quantile(excess[seldom[where]], 0.25)
    return margins


def completed(mean: Array, gust: Array, margin: Array, seed: Array) -> Array:
    """Draw each absent gust from the usual gust factors, given that it stayed under its `margin`.

    The same `seed` gives the same draw.
    """
    absent = np.flatnonzero(np.isnan(gust) & np.isfinite(margin))
    uniform = uniform_from(seed[absent])
    usual = EXCESS * np.maximum(mean[absent], LIGHTEST)
    under = ndtr(np.log(margin[absent] / usual) / EXCESS_SPREAD)
    result = gust.copy()
    result[absent] = mean[absent] + usual * np.exp(EXCESS_SPREAD * ndtri(uniform * under))
    return result
