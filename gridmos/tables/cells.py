"""Rows of text gathered into a sheet. A column whose cells repeat holds each text only once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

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
    pieces: list[list[Any]] = [[] for _ in names]
    lines, comments = [], 0
    for chunk in chunks:
        chunk, skipped = _data_rows(chunk, names)
        comments += skipped
        if len(chunk.lines):
            lines.append(chunk.lines)
            for earlier, column in zip(pieces, chunk.columns, strict=True):
                earlier.append(_packed(column, earlier))
    if comments:
        note(f"{source}: skipped {comments:,} {row_word}s that begin with #")
    index = lines[0].append(lines[1:]) if lines else pd.RangeIndex(0)
    headers, columns = [], []
    for position, name in enumerate(names, 1):
        column = pa.chunked_array(pieces.pop(0) or [pa.array([], pa.string())]).to_pandas()
        if name or (position == 1 and column.head(1).astype("str").str.match(r"\d{4}-").any()):
            headers.append(name or "index")  # pandas writes an index of times without a name
            columns.append(column.array)
        elif (column != "").any():
            note(f"{source}: left out column {position}, which has no name")
    pa.default_memory_pool().release_unused()
    headers, repeats = numbered(headers)
    cells = pd.DataFrame(dict(zip(headers, columns, strict=True)), index, copy=False)
    return Sheet(cells, source, row_word, preamble, repeats=repeats)


def _data_rows(chunk: Chunk, names: Sequence[str]) -> tuple[Chunk, int]:
    """The rows that hold data, trimmed, and the number of comments."""
    columns = [compute.utf8_trim_whitespace(column) for column in chunk.columns]
    comment = compute.starts_with(columns[0], "#")
    # A closing remark that a spreadsheet has padded to the table's width is as good as blank.
    remark = compute.match_substring_regex(columns[0], r"^(|\D+ \D+)$")
    blank = reduce(compute.and_, (compute.equal(column, "") for column in columns[1:]), remark)
    header = reduce(compute.and_, map(compute.equal, columns[:3], names[:3]))
    skip = reduce(compute.or_, (comment, blank, header))
    if skip.true_count:
        keep = compute.invert(skip)
        lines = chunk.lines[keep.to_numpy(zero_copy_only=False)]
        return Chunk(lines, [column.filter(keep) for column in columns]), comment.true_count
    return Chunk(chunk.lines, columns), 0


def _packed(column: Any, earlier: list[Any]) -> Any:
    """A piece of a column, as a dictionary if the first piece repeats its cells."""
    if compute.starts_with(column, "'").true_count:
        column = compute.replace_substring_regex(column, _GUARDED, r"\1")
    if earlier and not pa.types.is_dictionary(earlier[0].type):
        return column
    coded = column.dictionary_encode()
    return coded if earlier or 4 * len(coded.dictionary) <= len(column) else column
