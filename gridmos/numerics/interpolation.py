"""Optimal interpolation that knows distance, elevation, and land from water.

Two places correlate by (1 - d / 6L)^6 (1 - |dz| / 4H)^4 (1 - |ds| / 4S)^4, each factor floored
at zero, for chord distance d, elevation z and sea fraction s. That is close to
exp(-d/L - |dz|/H - |ds|/S), is positive definite, and ends at six lengths. All stations enter one
solve, so the field has no seams, and it is exactly zero far from every station.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import GridmosError
from gridmos.core.memo import Memo
from gridmos.geometry.grid import EARTH_RADIUS
from gridmos.runtime.jit import kernel, reordering_kernel

f4 = np.float32
STRIP = 128  # places that share one list of the stations in reach
NEIGHBOURS = 40  # stations that the error estimate looks at
DENSE_STATIONS = 4000  # the most whose correlations are held as a matrix
KERNEL = "(1 - d/6L)^6 (1 - dz/4H)^4 (1 - ds/4S)^4"


@dataclass(frozen=True)
class Scales:
    length_km: float = 200.0
    height_m: float = 600.0
    sea_fraction: float = 0.5

    @property
    def inverse_reach(self) -> Array:
        return np.array(
            [1 / 6 / self.length_km, 0.25 / self.height_m, 0.25 / self.sea_fraction], f4
        )


def points(longitude: Array, latitude: Array, elevation: Array, sea_fraction: Array) -> Array:
    """Places as (5, place): x, y and z in km, elevation and sea fraction. Unknown counts as 0."""
    lon, lat = np.deg2rad(longitude, dtype=f4), np.deg2rad(latitude, dtype=f4)
    radius = f4(EARTH_RADIUS / 1e3)
    ring = radius * np.cos(lat)
    place = [ring * np.cos(lon), ring * np.sin(lon), radius * np.sin(lat)]
    return np.array([*place, np.nan_to_num(elevation), np.nan_to_num(sea_fraction)], f4)


def correlations(stations: Array, places: Array, scales: Scales) -> Array:
    """(station, place)."""
    out = np.empty((stations.shape[1], places.shape[1]), f4)
    stations, places = np.ascontiguousarray(stations), np.ascontiguousarray(places)
    _correlations(stations, places, scales.inverse_reach, out)
    return out


def _solver(stations: Array, ratio: float, scales: Scales) -> Callable[[Array], Array]:
    """What applies (correlations + ratio I)^-1 to each field of some values."""
    from scipy.linalg import cho_factor, cho_solve

    if stations.shape[1] > DENSE_STATIONS:
        return _iterative_solver(stations, ratio, scales)
    noisy = correlations(stations, stations, scales).astype(float)
    noisy[np.diag_indices_from(noisy)] += ratio
    factor = cho_factor(noisy.T, overwrite_a=True, check_finite=False)
    return lambda values: np.asarray(cho_solve(factor, values.T, check_finite=False).T)


def _iterative_solver(stations: Array, ratio: float, scales: Scales) -> Callable[[Array], Array]:
    """Conjugate gradients. The correlations are never held, so memory grows with the stations
    and not with their square."""
    from scipy.sparse.linalg import LinearOperator, cg

    # Neighbours in one strip share their list of stations in reach.
    count = stations.shape[1]
    order = np.concatenate(list(compact_parts(stations, np.arange(count), STRIP)))
    stations = np.ascontiguousarray(stations[:, order])
    root = _inverse_root(stations, ratio, scales)

    def noisy(flat: Array) -> Array:
        weights = flat.reshape(-1, count)
        return np.ravel(spread(stations, weights.astype(f4), scales, stations) + ratio * weights)

    def roughly_inverse(flat: Array) -> Array:
        return np.ravel((root.T @ (root @ flat.reshape(-1, count).T)).T)

    def solve(values: Array) -> Array:
        sizes = np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-30)
        matrix, inverse = (
            LinearOperator((values.size, values.size), one, dtype=float)
            for one in (noisy, roughly_inverse)
        )
        solved, unsettled = cg(matrix, np.ravel(values[:, order] / sizes), M=inverse, maxiter=500)
        if unsettled:
            raise GridmosError("The interpolation between stations did not settle. Thin the list.")
        return np.asarray(solved.reshape(values.shape)[:, np.argsort(order)] * sizes)

    return solve


def _inverse_root(stations: Array, ratio: float, scales: Scales) -> Any:
    """A sparse L whose L'L is nearly the inverse (Vecchia, 1988): in a random order, each station
    is regressed on its nearest among those before it."""
    from scipy.sparse import lil_array
    from scipy.spatial import KDTree

    count = stations.shape[1]
    order, root = np.random.default_rng(0).permutation(count), lil_array((count, count))
    for rank, station in enumerate(order):
        if rank & (rank - 1) == 0:  # at each power of two, the tree takes in the next as many
            size = min(max(2 * rank, 1), count)
            tree = KDTree(stations[:3, order[:size]].T)
        nearest_ranks = np.atleast_1d(
            tree.query(stations[:3, station], min(2 * NEIGHBOURS, size))[1]
        )
        members = np.append(order[nearest_ranks[nearest_ranks < rank][:NEIGHBOURS]], station)
        near = stations[:, members]
        between = correlations(near, near, scales) + ratio * np.eye(len(members))
        row = np.linalg.solve(between, np.eye(len(members))[-1])
        root[station, members] = row / np.sqrt(row[-1])
    return root.tocsr()


def compact_parts(stations: Array, members: Array, most: int) -> Iterator[Array]:
    """Some stations, halved along their longest side until no part has more than `most`."""
    if members.size > most:
        place = stations[:3, members]
        order = members[np.argsort(place[np.ptp(place, axis=1).argmax()])]
        for half in np.array_split(order, 2):
            yield from compact_parts(stations, half, most)
    elif members.size:
        yield members


def station_weights(
    stations: Array, values: Array, ratios: Array, scales: Scales, solvers: Memo | None = None
) -> Array:
    """What `spread` needs to analyse `values` (field, station), from a first guess of zero.

    A field may be missing at some stations. `ratios` holds each field's error variance over its
    signal variance. An infinite one turns that field's analysis off. `solvers` keeps the slow
    part for other values at the same `stations`.
    """
    solvers = solvers or Memo(1)
    known, weights = np.isfinite(values), np.zeros(values.shape, f4)
    for used in {row.tobytes(): row for row in known}.values():
        for ratio in np.unique(ratios[np.isfinite(ratios)]):
            fields = (known == used).all(axis=1) & (ratios == ratio)
            part = np.ix_(fields, used)
            if values[part].any():
                prepare = partial(_solver, stations[:, used], ratio, scales)
                weights[part] = solvers.get((used.tobytes(), ratio, scales), prepare)(values[part])
    return weights


def spread(stations: Array, weights: Array, scales: Scales, to: Array) -> Array:
    """The analysis as (field, place): the sum of the stations' weights x their correlations."""
    out = np.zeros((len(weights), to.shape[1]), f4)
    if weights.any():
        _spread(np.ascontiguousarray(stations), weights, to, scales.inverse_reach, out)
    return out


