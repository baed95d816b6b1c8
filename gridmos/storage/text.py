"""The bytes and text of a local file or URL: unpacked, decoded, and within the size limits."""

from __future__ import annotations

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain

from gridmos.core import limits
from gridmos.core.errors import AbsentInput, InputError, note, warn
from gridmos.storage.files import PathLike, locate

GZIP = b"\x1f\x8b"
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
    return "".join(whole_lines(read_blocks(path, max_bytes=max_bytes), where=str(path)))


def read_bytes(path: PathLike) -> bytes:
    """The whole of a file, unpacked if its content is gzip."""
    return b"".join(read_blocks(path))


def read_start(path: PathLike, size: int) -> bytes:
    """At most the first `size` unpacked bytes of a file."""
    with closing(read_blocks(path, size=size)) as blocks:
        return next(blocks, b"")


def refuse_size(size: int, where: str, most: int | None = None) -> None:
    """Stop if a file's unpacked `size` is over `most` bytes, or the general limit."""
    most = limits.UNPACKED_BYTES if most is None else most
    if size > most:
        raise InputError(
            f"{where} holds more than the limit of {most:,} bytes, unpacked. "
            "Check that it is the right file, or split it."
        )


def read_blocks(
    path: PathLike, *, size: int = _BLOCK, max_bytes: int | None = None
) -> Generator[bytes, None, None]:
    """A file's unpacked bytes, `size` at a time. It stops at the block that passes a limit."""
    system, inner = locate(path)
    try:
        with system.open(inner, "rb") as file:
            packed = file.read(2) == GZIP
        with system.open(inner, "rb") as file:  # Not every server allows a seek back.
            stream, total = gzip.GzipFile(fileobj=file) if packed else file, 0
            while block := stream.read(size):
                refuse_size(total := total + len(block), str(path), max_bytes)
                if total > max(limits.PACKING_FREE_BYTES, limits.PACKING_RATIO * file.tell()):
                    raise InputError(
                        f"{path} unpacks to more than the limit of {limits.PACKING_RATIO} times "
                        "its size, as no real table does. Check that it is the right file."
                    )
                yield block
    except (FileNotFoundError, NotADirectoryError) as error:
        raise AbsentInput(f"{path} does not exist. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Give the name of a file.") from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error}). Check your access to it.") from error


def decode(content: bytes, *, where: str) -> str:
    """Decode Unicode or Windows-1252, and normalise line ends, spaces and accents."""
    return "".join(whole_lines([content], where=where))


def whole_lines(blocks: Iterable[bytes], *, where: str) -> Iterator[str]:
    """As `decode`, in pieces that end where a line does. Too long a line is refused when met."""
    ready, rest, line = "", "", 1
    for piece in _decoded(blocks, where):
        if "\0" in piece:
            raise InputError(f"{where} is not a text file. Check that it is the right file.")
        text = rest + piece
        end = max(len(text.rstrip("\r")), len(text) - 2)  # a line feed may yet follow
        lines, held = unify_lines(text[:end]), text[end:]
        _refuse_long_lines(lines, where, line)
        lines, ending, rest = lines.rpartition("\n")
        rest += held
        if ending:
            line += lines.count("\n") + 1
            if ready:  # one behind, so that a last line with no ending joins those before it
                yield _normal(ready)
            ready = lines + ending
    yield _normal(ready + unify_lines(rest).rstrip("\x1a"))


def _decoded(blocks: Iterable[bytes], where: str) -> Iterator[str]:
    blocks = iter(blocks)
    encoding = encoding_of(first := next(blocks, b""))
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    decoder, noted = codecs.getincrementaldecoder(encoding)(errors), False
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            raise InputError(f"{where} is not valid {encoding}. Save it again as UTF-8.") from error
        if not text.isascii() and "\0" not in text:
            # Western accents come one at a time. Other scripts come in runs.
            say = warn if re.search("[\udc81-\udc90]|[\udc80-\udcff][^\0-\x7f]", text) else note
            text, count = re.subn("[\udc80-\udcff]", _windows_1252, text)
            if count and not noted:
                say(f"{where} is not UTF-8, and was read as Windows-1252, which may spoil names.")
                noted = True
        yield text


def _normal(text: str) -> str:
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


def _refuse_long_lines(text: str, where: str, first_line: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        end = text.rfind("\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = text.count("\n", 0, start) + first_line
            raise InputError(
                f"{where}, line {line} is longer than the limit of {limits.LINE_BYTES:,} "
                "characters. Check that it is the right file."
            )
        start = end + 1
