"""How far the training stations speak for other places. Places are as `interpolation.points`."""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array, fade

REACH_KM = 250.0  # or twice the network's spacing; support ends at twice that
ABOVE_HIGHEST_M = (200.0, 1000.0)
OPEN_WATER = (0.88, 0.98)  # sea fractions
MARINE, MARINE_KM = 0.95, (50.0, 150.0)  # a station this wet speaks for the water around it
OWN_KM, OWN_HEIGHT_M = (1.0, 6.0), (100.0, 300.0)


def support(stations: Array, places: Array | None = None) -> Array:
    """1 where stations are near, about as high, and on the same surface; falling to 0.

    Without `places`, it is each station's support from the others.
    """
    left_out = places is None
    to = stations if places is None else places
    spacing = np.median(_nearest(stations, stations, True)[0]) if stations.shape[1] > 2 else 0
    reach = max(REACH_KM, 2 * float(spacing))
    near = fade(_nearest(stations, to, left_out)[0], reach, 2 * reach)
    heights = np.sort(stations[3])
    highest = np.where(left_out & (to[3] >= heights[-1]), heights[-2:][0], heights[-1])
    land = fade(to[4], *OPEN_WATER)
    if (marine := stations[4] >= MARINE).any() and (wet := land < 1).any():
        itself = left_out & (to[4, wet] >= MARINE)
        km = _nearest(stations[:, marine], to[:, wet], itself)[0]
        land[wet] = np.maximum(land[wet], fade(km, *MARINE_KM))
    return np.asarray(near * land * fade(to[3] - highest, *ABOVE_HIGHEST_M))


def own_share(stations: Array, places: Array) -> tuple[Array, Array]:
    """The station nearest each place, and how much of that station's own equation holds there."""
    km, number = _nearest(stations, places, False, OWN_KM[1])
    number = np.minimum(number, stations.shape[1] - 1).astype(np.int32)
    return number, fade(km, *OWN_KM) * fade(np.abs(places[3] - stations[3, number]), *OWN_HEIGHT_M)


def _nearest(
    stations: Array, to: Array, second: Array | bool, within: float = np.inf
) -> tuple[Array, Array]:
    """The distance and number of the nearest station, or where asked of the second nearest."""
    from scipy.spatial import KDTree

    ranks = [1, 2] if np.any(second) else [1]
    tree = KDTree(stations[:3].T)
    km, number = tree.query(np.nan_to_num(to[:3].T), ranks, distance_upper_bound=within)
    return np.where(second, km[:, -1], km[:, 0]), np.where(second, number[:, -1], number[:, 0])
