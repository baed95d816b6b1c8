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


def weighted_quantile(values: Array, weights: Array, levels: ArrayLike) -> Array:
    order = np.argsort(values)
    middles = np.cumsum(weights[order], dtype=float) - weights[order] / 2
    return np.asarray(
        np.interp(np.multiply(levels, weights.sum(dtype=float)), middles, values[order])
    )
