"""Thinned (reduced) grids, whose rows have fewer points toward the poles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry.grid import wrap


@dataclass(frozen=True, eq=False)
class Thinned:
    """For each row: how many points it has, and the first's longitude and their step in degrees."""

    counts: Array
    firsts: Array
    steps: Array

    @property
    def longitudes(self) -> Array:
        """Those of the longest row, to which the others are interpolated."""
        row = int(self.counts.argmax())
        return np.asarray(self.firsts[row] + self.steps[row] * np.arange(self.counts[row]))

    def filled(self, values: Array) -> Array:
        """One map's points as (row, column), linear along each row."""
        x = self.longitudes
        out = np.full((self.counts.size, x.size), np.nan, np.float32)
        rows = np.split(values, np.cumsum(self.counts)[:-1])
        for to, row, first, step in zip(out, rows, self.firsts, self.steps, strict=True):
            if abs(row.size * step - 360) < step / 10:  # it goes round the earth
                row = np.append(row, row[0])
            if row.size:
                place = (wrap(x - first, -step / 100) / step).round(6)
                inside = place < row.size - 0.99
                to[inside] = np.interp(place[inside], np.arange(row.size), row)
        return out


def thinned_rows(longitude: Array, latitude: Array) -> tuple[Thinned, Array] | None:
    """The rows, and their latitudes, of points that run east along one parallel after another."""
    starts = np.flatnonzero(np.diff(latitude, prepend=np.inf))
    counts = np.diff(starts, append=latitude.size)
    if starts.size < 2 or counts.min() < 2 or np.ptp(np.sign(np.diff(latitude[starts]))):
        return None
    steps = []
    for row in np.split(longitude.astype(float), starts[1:]):
        gaps = np.diff(row) % 360
        if np.ptp(gaps) >= gaps.mean() / 50:
            return None
        steps.append(gaps.mean())
    return Thinned(counts, longitude[starts].astype(float), np.array(steps)), latitude[starts]
