"""How gridmos speaks: errors, warnings and notes."""

from __future__ import annotations

import difflib
import importlib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import NamedTuple

from gridmos.core.keywords import spoken

log = logging.getLogger("gridmos")
_quiet = ContextVar("quiet", default=0)  # 1 holds back notes, and 2 warnings too
_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)


class GridmosError(Exception):
    """A failure that is not the input's fault, such as a server that stays down. Exit status 1."""

    def __str__(self) -> str:
        return spoken(super().__str__())


class InputError(GridmosError, ValueError):
    """Bad input or usage. The message names the file, the cause and the remedy. Exit status 2."""


class AbsentInput(InputError):
    """An input, or the run that is wanted of it, is not there; it may only be late."""


class Outage(GridmosError):
    """A disk, a network or a server failed, or refused access. It is never a gap, and never a
    reason to discard work. `tries` is how many tries in all it is still worth."""

    def __init__(self, message: str, tries: int = 1) -> None:
        super().__init__(message)
        self.tries = tries


class GridmosWarning(UserWarning):
    """The run went on, but the result may not be what was expected."""


def warn(message: str) -> None:
    """Tell the user of something that may make the result other than they expect."""
    if _quiet.get() < 2 and not _hold(warn, message):
        warnings.warn(spoken(message), GridmosWarning, stacklevel=3)


def note(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    if not _quiet.get() and not _hold(note, message):
        log.info(spoken(message))


class Held(NamedTuple):
    """A note or a warning that has not been said yet, and the function that says it."""

    say: Callable[[str], None]
    text: str


@contextmanager
def holding() -> Iterator[list[Held]]:
    """Gather the block's notes and warnings in a list, for the caller to say."""
    messages: list[Held] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def _hold(say: Callable[[str], None], message: str) -> bool:
    messages = _held.get()
    if messages is not None:
        messages.append(Held(say, message))
    return messages is not None


@contextmanager
def quietly(quiet: bool = True, *, warnings: bool = False) -> Iterator[None]:
    """Hold back the notes of a step that is repeated, and if asked its `warnings` too."""
    token = _quiet.set(max(_quiet.get(), quiet + warnings))
    try:
        yield
    finally:
        _quiet.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message: ``a, b and 3 more``."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) + rest) or "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from {listing(names, 30)}."


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In the gridmos folder, run: pip install ".[{extra}]"'
        ) from error
