"""Which kind of file holds a table, told from its first bytes, and its cells."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as parquet

from gridmos.core.errors import InputError
from gridmos.storage.files import is_url, locate
from gridmos.storage.text import GZIP, read_blocks, refuse_size, whole_lines
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.sheet import Sheet, from_frame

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

    def __init__(self, path: str) -> None:
        blocks = read_blocks(path)
        start = next(blocks, b"")
        self.path, self.kind = path, container(start)
        self._blocks: Iterator[bytes] = chain([start], blocks)
        self._lines = whole_lines(self._blocks, where=path)
        self.head = next(self._lines, "") if self.kind == "text" else ""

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
            return self._parquet()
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

    def _parquet(self) -> Sheet:
        system, inner = locate(self.path)
        in_place = not is_url(self.path) and system.cat_file(inner, 0, 2) != GZIP
        try:
            with pa.OSFile(inner) if in_place else io.BytesIO(b"".join(self._blocks)) as content:
                stored = parquet.ParquetFile(content)
                refuse_size(8 * stored.metadata.num_rows * stored.metadata.num_columns, self.path)
                words = [
                    f.name
                    for f in stored.schema_arrow
                    if f.type in (pa.string(), pa.large_string())
                ]
                table = parquet.ParquetFile(content, read_dictionary=words).read(use_threads=False)
            frame = table.to_pandas(split_blocks=True, self_destruct=True, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self.path} is damaged Parquet ({error}). Fetch it again."
            ) from error
        del table
        pa.default_memory_pool().release_unused()
        return from_frame(frame, self.path)
