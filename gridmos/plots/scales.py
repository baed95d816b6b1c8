"""Units of speed on a picture, and colour scales that colour-blind readers can follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import MaxNLocator

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.units import KNOT, MPH, speed_factor
from gridmos.plots.kinds import Kind

GALE = 34 * KNOT
# Darker all the way, so that their order needs no colour vision
_STORM = LinearSegmentedColormap.from_list("storm", ["#5f7fd0", "#8a5cc0", "#a82d91", "#8c0f4b"])


class SpeedUnit(NamedTuple):
    name: str
    size: float  # in m s-1
    half_barb: float

    @property
    def increments(self) -> dict[str, float]:
        return {"half": self.half_barb, "full": 2 * self.half_barb, "flag": 10 * self.half_barb}

    @property
    def barb_key(self) -> str:
        half, full, flag = self.increments.values()
        return (
            f"Barbs in {self.name}: half {half:g}, full {full:g}, pennant {flag:g}, "
            f"circle under {half / 2:g}."
        )


_UNITS = (SpeedUnit("m/s", 1.0, 2.5), SpeedUnit("kt", KNOT, 5), SpeedUnit("mph", MPH, 5))


def speed_unit(units: str) -> SpeedUnit:
    try:
        size = speed_factor(units, where="--units")
        return next(unit for unit in _UNITS if unit.size == size)
    except (InputError, StopIteration) as error:
        raise InputError(f"--units '{units}' cannot be drawn. Use m/s, kt or mph.") from error


@dataclass(frozen=True, eq=False)
class Scale:
    """One colour between each pair of `edges`. `ticks` maps values to labels, if not the edges.

    Each end that it may `extend` beyond has one more colour.
    """

    edges: Array
    colours: ListedColormap
    ticks: dict[float, str] | None = None
    extend: Literal["neither", "min", "max", "both"] = "neither"

    @property
    def norm(self) -> BoundaryNorm:
        return BoundaryNorm(
            self.edges, self.colours.N, self.extend == "neither", extend=self.extend
        )


def scale_for(
    kind: Kind | None, low: float, high: float, *, gale: float = np.inf, whole: float = 1
) -> Scale:
    """The scale of a variable whose values run from `low` to `high`. No value lies beyond it.

    A size that passes `gale` changes hue there, so that a storm stands out from a windy day.
    A share runs up to `whole`.
    """
    kind = kind or ("signed" if low < 0 else "size")
    if kind == "compass":
        return _compass()
    if kind == "flag":
        colours = ListedColormap(["#fdfbe4", "#e9ab72"])
        return Scale(np.array([0, 0.5, 1]), colours, {0.25: "above ground", 0.75: "below ground"})
    if kind == "share":  # raw octant probabilities may pass 0 and 1
        first, last = min(np.floor(low / whole * 10), 0), max(np.ceil(high / whole * 10), 10)
        return _stepped(np.arange(first, last + 1) * whole / 10, "YlOrBr", 0.0, 0.72)
    if kind == "level":
        return _stepped(_edges(low, max(high, low + 1), 12), "YlGnBu", 0.0, 0.65)
    if kind == "signed" or low < 0:
        half = _edges(0, max(-low, high) or 1, 10)[1:]  # one neutral colour spans zero
        return _stepped(np.concatenate([-half[::-1], half]), "RdBu_r", 0.08, 0.92)
    if kind == "spread":
        return _stepped(_edges(0, high or 1, 18), "YlOrBr", 0.0, 0.72)
    if np.isfinite(gale) and high > _edges(0, gale, 10)[-1]:
        return _stormy(high, gale)
    return _stepped(_edges(0, high or 1, 18), "YlGnBu", 0.0, 0.72)


def checked_levels(levels: Sequence[float] | str, kind: Kind | None) -> Array:
    if kind in ("compass", "flag"):
        raise InputError("A direction or a flag has a scale of its own. Leave out --levels.")
    refusal = InputError(f"--levels {levels} make no scale. Give rising numbers, as in 0,5,10,20.")
    try:
        edges = np.array(levels.split(",") if isinstance(levels, str) else levels, float, ndmin=1)
    except (TypeError, ValueError):
        raise refusal from None
    if edges.size < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise refusal
    return edges


def fixed_scale(kind: Kind | None, edges: Array, *, gale: float, whole: float) -> Scale:
    """The colours depend on the edges alone. An end is open if any value could lie beyond it."""
    below = not (kind in ("size", "spread", "share") and edges[0] <= 0)
    above = not (kind == "share" and edges[-1] >= whole)
    bounds = np.r_[[-np.inf] if below else [], edges, [np.inf] if above else []]
    lower, upper = bounds[:-1], bounds[1:]
    if kind == "signed" or (kind is None and edges[0] < 0):
        negative, positive = (upper <= 0).sum(), (lower >= 0).sum()
        places = np.r_[-negative:0, np.zeros(len(lower) - negative - positive), 1 : positive + 1]
        colours = matplotlib.colormaps["RdBu_r"](0.5 + 0.42 * places / max(negative, positive))
    elif kind in ("share", "spread"):
        colours = matplotlib.colormaps["YlOrBr"](np.linspace(0, 0.72, len(lower)))
    else:
        stormy = int((lower >= gale * 0.99).sum())  # a gale is also written as 39 mph
        colours = _calm_and_stormy(len(lower) - stormy, stormy)
    if below:
        return Scale(edges, ListedColormap(colours), extend="both" if above else "min")
    return Scale(edges, ListedColormap(colours), extend="max" if above else "neither")


def _calm_and_stormy(calm: int, stormy: int) -> Array:
    blues = matplotlib.colormaps["YlGnBu"](np.linspace(0, 0.55 if stormy else 0.72, calm))
    return np.concatenate([blues, _STORM(np.linspace(0, min(stormy / 6, 1), stormy))])


def _stormy(high: float, gale: float) -> Scale:
    """The steps below gale force stay fine, however strong the storm."""
    usual = _edges(0, gale, 10)
    step, above = usual[1], high - usual[-1]
    step *= max(np.ceil(above / step / 10), 1)
    stormy = int(max(np.ceil(above / step), 1))
    edges = np.concatenate([usual, usual[-1] + step * np.arange(1, stormy + 1)])
    return Scale(edges, ListedColormap(_calm_and_stormy(len(usual) - 1, stormy)))


def _edges(low: float, high: float, most: int) -> Array:
    return np.asarray(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _stepped(edges: Array, colours: str, first: float, last: float) -> Scale:
    shares = np.linspace(first, last, len(edges) - 1)
    return Scale(edges, ListedColormap(matplotlib.colormaps[colours](shares)))


def _compass() -> Scale:
    """Sixteen points, with north at both ends, and pale enough for lines to show."""
    edges = np.concatenate([[0], np.arange(11.25, 360, 22.5), [360]])
    colours = 0.3 + 0.7 * matplotlib.colormaps["twilight"](np.arange(17) % 16 / 16)[:, :3]
    points = ("N", "NE", "E", "SE", "S", "SW", "W", "NW", "N")
    return Scale(edges, ListedColormap(colours), {45.0 * k: p for k, p in enumerate(points)})
