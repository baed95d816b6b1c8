"""The buddy check, and the choice of the analysis's settings by leaving each station out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from gridmos.analysis.interpolation import Scales, correlations
from gridmos.core.arrays import Array
from gridmos.core.memo import Memo

T = TypeVar("T")
CHOICES = {
    "length_km": (25.0, 50.0, 100.0, 200.0, 400.0, 800.0),
    "height_m": (150.0, 300.0, 600.0, 1200.0, np.inf),
    "sea_fraction": (0.25, 0.5, 1.0, np.inf),
}
RATIOS = (0.05, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
USUAL_RATIO, BUDDY_LIMIT = 0.5, 6.0
EVIDENCE = 2.0  # standard errors, over stations, by which a setting must beat the one in hand
NEIGHBOURHOOD = 400  # a larger network is tuned in compact parts of at most this many stations


@dataclass(frozen=True, eq=False)
class Corrections:
    """Corrections to be analysed, and what it costs each station to be given other ones.

    With d in place of no correction, a station's squared errors change by d'Gd - 2 d'b, for
    `gram` G and `right` b. Outputs in one set share an error ratio. A trial pairs corrections
    that were found on some dates with the cost on others.
    """

    used: Array  # for each station, whether it has corrections
    values: Array  # (station, trial, term, output)
    gram: Array  # (station, trial, term, term)
    right: Array  # (station, trial, term, output)

    def cost(self, given: Array) -> Array:
        """At each station."""
        return np.asarray((given * (self.gram @ given - 2 * self.right)).sum(axis=(1, 2, 3)))

    def distance(self, given: Array) -> Array:
        """How far apart, at each station, the forecasts with its own and the given ones are."""
        apart = self.values - given
        squares = (apart * (self.gram @ apart)).sum(axis=(1, 2, 3))
        cases = np.maximum(self.gram[..., 0, 0].sum(axis=1), 1e-9)
        return np.asarray(np.sqrt(np.maximum(squares, 0) / cases))


@dataclass(frozen=True, eq=False)
class Tuned:
    scales: Scales
    ratios: list[float]  # for each set; infinite where no correction scored best
    accepted: Array  # the stations that passed the buddy check


def tune(stations: Array, sets: Sequence[Corrections], weights: Sequence[float]) -> Tuned:
    """Choose the settings whose left-out forecasts have the least weighted squared error.

    Among many settings, one always wins by luck on a small network. So the search starts from
    the usual ones, and leaves them only on evidence.
    """
    scored = (one for one, weight in zip(sets, weights, strict=True) if weight)
    accepted = np.all([buddy_check(stations, one) for one in scored], axis=0)

    @cache
    def trial(scales: Scales) -> tuple[Array, list[float]]:
        total, ratios, networks = np.zeros(len(accepted)), [], Memo()
        for one, weight in zip(sets, weights, strict=True):
            used = one.used & accepted
            network = networks.get(used.tobytes(), partial(LeftOut, stations, used, scales))
            costs = {ratio: one.cost(network.analysis(one.values, ratio)) for ratio in RATIOS}
            ratio = _best(costs | {np.inf: 0 * total}, USUAL_RATIO)
            total += weight * costs.get(ratio, 0)
            ratios.append(ratio)
        return total, ratios

    best = Scales()
    for name, choices in [*CHOICES.items()] * 2:
        others = (replace(best, **{name: choice}) for choice in choices)
        best = _best({scales: trial(scales)[0] for scales in (best, *others)}, best)
    return Tuned(best, trial(best)[1], accepted)


def _best(costs: Mapping[T, Array], usual: T) -> T:
    """The cheapest of the choices that clearly beat the usual one; or else the usual one."""

    def is_clear(choice: T) -> bool:
        gain = costs[usual] - costs[choice]
        return bool(gain.sum() > EVIDENCE * gain.std() * np.sqrt(gain.size) + 1e-12)

    return min([usual, *filter(is_clear, costs)], key=lambda choice: costs[choice].sum())


def buddy_check(stations: Array, one: Corrections) -> Array:
    """False for a station that differs from its near neighbours by six times the usual
    difference, and by three times the usual correction.

    The worst go first, so that one bad station does not take its neighbours with it.
    """
    used, size = one.used.copy(), one.distance(0 * one.values)
    while used.sum() >= max(8, 0.9 * one.used.sum()):
        network = LeftOut(stations, used, Scales())
        unknown = network.error_variance(USUAL_RATIO)
        apart = one.distance(network.analysis(one.values, USUAL_RATIO))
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
        self._parts = [
            (part, *np.linalg.eigh(correlations(here, here, scales).astype(float)))
            for part in _compact_parts(stations, np.flatnonzero(used))
            for here in [stations[:, part]]
        ]

    def analysis(self, values: Array, ratio: float) -> Array:
        result = np.zeros((self._count, int(np.prod(values.shape[1:]))))
        for part, roots, vectors in self._parts if np.isfinite(ratio) else ():
            own, scaled = values[part].reshape(part.size, -1), vectors / (roots + ratio)
            diagonal = np.einsum("ij,ij->i", scaled, vectors)
            result[part] = own - scaled @ (vectors.T @ own) / diagonal[:, None]
        return result.reshape(values.shape)

    def error_variance(self, ratio: float) -> Array:
        """The share of the signal's variance that is left."""
        result = np.ones(self._count)
        for part, roots, vectors in self._parts if np.isfinite(ratio) else ():
            result[part] = 1 / (vectors**2 @ (1 / (roots + ratio))) - ratio
        return result


def _compact_parts(stations: Array, members: Array) -> Iterator[Array]:
    if members.size > NEIGHBOURHOOD:
        place = stations[:3, members]
        order = members[np.argsort(place[np.ptp(place, axis=1).argmax()])]
        for half in np.array_split(order, 2):
            yield from _compact_parts(stations, half)
    elif members.size:
        yield members
