"""Which runs and leads of an input to take, and how to read it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import TypedDict

import numpy as np

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import DAY, HOUR
from gridmos.storage.files import PathLike

Leads = str | float | Sequence[float]


class Select(TypedDict, total=False):
    """The keywords that every function takes for its model input."""

    source: PathLike | None  # a source catalog, by name or file
    init: str | date | None  # one run's start, or "latest"; also the date of an undated file
    period: str | None  # FROM/TO, of run starts
    leads: Leads | None  # hours, as numbers or as "0-48/3"
    cycles: Leads | None  # the UTC hours at which runs start
    members: Leads | None
    allow_gaps: bool  # go on past a missing or corrupt file


@dataclass(frozen=True)
class Selection:
    """`Select`, parsed. Times are seconds."""

    source: PathLike | None = None
    init: str | None = None
    period: tuple[int, int] | None = None  # of run starts; the end is not included
    leads: tuple[int, ...] | None = None
    members: tuple[int, ...] | None = None
    allow_gaps: bool = False
    cycles: tuple[int, ...] | None = None
    offsets: tuple[tuple[int, int], ...] = ((0, 0),)  # (lead, run): what a live source also gets
    variables: tuple[str, ...] = ()  # the user's own, to be indexed under these names
    only: tuple[tuple[int, int], ...] = ()  # (run, lead): if any, all that a live source offers
    remembers_dates: bool = False  # so that files outside the period need not be opened again

    @classmethod
    def of(
        cls,
        *,
        source: PathLike | None = None,
        init: str | date | None = None,
        period: str | None = None,
        leads: Leads | None = None,
        cycles: Leads | None = None,
        members: Leads | None = None,
        allow_gaps: bool = False,
    ) -> Selection:
        return cls(
            source,
            None if init is None else str(init),
            None if period is None else parse_period(period),
            None if leads is None else tuple(round(h * HOUR) for h in numbers(leads, "--leads")),
            None if members is None else tuple(map(int, numbers(members, "--members"))),
            allow_gaps,
            None if cycles is None else tuple(map(int, numbers(cycles, "--cycles"))),
        )

    @property
    def init_seconds(self) -> int | None:
        """The one run asked for, if it was given as a time."""
        return None if self.init in (None, "latest") else parse_time(str(self.init), "--init")

    def takes(self, init: Array, lead: Array, member: Array) -> Array:
        taken = np.ones(len(init), bool)
        if self.period:
            taken &= (init >= self.period[0]) & (init < self.period[1])
        if self.leads is not None:
            taken &= np.isin(lead, self.leads)
        if self.cycles is not None:
            taken &= np.isin(init % DAY / HOUR, self.cycles)
        if self.members is not None:
            taken &= np.isin(member, self.members)
        if self.init and taken.any():
            taken &= init == (init[taken].max() if self.init == "latest" else self.init_seconds)
        return taken


def parse_time(text: str, option: str) -> int:
    """Seconds since 1970 of an ISO time, which is UTC unless it names a zone."""
    try:
        compact = re.fullmatch(r"(\d{8})(\d\d)", text.strip())
        time = datetime.fromisoformat("T".join(compact.groups()) if compact else text.strip())
    except ValueError as error:
        raise InputError(
            f"{option} '{text}' is not an ISO date. Write it as 2024-01-31 or 2024-01-31T12."
        ) from error
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())


def parse_as_of(time: str | date | None) -> int | None:
    return None if time is None else parse_time(str(time), "--as-of")


def parse_period(text: str, option: str = "--period") -> tuple[int, int]:
    """FROM/TO, with both days included; or both times, if they are given."""
    ends = text.split("/")
    if len(ends) != 2:
        raise InputError(f"{option} '{text}' is not FROM/TO. Write it as 2000-01-01/2005-12-31.")
    start, end = (parse_time(part, option) for part in ends)
    if end < start:
        raise InputError(f"{option} '{text}' ends before it starts. Write it as FROM/TO.")
    whole_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", ends[1].strip())
    return start, end + (DAY if whole_day else 1)


def numbers(given: Leads, option: str) -> list[float]:
    """Sorted values from a list, or from text such as "0-12/3,18,24"."""
    if not isinstance(given, str):
        return sorted({float(value) for value in np.ravel(given)})
    found: set[float] = set()
    for part in given.replace(" ", "").split(","):
        match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:-(\d+)(?:/([1-9]\d*))?)?", part)
        first, last = (float(match[1]), float(match[2] or match[1])) if match else (0, -1)
        if not match or not 0 <= last - first <= limits.LEADS:
            raise InputError(f"{option} '{given}' cannot be read. Write it as 6,12 or 0-48/3.")
        found.update(np.arange(first, last + 1e-9, float(match[3] or 1)).tolist())
    return sorted(found)
