"""Messages are written with the command line's flags. In Python they name keywords instead."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flags = ContextVar("flags", default=False)
# The keywords that are not spelt like their flags, and those that take True. A test compares
# both with the table of commands.
RENAMED = {
    "column": "columns",
    "network": "networks",
    "predictor": "predictors",
    "set": "variables",
    "with": "blend",
}
SWITCHES = frozenset(
    "allow_gaps append below_ground direction_difference dry_run ensemble gust inflate loop "  # noqa: SIM905
    "outside_domain overwrite reset separate_speed smooth_field".split()
)
# What follows a flag is its value, unless it is one of the small words of a sentence.
_PROSE = (
    "a|and|are|as|at|but|can|cannot|does|for|has|if|in|is|need|on|or|out|that|to|was|with"
    "|changes|chooses|gives|keeps|leaves|names|needs|picks|says|starts"
)
_FLAG = re.compile(
    r"(?<![\w-])--([a-z][a-z-]*[a-z])"
    rf"""(?: (?!(?:{_PROSE})\b|--|\()('[^']*'|"[^"]*"|\S*[^\s.,;:)]))?"""
)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Leave messages as written: on the command line, and in a task that hands them back."""
    token = _flags.set(True)
    try:
        yield
    finally:
        _flags.reset(token)


def spoken(message: str) -> str:
    """A message in the caller's terms.

    >>> spoken("Give --terrain FILE or --method local, or pass --allow-gaps.")
    "Give terrain=FILE or method='local', or pass allow_gaps=True."
    """
    if _flags.get():
        return message
    # A flag that is repeated with KEY=VALUE is one dictionary.
    return re.sub(r"(?<=')\} columns=\{", ", ", _FLAG.sub(_as_keyword, message))


def _as_keyword(match: re.Match[str]) -> str:
    name, value = match[1].replace("-", "_"), match[2]
    keyword = RENAMED.get(name, name)
    if name in SWITCHES:
        return f"{keyword}=True" + (f" {value}" if value else "")
    if not value:
        return keyword
    if re.fullmatch(r"-?[\d.]+|[A-Z|]+", value) and value != "UTC":
        return f"{keyword}={value}"
    key, equals, rest = value.strip("'\"").partition("=")
    return f"{keyword}={ {key: rest.strip(chr(34) + chr(39))} if equals else key!r}"
