"""Every HTTP request: timeouts, bounded retries, byte ranges, and failures by name."""

from __future__ import annotations

import math
import os
import random
import re
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from gridmos.core.errors import AbsentInput, GridmosError, InputError, note, warn
from gridmos.core.version import __version__
from gridmos.runtime import clock
from gridmos.runtime.parallel import progress

T = TypeVar("T")
TRIES = 6
LONGEST_PAUSE, NOTABLE_PAUSE = 60, 8  # seconds between tries, which double from 1
JITTER = 1.5  # a pause is up to this many times as long
SHUN_SECONDS = 300  # for so long, a mirror that has failed is asked last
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
_random = random.SystemRandom()  # forked workers would share any other's state
_failed: dict[str, float] = {}  # by host, when it last did


class NotFound(AbsentInput):
    """The server has no such file."""


class Incomplete(Exception):
    """Raised by the reader of an answer that ended early, to have it asked for again."""


class _Passing(Exception):
    """A fault that may pass. `asked` is the wait that the server asks for."""

    def __init__(self, cause: str, asked: float = 0.0) -> None:
        super().__init__(cause)
        self.asked = asked


@dataclass(frozen=True)
class Mirrors:
    """The roots that hold the same files, best first, and how often a request is tried."""

    roots: tuple[str, ...] = ()
    tries: int = TRIES

    def addresses(self, url: str) -> list[str]:
        """`url`, which lies under the first root, under each."""
        return [root + url.removeprefix(self.roots[0]) for root in self.roots] or [url]


ONE_SERVER = Mirrors()


def request(
    url: str,
    read: Callable[[Any], T],
    *,
    byte_range: str | None = None,
    mirrors: Mirrors = ONE_SERVER,
) -> T:
    """GET `url` and give `read` the answer. A passing fault, there or in `read`, is retried.

    A try goes through the mirrors in turn. Only the best one's word counts that a file does not
    exist, since the others may keep fewer runs.
    """
    left, cause = mirrors.addresses(url), ""
    for tries in range(1, mirrors.tries + 1):
        passing: dict[str, _Passing] = {}
        lasting: dict[str, GridmosError] = {}
        for address in sorted(left, key=_has_just_failed):
            try:
                return _once(address, read, byte_range)
            except _Passing as fault:
                passing[address], _failed[urlsplit(address).netloc] = fault, clock.now()
            except GridmosError as error:
                lasting[address] = error
        if isinstance(lasting.get(url), NotFound) or not passing:
            raise lasting[next(address for address in left if address in lasting)]
        left = [address for address in left if address in passing]
        cause, asked = str(passing[left[0]]), min(fault.asked for fault in passing.values())
        if asked > LONGEST_WAIT:
            cause += f", and asks for a wait of {asked:.0f} s"
        if tries == mirrors.tries or asked > LONGEST_WAIT:
            break
        # At random, so that the requests which were turned away together do not return together
        pause = max(min(2 ** (tries - 1), LONGEST_PAUSE), asked) * _random.uniform(1, JITTER)
        if pause > NOTABLE_PAUSE:
            note(f"{urlsplit(left[0]).netloc}: {cause}. Waiting, to try again.")
        clock.sleep(pause)
    others = " No other mirror gave it." * (len(mirrors.roots) > 1)
    raise GridmosError(
        f"{left[0]} could not be fetched in {tries} {'try' if tries == 1 else 'tries'}: {cause}."
        f"{others} Check the network, or run the same command later: what was fetched is in the "
        "cache."
    )


def _once(url: str, read: Callable[[Any], T], byte_range: str | None) -> T:
    headers = {"Range": f"bytes={byte_range}", "Accept-Encoding": "identity"} if byte_range else {}
    try:
        with _session().get(url, headers=headers, stream=True, timeout=TIMEOUTS) as answer:
            if answer.status_code in RETRIED:
                asked = retry_after(answer.headers.get("Retry-After", ""), clock.now())
                raise _Passing(f"the server answered {answer.status_code} {answer.reason}", asked)
            _refuse_failure(answer, url, ranged=bool(byte_range))
            return read(answer)
    except (*_CUT, Incomplete) as error:
        if _is_bad_certificate(error):
            raise GridmosError(
                f"{url}: no secure connection could be made ({error}). Check the address, and "
                "the certificates that REQUESTS_CA_BUNDLE names."
            ) from error
        raise _Passing(f"the connection failed or was cut ({type(error).__name__})") from error
    except requests.RequestException as error:
        raise InputError(f"{url} cannot be requested ({error}). Check the address.") from error


def _is_bad_certificate(error: BaseException | None) -> bool:
    """requests raises its SSLError for a connection that was merely cut, too."""
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _has_just_failed(url: str) -> bool:
    return 0 <= clock.now() - _failed.get(urlsplit(url).netloc, -math.inf) < SHUN_SECONDS


def retry_after(header: str, now: float) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date; else 0."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return max(parsedate_to_datetime(header).timestamp() - now, 0.0)
    except ValueError:
        return 0.0


def get(url: str, mirrors: Mirrors = ONE_SERVER) -> bytes:
    return request(url, lambda answer: bytes(answer.content), mirrors=mirrors)


def get_range(url: str, start: int, length: int | None, mirrors: Mirrors = ONE_SERVER) -> bytes:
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

    wanted = f"{start}-{start + length - 1 if length else ''}"
    return request(url, read, byte_range=wanted, mirrors=mirrors)


def download(url: str, to: Path, *, size: int = 0) -> None:
    """If its `size` is given, progress is shown."""
    report, total = progress.get(), size // 10**6

    def save(answer: Any) -> None:
        done = 0
        with to.open("wb") as file:
            for block in answer.iter_content(BLOCK):
                file.write(block)
                while done <= min(file.tell() // 10**6, total) and total:
                    report("Fetching megabytes", done, total)
                    done += 1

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
