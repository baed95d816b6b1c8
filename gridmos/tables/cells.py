"""Rows of text gathered into a sheet. A column whose cells repeat holds each text only once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as compute

from gridmos.core.errors import note
from gridmos.tables.sheet import Sheet, numbered

# A cell that a spreadsheet would run, or a reader skip as a comment, is written after an
# apostrophe. So is one that already looks so written, which makes the change reversible.
RISKY = r"^('*\s*[=+\-@#\t\r])"
_GUARDED = r"^'('*\s*[=+\-@#\t\r])"


class Chunk(NamedTuple):
    """Some rows of a file: their line numbers, and an Arrow array of text for each column."""

    lines: pd.Index
    columns: list[Any]


def as_chunk(rows: Mapping[int, Sequence[str]], width: int) -> Chunk:
    """Rows of one `width`, by line number."""
    columns = zip(*rows.values(), strict=True) if rows else [()] * width
    return Chunk(pd.Index(list(rows), "int64"), [pa.array(one, pa.string()) for one in columns])


def text_sheet(
    chunks: Iterable[Chunk], names: Sequence[str], source: str, row_word: str, preamble: str
) -> Sheet:
    """Name the columns, and leave out blank rows, comments and repeats of the header."""
    names = [re.sub(_GUARDED, r"\1", name) for name in names]
    pieces: list[list[pd.Series]] = [[] for _ in names]
    lines, comments = [], 0
    for chunk in chunks:
        chunk, skipped = _data_rows(chunk, names)
        comments += skipped
        if len(chunk.lines):
            lines.append(chunk.lines)
            for earlier, column in zip(pieces, chunk.columns, strict=True):
                add_piece(earlier, pd.Series(pd.array(_unguarded(column), "str")))
    if comments:
        note(f"{source}: skipped {comments:,} {row_word}s that begin with #")
    index = lines[0].append(lines[1:]) if lines else pd.RangeIndex(0)
    headers, columns, positions = [], [], []
    for position, name in enumerate(names, 1):
        column = whole_column(pieces.pop(0))
        if name or (position == 1 and column.head(1).astype("str").str.match(r"\d{4}-").any()):
            headers.append(name or "index")  # pandas writes an index of times without a name
            columns.append(column.array)
            positions.append(str(position))
        elif (column != "").any():
            note(f"{source}: left out column {position}, which has no name")
    pa.default_memory_pool().release_unused()
    headers, repeats = numbered(headers)
    cells = pd.DataFrame(dict(zip(headers, columns, strict=True)), index, copy=False)
    by_position = dict(zip(positions, headers, strict=True))
    return Sheet(cells, source, row_word, preamble, repeats=repeats, by_position=by_position)


def _data_rows(chunk: Chunk, names: Sequence[str]) -> tuple[Chunk, int]:
    """The rows that hold data, trimmed, and the number of comments."""
    columns = [compute.utf8_trim_whitespace(column) for column in chunk.columns]
    comment = compute.starts_with(columns[0], "#")
    blank = compute.equal(columns[-1], "")
    for column in columns[1:-1]:
        blank = compute.and_(blank, compute.equal(column, "")) if blank.true_count else blank
    if blank.true_count:  # so is a closing remark that a spreadsheet has padded to the full width
        blank = compute.and_(blank, compute.match_substring_regex(columns[0], r"^(|\D+ \D+)$"))
    header = reduce(compute.and_, map(compute.equal, columns[:3], names[:3]))
    skip = reduce(compute.or_, (comment, blank, header))
    if skip.true_count:
        keep = compute.invert(skip)
        lines = chunk.lines[keep.to_numpy(zero_copy_only=False)]
        return Chunk(lines, [column.filter(keep) for column in columns]), comment.true_count
    return Chunk(chunk.lines, columns), 0


def _unguarded(column: Any) -> Any:
    if compute.starts_with(column, "'").true_count:
        return compute.replace_substring_regex(column, _GUARDED, r"\1")
    return column


def add_piece(pieces: list[pd.Series], piece: pd.Series) -> None:
    """Add a stretch of a column: as a categorical, if the first stretch repeats its cells."""
    if not pieces or isinstance(pieces[0].dtype, pd.CategoricalDtype):
        codes, distinct = pd.factorize(piece)
        if pieces or 4 * len(distinct) <= len(piece):
            piece = pd.Series(pd.Categorical.from_codes(codes, distinct, validate=False))
    pieces.append(piece)


def whole_column(pieces: list[pd.Series]) -> pd.Series:
    """The stretches of `add_piece` as one column."""
    if not pieces:
        return pd.Series([], dtype="str")
    if not isinstance(pieces[0].dtype, pd.CategoricalDtype):
        return pd.concat(pieces, ignore_index=True)
    kinds = [piece.cat.categories for piece in pieces]
    distinct = kinds[0].append(kinds[1:]).unique()
    small = np.min_scalar_type(-len(distinct) - 2)
    places = (np.append(distinct.get_indexer(one), -1).astype(small) for one in kinds)
    codes = [place[piece.array.codes] for place, piece in zip(places, pieces, strict=True)]
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), distinct, validate=False))
