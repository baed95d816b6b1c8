"""Every HTTP request: timeouts, bounded retries, byte ranges, and failures by name."""

from __future__ import annotations

import math
import os
import re
import ssl
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from gridmos.core.errors import AbsentInput, GridmosError, InputError, Outage, warn
from gridmos.core.version import __version__
from gridmos.runtime import clock, outages
from gridmos.runtime.parallel import progress

T = TypeVar("T")
TRIES = outages.DOWN.tries
SHUN_SECONDS = 300  # for so long, a mirror that has failed is asked last
LONGEST_WAIT = 300  # a longer Retry-After ends the run
TIMEOUTS = (15, 120)  # seconds to connect, and of silence
BLOCK = 1 << 16
_CUT = (
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    requests.exceptions.ContentDecodingError,
)
_threads = threading.local()
_failed: dict[str, float] = {}  # by host, when it last did


class NotFound(AbsentInput):
    """The server has no such file."""


class Refused(Outage):
    """The server denies access. Some say so of every name that they lack."""


class Incomplete(Exception):
    """Raised by the reader of an answer that ended early, to have it asked for again."""


class _Passing(Exception):
    """A fault that may pass. `asked` is the wait that the server asks for."""

    def __init__(self, cause: str, asked: float = 0.0, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.asked, self.refused = asked, refused


@dataclass(frozen=True)
class Mirrors:
    """The roots that hold the same files, best first, and how often a request is tried."""

    roots: tuple[str, ...] = ()
    tries: int = TRIES
    refusals: int = outages.REFUSED.tries

    def addresses(self, url: str) -> list[str]:
        """`url`, which lies under the first root, under each."""
        return [root + url.removeprefix(self.roots[0]) for root in self.roots] or [url]


ONE_SERVER = Mirrors()
GUESS = Mirrors(refusals=1)  # for a name that may well not exist


def request(
    url: str,
    read: Callable[[Any], T],
    *,
    byte_range: str | None = None,
    mirrors: Mirrors = ONE_SERVER,
) -> T:
    """GET `url` and give `read` the answer. A passing fault, there or in `read`, is retried.

    A try goes through the mirrors in turn. A file is absent only if no mirror is left that might
    have it, since each gets a run at its own time.
    """
    left, tries = mirrors.addresses(url), 0
    lasting: dict[str, GridmosError] = {}
    while True:
        tries += 1
        passing: dict[str, _Passing] = {}
        for address in sorted(left, key=_has_just_failed):
            try:
                return _once(address, read, byte_range)
            except _Passing as fault:
                passing[address], _failed[urlsplit(address).netloc] = fault, clock.now()
            except GridmosError as error:
                lasting[address] = error
        if not passing:
            raise next(lasting[address] for address in mirrors.addresses(url))
        left = [address for address in left if address in passing]
        cause, asked = str(passing[left[0]]), min(fault.asked for fault in passing.values())
        refused = all(fault.refused for fault in passing.values())
        if asked > LONGEST_WAIT:
            cause += f", and asks for a wait of {asked:.0f} s"
        if tries >= (mirrors.refusals if refused else mirrors.tries) or asked > LONGEST_WAIT:
            break
        outages.pause(tries, f"{urlsplit(left[0]).netloc}: {cause}", least=asked)
    others = " No other mirror gave it." if len(mirrors.roots) > 1 else ""
    if refused:
        raise Refused(f"{left[0]} was refused: {cause}.{others} {outages.REFUSED.remedy}")
    raise Outage(
        f"{left[0]} could not be fetched in {tries} {'try' if tries == 1 else 'tries'}: {cause}."
        f"{others} Check the network, or run the same command later: what was fetched is in the "
        "cache."
    )


def _once(url: str, read: Callable[[Any], T], byte_range: str | None) -> T:
    headers = {"Range": f"bytes={byte_range}", "Accept-Encoding": "identity"} if byte_range else {}
    try:
        with _session().get(url, headers=headers, stream=True, timeout=TIMEOUTS) as answer:
            _refuse_failure(answer, url, ranged=bool(byte_range))
            return read(answer)
    except (*_CUT, Incomplete) as error:
        if _is_bad_certificate(error):
            raise Outage(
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
            raise Outage(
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


def describe(url: str, mirrors: Mirrors = ONE_SERVER) -> tuple[str, str]:
    """A file's size and version as the server states them; either may be empty.

    It asks for one byte, because a signed URL allows GET but not HEAD.
    """

    def read(answer: Any) -> tuple[str, str]:
        said = answer.headers
        size = said.get("Content-Range", "").partition("/")[2] or said.get("Content-Length", "")
        return size, said.get("ETag") or said.get("Last-Modified", "")

    return request(url, read, byte_range="0-0", mirrors=mirrors)


def first_present(guesses: Sequence[str]) -> str | None:
    """The first of some URLs that exists. A bucket may refuse the names that it lacks, so a
    refusal is an outage only if none of the others is given."""

    def look() -> str | None:
        refusal = None
        for url in guesses:
            try:
                describe(url, GUESS)
            except Refused as error:
                refusal = error
            except InputError:
                continue
            else:
                return url
        if refusal:
            raise Refused(refusal.args[0], tries=outages.REFUSED.tries)
        return None

    return outages.retried(look)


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
    kind, said = outages.kind_of_status(status), f"the server answered {status} {answer.reason}"
    if kind is outages.DOWN:
        raise _Passing(said, retry_after(answer.headers.get("Retry-After", ""), clock.now()))
    words = " ".join(next(answer.iter_content(200), b"").decode(errors="replace").split())
    if kind is outages.REFUSED:
        raise _Passing(f"{said} {words!r}", refused=True)
    raise InputError(f"{url} was refused: {said} {words!r}. Check the address.")


def _session() -> Any:
    """One for each thread, so that connections are reused and never shared, even by a fork."""
    if getattr(_threads, "process", None) != os.getpid():
        _threads.process, _threads.session = os.getpid(), requests.Session()
        _threads.session.headers["User-Agent"] = f"gridmos/{__version__}"
    return _threads.session
