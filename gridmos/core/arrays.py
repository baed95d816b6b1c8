"""The type of an array, and small functions of arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Array = np.ndarray[Any, np.dtype[Any]]


def fade(values: ArrayLike, one: float, zero: float) -> Array:
    """1 up to `one`, 0 from `zero` on, and a smooth step between. Either may be the larger.

    >>> fade([0, 2, 3, 9], 2, 4).tolist()
    [1.0, 1.0, 0.5, 0.0]
    """
    share = np.clip(
        (np.asarray(values, np.float32) - np.float32(zero)) / np.float32(one - zero), 0, 1
    )
    return np.asarray(share * share * (3 - 2 * share))


def uniform_from(*keys: Array) -> Array:
    """Numbers from 0 to 1 that look random, but follow from some whole numbers alone."""
    mixed = np.zeros(np.broadcast(*keys).shape, np.uint64)
    for key in keys:
        mixed += key.astype(np.uint64)
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(((mixed >> np.uint64(40)) + 0.5) / 2**24)


def weighted_quantile(values: Array, weights: Array, levels: ArrayLike) -> Array:
    order = np.argsort(values)
    middles = np.cumsum(weights[order], dtype=float) - weights[order] / 2
    return np.asarray(
        np.interp(np.multiply(levels, weights.sum(dtype=float)), middles, values[order])
    )
