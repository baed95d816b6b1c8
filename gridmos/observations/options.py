"""What the user says of how files are to be read, and how that reaches every command."""

from __future__ import annotations

import functools
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, ParamSpec, TypedDict, TypeVar, cast

from gridmos.core.errors import InputError, suggestion
from gridmos.core.units import angle_factor, scaled_factor
from gridmos.observations.reports import PLAIN
from gridmos.storage.files import PathLike
from gridmos.storage.text import check_encoding
from gridmos.tables.times import check_time_options

REPORT_ROLES = ("time", "speed", "direction", "gust", "u", "v", "pressure", "metar", *PLAIN)
PLACE_ROLES = ("lat", "lon", "elevation", "name", "region")
ROLES = ("station", *REPORT_ROLES, *PLACE_ROLES)


class _AnyReading(TypedDict, total=False):
    columns: Mapping[str, str | Sequence[str]] | Sequence[str] | None
    missing: str | float | Sequence[str | float] | None
    layout: PathLike | Sequence[PathLike] | None
    speed_units: str | None
    direction_units: str | None
    elevation_units: str | None
    date_order: str | None
    month: str | None
    encoding: str | None


class MapReading(_AnyReading, total=False):
    """`Reading`, for a map, which has `units` and a `timezone` of its own."""

    station: str | None


class PlotReading(_AnyReading, total=False):
    """`Reading`, for a picture that has `units` and a `station` of its own."""

    timezone: str | None


class StationReading(PlotReading, total=False):
    """`Reading`, for a function that has a `station` of its own."""

    units: str | None


class Reading(StationReading, total=False):
    """The keywords of every function that takes observations or a station list.

    `read_observations` and `read_stations` describe them.
    """

    station: str | None


@dataclass(frozen=True)
class Options:
    """`Reading`, checked. It is `shared` where it may be meant for another file of the command."""

    columns: dict[str, list[str]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    layout: tuple[str, ...] = ()
    units: str | None = None
    direction_units: str | None = None
    elevation_units: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    month: str | None = None
    encoding: str | None = None
    station: str | None = None
    shared: bool = False
    # Where `several` files are read together, an option is for those that leave the matter open.
    several: bool = False
    heeded: set[str] = field(default_factory=set)  # the options and roles that some file used
    unheeded: dict[str, list[str]] = field(default_factory=dict)  # why others did not
    insisted: frozenset[str] = frozenset()  # options that outrank every header, as none used them


_of_command: ContextVar[dict[str, Any] | None] = ContextVar("reading", default=None)
P = ParamSpec("P")
R = TypeVar("R")


def takes_reading(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function take the `Reading` keywords, for every file that is read while it runs.

    They are taken out of its `**` keywords. One that it names itself, as `units` in a plot, stays.
    """
    keys = Reading.__annotations__.keys() - inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        given = {key: kwargs.pop(key) for key in keys & kwargs.keys()}
        token = _of_command.set((_of_command.get() or {}) | given)
        try:
            options_of({})  # a bad value is refused before any work
            return function(*args, **kwargs)
        finally:
            _of_command.reset(token)

    return call


def options_of(reading: Mapping[str, Any]) -> Options:
    """Check the keywords, after adding those of the command that is running."""
    if unknown := sorted(reading.keys() - Reading.__annotations__.keys()):
        hint = suggestion(unknown[0], Reading.__annotations__)
        raise TypeError(f"Unexpected keyword argument '{unknown[0]}'. {hint}")
    of_command = _of_command.get()
    pairs = (*(of_command or {}).items(), *reading.items())
    given = {key: value for key, value in pairs if value is not None}
    if "speed_units" in given:
        given["units"] = given.pop("speed_units")
    options = Options(
        columns=_columns(given.pop("columns", ())),
        missing=_texts(given.pop("missing", ())),
        layout=_texts(given.pop("layout", ())),
        shared=of_command is not None,
        **cast("Any", {key: str(value) for key, value in given.items()}),
    )
    check_time_options(options.date_order, options.timezone)
    if options.units is not None:
        scaled_factor(options.units, "m s-1", where="--units")
    if options.direction_units is not None:
        angle_factor(options.direction_units, where="--direction-units")
    if options.elevation_units is not None:
        scaled_factor(options.elevation_units, "m", where="--elevation-units")
    if options.month is not None:
        first_of_month(options.month)
    if options.encoding is not None:
        check_encoding(options.encoding)
    return options


def first_of_month(month: str) -> datetime:
    """The first day of a month written as 2019-07."""
    if not (match := re.fullmatch(r"((?:19|20)\d\d)-(0?[1-9]|1[0-2])", month)):
        raise InputError(f"--month '{month}' is not a month. Write it as 2019-07.")
    return datetime(int(match[1]), int(match[2]), 1)


def _texts(given: Any) -> tuple[str, ...]:
    one = isinstance(given, str | int | float | os.PathLike)
    return tuple(str(item).strip() for item in ([given] if one else given))


def _columns(given: Any) -> dict[str, list[str]]:
    if isinstance(given, Mapping):
        given = [f"{role}={name}" for role, names in given.items() for name in _texts(names or "")]
    columns: dict[str, list[str]] = {}
    for text in _texts(given):
        role, equals, header = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"'{text}' names no role. Write it as --column speed=HEADER.")
        if role.lower() not in ROLES:
            raise InputError(f"'{role}' is not a role of --column. {suggestion(role, ROLES)}")
        columns.setdefault(role.lower(), []).append(header)
    return columns
