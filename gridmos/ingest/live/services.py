"""The catalog entries of data services: where each keeps which files."""

from __future__ import annotations

import os
import re
from datetime import UTC, date, datetime, time
from functools import cache
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

import pydantic

from gridmos.core.errors import InputError
from gridmos.core.times import DAY, HOUR, Case
from gridmos.ingest.selection import numbers
from gridmos.storage import catalog
from gridmos.storage.files import is_web

_PLACEHOLDER = re.compile(r"\{(date|hour|member|lead(:0\d)?)\}")


@cache
def hours(text: str) -> tuple[int, ...]:
    """Whole hours from text such as "0-120,123-384/3"."""
    values = numbers(text, "The list")
    if any(value % 1 for value in values):
        raise ValueError("Give whole hours")
    return tuple(map(int, values))


def _as_hours(given: Any) -> str:
    text = ",".join(map(str, given)) if isinstance(given, list) else str(given)
    hours(text)
    return text


def _as_key(key: str) -> str:
    if re.search("[{}]", _PLACEHOLDER.sub("", key)):
        raise ValueError("In braces, write only {date}, {hour}, {member}, {lead} or {lead:03}")
    return key.strip().lstrip("/")


def _as_root(root: str) -> str:
    if not is_web(root.strip()):
        raise ValueError("Write an address that begins with https:// or http://")
    return root.strip().rstrip("/")


def _as_time(given: Any) -> Any:
    if isinstance(given, int | float):
        raise ValueError("Write a date, such as 2021-03-23")
    return datetime.combine(given, time()) if type(given) is date else given


Hours = Annotated[str, pydantic.BeforeValidator(_as_hours)]
Key = Annotated[str, pydantic.AfterValidator(_as_key)]
Root = Annotated[str, pydantic.AfterValidator(_as_root)]


class Runs(catalog.Settings):
    """The files of the runs that start at `cycles`, from `since` on."""

    since: Annotated[datetime, pydantic.BeforeValidator(_as_time)]
    cycles: Hours
    leads: Hours
    key: Key

    @property
    def start(self) -> int:
        return int(self.since.replace(tzinfo=self.since.tzinfo or UTC).timestamp())

    @pydantic.field_validator("cycles")
    @classmethod
    def _of_a_day(cls, cycles: str) -> str:
        if max(hours(cycles)) > 23:
            raise ValueError("Give UTC hours from 0 to 23")
        return cycles


class Static(catalog.Settings):
    """Where terrain and land mask are, if not in every file."""

    lead: int = pydantic.Field(default=0, ge=0)
    key: Key | None = None


class ModelService(catalog.Settings):
    description: str = ""
    model: str
    root: Root
    index: Literal["ncep", "ecmwf"]
    default_leads: Hours
    members: list[str] = pydantic.Field(default_factory=list)
    static: Static | None = None
    runs: list[Runs] = pydantic.Field(min_length=1)

    @pydantic.model_validator(mode="after")
    def _members_named(self) -> Self:
        if not self.members and any("{member}" in runs.key for runs in self.runs):
            raise ValueError("A key holds {member}, but there is no list of 'members'. Add it")
        return self

    def runs_at(self, init: int) -> Runs | None:
        """The newest table that covers a run; None if the source makes no such run."""
        fits = (r for r in self.runs if r.start <= init and init % DAY / HOUR in hours(r.cycles))
        return max(fits, key=lambda runs: runs.start, default=None)

    def publishes(self, case: Case) -> bool:
        runs = self.runs_at(case.init)
        return runs is not None and case.lead / HOUR in hours(runs.leads)

    def url(self, case: Case, *, key: str | None = None) -> str:
        runs, start = self.runs_at(case.init), datetime.fromtimestamp(case.init, UTC)
        assert runs is not None
        path = (key or runs.key).format(
            date=f"{start:%Y%m%d}",
            hour=f"{start:%H}",
            lead=case.lead // HOUR,
            member=self.members[case.member] if self.members else "",
        )
        return f"{self.root}/{path}"


class MesonetService(catalog.Settings):
    description: str = ""
    root: Root
    network_path: str
    reports_path: str
    all_online: str
    seconds_between_requests: float
    stations_per_request: int
    settled_after_hours: float


def model_service(name: str) -> ModelService:
    """A shipped live source or the user's own, at its mirror if one is set."""
    path = catalog.find("live", name)
    return catalog.load(path, ModelService).model_copy(update=_mirror(path))


def mesonet_service() -> MesonetService:
    path = str(catalog.shipped("catalogs") / "live" / "services" / "mesonet.toml")
    return catalog.load(path, MesonetService).model_copy(update=_mirror(path))


def _mirror(path: str) -> dict[str, str]:
    variable = "GRIDMOS_MIRROR_" + re.sub(r"\W", "_", PurePath(path).stem.upper())
    if not (root := os.environ.get(variable)):
        return {}
    try:
        return {"root": _as_root(root)}
    except ValueError as error:
        raise InputError(f"{variable} is '{root}'. {error}.") from error
