"""Hills, as shadows over a map's colours."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import Grid
from gridmos.plots.view import aspect_of, edges_of, regridded
from gridmos.sites.surface import Map

_POINTS = 1000  # along the longer side of the map
_DARKEST = 0.38  # of a shadow, which must not pass for the next colour of the scale
_GENTLEST = 0.01  # a slope that is the steepest of a map still casts less than a full shadow


def shadows(terrain: Map, view: Grid) -> Array:
    """The darkness of each point of the view, north up, with the sun in the north-west."""
    left, right, bottom, top = edges_of(view)
    width, height = right - left, (top - bottom) * aspect_of(view)
    columns, rows = (max(round(_POINTS * side / max(width, height)), 2) for side in (width, height))
    x = left + (np.arange(columns) + 0.5) / columns * (right - left)
    y = top - (np.arange(rows) + 0.5) / rows * (top - bottom)
    points = Grid(view.definition, x, y)
    heights = np.maximum(regridded(terrain.values, terrain.grid, points), 0)  # no sea floor
    if np.isnan(heights).all():
        raise InputError(f"--relief ({terrain.grid}) does not reach this map. Give other terrain.")
    southward, eastward = np.gradient(heights, points.spacing_km * 1000)
    shaded = np.nan_to_num(np.maximum(-(southward + eastward), 0))
    steep = max(float(np.percentile(shaded, 99.5)), _GENTLEST)
    return np.asarray(_DARKEST * np.minimum(shaded / steep, 1), np.float32)


def draw_shadows(axes: Axes, view: Grid, darkness: Array) -> None:
    black = np.zeros((*darkness.shape, 4), np.float32)
    black[..., 3] = darkness
    axes.imshow(black, extent=edges_of(view), aspect="auto", interpolation="bilinear", zorder=1.2)
