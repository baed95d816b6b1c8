"""The report's charts. Each takes a table and returns a matplotlib figure."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridmos.plots.report.labels import label, short
from gridmos.verification.catalog import score_named
from gridmos.verification.pairs import by_method, values
from gridmos.verification.roses import SECTORS, SPEEDS, rose_shares

WIDTH = 10.5
# The palette of Okabe and Ito, less its yellow. Markers tell methods apart without colour.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vPX*"
_GUIDE: dict[str, Any] = {"color": "#66707a", "linewidth": 0.9, "linestyle": "--"}


def svg(figure: Figure) -> bytes:
    """The figure as SVG, the same bytes each time. No text in it is read as mathtext."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    output = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "gridmos"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        figure.savefig(output, format="svg", metadata={"Date": None, "Creator": None})
    return output.getvalue()


def _style(method: str, methods: Sequence[str]) -> dict[str, Any]:
    k = methods.index(method)
    return {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "ms": 5}


def _panels(count: int, *, height: float, **kind: Any) -> tuple[Figure, list[Axes]]:
    across = 2 if count < 3 else 4 if count in (4, 7, 8) else 3
    rows = -(-count // across)
    layout = ConstrainedLayoutEngine(wspace=0.06, hspace=0.08)
    figure = Figure(figsize=(WIDTH, rows * height + 0.4), layout=layout)
    panels = [figure.add_subplot(rows, across, k + 1, **kind) for k in range(count)]
    for axes in panels:
        axes.grid(color="#e3e7eb")
        axes.set_axisbelow(True)
        axes.tick_params(length=0, labelsize=9)
        for side, spine in axes.spines.items():
            spine.set(visible=side == "bottom", color="#9aa3ac")
    return figure, panels


def _legend(figure: Figure, shown: pd.Series, methods: Sequence[str]) -> None:
    names = shown.unique()
    handles = [Line2D([], [], **_style(name, methods)) for name in names]
    # Matplotlib hides a label that starts with an underscore.
    labels = [f" {short(name)}" for name in names]
    figure.legend(handles, labels, loc="outside lower left", ncols=4, frameon=False)


def by_lead(table: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """One panel a score, from `intervals` by lead."""
    figure, panels = _panels(table["score"].nunique(), height=2.9)
    leads = np.sort(table["lead_hours"].unique())
    gap = np.diff(leads).min() if len(leads) > 1 else 6
    for axes, (score, rows) in zip(panels, table.groupby("score", sort=False), strict=True):
        for method, part in by_method(rows):
            style = _style(method, methods)
            offset = (methods.index(method) - (len(methods) - 1) / 2) / len(methods)
            x = values(part, "lead_hours") + 0.3 * gap * offset
            axes.vlines(x, part["low"], part["high"], color=style["color"], linewidth=1.2)
            axes.plot(x, part["value"], linewidth=1.4, **style)
        if score_named(score).signed:
            axes.axhline(0, **_GUIDE)
        if len(leads) <= 10:
            axes.set_xticks(leads, [f"{lead:g}" for lead in leads])
        axes.set(xlabel="Lead (h)", xlim=(leads[0] - gap / 2, leads[-1] + gap / 2))
        axes.set_title(label(score), loc="left", fontsize=11)
    _legend(figure, table["method"], methods)
    return figure


def differences(table: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """One panel a score, from `bootstrap.differences`."""
    others = list(table["method"].unique())
    figure, panels = _panels(table["score"].nunique(), height=0.7 + 0.35 * len(others))
    for axes, (score, rows) in zip(panels, table.groupby("score", sort=False), strict=True):
        for row in rows.itertuples():
            style, y = _style(row.method, methods), others.index(row.method)
            axes.plot([row.low, row.high], [y, y], color=style["color"], linewidth=2)
            axes.plot(row.difference, y, **style)
        axes.axvline(0, **_GUIDE)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set_yticks(range(len(others)), [short(name) for name in others])
        axes.tick_params(labelleft=axes.get_position().x0 == panels[0].get_position().x0)
        axes.set_ylim(len(others) - 0.5, -0.5)
        axes.set_title(label(score), loc="left", fontsize=11)
    return figure


def roses(sums: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """From `rose_sums`, on one scale: what was observed in the first method's cases, then each."""
    shown = [method for method in methods if method in sums.index]
    winds = [("Observed", sums.loc[shown[0], "observed"])]
    winds += [(short(method), sums.loc[method, "forecast"]) for method in shown]
    figure, panels = _panels(len(winds), height=3.1, projection="polar")
    shares = [rose_shares(counts.to_numpy()) for _, counts in winds]
    reach = max(1, *(share.sum(axis=0).max() for share in shares))
    angles = np.arange(SECTORS) * 2 * np.pi / SECTORS
    colours = colormaps["viridis_r"](np.linspace(0.05, 1, len(SPEEDS) + 1))
    for axes, (name, _), share in zip(panels, winds, shares, strict=True):
        bars = [
            axes.bar(angles, part, width=0.9 * angles[1], bottom=top - part, color=colour)[0]
            for part, top, colour in zip(share, share.cumsum(axis=0), colours, strict=True)
        ]
        axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, reach), rlabel_position=135)
        axes.set_xticks(angles[:: SECTORS // 4], list("NESW"))
        axes.yaxis.set(
            major_locator=MaxNLocator(3, integer=True, prune="lower"),
            major_formatter=PercentFormatter(decimals=0),
        )
        axes.tick_params(labelsize=8, pad=-1)
        rest = abs(100 - share.sum())
        axes.set_title(f"{name}\n{rest:.0f}% calm or variable", fontsize=10)
    spans = [f"{a} to {b}" for a, b in zip((0, *SPEEDS), SPEEDS, strict=False)]
    spans.append(f"{SPEEDS[-1]} m/s or more")
    figure.legend(bars, spans, loc="outside lower center", ncols=len(spans), frameon=False)
    return figure


def pit(table: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """One histogram for each method and variable of `pit_histogram`."""
    groups = table.groupby(["method", "variable"], sort=False)
    figure, panels = _panels(len(groups), height=2.3)
    for axes, ((method, variable), rows) in zip(panels, groups, strict=True):
        widths, colour = rows["upper"] - rows["lower"], _style(method, methods)["color"]
        axes.bar(rows["lower"], rows["density"], widths, align="edge", color=colour, ec="white")
        axes.axhline(1, **_GUIDE).set_color("#1c2530")
        axes.set(xlim=(0, 1), ylim=(0, max(2, 1.05 * table["density"].max())))
        axes.set(xlabel="Level in the forecast distribution", ylabel="Density")
        axes.set_title(f"{short(method)}: {variable}", loc="left", fontsize=11)
    return figure


def reliability(table: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """One diagram for each event of `calibration.reliability`. Thin bins have open markers."""
    figure, panels = _panels(table["event"].nunique(), height=3.3)
    for axes, (event, rows) in zip(panels, table.groupby("event", sort=False), strict=True):
        axes.plot([0, 1], [0, 1], **_GUIDE)
        for method, part in by_method(rows):
            style, full = _style(method, methods), part[part["n"] >= 30]
            axes.plot(part["probability"], part["frequency"], mfc="white", ls="", **style)
            axes.plot(full["probability"], full["frequency"], **style)
        axes.set(xlabel="Forecast probability", ylabel="Observed frequency")
        axes.set_title(label(event), loc="left", fontsize=11)
    _legend(figure, table["method"], methods)
    return figure
