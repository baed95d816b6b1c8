"""A short cut for Zarr arrays that keep one map in each Blosc chunk, as model archives mostly do.

Blosc compresses in independent blocks, so the rows that are not wanted need be neither read nor
decompressed. Any other array goes through zarr-python.
"""

from __future__ import annotations

import struct
from io import BufferedReader
from typing import Any

import numpy as np

from gridmos.core.arrays import Array

HEADER = struct.Struct("<4s3i")  # versions, flags and item size; bytes, block size, packed bytes
STORED_AS_IS = 0x2
PLAIN_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


def has_blosc_maps(array: Any) -> bool:
    """`array` is a zarr.Array."""
    names = [type(codec).__name__ for codec in array.compressors]
    # Zarr 2 keeps the byte order in the dtype. Zarr 3 keeps it in the serializer alone.
    as_dtype = array.serializer is None or (
        array.serializer.to_dict() == PLAIN_BYTES and array.dtype.str.startswith("<")
    )
    return bool(
        names in (["Blosc"], ["BloscCodec"])
        and array.ndim >= 2
        and array.chunks == (*[1] * (array.ndim - 2), *array.shape[-2:])
        and array.dtype.kind in "iuf"
        and as_dtype
        and not (array.filters or array.shards)
        and getattr(array.metadata, "order", "C") == "C"
    )


def read_rows(
    file: BufferedReader, shape: tuple[int, int], dtype: np.dtype[Any], rows: slice
) -> Array:
    """Some rows of the map in a chunk file."""
    from numcodecs import blosc

    row = shape[1] * dtype.itemsize
    form, size, block, packed = HEADER.unpack(file.read(HEADER.size).ljust(HEADER.size))
    if size != shape[0] * row or block <= 0 or file.seek(0, 2) != packed:
        raise ValueError("a chunk is not the size that its header states")
    count = -(-size // block)
    last = -(-rows.stop * row // block)
    first = max(min(rows.start * row // block, size // block - 1), 0)  # one whole block at least
    file.seek(0)
    if form[2] & STORED_AS_IS or last - first == count:
        first, frame = 0, np.empty(packed, np.uint8)
        _fill(file, frame)
    else:
        starts = np.frombuffer(file.read(HEADER.size + 4 * count), "<i4", offset=HEADER.size)
        wanted = starts[first:last]
        start, stop = wanted.min(), starts.min(where=starts > wanted.max(), initial=packed)
        size, lead = min(size, last * block) - first * block, HEADER.size + wanted.nbytes
        if not 0 < start < stop <= packed:
            raise ValueError("a chunk's blocks are not where its header states")
        frame = np.empty(lead + stop - start, np.uint8)
        HEADER.pack_into(frame.data, 0, form, size, block, frame.size)
        frame[HEADER.size : lead].view("<i4")[:] = wanted - start + lead
        file.seek(start)
        _fill(file, frame[lead:])
    unpacked = np.empty(size, np.uint8)
    blosc.decompress(frame, unpacked)
    part = unpacked[rows.start * row - first * block : rows.stop * row - first * block]
    return part.view(dtype).reshape(-1, shape[1])


def _fill(file: BufferedReader, buffer: Array) -> None:
    if file.readinto(buffer.data) != buffer.size:
        raise ValueError("a chunk ends early")
