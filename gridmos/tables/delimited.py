"""Delimited text: finding the header and the delimiter, and cells that are safe in spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from gridmos.core.errors import InputError, note
from gridmos.tables.sheet import Sheet, refuse_repeated_names, score

HEADER_LINES = 200
_DELIMITERS = ",;\t| "
# A cell that a spreadsheet would run, or a reader skip as a comment, is written after an
# apostrophe. So is one that already looks so written, which makes the change reversible.
_RISKY = r"^('*\s*[=+\-@#\t\r])"
_GUARDED = r"^'('*\s*[=+\-@#\t\r])"


def parse_delimited(text: str, source: str, known: Collection[str]) -> Sheet:
    """Split text into cells, under the line that has most `known` column names."""
    number, delimiter, names = find_header(text, source, known)
    *above, _, body = (text + "\n").split("\n", number)
    body = body.rstrip("\n")
    cells = _split_quickly(body, delimiter, len(names), number + 1)
    if cells is None:
        cells = even_rows(_rows(body, delimiter, number + 1, source), names, source)
    return text_sheet(cells, names, source, "line", "\n".join(above))


def find_header(text: str, source: str, known: Collection[str]) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and names."""
    lines = text[: 2**21].split("\n", HEADER_LINES)[:HEADER_LINES]
    best, found = (0, False), None
    for number, line in enumerate(lines, 1):
        for delimiter in filter(line.__contains__, _DELIMITERS):
            names = _split_line(line.lstrip("# "), delimiter)
            # Any sentence splits at spaces, so that reading must be convincing.
            if delimiter == " " and any(mark in line for mark in ",;\t|"):
                continue
            matches = score(names, known)
            if delimiter == " " and (matches < 2 or 4 * matches < len(names) < 12):
                continue
            if matches and (rank := (matches, not line.startswith("#"))) > best:
                best, found = rank, (number, delimiter, names)
    if found is None:
        first = next((line.strip() for line in lines if line.strip()), None)
        cause = "is empty" if first is None else f"has no known header; it begins {first[:80]!r}"
        raise InputError(f"{source} {cause}. Give a table whose first row names the columns.")
    return found


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _split_quickly(body: str, delimiter: str, width: int, first: int) -> pd.DataFrame | None:
    """The cells, if every line is one complete row."""
    if delimiter == " " or f'{delimiter} "' in body or body.count('"') % 2:
        return None
    names = [str(column) for column in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(column_names=names, block_size=2**23, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + 1:
        return None
    return table.to_pandas().set_axis(pd.RangeIndex(first, first + len(table)))


def _rows(body: str, delimiter: str, first: int, source: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(body))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for row in reader:
            if any(cell.count("\n") and cell.count(delimiter) >= len(row) - 1 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield number, row
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: {error}. Mend that line.") from error


def even_rows(
    rows: Iterable[tuple[int, list[str]]], names: Sequence[str], source: str
) -> pd.DataFrame:
    """Numbered rows as a frame. A row of the wrong width is refused: its cells may have shifted."""
    width = len(names)
    named = max(column for column, name in enumerate(names, 1) if name)
    kept = {}
    for number, row in rows:
        if not "".join(row).strip():
            continue
        uneven = len(row) < named or "".join(row[width:]).strip()
        if uneven and not row[0].lstrip().startswith("#"):
            raise InputError(
                f"{source}, line {number} has {len(row)} cells, but the header has {named}: "
                f"{' | '.join(row)[:80]!r}. Mend or remove that line; a cell that holds the "
                "delimiter, such as a decimal comma, needs quotation marks."
            )
        kept[number] = row[:width] + [""] * (width - len(row))
    return pd.DataFrame(list(kept.values()), list(kept), range(width), dtype="str")


def text_sheet(
    cells: pd.DataFrame, names: Sequence[str], source: str, row_word: str, preamble: str
) -> Sheet:
    """Name the columns, and leave out blank rows, comments and repeats of the header."""
    names = [re.sub(_GUARDED, r"\1", name) for name in names]
    cells = cells.apply(lambda column: column.str.strip()) if len(cells) else cells
    comment = cells.iloc[:, 0].str.startswith("#")
    if comment.any():
        note(f"{source}: skipped {comment.sum():,} {row_word}s that begin with #")
    empty = cells == ""
    keep = ~(comment | empty.all(axis=1) | (cells.iloc[:, :3] == names[:3]).all(axis=1))
    columns = {}
    for position, name in enumerate(names):
        column = cells.iloc[:, position]
        if not name:
            if not empty.iloc[:, position].all():
                note(f"{source}: left out column {position + 1}, which has no name")
        elif column.str.startswith("'").any():
            columns[name] = column.str.replace(_GUARDED, r"\1", regex=True)
        else:
            columns[name] = column
    refuse_repeated_names([name for name in names if name], source)
    named = pd.DataFrame(columns)
    return Sheet(named if keep.all() else named[keep], source, row_word, preamble)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV, gzipped if the name ends in .gz, in which no cell is a formula."""
    safe = pd.DataFrame({_guard(name): _guard_column(frame[name]) for name in frame.columns})
    packing = {"method": "gzip", "compresslevel": 4} if path.suffix.lower() == ".gz" else None
    safe.to_csv(path, index=False, lineterminator="\n", compression=packing)


def _guard(value: object) -> object:
    if not isinstance(value, str):
        return value
    return re.sub(_RISKY, r"'\1", value).replace("\r", "\n")


def _guard_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufm":
        return column
    codes, distinct = pd.factorize(column)
    # Left to itself, pandas writes bare dates when every time is midnight.
    spell = str if column.dtype.kind == "M" else _guard
    words = pd.array([*map(spell, distinct), None], dtype=object)
    return pd.Series(words.take(codes), index=column.index, dtype=object)
