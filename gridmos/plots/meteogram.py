"""One station's speed, gust and direction over time, and what was observed."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.model.names import RAW_PREFIX, products_in
from gridmos.model.predictands import PREDICTANDS
from gridmos.plots.overlays import put_barbs
from gridmos.plots.page import LEFT, new_page, place
from gridmos.plots.scales import SpeedUnit
from gridmos.plots.series import speeds_in

_FORECAST, _OBSERVED = "#1f5fa8", "#b4500a"
_COLOURS, _MARKERS = (_FORECAST, "#8a3f9e"), "D^"  # of the first speed and the second
_PAGE, _PLOT, _ROW = 11.0, 3.6, 0.55  # inches
_MOST_BARBS = 36
_MOST_DOTS = 120


def meteogram_figure(
    series: pd.DataFrame,
    observed: pd.DataFrame | None,
    *,
    unit: SpeedUnit,
    title: str,
    subtitle: str,
    southern: bool = False,
    notes: Sequence[str] = (),
    zone: tzinfo = UTC,
) -> Figure:
    """`series` is rows of a forecast table, and `observed` of observations, in order of time."""
    names, rows = speeds_in(series), []
    if "direction" in series:
        rows.append(("Forecast", series, "valid_time", _FORECAST))
        if observed is not None and observed["direction"].notna().any():
            rows.append(("Observed", observed.dropna(subset="speed"), "time", _OBSERVED))
    strip, left, width = _ROW * len(rows), LEFT + 0.25, _PAGE - LEFT - 0.55
    key = f"{unit.barb_key} The shaft points to where the wind comes from; north is up."
    notes = [key, *notes] if rows else notes
    lines = len(names)  # of the legend
    body = _PLOT + strip + 0.6 + 0.2 * lines
    figure, below = new_page(_PAGE, body, title=title, subtitle=subtitle, notes=notes)
    axes = figure.add_axes(place(figure, left, below + 0.45 + strip, width, _PLOT))
    time = _days(series["valid_time"])
    for name, colour in zip(names, _COLOURS, strict=False):
        _speeds(axes, time, series, name, unit, colour)
    for name, marker in zip(names, _MARKERS, strict=False):
        if observed is not None and name in observed and observed[name].notna().any():
            look: dict[str, Any] = {
                "ms": 4 if len(observed) <= _MOST_DOTS else 2,
                "color": _OBSERVED,
            }
            at, values = _days(observed["time"]), observed[name].to_numpy(float) / unit.size
            axes.plot(at, values, marker, label=f"Observed {name}", clip_on=False, **look)
    margin = max(0.03 * np.ptp(time), 1 / 48) if len(time) > 1 else 0.125
    axes.set(xlim=(time[0] - margin, time[-1] + margin), ylabel=f"Wind speed ({unit.name})")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.grid(color="#dfe3e8", lw=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelbottom=not rows, labelsize=9, length=0)
    columns = -(-len(axes.get_legend_handles_labels()[1]) // lines)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8.5)
    if rows:
        barbs = figure.add_axes(place(figure, left, below + 0.45, width, strip), sharex=axes)
        _barb_rows(barbs, time, rows, unit, southern=southern)
    _time_axis(figure.axes[-1], zone)
    for one in figure.axes:
        one.spines[:].set_color("#9aa3ac")
    return figure


def _barb_rows(
    axes: Axes, time: Array, rows: list[Any], unit: SpeedUnit, *, southern: bool
) -> None:
    """Each row is a label, a table, its column of times and a colour."""
    slots = time if len(time) <= _MOST_BARBS else time[:: -(-len(time) // _MOST_BARBS)]
    for k, (_, table, column, colour) in enumerate(rows):
        at = _days(table[column])
        taken = np.unique(abs(at - slots[:, None]).argmin(axis=1))
        speed, direction = table[["speed", "direction"]].to_numpy(float)[taken].T
        places, heading = (at[taken], np.full(len(taken), -k)), wind.components(1, direction)
        put_barbs(axes, places, heading, speed, unit, southern=southern, colour=colour)
    axes.set_yticks(-np.arange(len(rows)), [row[0] for row in rows])
    axes.set(ylim=(0.5 - len(rows), 0.5), facecolor="#f5f7f9")


def _days(times: pd.Series) -> Array:
    to_days: Any = dates.date2num
    return np.asarray(to_days(times.to_numpy("datetime64[s]")))


def _speeds(
    axes: Axes, time: Array, series: pd.DataFrame, name: str, unit: SpeedUnit, colour: str
) -> None:
    """Percentiles pair off from the outside in as bands; one left over is a dashed line."""

    def shown(column: str) -> Array:
        return np.asarray(series[column].to_numpy(float) / unit.size)

    marker = "o" if len(time) <= _MOST_DOTS else ""
    axes.plot(time, shown(name), marker=marker, ms=3.5, color=colour, label=f"Forecast {name}")
    if RAW_PREFIX + name in series:
        line: dict[str, Any] = {"marker": marker and "x", "ms": 3, "lw": 1.2, "color": colour}
        axes.plot(time, shown(RAW_PREFIX + name), ":", label=f"Raw model {name}", **line)
    products = {p for one in PREDICTANDS.values() for p in products_in(series.columns, one)}
    own = sorted((p.number, p.name) for p in products if (p.output, p.kind) == (name, "percentile"))
    known = np.pad(np.isfinite(shown(name)), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    for k in range(len(own) // 2):
        low, high = shown(own[k][1]), shown(own[-1 - k][1])
        look: dict[str, Any] = {"color": colour, "alpha": min(0.16 + 0.08 * k, 0.5)}
        label = f"Percentiles {own[k][0]:g} to {own[-1 - k][0]:g}"
        axes.fill_between(time, low, high, lw=0, label=label, **look)
        axes.vlines(time[alone], low[alone], high[alone], lw=8, **look)
    if len(own) % 2:
        percent, column = own[len(own) // 2]
        axes.plot(time, shown(column), "--", lw=0.8, color=colour, label=f"Percentile {percent:g}")


def _time_axis(axes: Axes, zone: tzinfo) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(tz=zone, minticks=4, maxticks=12)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator, zone, show_offset=False))
    axes.tick_params(labelsize=9, length=2)
    axes.set_xlabel(f"Valid time ({zone})", size=9)
