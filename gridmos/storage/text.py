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
from gridmos.runtime.outages import reaching
from gridmos.storage.files import PathLike, locate

GZIP = b"\x1f\x8b"
ENCODING_ADVICE = (
    "For observations or a station list, pass --encoding NAME, such as cp932 (Japanese), gbk "
    "(Chinese), cp949 (Korean) or cp1251 (Cyrillic). Or save it as UTF-8."
)
_BLOCK = 2**22
# Bytes that are not UTF-8, as Python escapes them. Western accents come one at a time, and other
# scripts in runs, though Portuguese has a pair that begins with a cedilla.
_STRAY = "[\udc80-\udcff]"
_OTHER_SCRIPT = f"[\udc81-\udc90]|(?![\udcc7\udce7]){_STRAY}[^\0-\x7f]"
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
        with reaching(path), system.open(inner, "rb") as file:
            packed = file.read(2) == GZIP
        # It is opened again, since not every server allows a seek back.
        with reaching(path), system.open(inner, "rb") as file:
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
        raise InputError(f"{path} cannot be read ({error}). Check the path.") from error


def decode(content: bytes, *, where: str) -> str:
    """Decode Unicode or Windows-1252, and normalise line ends, spaces and accents."""
    return "".join(whole_lines([content], where=where))


def whole_lines(
    blocks: Iterable[bytes], *, where: str, encoding: str | None = None
) -> Iterator[str]:
    """As `decode`, in pieces that end where a line does. Too long a line is refused when met.

    `encoding` is that of text which does not show itself to be Unicode.
    """
    ready, rest, line = "", "", 1
    for piece in _decoded(blocks, where, encoding):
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


def _decoded(blocks: Iterable[bytes], where: str, given: str | None) -> Iterator[str]:
    blocks = iter(blocks)
    first = next(blocks, b"")
    if given and not _shows_unicode(first):
        encoding, errors, remedy = given, "strict", "Name another with --encoding NAME."
    else:
        encoding, remedy = encoding_of(first), "Save it again as UTF-8."
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    decoder, noted = codecs.getincrementaldecoder(encoding)(errors), False
    for block in chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            raise InputError(f"{where} is not valid {encoding}. {remedy}") from error
        if not text.isascii() and "\0" not in text and re.search(_STRAY, text):
            said = f"{where} is not UTF-8, and was read as Windows-1252, which may spoil names."
            if not noted and re.search(_OTHER_SCRIPT, text):
                warn(f"{said} {ENCODING_ADVICE}")
            elif not noted:
                note(said)
            text, noted = re.sub(_STRAY, _windows_1252, text), True
        yield text


def _shows_unicode(start: bytes) -> bool:
    """Whether the start of a file has a byte-order mark, or letters that are valid as UTF-8."""
    if encoding_of(start) != "utf-8":
        return True
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(start).isascii()
    except UnicodeDecodeError:
        return False


def is_other_script(start: bytes) -> bool:
    """Whether the start of a file looks like neither Unicode nor Windows-1252."""
    text = start.decode(errors="surrogateescape")
    return not _shows_unicode(start) and bool(re.search(_OTHER_SCRIPT, text))


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError) as error:
        raise InputError(
            f"--encoding '{name}' is not known. Give a name such as cp932, gbk or iso-8859-2."
        ) from error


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
