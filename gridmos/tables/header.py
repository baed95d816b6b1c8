"""Which lines of a table name its columns, and what separates them."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import NamedTuple

from gridmos.core.errors import InputError
from gridmos.tables.numbers import MISSING
from gridmos.tables.sheet import key, score
from gridmos.tables.times import is_time

HEADER_LINES = 500
_MOST_STACKED = 3  # lines that may continue a header, below it or above it
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"\s*[-+.]?\d[-+\d.,:/ eETZ]*")
_SPEED_UNITS = (
    r"ms1?|mps|msec|met(er|re)s?(per)?sec(ond)?|kts?|kn|knots?|kmh1?|kmhr|kph|mph|cms1?"
    r"|miles(per)?hour"
)
_UNITS = re.compile(
    rf"(0*1|tenths(of)?|10s?|tens(of)?)?({_SPEED_UNITS}|[hk]?pa|mb|mbar|millibars?|pascals?|inhg"
    r"|deg(rees?)?(t|true|n|e|north|east)?|rad(ians?)?)|m|met(er|re)s?|ft|feet|masl|dd"
)

Row = list[str]


class Header(NamedTuple):
    """A header's first and last line, counted from 1, and how many of its `names` were known."""

    first: int
    last: int
    delimiter: str
    names: Row
    known: int = 0


def find_header(text: str, source: str, known: Collection[str]) -> Header:
    """The line with most `known` names that fits the rows, or else the line above the rows.

    The columns of a table that has no header are named 1, 2, 3 and so on.
    """
    lines = text[: 2**21].split("\n", HEADER_LINES)[:HEADER_LINES]
    found = _best_known(lines, known)
    if found is None or found.known == 1:  # one name may as well be a cell, or in a title
        found = _top_of_table(lines, known) or found
    if found is None:
        first = next((line.strip() for line in lines if line.strip()), None)
        cause = "is empty" if first is None else f"has no known header; it begins {first[:80]!r}"
        raise InputError(f"{source} {cause}. Give a table whose first row names the columns.")
    if found.last < found.first:
        return found
    nearby = lines[: found.last + _MOST_STACKED + 1]
    return stacked(found, [_cells(line, found.delimiter) for line in nearby])


def is_number(cell: str) -> bool:
    """Whether a cell begins as a number or a date does, and holds no word."""
    return bool(_NUMBER.fullmatch(cell))


def is_unit(text: str) -> bool:
    return bool(_UNITS.fullmatch(key(text)))


def is_units_row(cells: Collection[str]) -> bool:
    """Whether a row gives the units of the columns. A logger's gives its clock as TS."""
    if any(re.match(r"[+-]?\d\d(?!s| ?deg)", cell) for cell in cells):
        return False
    return "TS" in cells or any(is_unit(cell) and cell != "M" for cell in cells)


def _best_known(lines: list[str], known: Collection[str]) -> Header | None:
    widths = cache(partial(_last_widths, lines))
    best, found = (0, 0, False), None
    for number, line in enumerate(lines, 1):
        for delimiter in _delimiters(line):
            names = _cells(line, delimiter)
            words = [name for name in names if not is_number(name)]
            matches = score(words, known) if 2 * len(words) >= len(names) or not found else 0
            # Any sentence splits at spaces, so that reading must be convincing.
            if not matches or (delimiter == " " and (matches < 2 or 4 * matches < len(names) < 12)):
                continue
            # A legend or a table of the station's details may have known names too.
            is_near = any(len(names) / 2 < width < 2 * len(names) for width in widths(delimiter))
            is_exact = len(names) in widths(delimiter) and words == names and matches > 1
            rank = (is_near + is_exact, matches, not line.startswith("#"))
            if rank > best:
                best, found = rank, Header(number, number, delimiter, names, matches)
    return found


