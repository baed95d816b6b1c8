"""Every HTTP request: timeouts, bounded retries, byte ranges, and failures by name."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from gridmos.core.errors import GridmosError, InputError, log, warn
from gridmos.core.version import __version__
from gridmos.runtime import clock

T = TypeVar("T")
WAITS = (1, 2, 4, 8, 16)  # seconds before each retry
LONGEST_WAIT = 300  # a longer Retry-After ends the run
TIMEOUTS = (15, 120)  # seconds to connect, and of silence
RETRIED = (408, 429, 500, 502, 503, 504)
BLOCK = 1 << 16
_CUT = (
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    requests.exceptions.ContentDecodingError,
)
_threads = threading.local()


class NotFound(InputError):
    """The server has no such file."""


class Incomplete(Exception):
    """Raised by the reader of an answer that ended early, to have it asked for again."""


def request(url: str, read: Callable[[Any], T], *, byte_range: str | None = None) -> T:
    """GET `url` and give `read` the answer. A passing fault, there or in `read`, is retried."""
    headers = {"Range": f"bytes={byte_range}", "Accept-Encoding": "identity"} if byte_range else {}
    for tries, pause in enumerate((*WAITS, None), 1):
        asked = 0.0
        try:
            with _session().get(url, headers=headers, stream=True, timeout=TIMEOUTS) as answer:
                if answer.status_code not in RETRIED:
                    _refuse_failure(answer, url, ranged=bool(byte_range))
                    return read(answer)
                cause = f"the server answered {answer.status_code} {answer.reason}"
                asked = retry_after(answer.headers.get("Retry-After", ""), clock.now())
        except requests.exceptions.SSLError as error:
            raise GridmosError(
                f"{url}: no secure connection could be made ({error}). Check the address, and "
                "the certificates that REQUESTS_CA_BUNDLE names."
            ) from error
        except (*_CUT, Incomplete) as error:
            cause = f"the connection failed or was cut ({type(error).__name__})"
        except requests.RequestException as error:
            raise InputError(f"{url} cannot be requested ({error}). Check the address.") from error
        if asked > LONGEST_WAIT:
            cause += f", and asks for a wait of {asked:.0f} s"
        if pause is None or asked > LONGEST_WAIT:
            break
        log.debug("%s: %s; try %d follows in %g s", url, cause, tries + 1, max(pause, asked))
        clock.sleep(max(pause, asked))
    raise GridmosError(
        f"{url} could not be fetched in {tries} {'try' if tries == 1 else 'tries'}: {cause}. "
        "Check the network, or run the same command later: what was fetched is in the cache."
    )


def retry_after(header: str, now: float) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date; else 0."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return max(parsedate_to_datetime(header).timestamp() - now, 0.0)
    except ValueError:
        return 0.0


def get(url: str) -> bytes:
    return request(url, lambda answer: bytes(answer.content))


def get_range(url: str, start: int, length: int | None) -> bytes:
    """`length` bytes from `start`, or all the rest. Fewer come back only if the file ends first."""

    def read(answer: Any) -> bytes:
        if answer.status_code == 416:
            return b""
        if answer.status_code != 206:
            warn(
                f"{urlsplit(url).netloc} ignores byte ranges, so each field is cut from a "
                "download of the file's start. That is right but slow: use another mirror."
            )
            return _cut(answer, start, length)
        said = answer.headers.get("Content-Range", "")
        sent = re.fullmatch(r"bytes (\d+)-(\d+)/(?:\d+|\*)", said)
        if not sent or int(sent[1]) != start:
            raise GridmosError(
                f"{url} was asked for the bytes from {start}, and sent the range '{said}'. "
                "Use another mirror."
            )
        content = bytes(answer.content)
        if len(content) < int(sent[2]) - start + 1:
            raise Incomplete
        return content[:length]

    return request(url, read, byte_range=f"{start}-{start + length - 1 if length else ''}")


def download(url: str, to: Path) -> None:
    def save(answer: Any) -> None:
        with to.open("wb") as file:
            file.writelines(answer.iter_content(BLOCK))

    request(url, save)


def describe(url: str) -> tuple[str, str]:
    """A file's size and version as the server states them; either may be empty.

    It asks for one byte, because a signed URL allows GET but not HEAD.
    """

    def read(answer: Any) -> tuple[str, str]:
        said = answer.headers
        size = said.get("Content-Range", "").partition("/")[2] or said.get("Content-Length", "")
        return size, said.get("ETag") or said.get("Last-Modified", "")

    return request(url, read, byte_range="0-0")


def _cut(answer: Any, start: int, length: int | None) -> bytes:
    """A range, from an answer that holds the whole file."""
    kept, seen = bytearray(), 0
    for block in answer.iter_content(BLOCK):
        kept += block[max(start - seen, 0) :]
        seen += len(block)
        if length and len(kept) >= length:
            break
    return bytes(kept[:length])


def _refuse_failure(answer: Any, url: str, *, ranged: bool) -> None:
    status = answer.status_code
    if status in (200, 206) or (ranged and status == 416):
        return
    if status in (404, 410):
        raise NotFound(f"{url} does not exist (the server answered {status}). Check the address.")
    words = " ".join(next(answer.iter_content(200), b"").decode(errors="replace").split())
    said = f"{url} was refused: the server answered {status} {answer.reason} {words!r}."
    if 400 <= status < 500:
        raise InputError(f"{said} Check the address, and your access to it.")
    raise GridmosError(f"{said} Try later, or use another mirror.")


def _session() -> Any:
    """One for each thread, so that connections are reused and never shared, even by a fork."""
    if getattr(_threads, "process", None) != os.getpid():
        _threads.process, _threads.session = os.getpid(), requests.Session()
        _threads.session.headers["User-Agent"] = f"gridmos/{__version__}"
    return _threads.session
