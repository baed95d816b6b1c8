"""Delimited text: read a block at a time, and written so that it is safe in spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from gridmos.core.errors import InputError, note, warn
from gridmos.tables.cells import RISKY, Chunk, as_chunk, text_sheet
from gridmos.tables.header import Header, find_header, is_number
from gridmos.tables.sheet import Sheet, score


def parse_delimited(
    text: str | Iterable[str], source: str, known: Collection[str], *, lenient: bool = False
) -> Sheet:
    """Split text, or its blocks of whole lines, under the line with most `known` column names.

    A row of the wrong width may have shifted. It is refused, or if `lenient` left out and counted.
    """
    blocks = iter([text] if isinstance(text, str) else text)
    header = find_header(first := next(blocks, ""), source, known)
    *above, body = (first.removesuffix("\n") + "\n").split("\n", header.last)
    splitter = _Splitter(header, source, lenient, lenient and not score(header.names[-1:], known))
    chunks = splitter.chunks(chain([body], blocks))
    sheet = text_sheet(chunks, header.names, source, "line", "\n".join(above[: header.first - 1]))
    splitter.report(len(sheet.cells))
    return replace(sheet, delimiter=header.delimiter, incomplete=splitter.short + splitter.long)


@dataclass
class _Splitter:
    header: Header
    source: str
    lenient: bool
    ends_in_remarks: bool  # the last column may be free text, of no use
    short: int = 0
    long: int = 0
    first: dict[bool, str] = field(default_factory=dict)  # of the long rows, and of the short
    usual: list[str] = field(default_factory=list)  # the last complete row so far

    def chunks(self, blocks: Iterable[str]) -> Iterator[Chunk]:
        line, held = self.header.last + 1, ""
        for block in chain(blocks, [None]):
            if block and not held and block.count('"') % 2:  # a quoted cell may run on
                held = block
                continue
            text, held = held + (block or ""), ""
            if body := text.rstrip("\n"):
                yield self._quickly(body, line) or self._by_row(body, line)
            line += text.count("\n")

    def _quickly(self, body: str, line: int) -> Chunk | None:
        """The cells, if every line is one complete row."""
        delimiter = self.header.delimiter
        if delimiter == " " and '"' not in body:
            body = re.sub("  +", " ", body).replace("\n ", "\n").replace(" \n", "\n").strip(" ")
        elif delimiter == " " or f'{delimiter} "' in body or body.count('"') % 2:
            return None
        names = [str(column) for column in range(len(self.header.names))]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(body.encode()),
                arrow_csv.ReadOptions(column_names=names, block_size=2**25, use_threads=False),
                arrow_csv.ParseOptions(delimiter=delimiter),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != body.count("\n") + 1:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        return Chunk(pd.RangeIndex(line, line + len(table)), columns)

    def _by_row(self, body: str, line: int) -> Chunk:
        width = len(self.header.names)
        *others, named = (column for column, name in enumerate(self.header.names, 1) if name)
        if self.ends_in_remarks and others and others[-1] < named - 1:
            named = others[-1]  # notes that stand apart, to the right of the table
        rows = {n: row for n, row in self._rows(body, line) if "".join(row).strip()}
        complete = (row for row in reversed(rows.values()) if len(row) == width)
        usual = self.usual = next(complete, self.usual)
        # Where many rows stop early, the writer leaves out empty cells at the end.
        short = sum(len(row) < named for row in rows.values())
        is_ragged = self.lenient and self.header.delimiter != " " and short > 2 + len(rows) // 10
        kept = {}
        for number, row in rows.items():
            is_long = bool("".join(row[width:]).strip())
            is_short = len(row) < named and not (is_ragged and len(row) > 1 and _alike(row, usual))
            if row[0].lstrip().startswith("#") or not (is_long or is_short):
                kept[number] = row[:width] + [""] * (width - len(row))
            elif self.ends_in_remarks and is_long and _ends_in_text(row, usual):
                kept[number] = [*row[: width - 1], self.header.delimiter.join(row[width - 1 :])]
            else:
                self._leave_out(number, row, named, is_long)
        return as_chunk(kept, width)

    def _rows(self, body: str, first: int) -> Iterator[tuple[int, list[str]]]:
        delimiter = self.header.delimiter
        lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(body))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = first
        try:
            for row in reader:
                runs_on = reader.line_num > number - first + 1 or (row and "\n" in row[-1])
                if runs_on and any("\n" in c and c.count(delimiter) >= len(row) - 1 for c in row):
                    raise csv.Error("a quotation mark is not closed")
                yield number, row
                number = first + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.source}, line {number}: {error}. Mend that line.") from error

    def _leave_out(self, number: int, row: list[str], named: int, is_long: bool) -> None:
        if self.lenient and not is_long and not re.search(r"\d", "".join(row)):
            note(f"{self.source}: skipped line {number}, {' '.join(row)[:40]!r}")
            return
        self.long, self.short = self.long + is_long, self.short + (not is_long)
        self.first.setdefault(
            is_long,
            f"{self.source}, line {number} has {len(row)} cells, but the header has {named}: "
            f"{' | '.join(row)[:80]!r}.",
        )
        if not self.lenient:
            self.report(0)

    def report(self, kept: int) -> None:
        """Warn of the rows left out. Refuse the file if they are no mere accident."""
        if not self.first:
            return
        first = self.first.get(True) or self.first[False]
        if not kept or self.long > 1 + kept // 100:
            raise InputError(
                f"{first} Mend or remove that line; a cell that holds the delimiter, such as a "
                "decimal comma, needs quotation marks."
            )
        warn(f"{first} Such rows were left out: {self.short + self.long:,} in all.")


def _ends_in_text(row: list[str], usual: list[str]) -> bool:
    """Whether a row is too long only because its last cell is text that holds the delimiter."""
    if not usual or is_number(usual[-1]) or not re.search(r"[^\W\d]", row[len(usual) - 1]):
        return False
    return _alike(row, usual)


def _alike(row: list[str], usual: list[str]) -> bool:
    """Whether a row has its numbers and its words where a complete row has them."""
    pairs = zip(row, usual, strict=False)
    return bool(usual) and all(
        is_number(a) == is_number(b) for a, b in pairs if a.strip() and b.strip()
    )


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV, gzipped if the name ends in .gz, in which no cell is a formula."""
    safe = pd.DataFrame({_guard(name): _guard_column(frame[name]) for name in frame.columns})
    packing = {"method": "gzip", "compresslevel": 4} if path.suffix.lower() == ".gz" else None
    safe.to_csv(path, index=False, lineterminator="\n", compression=packing)


def _guard(value: object) -> object:
    if not isinstance(value, str):
        return value
    return re.sub(RISKY, r"'\1", value).replace("\r", "\n")


def _guard_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufm":
        return column
    codes, distinct = pd.factorize(column)
    # Left to itself, pandas writes bare dates when every time is midnight.
    spell = str if column.dtype.kind == "M" else _guard
    words = pd.array([*map(spell, distinct), None], dtype=object)
    return pd.Series(words.take(codes), index=column.index, dtype=object)
