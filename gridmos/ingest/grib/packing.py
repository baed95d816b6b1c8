"""Whether a message's packed values add up. ecCodes trusts them, and may crash if they do not."""

from __future__ import annotations

import zlib

import numpy as np

from gridmos.ingest.grib.complex_packing import groups_of
from gridmos.ingest.grib.messages import fields, number, signed

SIMPLE, COMPLEX, DIFFERENCED, JPEG, PNG, CCSDS = 0, 2, 3, 40, 41, 42
LEAST_BYTES = {SIMPLE: 21, COMPLEX: 47, DIFFERENCED: 49, JPEG: 23, PNG: 21, CCSDS: 25}
PNG_START = b"\x89PNG\r\n\x1a\n"
JPEG_SIZE = b"\xff\x4f\xff\x51"  # the markers before a code stream's width and height


def sections_of(message: bytes, path: str) -> tuple[bytes, memoryview, memoryview]:
    """The representation, bitmap and data sections of a GRIB2 message with one field."""
    found = fields(lambda start, size: message[start : start + size], len(message), path, 0)[0]
    form, bitmap, data = (
        memoryview(message)[at : at + n] for at, n in map(found.__getitem__, (5, 6, 7))
    )
    return bytes(form), bitmap, data


def adds_up_2(form: bytes, bitmap: memoryview, data: memoryview, cells: int) -> bool:
    count, template, bits = number(form, 5, 4), number(form, 9, 2), number(form, 19)
    if bitmap[5] == 0 and 8 * len(bitmap[6:]) < cells:
        return False
    if not (_marked(bitmap[6:], cells) if bitmap[5] == 0 else cells) <= count <= cells:
        return False
    if template not in LEAST_BYTES:
        return True
    if len(form) < LEAST_BYTES[template] or bits > (64 if template == SIMPLE else 32):
        return False
    if not np.isfinite(np.frombuffer(form, ">f4", 1, 11)[0]):  # the reference value
        return False
    if not _usable_scales(signed(form, 15, 2), signed(form, 17, 2)):
        return False
    if template in (COMPLEX, DIFFERENCED):
        return not (count and number(form, 31, 4)) or groups_of(form, data) is not None
    if not (bits and count):  # a constant
        return True
    head = bytes(data[5:205])
    if template == JPEG:
        at = head.find(JPEG_SIZE)
        return at >= 0 and number(head, at + 8, 4) * number(head, at + 12, 4) == count
    if template == PNG:
        depth = number(head, 24) * {0: 1, 2: 3, 6: 4}.get(number(head, 25), 0)
        return (
            number(head, 16, 4) * number(head, 20, 4) == count
            and 0 <= depth - bits < 8
            and _whole_png(data[5:])
        )
    return template == CCSDS or count * bits <= 8 * (len(data) - 5)


def adds_up_1(message: bytes, cells: int) -> bool:
    at = 8 + number(message, 8, 3)
    at += number(message, at, 3)
    count = cells
    if number(message, 15) & 0x40:
        size = number(message, at, 3)
        if number(message, at + 4, 2) or not cells <= 8 * (size - 6) <= 8 * (len(message) - at):
            return False
        count = _marked(memoryview(message)[at + 6 : at + size], cells)
        at += size
    bits, simple = number(message, at + 10), not number(message, at + 3) & 0xC0
    if not _usable_scales(signed(message, at + 4, 2), signed(message, 34, 2)):
        return False
    return not simple or (bits <= 64 and count * bits <= 8 * (len(message) - at - 15))


def _whole_png(data: memoryview) -> bool:
    """Whether every chunk has its checksum, and the last ends the data."""
    chunks = data[8:] if data[:8] == PNG_START else data[:0]
    while len(chunks) >= 12:
        end = 8 + number(bytes(chunks[:4]), 0, 4)
        if zlib.crc32(chunks[4:end]).to_bytes(4, "big") != chunks[end : end + 4]:
            return False
        if bytes(chunks[4:8]) == b"IEND":
            return len(chunks) == 12
        chunks = chunks[end + 4 :]
    return False


def _marked(bitmap: memoryview, cells: int) -> int:
    return int(np.count_nonzero(np.unpackbits(np.frombuffer(bitmap, np.uint8), count=cells)))


def _usable_scales(binary: int, decimal: int) -> bool:
    return abs(binary) < 300 and abs(decimal) < 100
