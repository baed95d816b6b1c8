"""The bytes and text of a local file or URL: unpacked, decoded, and within the size limits."""

from __future__ import annotations

import codecs
import gzip
import re
import unicodedata
import zlib

from gridmos.core import limits
from gridmos.core.errors import InputError, note
from gridmos.storage.files import PathLike, locate

_BLOCK = 2**22
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: PathLike, *, max_bytes: int | None = None) -> str:
    """The text of a file, gzipped or not, with every line ending as a line feed.

    `max_bytes` limits the unpacked size, and is `limits.UNPACKED_BYTES` by default.
    """
    return decode(read_bytes(path, max_bytes=max_bytes), where=str(path))


def read_bytes(path: PathLike, *, max_bytes: int | None = None) -> bytes:
    """The whole of a file, unpacked if its content is gzip."""
    most = limits.UNPACKED_BYTES if max_bytes is None else max_bytes
    content = read_start(path, most + 1)
    refuse_size(len(content), str(path), most)
    return content


def refuse_size(size: int, where: str, most: int | None = None) -> None:
    """Stop if a file's unpacked `size` is over `most` bytes, or the general limit."""
    most = limits.UNPACKED_BYTES if most is None else most
    if size > most:
        raise InputError(
            f"{where} holds more than the limit of {most:,} bytes, unpacked. "
            "Check that it is the right file, or split it."
        )


def read_start(path: PathLike, size: int) -> bytes:
    """At most the first `size` unpacked bytes of a file."""
    system, inner = locate(path)
    blocks = []
    try:
        with system.open(inner, "rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        with system.open(inner, "rb") as file:  # Not every server allows a seek back.
            stream = gzip.GzipFile(fileobj=file) if packed else file
            while size > 0 and (block := stream.read(min(size, _BLOCK))):
                blocks.append(block)
                size -= len(block)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Give the name of a file.") from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error}). Check your access to it.") from error
    return b"".join(blocks)


def decode(content: bytes, *, where: str) -> str:
    """Decode Unicode or Windows-1252, and normalise line ends, spaces and accents."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{where} is not valid {encoding} at byte {error.start}. Save it again as UTF-8."
            ) from error
        text = re.sub("[\udc80-\udcff]", _windows_1252, content.decode(errors="surrogateescape"))
        note(f"{where}: bytes that are not UTF-8 were read as Windows-1252")
    if "\0" in text:
        raise InputError(f"{where} is not a text file. Check that it is the right file.")
    text = unify_lines(text).rstrip("\x1a")
    _refuse_long_lines(text, where)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u00a0", " "))


def _windows_1252(byte: re.Match[str]) -> str:
    return byte[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def encoding_of(content: bytes) -> str:
    """The Unicode encoding that a byte-order mark, or the pattern of zero bytes, shows."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def unify_lines(text: str) -> str:
    """End lines with a line feed alone. Bulletins end theirs with two carriage returns as well."""
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _refuse_long_lines(text: str, where: str) -> None:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        end = text.rfind("\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{where}, line {line} is longer than the limit of {limits.LINE_BYTES:,} "
                "characters. Check that it is the right file."
            )
        start = end + 1
