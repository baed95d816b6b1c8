"""Stations on a forecast map, with what they reported at its time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import Grid
from gridmos.plots.overlays import put_barbs
from gridmos.plots.page import INK
from gridmos.plots.quantities import Quantity, product_named
from gridmos.plots.scales import Scale, SpeedUnit
from gridmos.plots.view import downwind, edges_of, on_map

OBSERVED = "#a03c00"
_REPORTED = ("speed", "gust", "u", "v", "direction")
_APART = 0.42  # inches between the stations that get a label and a barb
_OUTLINED: list[Any] = [withStroke(linewidth=2, foreground="white")]


def in_view(stations: pd.DataFrame, view: Grid) -> pd.DataFrame:
    """With their `x` and `y` on the map."""
    x, y = on_map(view, *stations[["lon", "lat"]].to_numpy(float).T)
    left, right, bottom, top = edges_of(view)
    inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    if not inside.any():
        raise InputError("None of the --stations lies on this map. Check their positions.")
    return stations[["station", "lat"]].assign(x=x, y=y)[inside].reset_index(drop=True)


def draw_places(axes: Axes, places: pd.DataFrame) -> str:
    axes.scatter(places["x"], places["y"], s=_size(places), c="white", ec=INK, lw=0.7, zorder=5)
    named = places.iloc[_apart(axes, places)]
    _label(axes, named, named["station"].tolist())
    return "Dots: stations."


def draw_reports(
    axes: Axes,
    view: Grid,
    places: pd.DataFrame,
    reports: pd.DataFrame,
    *,
    quantity: Quantity,
    scale: Scale,
    unit: SpeedUnit,
) -> str:
    """`reports` has a row for each place. Those that can be are coloured on the map's scale."""
    product = product_named(quantity.name)
    name = product.output if product else quantity.name
    column = name if name in _REPORTED and name in reports else "speed"
    comparable = column == name and quantity.kind != "share"
    size, units = (1, "degrees") if column == "direction" else (unit.size, unit.name)
    values = reports[column].to_numpy(float) / size
    known, area = np.isfinite(values), _size(places)

    fill: dict[str, Any] = {"c": "white"}
    if comparable:
        fill = {"c": values[known], "cmap": scale.colours, "norm": scale.norm}
    reported, silent = places[known], places[~known]
    axes.scatter(reported["x"], reported["y"], s=area, ec=INK, lw=0.7, zorder=5, **fill)
    axes.scatter(silent["x"], silent["y"], s=area / 3, marker="x", color=INK, lw=0.6, zorder=5)

    rows = np.flatnonzero(known)
    rows = rows[np.argsort(-values[rows], kind="stable")]  # where there is no room, the strongest
    rows = rows[_apart(axes, places.iloc[rows])]
    _label(axes, places.iloc[rows], [f"{value:.0f}" for value in values[rows]])
    x, y, lat = places[["x", "y", "lat"]].to_numpy(float)[rows].T
    speed, direction = reports[["speed", "direction"]].to_numpy(float)[rows].T
    heading = downwind(view, x, y, *wind.components(1, direction))
    put_barbs(axes, (x, y), heading, speed, unit, southern=lat < 0, colour=OBSERVED)

    key = f"Dots and brown barbs: reports, with their {column} in {units}."
    return key if known.all() else f"{key} Crosses: none."


def _size(places: pd.DataFrame) -> float:
    return float(np.clip(6000 / len(places), 12, 50))


def _apart(axes: Axes, places: pd.DataFrame) -> Array:
    """The numbers of as many places as have room, the earlier ones first."""
    inches = axes.transData.transform(places[["x", "y"]].to_numpy(float)) / axes.figure.dpi
    free, kept = np.ones(len(inches), bool), []
    for number, place in enumerate(inches):
        if free[number]:
            kept.append(number)
            free &= np.hypot(*(inches - place).T) > _APART
    return np.array(kept, int)


def _label(axes: Axes, places: pd.DataFrame, texts: list[str]) -> None:
    for x, y, text in zip(places["x"], places["y"], texts, strict=True):
        axes.annotate(
            text,
            (x, y),
            xytext=(0, -5),
            textcoords="offset points",
            ha="center",
            va="top",
            size=7.5,
            weight="bold",
            color=OBSERVED,
            path_effects=_OUTLINED,
            parse_math=False,
            clip_on=True,
            zorder=6,
        )
