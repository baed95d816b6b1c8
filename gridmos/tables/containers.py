"""Which kind of file holds a table, told from its first bytes, and its cells."""

from __future__ import annotations

from collections.abc import Collection

import pyarrow as pa
import pyarrow.parquet as parquet

from gridmos.core.errors import InputError
from gridmos.storage.text import decode, refuse_size
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.sheet import Sheet, from_frame

_SIGNATURES = {
    "Parquet": (b"PAR1",),
    "NetCDF": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "xlsx": (b"PK\x03\x04",),
    "GRIB": (b"GRIB",),
    "an old Excel workbook": (b"\xd0\xcf\x11\xe0",),
}


def container(content: bytes) -> str:
    """The name of the file format, or "text"."""
    return next((name for name, marks in _SIGNATURES.items() if content.startswith(marks)), "text")


def parse_sheet(content: bytes, source: str, known: Collection[str]) -> Sheet:
    """The cells of a file. `known` holds the column keys by which its header is recognised."""
    kind = container(content)
    if kind == "text":
        return parse_delimited(decode(content, where=source), source, known)
    if kind == "Parquet":
        return _parse_parquet(content, source)
    if kind == "NetCDF":
        from gridmos.tables.netcdf import parse_netcdf  # xarray is slow to import

        return parse_netcdf(content, source)
    if kind == "xlsx":
        from gridmos.tables.workbook import parse_workbook

        return parse_workbook(content, source, known)
    raise InputError(f"{source} is {kind}. Give a table as CSV, Parquet, NetCDF or .xlsx.")


def _parse_parquet(content: bytes, source: str) -> Sheet:
    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        refuse_size(8 * file.metadata.num_rows * file.metadata.num_columns, source)
        return from_frame(file.read().to_pandas(), source)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is damaged Parquet ({error}). Fetch it again.") from error
