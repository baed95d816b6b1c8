"""Messages are written with the command line's flags. In Python they name keywords instead.

A message also holds the user's own paths and values, which must reach them unchanged. So only a
flag that some command has is put otherwise, only as a word of its own, and never within quotes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Option(Protocol):
    """What is needed of an entry in the table of commands."""

    @property
    def flag(self) -> str: ...
    @property
    def key(self) -> str: ...
    @property
    def metavar(self) -> str: ...
    @property
    def kind(self) -> type: ...


_as_written = ContextVar("as_written", default=False)
_tables: list[Callable[[], Iterable[Option]]] = []

# What follows a flag is its value, unless it is one of the small words of a sentence.
_PROSE = (
    "a|and|are|as|at|but|can|cannot|does|for|has|if|in|is|must|need|on|only|or|out|takes|that|to"
    "|was|with|would|changes|chooses|gives|keeps|leaves|names|needs|picks|says|starts"
)
_PIECE = r"""(?:'[^']*'|"[^"]*")"""
_QUOTED = rf"{_PIECE}+(?!\w)"
_END = r"(?=[.,;:)`]*(?:\s|$))"
_QUOTED_OR_FLAG = re.compile(
    rf"(?<!\w){_QUOTED}"
    r"|(?:(?<!\S)|(?<=\s[(`])|(?<=^[(`]))(?P<flag>--[a-z][a-z-]*)"
    rf"(?:(?P<gap>=| (?!(?:{_PROSE})\b|--|[(\[]))(?P<value>{_QUOTED}|\S*[^\s.,;:)`]))?{_END}"
)


def know_options(table: Callable[[], Iterable[Option]]) -> None:
    """Say where the commands' options are found. They are not asked for until a message has one."""
    _tables.append(table)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Leave messages as written: on the command line, and in a task that hands them back."""
    token = _as_written.set(True)
    try:
        yield
    finally:
        _as_written.reset(token)


def spoken(message: str) -> str:
    """A message in the caller's terms.

    >>> spoken("Give --terrain FILE or --method local, or pass --allow-gaps.")
    "Give terrain=FILE or method='local', or pass allow_gaps=True."
    >>> spoken("runs/--out/gfs.nc has no column '--units'.")
    "runs/--out/gfs.nc has no column '--units'."
    """
    if _as_written.get() or "--" not in message:
        return message
    # A flag that is repeated with KEY=VALUE is one dictionary.
    return re.sub(r"(?<=')\} columns=\{", ", ", _QUOTED_OR_FLAG.sub(_as_keyword, message))


def _as_keyword(match: re.Match[str]) -> str:
    flag, gap, value = match["flag"], match["gap"], match["value"]
    options = [one for table in _tables for one in table() if one.flag == flag]
    if not options:  # quoted text, or what only looks like a flag
        return match[0]
    spelt = flag.removeprefix("--").replace("-", "_")
    keyword = spelt if any(one.key == spelt for one in options) else options[0].key
    if all(one.kind is bool for one in options):
        return f"{keyword}=True" + (gap + value if value else "")
    return f"{keyword}={_in_python(value, options)}" if value else keyword


def _in_python(value: str, options: list[Option]) -> str:
    is_placeholder = value.isalpha() and any(value in one.metavar.split("|") for one in options)
    is_number = re.fullmatch(r"-?[\d.]+", value) and any(one.kind is not str for one in options)
    if is_placeholder or is_number:
        return value
    text = value
    if re.fullmatch(_QUOTED, value):  # as for a shell: 'it'"'"'s' is three pieces
        text = "".join(piece[1:-1] for piece in re.findall(_PIECE, value))
    key, equals, rest = text.partition("=")
    return repr({key: rest} if equals and "=" in options[0].metavar else text)
