"""Score formulas. Forecast comes first, then observed; speeds are in m s-1, angles in degrees.

Most return one value a case, missing where the case cannot be scored, so that a mean over any
group of cases, or any resampling of them, is that group's score.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.units import KNOT

# The lowest whole knot of each speed category but the first.
CATEGORIES = {"glahn": (10, 13, 18, 23), "best": (8, 13, 18, 23)}
# Values this close are equal: one of them may have been stored as float32.
TIE = 1e-5


def whole_knots(speed: ArrayLike) -> Array:
    """Speed as it is reported. 10 kt is archived as 5.1 m s-1, and must still count as 10."""
    return np.asarray(np.floor(np.asarray(speed) / KNOT + 0.5))


def squared_vector_error(u: Array, v: Array, obs_u: Array, obs_v: Array) -> Array:
    """(u - obs_u)^2 + (v - obs_v)^2."""
    return np.asarray((u - obs_u) ** 2 + (v - obs_v) ** 2)


def direction_error(
    direction: Array, speed: Array, obs_direction: Array, obs_speed: Array
) -> Array:
    """The angle between two directions, 0 to 180, where both speeds reach 2 kt (Best, 1980)."""
    scored = np.minimum(speed, obs_speed) >= 2 * KNOT - TIE
    return np.where(scored, np.abs(wind.turn(direction, obs_direction)), np.nan)


def within_30_degrees(direction: Array, obs_direction: Array, obs_speed: Array) -> Array:
    """1 or 0: the direction is at most 30 degrees out, where the observed wind is 10 kt or more."""
    error = np.abs(wind.turn(direction, obs_direction))
    return np.where((whole_knots(obs_speed) >= 10) & ~np.isnan(error), error <= 30 + 1e-3, np.nan)


def contingency(
    speed: Array, obs_speed: Array, *, edges: Sequence[int], group: Array | None = None
) -> Array:
    """Counts by (group, forecast category, observed category). `group` numbers the cases from 0."""
    size = len(edges) + 1
    group = np.zeros(len(speed), dtype=int) if group is None else group
    forecast, observed = (np.digitize(whole_knots(s), edges) for s in (speed, obs_speed))
    cell = ((group * size + forecast) * size + observed)[~np.isnan(speed + obs_speed)]
    cells = (int(group.max(initial=0)) + 1) * size * size
    return np.asarray(np.bincount(cell, minlength=cells).reshape(-1, size, size))


def percent_correct(table: Array) -> Array:
    """The percentage of cases on the diagonal of a contingency table (the last two axes)."""
    return ratio(100 * np.trace(table, axis1=-2, axis2=-1), table.sum(axis=(-2, -1)))


def heidke(table: Array) -> Array:
    """(correct - chance) / (total - chance), with chance = sum(row x column totals) / total."""
    total = table.sum(axis=(-2, -1))
    chance = ratio((table.sum(axis=-1) * table.sum(axis=-2)).sum(axis=-1), total)
    return ratio(np.trace(table, axis1=-2, axis2=-1) - chance, total - chance)


def gaussian_crps(mean: Array, sd: Array, observed: Array) -> Array:
    """sd (z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi)), with z = (observed - mean) / sd.

    With no spread it is the absolute error.
    """
    z = ratio(observed - mean, sd)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    crps = sd * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))
    return np.asarray(np.where(sd == 0, np.abs(observed - mean), crps))


def quantile_crps(quantiles: Array, observed: Array, *, levels: Array) -> Array:
    """CRPS from (n, k) quantiles at rising `levels` in (0, 1).

    The CRPS is twice the integral of the pinball loss over all levels. Here each given level
    stands for those nearest to it. For a calibrated normal forecast the result is 6% low with
    10, 50 and 90%, and 5% high with the nine deciles, so compare only like sets of quantiles.
    """
    excess = quantiles - observed[:, None]
    return np.asarray(2 * (excess * ((excess > 0) - levels)) @ _spans(levels))


def quantile_crps_factor(levels: Array) -> float:
    """`quantile_crps` over the true CRPS, for a calibrated normal forecast."""
    return float(np.sqrt(2) * np.exp(-(ndtri(levels) ** 2) / 2) @ _spans(levels))


def _spans(levels: Array) -> Array:
    return np.asarray(np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1]))


def ensemble_crps(members: Array, observed: Array, *, case: Array) -> Array:
    """A value for each member, whose mean over a `case` is the CRPS of that case's members.

    It is the pinball loss of the sorted members, at levels (k - 1/2) / count.
    """
    known = ~np.isnan(members)
    order = np.lexsort((members, case))  # those that are missing come last
    rank = np.empty(len(case))
    rank[order] = np.arange(len(case)) - np.searchsorted(case[order], case[order])
    excess, levels = members - observed, ratio(rank + 0.5, np.bincount(case, known)[case])
    return np.asarray(2 * excess * ((excess > 0) - levels))


def covered(lower: Array, upper: Array, observed: Array) -> Array:
    """1 or 0: the observation lies in the interval, ends included."""
    inside = (observed >= lower - TIE) & (observed <= upper + TIE)
    return np.where(np.isnan(lower + upper + observed), np.nan, inside)


def exceeds(observed: Array, threshold: float) -> Array:
    """1 or 0: the observation is above the threshold."""
    return np.where(np.isnan(observed), np.nan, observed > threshold + TIE)


def in_octants(obs_direction: Array) -> Array:
    """(n, 8) of 1 or 0: the direction is in each of `wind.OCTANTS`. Missing with no direction."""
    octant = ((obs_direction + 22.5) // 45 % 8)[:, None]
    return np.where(np.isnan(octant), np.nan, octant == np.arange(8))


def brier(probability: Array, happened: Array) -> Array:
    """(probability - outcome)^2. Over (n, k) classes it is their sum, which runs from 0 to 2."""
    squares = (probability - happened) ** 2
    return np.asarray(squares.sum(axis=1) if squares.ndim == 2 else squares)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """top / bottom, missing where the bottom is not positive."""
    bottom = np.asarray(bottom)
    return np.asarray(np.asarray(top) / np.where(bottom > 0, bottom, np.nan))
