"""Which kind of file holds a table, told from its first bytes, and its cells."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from gridmos.core.errors import InputError
from gridmos.storage.files import is_url, locate, reading
from gridmos.storage.text import (
    ENCODING_ADVICE,
    GZIP,
    is_other_script,
    read_blocks,
    refuse_size,
    whole_lines,
)
from gridmos.tables.cells import add_piece, whole_column
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.sheet import Sheet, from_frame

BATCH_ROWS = 2**18
_SIGNATURES = {
    "Parquet": rb"PAR1",
    "NetCDF": rb"CDF[\x01\x02\x05]|\x89HDF",
    "xlsx": rb"PK\x03\x04",
    # WMO's formats may follow the heading of a bulletin.
    "GRIB": rb"GRIB|.{0,200}GRIB...[\x01\x02]",
    "BUFR": rb".{0,200}BUFR...[\x00-\x05]",
    "an old Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a bzip2 archive": rb"BZh\d1AY",
    "an xz archive": rb"\xfd7zXZ",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a compress (.Z) archive": rb"\x1f\x9d",
    "a tar archive": rb".{257}ustar",
    "an Arrow (Feather) file": rb"ARROW1",
    "an SQLite database": rb"SQLite format",
    "a PDF document": rb"%PDF-",
    "a Campbell binary (TOB) file": rb'"TOB\d"',
    "HTML or XML": rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml))",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
}


def container(content: bytes) -> str:
    """The name of the file format, or "text"."""
    found = (name for name, mark in _SIGNATURES.items() if re.match(mark, content[:512], re.DOTALL))
    return next(found, "text")


class TableFile:
    """A file of which only the start has been read. The rest can be taken once.

    `kind` is its format, and `head` its first lines if that is text.
    """

    def __init__(self, path: str, encoding: str | None = None) -> None:
        blocks = read_blocks(path)
        start = next(blocks, b"")
        self.path, self.kind = path, container(start)
        self._blocks: Iterator[bytes] = chain([start], blocks)
        self._lines = whole_lines(self._blocks, where=path, encoding=encoding)
        self.head = next(self._lines, "") if self.kind == "text" else ""
        self._top, self._encoding = start[:20_000], encoding

    @contextmanager
    def minding_encoding(self) -> Iterator[None]:
        """Add to a refusal that the text may be in another script, if that is so."""
        try:
            yield
        except InputError as error:
            if self.kind != "text" or self._encoding or not is_other_script(self._top):
                raise
            hint = f"{self.path} is not UTF-8, so its headers may be spoilt. {ENCODING_ADVICE}"
            raise InputError(f"{error.args[0]}\n{hint}") from error

    def text(self) -> str:
        return self.head + "".join(self._lines)

    def sheet(self, known: Collection[str], *, lenient: bool = False) -> Sheet:
        """The cells. `known` holds the column keys by which the header is recognised.

        If `lenient`, only those columns matter, and rows of the wrong width are left out.
        """
        if self.kind == "text":
            lines = chain([self.head], self._lines)
            return parse_delimited(lines, self.path, known, lenient=lenient)
        if self.kind == "Parquet":
            return self._parquet(packed=lenient)
        if self.kind == "NetCDF":
            from gridmos.tables.netcdf import parse_netcdf  # xarray is slow to import

            return parse_netcdf(b"".join(self._blocks), self.path, known if lenient else ())
        if self.kind == "xlsx":
            from gridmos.tables.workbook import parse_workbook

            return parse_workbook(b"".join(self._blocks), self.path, known)
        raise InputError(
            f"{self.path} is {self.kind}, which is not read as a table. "
            "Unpack or convert it to CSV, Parquet, NetCDF or .xlsx."
        )

    def _parquet(self, *, packed: bool) -> Sheet:
        system, inner = locate(self.path)
        in_place = not is_url(self.path) and system.cat_file(inner, 0, 2) != GZIP
        try:
            with (
                reading(self.path),
                pa.OSFile(inner) if in_place else io.BytesIO(b"".join(self._blocks)) as content,
            ):
                file = parquet.ParquetFile(content, pre_buffer=False, buffer_size=2**20)
                refuse_size(8 * file.metadata.num_rows * file.metadata.num_columns, self.path)
                if packed and file.metadata.num_rows > BATCH_ROWS:
                    return _in_batches(file, self.path)
                # Each column is freed as it is converted, so the table is never held twice.
                table = file.read(use_threads=False)
                frame = table.to_pandas(use_threads=False, split_blocks=True, self_destruct=True)
                pa.default_memory_pool().release_unused()
                return from_frame(frame, self.path)
        except (pa.ArrowException, OSError) as error:
            message = f"{self.path} is damaged Parquet ({error}). Fetch it again."
            raise InputError(message) from error


def _in_batches(file: parquet.ParquetFile, source: str) -> Sheet:
    """A long Parquet file, of which columns that repeat their values take a byte or two a row."""
    pieces: dict[str, list[pd.Series]] = {}
    for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
        sheet = from_frame(pa.Table.from_batches([batch]).to_pandas(use_threads=False), source)
        for name, column in sheet.cells.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = pd.Series(np.asarray(column))
            add_piece(pieces.setdefault(name, []), column)
    cells = pd.DataFrame(
        {name: whole_column(pieces.pop(name)) for name in list(pieces)}, copy=False
    )
    pa.default_memory_pool().release_unused()
    return replace(sheet, cells=cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))
