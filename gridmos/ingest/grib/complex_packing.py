"""A compiled decoder for the GRIB2 packing that NCEP's models use: template 5.3, with no gaps.

Decoding is most of the cost of a forecast from GRIB, and this is several times quicker than
ecCodes. Any other packing, a bitmap, or anything that does not add up is left to ecCodes.
"""

from __future__ import annotations

import struct

import numpy as np

from gridmos.core.arrays import Array
from gridmos.ingest.grib.messages import fields, number, signed
from gridmos.runtime.jit import kernel

u8 = np.uint64


def decode_complex(message: bytes, path: str, count: int) -> Array | None:
    """The `count` values of a message with one field, or None if it is not of this kind."""
    if message[7] != 2:
        return None
    (sections,) = fields(lambda start, size: message[start : start + size], len(message), path, 0)
    form, bitmap, data = (
        memoryview(message)[at : at + n] for at, n in map(sections.__getitem__, (5, 6, 7))
    )
    head = bytes(form)
    if len(head) < 49 or number(head, 9, 2) != 3 or head[22] or bitmap[5] != 255:
        return None
    groups, order, size = number(head, 31, 4), head[47], head[48]
    bits = (head[19], head[36], head[46])  # of each group's reference, width and length
    starts = np.cumsum([8 * (5 + (order + 1) * size), *(-(-groups * b // 8) * 8 for b in bits)])
    usual = order in (1, 2) and 0 < size <= 4 and bits[0] > 0 and max(bits) <= 32
    if (
        not usual
        or count < order
        or not 0 < groups <= count == number(head, 5, 4)
        or starts[3] > 8 * len(data)
    ):
        return None
    words = _words(data)
    references, widths, lengths = (
        _numbers(words, int(starts[k]), bits[k], groups) for k in range(3)
    )
    widths += head[35]
    lengths = number(head, 37, 4) + head[41] * lengths
    lengths[-1] = number(head, 42, 4)
    if lengths.sum() != count or widths.max() > 32 or starts[3] + lengths @ widths > 8 * len(data):
        return None
    extra = bytes(data[5:17])
    first = np.array([number(extra, k * size, size) for k in range(order)])
    references += signed(extra, order * size, size)
    tenths = 10.0 ** -signed(head, 17, 2)
    scale, offset = (
        2.0 ** signed(head, 15, 2) * tenths,
        struct.unpack(">f", head[11:15])[0] * tenths,
    )
    out = np.empty(count, np.float32)
    _integrate(words, int(starts[3]), references, widths, lengths, first, scale, offset, out)
    return out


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
    out = np.empty(count, np.int64)
    for k in range(count):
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
) -> None:
    """The packed numbers are first or second differences, after the `first` values."""
    position, index, unused = u8(start), u8(first.size), first.size
    value, slope, second_order = first[-1], first[-1] - first[0], first.size == 2
    for k in range(first.size):
        out[k] = offset + scale * first[k]
    for group in range(references.size):
        reference, width = references[group], u8(widths[group])
        skipped = min(unused, lengths[group])  # the first values have places here too
        unused -= skipped
        position += u8(skipped) * width
        for _ in range(lengths[group] - skipped):
            slope = _bits(words, position, width) + reference + (slope if second_order else 0)
            value += slope
            out[index] = offset + scale * value
            position += width
            index += u8(1)
