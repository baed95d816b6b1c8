"""The framing of GRIB files: where each message and each field within it lies.

ecCodes interprets and decodes. The framing is done here because ecCodes's support for several
fields in one message is a process-wide switch, and because it passes over a cut-off message.
"""

from __future__ import annotations

import atexit
import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, BinaryIO

import pyproj  # noqa: F401  (before ecCodes, whose wheel carries a PROJ library of its own)

from gridmos.core.errors import InputError

Fetch = Callable[[int, int], bytes]  # (offset within the message, length) -> bytes
Sections = dict[int, tuple[int, int]]  # section number -> (offset, length)
LEADER_BYTES = 1 << 16  # bulletin headings may stand before the first message
LEAST_BYTES = {1: 21, 2: 5, 3: 14, 4: 9, 5: 11, 6: 6, 7: 5}  # of each GRIB2 section
SECTION_HEAD = struct.Struct(">IBB")  # length, number, and what kind a bitmap is
MESSAGE_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
TEXT = re.compile(rb"[\x01\x03\t\n\r -~]*")  # with the marks that open and close a bulletin


def number(data: bytes, start: int, size: int = 1) -> int:
    return int.from_bytes(data[start : start + size], "big")


def signed(data: bytes, start: int, size: int = 1) -> int:
    """GRIB's sign-and-magnitude integers."""
    value, sign = number(data, start, size), 1 << (8 * size - 1)
    return sign - value if value & sign else value


def damaged(path: str, offset: int, cause: str) -> InputError:
    return InputError(f"{path} is damaged at byte {offset}: {cause}. Download or copy it again.")


def messages(
    file: BinaryIO, path: str, say: Callable[[str], None] = lambda text: None
) -> Iterator[tuple[int, int, int]]:
    """(offset, length, edition) of each message. `say` hears of stray bytes between them."""
    size, position = file.seek(0, os.SEEK_END), 0

    def read(offset: int, length: int) -> bytes:
        file.seek(offset)
        return file.read(length)

    while position < size:
        head = read(position, 16)
        if not head.startswith(b"GRIB") or (head[7:8] > b"\x02" and TEXT.fullmatch(head)):
            ahead = read(position, LEADER_BYTES)
            start = MESSAGE_START.search(ahead)
            last = position + len(ahead) == size
            skipped = ahead[: start.start() if start else None if last else -7]
            if b"7777" in skipped and not TEXT.fullmatch(skipped):
                raise damaged(path, position, "a message has lost its start")
            if (
                last
                and not start
                and (skipped.endswith((b"GR", b"GRI")) or b"GRIB" in skipped[-7:])
            ):
                raise damaged(path, position, "the file is truncated in mid-message")
            if skipped.strip(b"\0"):
                say("Stray bytes between GRIB messages were skipped.")
            position += len(skipped)
            continue
        edition = number(head, 7)
        length = number(head, 8, 8) if edition == 2 else _length_1(read, position)
        if len(head) < 16 or position + length > size:
            raise damaged(path, position, "the file is truncated in mid-message")
        if edition not in (1, 2) or length < 20 or read(position + length - 4, 4) != b"7777":
            raise damaged(path, position, "the message does not end where its header says")
        yield position, length, edition
        position += length


def _length_1(read: Fetch, offset: int) -> int:
    """Past 8 MB, ECMWF counts in units of 120 bytes, and the data section gives the excess."""
    length = number(read(offset + 4, 3), 0, 3)
    if length < 1 << 23:
        return length
    flags, position = number(read(offset + 15, 1), 0), offset + 8
    for present in (True, flags & 0x80, flags & 0x40):
        position += number(read(position, 3), 0, 3) if present else 0
    excess = number(read(position, 3), 0, 3)
    return (length - (1 << 23)) * 120 - excess + 4 if excess < 120 else length


def fields(fetch: Fetch, length: int, path: str, offset: int) -> list[Sections]:
    """The sections of each field in a GRIB2 message. A later field reuses what it omits."""
    found: list[Sections] = []
    current: Sections = {}
    position, section, bitmap = 16, 0, None
    while position < length - 4:
        size, section, flag = SECTION_HEAD.unpack(fetch(position, 6).ljust(6))
        if not LEAST_BYTES.get(section, length) <= size <= length - 4 - position:
            raise damaged(path, offset + position, "a section has an impossible length")
        current[section] = (position, size)
        if section == 6 and flag == 0:
            bitmap = current[6]
        elif section == 6 and flag == 254 and bitmap:
            current[6] = bitmap
        elif section == 7:
            if not current.keys() >= {1, 3, 4, 5, 6}:
                raise damaged(path, offset + position, "a section is missing")
            found.append(dict(current))
        position += size
    if not found or section != 7:
        raise damaged(path, offset, "a section is missing")
    return found


def assemble(fetch: Fetch, sections: Sections) -> bytes:
    """A GRIB2 message that holds one field."""
    parts = [fetch(*sections[key]) for key in sorted(sections)]
    length = 20 + sum(map(len, parts))
    return b"".join([fetch(0, 8), length.to_bytes(8, "big"), *parts, b"7777"])


def single_field(message: bytes, part: int, path: str) -> bytes:
    """Field number `part` of a message, as a message of its own."""

    def fetch(start: int, length: int) -> bytes:
        return message[start : start + length]

    if message[7] == 1:
        return message
    found = fields(fetch, len(message), path, 0)
    return message if len(found) == 1 else assemble(fetch, found[part])


@cache
def library() -> Any:
    """ecCodes, told to keep quiet: its failures are reported as exceptions instead."""
    import eccodes

    sink = open(os.devnull, "w")  # noqa: SIM115  (open for the life of the process)
    atexit.register(sink.close)
    eccodes.codes_context_set_logging(sink)
    return eccodes


@contextmanager
def opened(message: bytes, path: str) -> Iterator[Any]:
    """An ecCodes handle on one message."""
    eccodes, handle = library(), None
    try:
        handle = eccodes.codes_new_from_message(message)
        yield handle
    except eccodes.CodesInternalError as error:
        raise InputError(
            f"{path} has a message that ecCodes cannot decode ({error}). "
            "Download it again, or convert it with wgrib2."
        ) from error
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


def keys_of(handle: Any) -> Callable[[str], Any]:
    """A look-up of ecCodes keys that gives None for one that is not defined."""
    eccodes = library()
    return lambda k: eccodes.codes_get(handle, k) if eccodes.codes_is_defined(handle, k) else None
