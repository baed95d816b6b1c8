"""Glahn's (1970) four regressions of one wind on another, by least squares on the vector error.

Model   u                      v
1       a0 + a1 u0 + a2 v0     b0 + b1 u0 + b2 v0
2       a0 + a1 u0 + a2 v0     b0 - a2 u0 + a1 v0
3            a1 u0 + a2 v0        - a2 u0 + a1 v0
4            a1 u0 + a2 v0          b1 u0 + b2 v0
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.units import KNOT
from gridmos.numerics.least_squares import Coefficients, CrossProducts

# Each free parameter's part in (a0, a1, a2, b0, b1, b2).
_E = np.eye(6)
_TURN_AND_STRETCH = [_E[1] + _E[5], _E[2] - _E[4]]
_FREE = {
    1: _E,
    2: np.array([_E[0], _E[3], *_TURN_AND_STRETCH]),
    3: np.array(_TURN_AND_STRETCH),
    4: _E[[1, 2, 4, 5]],
}


def fit_vector_model(model: int, products: CrossProducts) -> Coefficients:
    """The terms of `products` are the constant, u0 and v0, and its outputs are u and v."""
    free = _FREE[model]
    normal = free @ np.kron(np.eye(2), products.xx) @ free.T
    fitted = free.T @ np.linalg.lstsq(normal, free @ products.xy.T.ravel(), rcond=None)[0]
    return products.equations(fitted.reshape(2, 3).T)


def stretch_and_turn(coefficients: Array, model: int, *, speed: float = 10 * KNOT) -> pd.DataFrame:
    """The stretch ratio and counter-clockwise turning of a (3, 2) equation in (1, u0, v0).

    Models 2 and 3 have one of each, apart from the constant vector. For Models 1 and 4 they
    are given for a wind of `speed` from each of eight directions.
    """
    constant = model in (2, 3)
    directions = np.array([270.0]) if constant else np.arange(0.0, 360, 45)
    given = np.stack(
        [np.full(directions.size, float(not constant)), *wind.components(speed, directions)]
    )
    u, v = coefficients.T @ given
    return pd.DataFrame(
        {
            "from": ["any"] if constant else [name.upper() for name in wind.OCTANTS],
            "stretch_ratio": np.hypot(u, v) / speed,
            "turning_angle": wind.turn(directions, wind.direction(u, v)),
        }
    )
