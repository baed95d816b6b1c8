"""A compiled decoder for the GRIB2 packing that NCEP's models use: template 5.3, with no gaps.

Decoding is most of the cost of a forecast from GRIB, and this is several times quicker than
ecCodes. Any other packing, or a bitmap, is left to ecCodes. Numba checks no index, so each loop
checks its bounds once before it runs.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.ingest.grib.messages import number, signed
from gridmos.runtime.jit import kernel

u8 = np.uint64


class Groups(NamedTuple):
    """The values come in groups, each of `length` numbers `width` bits wide, from bit `start`."""

    words: Array
    start: int
    references: Array
    widths: Array
    lengths: Array


def groups_of(form: bytes, data: memoryview) -> Groups | None:
    """From the sections of template 5.2 or 5.3. None if they do not add up."""
    count, groups = number(form, 5, 4), number(form, 31, 4)
    order, size = (form[47], form[48]) if number(form, 9, 2) == 3 else (0, 0)
    bits = (form[19], form[36], form[46])  # of each group's reference, width and length
    extra = (order + 1) * size if order else 0
    starts = np.cumsum([8 * (5 + extra), *(-(-groups * b // 8) * 8 for b in bits)]).tolist()
    usual = order <= 2 and size <= 4 and max(bits) <= 32 and form[22] <= 2
    if not (usual and order <= count and 0 < groups <= count and starts[3] <= 8 * len(data)):
        return None
    words = _words(data)
    references, widths, lengths = (_numbers(words, starts[k], bits[k], groups) for k in range(3))
    widths += form[35]
    lengths = number(form, 37, 4) + form[41] * lengths
    lengths[-1] = number(form, 42, 4)
    if lengths.max() > count or lengths.sum() != count or widths.max() > 32:
        return None
    whole = starts[3] + lengths @ widths <= 8 * len(data)
    return Groups(words, starts[3], references, widths, lengths) if whole else None


def decode_complex(form: bytes, data: memoryview, count: int) -> Array | None:
    """The `count` values of a field with no bitmap, or None if it is not of this kind."""
    if len(form) < 49 or number(form, 9, 2) != 3 or form[22] or number(form, 5, 4) != count:
        return None
    order, size, binary, decimal = form[47], form[48], signed(form, 15, 2), signed(form, 17, 2)
    (reference,) = struct.unpack(">f", form[11:15])
    usual = order and size and form[19] and max(abs(binary), abs(decimal)) < 100
    usual = usual and np.isfinite(reference)
    if not usual or (groups := groups_of(form, data)) is None:
        return None
    extra = bytes(data[5:17])
    first = np.array([number(extra, k * size, size) for k in range(order)])
    groups.references[:] += signed(extra, order * size, size)
    scale, offset = (
        2.0**binary * 10.0**-decimal,
        reference * 10.0**-decimal,
    )
    out = np.empty(count, np.float32)
    return out if _integrate(*groups, first, scale, offset, out) else None


def _words(data: memoryview) -> Array:
    """Big-endian bytes as native 32-bit words, with zeros after them for `_bits` to run into."""
    whole = len(data) // 4
    words = np.empty(whole + 3, np.uint32)
    words[:whole] = np.frombuffer(data, ">u4", whole)
    words[whole:] = np.frombuffer(bytes(data[4 * whole :]).ljust(12, b"\0"), ">u4")
    return words


@kernel
def _bits(words: Array, position: np.uint64, width: np.uint64) -> int:
    word = position >> u8(5)
    pair = (u8(words[word]) << u8(32)) | u8(words[word + u8(1)])
    return int(np.int64(((pair << (position & u8(31))) >> u8(1)) >> (u8(63) - width)))


@kernel
def _numbers(words: Array, start: int, width: int, count: int) -> Array:
    out = np.zeros(count, np.int64)
    for k in range(count if start + count * width <= 32 * (words.size - 2) else 0):
        out[k] = _bits(words, u8(start + k * width), u8(width))
    return out


@kernel
def _integrate(
    words: Array,
    start: int,
    references: Array,
    widths: Array,
    lengths: Array,
    first: Array,
    scale: float,
    offset: float,
    out: Array,
) -> bool:
    """The packed numbers are first or second differences, after the `first` values.

    False, with nothing read or written out of bounds, unless they fill `out` exactly.
    """
    if not 0 < first.size <= out.size:
        return False
    position, index, unused = u8(start), u8(first.size), first.size
    value, slope, second_order = first[-1], first[-1] - first[0], first.size == 2
    for k in range(first.size):
        out[k] = offset + scale * first[k]
    for group in range(references.size):
        reference, width = references[group], u8(widths[group])
        length, bits = lengths[group], widths[group]
        if not (0 <= bits <= 32 and 0 <= length <= out.size - np.int64(index) + unused):
            return False
        if np.int64(position) + length * bits > 32 * (words.size - 2):
            return False
        skipped = min(unused, length)  # the first values have places here too
        unused -= skipped
        position += u8(skipped) * width
        for _ in range(length - skipped):
            slope = _bits(words, position, width) + reference + (slope if second_order else 0)
            value += slope
            out[index] = offset + scale * value
            position += width
            index += u8(1)
    return bool(index == u8(out.size))