def _last_widths(lines: list[str], delimiter: str) -> set[int]:
    """How many cells the rows of numbers have, towards the end of `lines`."""
    filled = [line for line in lines if line.strip()]
    last = filled[len(filled) // 2 :][-20:]
    if delimiter == " ":  # a space after another delimiter separates nothing
        last = [line for line in last if not re.search("[,;|] ", line)]
    rows = (_cells(line, delimiter) for line in last)
    return {len(row) for row in rows if any(map(is_number, row))}


def _top_of_table(lines: list[str], known: Collection[str]) -> Header | None:
    """The header of the widest table that any delimiter makes of the lines."""
    filled = [(n, line) for n, line in enumerate(lines[:-1] or lines, 1) if line.strip(",;\t| ")]
    best, found = 0, None
    for delimiter in _DELIMITERS:
        rows = {number: _cells(line, delimiter) for number, line in filled}
        widths = [len(row) for row in rows.values() if any(map(is_number, row))] or [0]
        width = max(set(widths), key=widths.count)
        if width >= 3 and width > best and not (delimiter == " " and found):
            wide = {number: row for number, row in rows.items() if len(row) >= width}
            best, found = width, _above_numbers(wide, width, delimiter, known)
    return found


def _above_numbers(
    rows: dict[int, Row], width: int, delimiter: str, known: Collection[str]
) -> Header:
    """The best of the lines of words just above the first three rows of numbers in a run."""
    numbers = list(rows)
    kinds = "".join("n" if any(map(is_number, row)) else "w" for row in rows.values())
    above = re.match(r"(?:w*n{1,2}(?=w))*?(w+)(?:nnn|n+w*$)", kinds)
    block = numbers[above.start(1) : above.end(1)] if above else []
    named = [number for number in block if 2 * sum(map(bool, rows[number])) > width]
    if not named:
        first = next(n for n in numbers if len(rows[n]) == width and any(map(is_number, rows[n])))
        return Header(first, first - 1, delimiter, [str(n) for n in range(1, width + 1)])

    def merit(number: int) -> tuple[bool, bool, int]:
        row = rows[number]
        return not is_units_row(row), len(row) == width, score(row, known)

    names = rows[max(named, key=merit)]
    first = next(number for number in numbers if rows[number] == names)  # it may be repeated
    return Header(first, first, delimiter, names)


def stacked(header: Header, rows: Sequence[Row]) -> Header:
    """A header joined with the lines that continue its names, and with any units above it."""
    names, first, last = header.names, header.first, header.last
    below = rows[last : last + _MOST_STACKED + 1]
    data = next((row for row in below if any(map(is_number, row))), None)
    if data is None:
        return header

    def is_heading(row: Row) -> bool:
        """Whether a row has no numbers, and has words where the data have numbers."""
        if len(row) != len(names) or any(is_number(cell) or is_time(cell) for cell in row):
            return False
        over_numbers = (cell for cell, value in zip(row, data, strict=False) if is_number(value))
        return any(re.search(r"[^\W\d_]", c) and c.lower() not in MISSING for c in over_numbers)

    for row in below:
        if is_units_row(row) or not is_heading(row) or row == header.names:
            break
        names, last = _joined(names, row), last + 1
    for row in reversed(rows[: first - 1][-_MOST_STACKED:]):
        if not is_heading(row) or sum(map(bool, row)) < 2:
            break
        if is_units_row(row):
            units = [cell.strip(":()[] ") for cell in row]
            names = _joined(names, [f"({one})" if one.strip("-") else "" for one in units])
        elif told_apart := _told_apart(row, names):
            names = told_apart
        else:
            break
        first -= 1
    return header._replace(first=first, last=last, names=names)


def _told_apart(groups: Row, names: Row) -> Row | None:
    """Repeated names, each after the group above it, if that makes all the names differ."""
    spanned: Row = []
    for group in groups:  # a merged cell is empty but for its first column
        spanned.append(group or "".join(spanned[-1:]))
    repeated = {name for name in names if name and names.count(name) > 1}
    needed = [group if name in repeated else "" for group, name in zip(spanned, names, strict=True)]
    joined = _joined(needed, names)
    filled = list(filter(None, joined))
    return joined if repeated and len(set(filled)) == len(filled) else None


def _joined(upper: Row, lower: Row) -> Row:
    return [f"{a.strip(': ')} {b.strip(': ')}".strip() for a, b in zip(upper, lower, strict=True)]


def _delimiters(line: str) -> list[str]:
    return [mark for mark in _DELIMITERS[:-1] if mark in line] or ([" "] if " " in line else [])


def _cells(line: str, delimiter: str) -> Row:
    bare = line.lstrip("# ").rstrip(" ")
    try:
        cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
