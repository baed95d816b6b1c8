"""The page round a picture: its heading and footnotes. All text is shown as it is given."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from datetime import UTC, tzinfo
from typing import Any

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK, MUTED = "#15191e", "#545c66"
DPI = 150
LEFT = 0.7  # inches of margin
_GAP = 0.14


def new_page(
    width: float, body: float, *, title: str, subtitle: str, notes: Sequence[str]
) -> tuple[Figure, float]:
    """A figure with `body` inches free between its texts, and the inches below that space."""
    room = width - LEFT - 0.3
    heading = [*_lines(title, 15, room, "bold"), *_lines(subtitle, 10.5, room)]
    footer = [line for text in notes for line in _lines(text, 8.5, room)]
    above, below = (sum(size / 50 for _, size, _ in part) + 2 * _GAP for part in (heading, footer))
    height = above + body + below
    figure = Figure(figsize=(width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    for lines, top, colour in ((heading, height - _GAP, INK), (footer, below - _GAP, MUTED)):
        for text, size, weight in lines:
            look: dict[str, Any] = {"size": size, "weight": weight, "color": colour, "va": "top"}
            figure.text(LEFT / width, top / height, text, parse_math=False, usetex=False, **look)
            top -= size / 50
    return figure, below


def place(
    figure: Figure, left: float, bottom: float, width: float, height: float
) -> tuple[float, float, float, float]:
    """A rectangle in inches, as shares of the figure."""
    across, up = figure.get_size_inches()
    return left / across, bottom / up, width / across, height / up


def provenance(attrs: Mapping[str, Any]) -> str:
    """The equations and the source model, which says so if its data are simulated."""
    labels = {"equations": "Equations", "stratum": "Stratum", "source_model": "Source model"}
    known = (key for key in labels if attrs.get(key) not in (None, "", "unknown"))
    facts = [f"{labels[key]}: {attrs[key]}" for key in known]
    return "  ·  ".join(facts)


def local_clock(time: Any, zone: tzinfo) -> str:
    """A time that is given in UTC. In any other zone it gets its weekday."""
    local = pd.Timestamp(time, tz=UTC).tz_convert(zone)
    return f"{local:%Y-%m-%d %H:%M %Z}" if zone is UTC else f"{local:%a %Y-%m-%d %H:%M %Z}"


def _lines(
    text: str, size: float, inches: float, weight: str = "normal"
) -> list[tuple[str, float, str]]:
    letters = int(inches * 72 / size / (0.66 if weight == "bold" else 0.56))
    parts = (line for part in text.splitlines() for line in textwrap.wrap(part, letters))
    return [(line, size, weight) for line in parts]
