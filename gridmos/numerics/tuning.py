"""The buddy check, and the choice of an interpolation's settings by leaving each station out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo
from gridmos.numerics.interpolation import Scales, compact_parts, correlations

T = TypeVar("T")
CHOICES = {
    "length_km": (25.0, 50.0, 100.0, 200.0, 400.0, 800.0),
    "height_m": (150.0, 300.0, 600.0, 1200.0, np.inf),
    "sea_fraction": (0.25, 0.5, 1.0, np.inf),
}
RATIOS = (0.05, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
USUAL_RATIO, BUDDY_LIMIT = 0.5, 6.0
STANDARD_ERRORS = 2.0  # over stations, by which a setting must beat the one in hand
NEIGHBOURHOOD = 400  # a larger network is tuned in compact parts of at most this many stations


@dataclass(frozen=True, eq=False)
class StationValues:
    """Coefficients to be interpolated, and what it costs each station to be given other ones.

    With d in place of none, a station's squared errors change by d'(xx)d - 2 d'(xy). The outputs
    in one set share an error ratio.
    """

    used: Array  # for each station, whether it has coefficients
    values: Array  # (station, term, output)
    xx: Array  # (station, term, term)
    xy: Array  # (station, term, output)

    def cost(self, given: Array) -> Array:
        """At each station."""
        return np.asarray((given * (self.xx @ given - 2 * self.xy)).sum(axis=(1, 2)))

    def distance(self, given: Array) -> Array:
        """How far apart, at each station, the forecasts with its own and the given ones are."""
        apart = self.values - given
        squares = (apart * (self.xx @ apart)).sum(axis=(1, 2))
        return np.asarray(np.sqrt(np.maximum(squares, 0) / np.maximum(self.xx[:, 0, 0], 1e-9)))


def tune(
    stations: Array, sets: Sequence[StationValues], weights: Sequence[float]
) -> tuple[Scales, list[float]]:
    """The scales, and each set's error ratio, whose left-out forecasts have the least weighted
    squared error. A ratio is infinite where it is best to interpolate nothing.

    Among many settings, one always wins by luck on a small network. So the search starts from
    the usual ones, and leaves them only on evidence.
    """

    @cache
    def trial(scales: Scales) -> tuple[Array, list[float]]:
        total, ratios, networks = np.zeros(stations.shape[1]), [], Memo()
        for one, weight in zip(sets, weights, strict=True):
            network = networks.get(one.used.tobytes(), partial(LeftOut, stations, one.used, scales))
            costs = {ratio: one.cost(network.interpolated(one.values, ratio)) for ratio in RATIOS}
            ratio = _best(costs | {np.inf: np.zeros_like(total)}, USUAL_RATIO)
            total += weight * costs.get(ratio, 0)
            ratios.append(ratio)
        return total, ratios

    best = Scales()
    for _ in range(2):
        for name, choices in CHOICES.items():
            others = (replace(best, **{name: choice}) for choice in choices)
            best = _best({scales: trial(scales)[0] for scales in (best, *others)}, best)
    return best, trial(best)[1]


def _best(costs: Mapping[T, Array], usual: T) -> T:
    """The cheapest of the choices that clearly beat the usual one; or else the usual one."""

    def is_clear(choice: T) -> bool:
        gain = costs[usual] - costs[choice]
        return bool(gain.sum() > STANDARD_ERRORS * gain.std() * np.sqrt(gain.size) + 1e-12)

    return min([usual, *filter(is_clear, costs)], key=lambda choice: costs[choice].sum())


def buddy_check(stations: Array, one: StationValues) -> Array:
    """False for a station that differs from its near neighbours by six times the usual
    difference, and by three times the usual correction.

    The worst go first, so that one bad station does not take its neighbours with it.
    """
    used, size = one.used.copy(), one.distance(np.zeros_like(one.values))
    while used.sum() >= max(8, 0.9 * one.used.sum()):
        network = LeftOut(stations, used, Scales())
        unknown = network.error_variance(USUAL_RATIO)
        apart = one.distance(network.interpolated(one.values, USUAL_RATIO))
        suspect = used & (apart > 3 * np.median(size[used])) & (unknown <= 0.9)
        apart /= np.sqrt(unknown + USUAL_RATIO)
        oddness = suspect * apart / max(np.median(apart[used]), 1e-3)
        if oddness.max() < BUDDY_LIMIT:
            break
        used &= oddness < max(BUDDY_LIMIT, oddness.max() / 1.5)
    return np.asarray(used == one.used)


class LeftOut:
    """What each station that is `used` gets from the others, for any error ratio.

    With A = (correlations + ratio I)^-1, which one eigendecomposition gives for every ratio,
    station s is missed by (A y)_s / A_ss when it is left out.
    """

    def __init__(self, stations: Array, used: Array, scales: Scales) -> None:
        self._count = stations.shape[1]
        self._parts = []
        for part in compact_parts(stations, np.flatnonzero(used), NEIGHBOURHOOD):
            between = correlations(stations[:, part], stations[:, part], scales).astype(float)
            self._parts.append((part, *np.linalg.eigh(between)))

    def interpolated(self, values: Array, ratio: float) -> Array:
        result = np.zeros((self._count, int(np.prod(values.shape[1:]))))
        for part, roots, vectors in self._parts:
            own, scaled = values[part].reshape(part.size, -1), vectors / (roots + ratio)
            diagonal = np.einsum("ij,ij->i", scaled, vectors)
            result[part] = own - scaled @ (vectors.T @ own) / diagonal[:, None]
        return result.reshape(values.shape)

    def error_variance(self, ratio: float) -> Array:
        """The share of the signal's variance that is left."""
        result = np.ones(self._count)
        for part, roots, vectors in self._parts:
            result[part] = 1 / (vectors**2 @ (1 / (roots + ratio))) - ratio
        return result
