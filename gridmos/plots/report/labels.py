"""The names that a reader sees for columns, and the digits that their numbers get."""

from __future__ import annotations

from gridmos.verification.catalog import CASES, score_named

_DIGITS = {CASES: ",.0f", "%": "z.1f", "°": "z.1f", "h": "g"}


def label(column: str) -> str:
    """A column's name in words, with its unit."""
    return score_named(column).label


def number_format(column: str) -> str:
    return _DIGITS.get(score_named(column).units, "z.3f")


def short(text: object, most: int = 28) -> str:
    """A user's text as one printable line that fits in a chart."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= most else line[: most - 1] + "…"
