"""The marks on cells that have no value or no support, and their legend."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gridmos.core.arrays import Array
from gridmos.geometry.grid import Grid
from gridmos.model.names import UNSUPPORTED
from gridmos.plots.page import LEFT, MUTED, place

LINE = 0.2  # inches for each entry of the legend
_MOST_POINTS = 700  # along a side
_FAINT = (0.2, 0.22, 0.26, 0.33)
_GLINT = (1.0, 1.0, 1.0, 0.22), 1.2  # under each dark line, for it to show on dark shading


class Hatch(NamedTuple):
    meaning: str
    pattern: str
    face: Any
    lines: Any
    width: float

    def patch(self, *box: float, **more: Any) -> Rectangle:
        look = {"fc": self.face, "ec": self.lines, "hatch": self.pattern, "lw": 0}
        with matplotlib.rc_context({"hatch.linewidth": self.width}):
            return Rectangle((box[0], box[1]), box[2], box[3], **look, **more)


MISSING = Hatch("Hatched: no value.", "////", "#c9c9c9", "#9a9a9a", 1.0)
BLANK = Hatch("Grey: no value.", "", "#c9c9c9", "none", 1.0)  # where hatching is turned off


def unsupported(attrs: Mapping[str, Any]) -> Hatch:
    """Thin and open, so that a storm at sea shows through it."""
    return Hatch(f"Hatched: {_low_support(attrs)}", "\\\\\\", "none", _FAINT, 0.45)


def _low_support(attrs: Mapping[str, Any]) -> str:
    """What low support means in a forecast with these attributes."""
    if attrs.get("equations_method") == "published":
        return "this published equation does not hold here (sea, or ground far above its level)."
    if attrs.get("equations_first_guess") == "none":
        return "no training station resembles this place, so the equations are untested here."
    return "no training station resembles this place, so it fades to the raw model."


def hatch_behind(axes: Axes, hatch: Hatch) -> None:
    axes.add_patch(hatch.patch(0, 0, 1, 1, zorder=0, transform=axes.transAxes))


def hatch_unsupported(axes: Axes, grid: Grid, support: Array, hatch: Hatch) -> None:
    """Out to the edge of the map, and not over cells that have no value."""
    if not (support < UNSUPPORTED).any():
        return
    down, across = (-(-size // _MOST_POINTS) for size in grid.shape)
    values = np.pad(np.nan_to_num(support[::down, ::across], nan=1), 1, mode="edge")
    x, y = (
        np.r_[axis[0] - step, axis, axis[-1] + step]
        for axis, step in ((grid.x[::across], grid.dx * across), (grid.y[::down], grid.dy * down))
    )
    levels = [-1, np.nextafter(np.float32(UNSUPPORTED), np.float32(0))]
    for colour, width in (_GLINT, (hatch.lines, hatch.width)):
        with matplotlib.rc_context({"hatch.linewidth": width, "hatch.color": colour}):
            axes.contourf(x, y, values, levels, colors="none", hatches=[hatch.pattern], zorder=1.5)


def draw_legend(figure: Figure, hatches: Sequence[Hatch], *, top: float) -> None:
    """One line each, downward from `top` inches."""
    for k, hatch in enumerate(hatches, 1):
        box = place(figure, LEFT, top - k * LINE - 0.03, 0.3, 0.15)
        figure.add_artist(hatch.patch(*box, transform=figure.transFigure))
        figure.add_artist(Rectangle(box[:2], *box[2:], fc="none", ec=MUTED, lw=0.4))
        at = place(figure, LEFT + 0.38, top - k * LINE, 0, 0)[:2]
        figure.text(*at, hatch.meaning, size=8.5, color=MUTED)
