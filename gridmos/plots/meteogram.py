"""One station's forecast over time: speed, its interval, direction, and what was observed."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.plots.overlays import put_barbs
from gridmos.plots.page import INK, LEFT, new_page, place
from gridmos.plots.scales import SpeedUnit

_FORECAST, _OBSERVED = "#1f5fa8", "#b4500a"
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
) -> Figure:
    """`series` has `valid_time`, `speed`, `direction` and any quantiles, in order of time.

    `observed` has `time`, `speed` and `direction`. Speeds are in m s-1.
    """
    rows = [("Forecast", series, "valid_time", _FORECAST)]
    if observed is not None:
        rows.append(("Observed", observed, "time", _OBSERVED))
    strip, left, width = _ROW * len(rows), LEFT + 0.25, _PAGE - LEFT - 0.55
    key = f"{unit.barb_key} The shaft points to where the wind comes from; north is up."
    figure, below = new_page(
        _PAGE, _PLOT + strip + 0.8, title=title, subtitle=subtitle, notes=[key]
    )
    axes = figure.add_axes(place(figure, left, below + 0.45 + strip, width, _PLOT))
    barbs = figure.add_axes(place(figure, left, below + 0.45, width, strip), sharex=axes)
    time = _days(series["valid_time"])
    _speeds(axes, time, series, unit)
    if observed is not None:
        size = 4 if len(observed) <= _MOST_DOTS else 2
        speed = observed["speed"].to_numpy(float) / unit.size
        at = _days(observed["time"])
        axes.plot(at, speed, "D", ms=size, color=_OBSERVED, label="Observed", clip_on=False)
    margin = max(0.03 * np.ptp(time), 1 / 48) if len(time) > 1 else 0.125
    slots = time if len(time) <= _MOST_BARBS else time[:: -(-len(time) // _MOST_BARBS)]
    for k, (_, table, column, colour) in enumerate(rows):
        at = _days(table[column])
        taken = np.unique(abs(at - slots[:, None]).argmin(axis=1))
        speed, direction = table[["speed", "direction"]].to_numpy(float)[taken].T
        places, heading = (at[taken], np.full(len(taken), -k)), wind.components(1, direction)
        put_barbs(barbs, places, heading, speed, unit, southern=southern, colour=colour)
    axes.set(xlim=(time[0] - margin, time[-1] + margin), ylabel=f"Wind speed ({unit.name})")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.grid(color="#dfe3e8", lw=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelbottom=False, labelsize=9, length=0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize=9)
    barbs.set_yticks(-np.arange(len(rows)), [row[0] for row in rows])
    barbs.set(ylim=(0.5 - len(rows), 0.5), facecolor="#f5f7f9")
    _time_axis(barbs)
    for one in (axes, barbs):
        one.spines[:].set_color("#9aa3ac")
    return figure


def _days(times: pd.Series) -> Array:
    to_days: Any = dates.date2num
    return np.asarray(to_days(times.to_numpy("datetime64[s]")))


def _speeds(axes: Axes, time: Array, series: pd.DataFrame, unit: SpeedUnit) -> None:
    """Quantiles pair off from the outside in as bands; one left over is a dashed line."""

    def shown(name: str) -> Array:
        return np.asarray(series[name].to_numpy(float) / unit.size)

    marker = "o" if len(time) <= _MOST_DOTS else ""
    axes.plot(time, shown("speed"), marker=marker, ms=3.5, color=_FORECAST, label="Forecast")
    found = (re.fullmatch(r"speed_p(\d+(?:\.\d+)?)", str(name)) for name in series.columns)
    percents = sorted((match[1] for match in found if match), key=float)
    known = np.pad(np.isfinite(shown("speed")), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    for k in range(len(percents) // 2):
        low, high = (shown(f"speed_p{p}") for p in (percents[k], percents[-1 - k]))
        look: dict[str, Any] = {"color": _FORECAST, "alpha": min(0.16 + 0.08 * k, 0.5)}
        label = f"Percentiles {percents[k]} to {percents[-1 - k]}"
        axes.fill_between(time, low, high, lw=0, label=label, **look)
        axes.vlines(time[alone], low[alone], high[alone], lw=8, **look)
    if len(percents) % 2:
        middle = percents[len(percents) // 2]
        label = f"Percentile {middle}"
        axes.plot(time, shown(f"speed_p{middle}"), "--", lw=0.8, color=INK, label=label)


def _time_axis(axes: Axes) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(tz="UTC", minticks=4, maxticks=12)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator, "UTC", show_offset=False))
    axes.tick_params(labelsize=9, length=2)
    axes.set_xlabel("Valid time (UTC)", size=9)
