"""Wind components and direction. Direction is where the wind blows from, clockwise from north."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gridmos.core.arrays import Array

OCTANTS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
DEAD, STUCK = "dead sensor", "stuck sensor"  # its reports are all calm, or all the same


def components(speed: ArrayLike, direction: ArrayLike) -> tuple[Array, Array]:
    """u = -speed sin(direction), v = -speed cos(direction). Calm is (0, 0), direction or not."""
    speed, angle = np.asarray(speed), np.deg2rad(direction)
    calm = speed == 0
    return np.where(calm, 0.0, -speed * np.sin(angle)), np.where(calm, 0.0, -speed * np.cos(angle))


def direction(u: ArrayLike, v: ArrayLike) -> Array:
    """Degrees in [0, 360); missing for calm."""
    u, v = np.asarray(u), np.asarray(v)
    return np.where((u == 0) & (v == 0), np.nan, (np.rad2deg(np.arctan2(u, v)) + 180) % 360)


def turn(to: ArrayLike, start: ArrayLike) -> Array:
    """The clockwise angle from direction `start` to direction `to`, in [-180, 180)."""
    return np.asarray((np.subtract(to, start) + 180) % 360 - 180)
