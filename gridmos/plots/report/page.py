"""Pieces of a self-contained HTML page. All text is escaped here, and nowhere else."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable
from html import escape
from numbers import Integral, Real

import numpy as np
import pandas as pd

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0; background: #f2f4f6; color: #1c2530; font: 15px/1.5 system-ui, sans-serif }
header, main { max-width: 1060px; margin: auto; padding: 0 16px; overflow-wrap: break-word }
h1 { margin: 32px 0 4px; font-size: 28px; line-height: 1.2 }
h2 { margin: 0 0 4px; font-size: 19px }
p { margin: 4px 0 12px; color: #4a5561 }
nav { display: flex; flex-wrap: wrap; gap: 4px 18px }
a, summary { color: #005a8f; cursor: pointer; text-decoration: none }
section { margin: 20px 0; padding: 20px 24px; background: #fff; border: 1px solid #dde2e7;
  border-radius: 8px }
img { display: block; width: 100%; margin: 8px 0 }
.scroll { overflow: auto; max-height: 85vh; margin-top: 8px }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 4px 14px; text-align: right; border-bottom: 1px solid #e8ebee }
th { position: sticky; top: 0; background: #eef2f5; font-weight: 600; vertical-align: bottom }
td { white-space: nowrap }
.text { text-align: left; white-space: normal }
tbody tr:hover { background: #f7f9fa }
@media print { body { background: #fff } nav { display: none } .scroll { max-height: none } }
"""


def document(title: str, paragraphs: Iterable[str], sections: list[tuple[str, str]]) -> str:
    """The whole page, from plain text and (heading, HTML) sections."""
    links = "".join(f'<a href="#s{k}">{escape(name)}</a>' for k, (name, _) in enumerate(sections))
    body = "\n".join(
        f'<section id="s{k}"><h2>{escape(name)}</h2>{content}</section>'
        for k, (name, content) in enumerate(sections)
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><header>"
        f"<h1>{escape(title)}</h1>{''.join(map(paragraph, paragraphs))}<nav>{links}</nav></header>"
        f"\n<main>{body}</main></body></html>\n"
    )


def paragraph(text: str) -> str:
    """A paragraph of plain text."""
    return f"<p>{escape(text)}</p>"


def image(svg: bytes, description: str) -> str:
    """An SVG picture, held in the page itself."""
    data = base64.b64encode(svg).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def folded(summary: str, content: str) -> str:
    """HTML that shows when its summary is clicked."""
    return f"<details><summary>{escape(summary)}</summary>{content}</details>"


def cell(value: object, style: str = ".5g") -> str:
    """A value as text, with a fraction in the format `style`. A missing one is blank."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    return format(value, style) if isinstance(value, Real) else str(value)


def table(
    frame: pd.DataFrame,
    *,
    style: Callable[[str], str] = lambda _: ".5g",
    text_columns: int | None = None,
) -> str:
    """A table, with its index if that is named or is not numbers.

    `style` gives a column's number format. The first `text_columns`, by default all that are not
    numbers, are set to the left.
    """
    numeric = pd.api.types.is_numeric_dtype
    if any(frame.index.names) or not numeric(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    left = [
        not numeric(kind) if text_columns is None else k < text_columns
        for k, kind in enumerate(frame.dtypes)
    ]
    classes = [' class="text"' if text else "" for text in left]
    styles = [style(str(name)) for name in frame]

    def row(tag: str, texts: Iterable[str]) -> str:
        cells = (f"<{tag}{c}>{escape(t)}</{tag}>" for c, t in zip(classes, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    rows = (row("td", map(cell, line, styles)) for line in frame.itertuples(index=False))
    return (
        f'<div class="scroll"><table><thead>{row("th", map(str, frame))}</thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )
