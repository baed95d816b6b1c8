"""Source catalogs: what a file's own metadata leaves unsaid, or says wrongly."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from pathlib import PurePath
from typing import Any, Literal

import pydantic
import pyproj

from gridmos.core.errors import suggestion
from gridmos.ingest.vocabulary import FIELD, QUANTITIES, STATIC
from gridmos.storage import catalog
from gridmos.storage.files import PathLike


class Entry(catalog.Settings):
    """What one variable is. Without a level in `field`, the file's own levels are used."""

    field: str | None = None
    units: str | None = None
    fill_value: float | None = None
    files: str = "*"

    @pydantic.field_validator("field")
    @classmethod
    def _known(cls, field: str) -> str:
        if field not in QUANTITIES and not FIELD.fullmatch(field):
            hint = suggestion(field.partition("@")[0], QUANTITIES)
            raise ValueError(f"Write a field such as 'height@500' or 'u@10m'. {hint}")
        return field


class Match(catalog.Settings):
    """A shipped catalog applies by itself to a file with all these variables and attributes."""

    variables: list[str] = pydantic.Field(default_factory=list)
    attributes: dict[str, str] = pydantic.Field(default_factory=dict)


class Source(catalog.Settings):
    description: str = ""
    model: str | None = None
    winds: Literal["earth", "grid"] | None = None
    crs: str | None = None
    earth_radius: float | None = pydantic.Field(default=None, gt=6.3e6, lt=6.4e6)
    match: Match | None = None
    variables: dict[str, list[Entry]] = pydantic.Field(default_factory=dict)

    @pydantic.field_validator("variables", mode="before")
    @classmethod
    def _as_lists(cls, variables: Any) -> Any:
        def entries(value: Any) -> list[Any]:
            items = value if isinstance(value, list) else [value]
            return [{"field": item} if isinstance(item, str) else item for item in items]

        if not isinstance(variables, dict):
            return variables
        return {name: entries(value) for name, value in variables.items()}

    @pydantic.field_validator("crs")
    @classmethod
    def _readable(cls, crs: str) -> str:
        try:
            return pyproj.CRS(crs).to_wkt()
        except pyproj.exceptions.CRSError as error:
            raise ValueError("Write a PROJ string, an EPSG code or WKT") from error

    def entry(self, name: str, path: str) -> Entry:
        entries = self.variables.get(name.lower(), [])
        file = PurePath(path).name.lower()
        return next((e for e in entries if fnmatch(file, e.files.lower())), Entry())


class _Standard(catalog.Settings):
    names: dict[str, list[str]]
    models: dict[str, str]


@dataclass(frozen=True)
class Meaning:
    """A variable as recognised. `level` is None when the file must supply it."""

    quantity: str
    level: str | None
    rank: int

    def field(self, level: str | None) -> str | None:
        """The field's name at the file's `level`, or None if no predictor could use it."""
        level = self.level or level
        if self.quantity in STATIC:
            return self.quantity
        if (self.quantity, level) == ("height", "surface"):
            return "terrain"
        if self.quantity in ("gust", "speed", "direction") and level == "surface":
            level = "10m"
        if self.quantity == "gust":
            return "gust@10m" if level == "10m" else None
        if level is None or (self.quantity == "pressure") != (level in ("msl", "surface")):
            return None
        return f"{self.quantity}@{level}"


def load_source(name: PathLike) -> Source:
    return catalog.load(catalog.find("sources", name), Source)


def matching_source(
    path: str, variables: Collection[str], attributes: Mapping[str, Any]
) -> tuple[str, Source]:
    """The shipped catalog that claims this file and has something to say of it, or an empty one."""
    have = {name.lower() for name in variables}
    said = {key.lower(): str(value) for key, value in attributes.items()}
    for name, source in _shipped_sources().items():
        if (
            source.match
            and have >= {variable.lower() for variable in source.match.variables}
            and all(fnmatch(said.get(k, ""), v) for k, v in source.match.attributes.items())
            and any(source.entry(variable, path).field for variable in have)
        ):
            return name, source
    return "", Source()


def recognise(entry: Entry, *labels: str) -> Meaning | None:
    """What a variable is, by the catalog's entry or else by the first known of its labels."""
    if entry.field:
        return _meaning(entry.field, -1)
    for label in labels:
        if FIELD.fullmatch(label):
            return _meaning(label, 0)
        if found := _labels().get(label.lower().replace(" ", "_")):
            return found
    return None


def model_name(centre: int, process: int) -> str:
    """The model behind a GRIB message."""
    models = _standard().models
    return models.get(f"{centre}/{process}", models.get(f"{centre}", f"GRIB {centre}/{process}"))


def _meaning(field: str, rank: int) -> Meaning:
    quantity, _, level = field.partition("@")
    return Meaning(quantity, level or None, rank)


@cache
def _standard() -> _Standard:
    return catalog.load(catalog.shipped("catalogs") / "standard.toml", _Standard)


@cache
def _labels() -> dict[str, Meaning]:
    return {
        label: _meaning(field, rank)
        for field, labels in _standard().names.items()
        for rank, label in enumerate(labels)
    }


@cache
def _shipped_sources() -> dict[str, Source]:
    return {name: load_source(name) for name in catalog.names("sources")}
