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
from gridmos.storage.http import TRIES, Mirrors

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


class Extra(catalog.Settings):
    """A second file for each run, lead and member, and the fields that are taken from it."""

    key: Key
    fields: list[str] | None = None  # by default, all that the first file lacks


class ModelService(catalog.Settings):
    description: str = ""
    model: str
    root: Root
    mirrors: list[Root] = pydantic.Field(default_factory=list)  # asked when `root` fails
    tries: int = pydantic.Field(default=TRIES, ge=1, le=100)
    index: Literal["ncep", "ecmwf"]
    late_after_hours: float = pydantic.Field(default=12, gt=0)  # a run is overdue by then
    field_megabytes: float = pydantic.Field(default=0, ge=0)  # for a dry run; 0 is unknown
    # For a dry run with no predictors named: five quantities at five levels, ten near the ground
    most_fields: int = pydantic.Field(default=35, ge=1)
    default_leads: Hours
    members: list[str] = pydantic.Field(default_factory=list)
    static: Static | None = None
    extra: Extra | None = None
    runs: list[Runs] = pydantic.Field(min_length=1)

    @pydantic.model_validator(mode="after")
    def _members_named(self) -> Self:
        if not self.members and any("{member}" in runs.key for runs in self.runs):
            raise ValueError("A key holds {member}, but there is no list of 'members'. Add it")
        return self

    @property
    def servers(self) -> Mirrors:
        return Mirrors((self.root, *self.mirrors), self.tries)

    @property
    def is_analysis(self) -> bool:
        return all(hours(runs.leads) == (0,) for runs in self.runs)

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


class TerrainService(catalog.Settings):
    description: str = ""
    root: Root
    mirrors: list[Root] = pydantic.Field(default_factory=list)
    list_path: str
    heights_path: str
    water_path: str
    credit: str

    @property
    def servers(self) -> Mirrors:
        return Mirrors((self.root, *self.mirrors))


def model_service(name: str) -> ModelService:
    """A shipped live source or the user's own, at its mirror if one is set."""
    path = catalog.find("live", name)
    service, roots = catalog.load(path, ModelService), _own_roots(path)
    return service.model_copy(update={"root": roots[0], "mirrors": roots[1:]} if roots else {})


def mesonet_service() -> MesonetService:
    path = str(catalog.shipped("catalogs") / "live" / "services" / "mesonet.toml")
    service, roots = catalog.load(path, MesonetService), _own_roots(path)
    return service.model_copy(update={"root": roots[0]} if roots else {})


def terrain_service() -> TerrainService:
    path = str(catalog.shipped("catalogs") / "live" / "services" / "copernicus.toml")
    service, roots = catalog.load(path, TerrainService), _own_roots(path)
    return service.model_copy(update={"root": roots[0], "mirrors": roots[1:]} if roots else {})


def _own_roots(path: str) -> list[str]:
    """Those that the user has set in place of all the catalog's."""
    variable = "GRIDMOS_MIRROR_" + re.sub(r"\W", "_", PurePath(path).stem.upper())
    text = os.environ.get(variable, "")
    try:
        return [_as_root(root) for root in text.split(",") if root.strip()]
    except ValueError as error:
        raise InputError(f"{variable} is '{text}'. {error}.") from error
