"""Maps of stations, coloured by score."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from gridmos.core.arrays import Array
from gridmos.plots.outlines import outlines
from gridmos.plots.report.figures import WIDTH
from gridmos.plots.report.labels import label, short
from gridmos.verification.catalog import score_named
from gridmos.verification.pairs import values

_LINE_WIDTHS = {"states": 0.35, "countries": 0.6, "coast": 0.7}
_MOST_NAMES = 12


def unwrapped(lon: Array) -> Array:
    """Longitudes shifted by whole turns to lie together, across the date line if need be."""
    ordered = np.sort((lon + 180) % 360 - 180)
    west = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return np.asarray(west + (lon - west + 1e-6) % 360 - 1e-6)


def station_map(table: pd.DataFrame, scores: Sequence[str]) -> Figure:
    """One map for each score, from a table of station, lat, lon and those scores."""
    lon, lat = unwrapped(values(table, "lon")), values(table, "lat")
    squeeze = max(np.cos(np.deg2rad((lat.min() + lat.max()) / 2)), 0.2)
    tall = max(np.ptp(lat), 0.6 * np.ptp(lon) * squeeze, 4) * 1.2
    wide = min(max(np.ptp(lon) * 1.2, 1.1 * tall / squeeze), 360)
    x, y = (lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2
    box = np.array([[x - wide / 2, y - tall / 2], [x + wide / 2, y + tall / 2]])
    world = outlines("intermediate" if wide < 10 else "low")
    lines = {kind: list(_inside(world[kind], box)) for kind in _LINE_WIDTHS}
    height = min(4.2 * tall / (wide * squeeze), 5) + 0.6
    figure = Figure(figsize=(WIDTH, height), layout="compressed")
    for axes, score in zip(figure.subplots(1, len(scores), squeeze=False)[0], scores, strict=True):
        for kind, width in _LINE_WIDTHS.items():
            axes.add_collection(LineCollection(lines[kind], colors="#7b858f", linewidths=width))
        _dots(axes, lon, lat, values(table, score), signed=score_named(score).signed)
        if len(table) <= _MOST_NAMES:
            for name, *place in zip(table["station"], lon, lat, strict=True):
                axes.annotate(short(name, 14), tuple(place), (6, 5), textcoords="offset points")
        axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect=1 / squeeze, facecolor="#f7f9fa")
        axes.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN") if abs(y) <= 90 else "")
        axes.locator_params(nbins=5)
        axes.tick_params(labelsize=8, length=2)
        axes.spines[:].set_color("#9aa3ac")
        axes.set_title(label(score), loc="left", fontsize=11)
    return figure


def _dots(axes: Axes, lon: Array, lat: Array, score: Array, *, signed: bool) -> None:
    dots = axes.scatter(
        lon,
        lat,
        c=score,
        s=np.clip(4000 / len(lon), 6, 70),
        cmap="RdBu_r" if signed else "viridis",
        norm=CenteredNorm() if signed else Normalize(),
        edgecolors="#1c2530",
        linewidths=0.4,
        plotnonfinite=True,
        zorder=3,
    )
    axes.figure.colorbar(dots, ax=axes, aspect=28, pad=0.02).ax.tick_params(labelsize=9)


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(round(angle, 6)):g}°{sides[int(angle > 0)] if angle % 180 else ''}"


def _inside(lines: list[Array], box: Array) -> Iterator[Array]:
    """The stretches of the lines that are in or near the box, which keeps the page small."""
    turns = [0] + [-360] * int(box[0, 0] < -180) + [360] * int(box[1, 0] > 180)
    for line in (line + np.array([turn, 0]) for line in lines for turn in turns):
        near = np.flatnonzero(((line > box[0] - 3) & (line < box[1] + 3)).all(axis=1))
        if len(near) > 1:
            yield from np.split(line[near], np.flatnonzero(np.diff(near) > 1) + 1)
