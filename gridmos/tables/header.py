"""Which line of a delimited file names its columns, and what separates them."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

from gridmos.core.errors import InputError
from gridmos.tables.sheet import score

HEADER_LINES = 500
_DELIMITERS = ",;\t| "


class Header(NamedTuple):
    """The number of the last line above the rows, and how many of the `names` were known."""

    line: int
    delimiter: str
    names: list[str]
    known: int = 0


def find_header(text: str, source: str, known: Collection[str]) -> Header:
    """The line with most `known` names, or else the top of what looks like a table.

    The columns of a table that has no header are named 1, 2, 3 and so on.
    """
    lines = text[: 2**21].split("\n", HEADER_LINES)[:HEADER_LINES]
    best, found = (0, False), None
    for number, line in enumerate(lines, 1):
        for delimiter in _delimiters(line):
            names = _split_line(line.lstrip("# "), delimiter)
            words = [name for name in names if not is_number(name)]
            matches = score(words, known) if 2 * len(words) >= len(names) or not found else 0
            # Any sentence splits at spaces, so that reading must be convincing.
            if delimiter == " " and (matches < 2 or 4 * matches < len(names) < 12):
                continue
            if matches and (rank := (matches, not line.startswith("#"))) > best:
                best, found = rank, Header(number, delimiter, names, matches)
    if found is None or found.known == 1:  # one name may as well be a cell, or in a title
        found = _top_of_table(lines) or found
    if found is None:
        first = next((line.strip() for line in lines if line.strip()), None)
        cause = "is empty" if first is None else f"has no known header; it begins {first[:80]!r}"
        raise InputError(f"{source} {cause}. Give a table whose first row names the columns.")
    return found


def is_number(cell: str) -> bool:
    """Whether a cell begins as a number or a date does, and holds no word."""
    return bool(re.fullmatch(r"\s*[-+.]?\d[-+\d.,:/ eETZ]*", cell))


def _delimiters(line: str) -> list[str]:
    return [mark for mark in _DELIMITERS[:-1] if mark in line] or [" "] * (" " in line)


def _top_of_table(lines: list[str]) -> Header | None:
    """The first line that is as wide as most are, and is followed by numbers."""
    filled = [(n, line) for n, line in enumerate(lines[:-1] or lines, 1) if line.strip(",;\t| ")]
    best, found = 0, None
    for delimiter in _DELIMITERS:
        rows = [(n, _split_line(line.lstrip("# "), delimiter)) for n, line in filled]
        widths = [len(row) for _, row in rows if any(map(is_number, row))] or [0]
        width = max(set(widths), key=widths.count)
        if width < 3 or width <= best or (delimiter == " " and found):
            continue
        full = [(n, row) for n, row in rows if len(row) == width]
        named = [(n, row) for n, row in full if 2 * sum(map(bool, row)) > width]
        number, names = (named or full)[0]
        if any(map(is_number, names)):
            number, names = number - 1, [str(column) for column in range(1, width + 1)]
        best, found = width, Header(number, delimiter, names)
    return found


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
