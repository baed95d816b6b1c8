"""The one place that tells an outage from bad input, and says how long to keep trying.

An outage is a failure of a disk, a network or a server, or a refusal of access, which a token or
a ticket that has expired also gives. It says nothing about the file, so it must never become an
`InputError`: those leave gaps and discard work.

    try:
        with reaching(path):
            ...
    except (OSError, ValueError) as error:  # what is left is the file's own fault
        raise InputError(...) from error
"""

from __future__ import annotations

import errno
import os
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

from gridmos.core.errors import GridmosError, InputError, Outage, note
from gridmos.runtime import clock

T = TypeVar("T")
LONGEST_PAUSE, NOTABLE_PAUSE = 60, 8  # seconds between tries, which double from 1
JITTER = 1.5  # a pause is up to this many times as long
_random = random.SystemRandom()  # forked workers would share any other's state


@dataclass(frozen=True)
class Kind:
    """A kind of outage: how many tries it is worth, and what to do when they have failed."""

    tries: int
    remedy: str


DOWN = Kind(tries=6, remedy="Run the same command again when the disk or server is back.")
REFUSED = Kind(tries=3, remedy="Check your access to it, and run the same command again.")
FULL = Kind(tries=1, remedy="Free some space, and run the same command again.")

_ERRNO_NAMES = {
    DOWN: "EIO ESTALE EBUSY EAGAIN ETIMEDOUT EREMOTEIO ENOTCONN ESHUTDOWN ENODEV ENXIO EMFILE "
    "ENFILE ENETDOWN ENETUNREACH ENETRESET EHOSTDOWN EHOSTUNREACH ECONNRESET ECONNREFUSED "
    "ECONNABORTED",
    REFUSED: "EACCES EPERM EROFS EKEYEXPIRED",
    FULL: "ENOSPC EDQUOT EFBIG",
}
_ERRNOS = {
    getattr(errno, name): kind
    for kind, names in _ERRNO_NAMES.items()
    for name in names.split()
    if hasattr(errno, name)
}
# The netCDF library passes on a system error as a RuntimeError, with its text alone.
_TEXTS = {os.strerror(number): kind for number, kind in _ERRNOS.items()}
_ANSWERS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
_NETWORK_LIBRARIES = ("botocore", "aiobotocore", "aiohttp")


def kind_of_status(status: int) -> Kind | None:
    """The outage that a failed request's HTTP status stands for, or None if the status is an
    answer about what was asked for. 400 is none such: S3 gives it to an expired token.

    >>> kind_of_status(503) is DOWN, kind_of_status(400) is REFUSED, kind_of_status(404)
    (True, True, None)
    """
    if status in (404, 410, 412, 414, 416, 422):
        return None
    return DOWN if status in (408, 429) or status >= 500 else REFUSED


def kind_of(error: BaseException) -> Kind | None:
    """The outage that caused an error, or None if it is an answer about the file itself."""
    if isinstance(error, (*_ANSWERS, BrokenPipeError)):
        return None
    if isinstance(error, PermissionError):
        return REFUSED
    # The cause comes first: s3fs gives many of the server's answers one errno.
    if error.__cause__ is not None and _is_of_the_network(error.__cause__):
        error = error.__cause__
    if _is_of_the_network(error):
        return _kind_of_network_error(error)
    if isinstance(error, ConnectionError | TimeoutError):
        return DOWN
    if isinstance(error, OSError) and error.errno in _ERRNOS:
        return _ERRNOS[error.errno]
    if isinstance(error, RuntimeError) and str(error) in _TEXTS:
        return _TEXTS[str(error)]
    return None if error.__cause__ is None else kind_of(error.__cause__)


def _is_of_the_network(error: BaseException) -> bool:
    return type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES


def _kind_of_network_error(error: BaseException) -> Kind | None:
    """By name, since these libraries are optional."""
    name, answer = type(error).__name__, getattr(error, "response", None)
    if name == "ParamValidationError":  # such as a name that no bucket may have
        return None
    if not isinstance(answer, dict):
        return REFUSED if "Credential" in name or "Token" in name else DOWN
    return kind_of_status(answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 500))


def as_outage(error: BaseException, path: object = "") -> Outage | None:
    """The error as an `Outage` that names the file, or None if it is no outage."""
    if isinstance(error, Outage):
        return error
    if isinstance(error, GridmosError) and not isinstance(error, InputError):
        return None  # it has been told apart already
    kind = kind_of(error)
    if kind is None:
        return None
    while not isinstance(error, OSError) and error.__cause__ is not None:
        error = error.__cause__
    name = path or getattr(error, "filename", None) or "A file"
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return Outage(f"{name}: {cause.rstrip('.')}. {kind.remedy}", tries=kind.tries)


@contextmanager
def reaching(path: object = "") -> Iterator[None]:
    """Turn an outage in the block into an `Outage`. Every other error passes as it is."""
    try:
        yield
    except Outage:
        raise
    except Exception as error:
        outage = as_outage(error, path)
        if outage:
            raise outage from error
        raise


def retried(action: Callable[[], T], path: object = "") -> T:
    """Do `action`, which must be safe to repeat, and again after each outage while it may pass."""
    for tries in count(1):
        try:
            with reaching(path):
                return action()
        except Outage as outage:
            if tries >= outage.tries:
                outage.tries = 1  # so that no caller tries it all again
                raise
            pause(tries, str(outage).rpartition(". ")[0])
    raise AssertionError


def pause(tries: int, cause: str, least: float = 0.0) -> None:
    """Wait after so many failed tries."""
    # At random, so that the requests which were turned away together do not return together
    seconds = max(min(2 ** (tries - 1), LONGEST_PAUSE), least) * _random.uniform(1, JITTER)
    if seconds > NOTABLE_PAUSE:
        note(f"{cause}. Waiting, to try again.")
    clock.sleep(seconds)