def error_variance(stations: Array, ratio: float, scales: Scales, to: Array) -> Array:
    """The share of the signal's variance that the analysis leaves: small at a station, 1 far away.

    It is computed from the 40 stations around the station nearest to each place.
    """
    from scipy.spatial import KDTree

    out = np.ones(to.shape[1], f4)
    if not np.isfinite(ratio) or not stations.size:
        return out
    tree, closest = KDTree(stations[:3].T), nearest(stations, to)
    order = np.argsort(closest, kind="stable")
    starts = np.searchsorted(closest[order], np.arange(stations.shape[1] + 1))
    for station in np.flatnonzero(np.diff(starts)):
        count = min(NEIGHBOURS, stations.shape[1])
        around = stations[:, np.atleast_1d(tree.query(stations[:3, station], count)[1])]
        between = correlations(around, around, scales) + ratio * np.eye(count)
        whiten = np.linalg.inv(np.linalg.cholesky(between)).astype(f4)
        for start in range(starts[station], starts[station + 1], 1 << 16):
            places = order[start : min(start + (1 << 16), starts[station + 1])]
            out[places] -= ((whiten @ correlations(around, to[:, places], scales)) ** 2).sum(axis=0)
    return np.clip(out, 0, 1)


def nearest(stations: Array, to: Array) -> Array:
    """The number of the station nearest to each place."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(stations[:3].T).query(np.nan_to_num(to[:3].T))[1])


def nearby_mean(stations: Array, values: Array, to: Array) -> Array:
    """A smooth mean of station values, weighted by the inverse fourth power of distance."""
    out = np.empty(to.shape[1], f4)
    _nearby_mean(np.ascontiguousarray(stations), values.astype(f4), to, out)
    return out


@kernel
def _correlate(station: Array, to: Array, start: int, inverse: Array, out: Array) -> None:
    xs, ys, zs = to[0, start:], to[1, start:], to[2, start:]
    heights, seas = to[3, start:], to[4, start:]
    x, y, z, height, sea = station[0], station[1], station[2], station[3], station[4]
    per_km, per_metre, per_sea, one, zero = inverse[0], inverse[1], inverse[2], f4(1), f4(0)
    for i in range(out.size):
        dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
        near = max(one - np.sqrt(dx * dx + dy * dy + dz * dz) * per_km, zero)
        level = max(one - abs(heights[i] - height) * per_metre, zero)
        both = near * level * max(one - abs(seas[i] - sea) * per_sea, zero)
        root = both * both * near
        out[i] = root * root


@kernel
def _correlations(stations: Array, to: Array, inverse: Array, out: Array) -> None:
    for s in range(stations.shape[1]):
        _correlate(stations[:, s], to, 0, inverse, out[s])


@kernel
def _spread(stations: Array, weights: Array, to: Array, inverse: Array, out: Array) -> None:
    scratch = np.empty(STRIP, f4)
    for start in range(0, to.shape[1], STRIP):
        stop = min(start + STRIP, to.shape[1])
        rho, middle, radius = scratch[: stop - start], to[:, (start + stop) // 2], 0.0
        for i in range(start, stop):
            radius = max(radius, _distance(to[:, i], middle))
        for s in range(stations.shape[1]):
            if (_distance(stations[:, s], middle) - radius) * inverse[0] >= 1:
                continue
            _correlate(stations[:, s], to, start, inverse, rho)
            for k in range(weights.shape[0]):
                weight, field = weights[k, s], out[k, start:stop]
                for i in range(rho.size if weight else 0):
                    field[i] += weight * rho[i]


@kernel
def _distance(a: Array, b: Array) -> float:
    return float(np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2))


@reordering_kernel
def _nearby_mean(stations: Array, values: Array, to: Array, out: Array) -> None:
    xs, ys, zs = stations[0], stations[1], stations[2]
    for i in range(out.size):
        total, weights = f4(0), f4(0)
        for s in range(values.size):
            dx, dy, dz = xs[s] - to[0, i], ys[s] - to[1, i], zs[s] - to[2, i]
            square = dx * dx + dy * dy + dz * dz + f4(25)
            weight = f4(1) / (square * square)
            total += weight * values[s]
            weights += weight
        out[i] = total / weights
