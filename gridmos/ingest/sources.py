"""Source catalogs: what a file's own metadata leaves unsaid, or says wrongly."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatch, fnmatchcase
from functools import cache
from pathlib import PurePath
from typing import Any, Literal

import pydantic
import pyproj

from gridmos.core.errors import suggestion
from gridmos.ingest.vocabulary import FIELD, GUSTS, QUANTITIES, STATIC
from gridmos.storage import catalog
from gridmos.storage.files import PathLike


class Entry(catalog.Settings):
    """What one variable is. Without a level in `field`, the file's own levels are used."""

    field: str | None = None
    units: str | None = None
    fill_value: float | None = None
    files: str = "*"
    level: str | None = None  # in GRIB, only the messages at this level, or at this "type:value"
    default_units: str | None = None  # if the file states none

    @pydantic.field_validator("field")
    @classmethod
    def _known(cls, field: str) -> str:
        if field not in QUANTITIES and not FIELD.fullmatch(field):
            hint = suggestion(field.partition("@")[0], QUANTITIES)
            raise ValueError(f"Write a field such as 'height@500' or 'u@10m'. {hint}")
        return field

    def suits(self, path: str) -> bool:
        return self.files == "*" or fnmatch(PurePath(path).name.lower(), self.files.lower())


class Axis(catalog.Settings):
    """What one coordinate of a NetCDF or Zarr file is."""

    role: Literal["run", "lead", "valid", "member"]
    units: str | None = None  # such as "hours", "6 hours" or "days since 2020-01-01"
    along: str | None = None  # the dimension that it labels, if the file gives it one of its own


class Match(catalog.Settings):
    """A shipped catalog applies by itself to a file with all these variables and attributes."""

    variables: list[str] = pydantic.Field(default_factory=list)  # or dimensions
    without: list[str] = pydantic.Field(default_factory=list)  # and with none of these
    attributes: dict[str, str] = pydantic.Field(default_factory=dict)


class Source(catalog.Settings):
    description: str = ""
    model: str | None = None
    winds: Literal["earth", "grid"] | None = None
    crs: str | None = None
    earth_radius: float | None = pydantic.Field(default=None, gt=6.3e6, lt=6.4e6)
    grid_winds_on: list[str] = pydantic.Field(default_factory=list)  # projections, or "*"
    mislabelled_on: list[str] = pydantic.Field(default_factory=list)  # where eastward may be untrue
    match: list[Match] = pydantic.Field(default_factory=list)  # any of them
    variables: dict[str, list[Entry]] = pydantic.Field(default_factory=dict)  # by name or pattern
    axes: dict[str, Axis] = pydantic.Field(default_factory=dict)

    @pydantic.field_validator("variables", mode="before")
    @classmethod
    def _as_lists(cls, variables: Any) -> Any:
        def entries(value: Any) -> list[Any]:
            items = value if isinstance(value, list) else [value]
            return [{"field": item} if isinstance(item, str) else item for item in items]

        if not isinstance(variables, dict):
            return variables
        return {name: entries(value) for name, value in variables.items()}

    @pydantic.field_validator("match", mode="before")
    @classmethod
    def _as_list(cls, match: Any) -> Any:
        return match if isinstance(match, list) else [match]

    @pydantic.field_validator("grid_winds_on", "mislabelled_on")
    @classmethod
    def _all_readable(cls, projections: list[str]) -> list[str]:
        return [one if one == "*" else _as_wkt(one) for one in projections]

    @pydantic.field_validator("crs")
    @classmethod
    def _readable(cls, crs: str) -> str:
        return _as_wkt(crs)

    def entries(self, name: str) -> list[Entry]:
        """Those under this name, or else under the first pattern that fits it."""
        name = name.lower()
        patterns = (key for key in self.variables if "*" in key and fnmatchcase(name, key))
        return self.variables.get(name) or self.variables.get(next(patterns, ""), [])

    def entry(self, name: str, path: str, levels: Collection[str | None] = ()) -> Entry:
        """The first entry that suits the file and, if it names one, one of the `levels`."""
        for entry in self.entries(name):
            if entry.suits(path) and (entry.level is None or entry.level in levels):
                return entry
        return _NO_ENTRY

    def over(self, other: Source) -> Source:
        """This catalog, with whatever it leaves unsaid taken from the other."""
        keys = ("model", "winds", "crs", "earth_radius")
        merged = {key: getattr(self, key) or getattr(other, key) for key in keys}
        merged["grid_winds_on"] = self.grid_winds_on + other.grid_winds_on
        merged["mislabelled_on"] = self.mislabelled_on + other.mislabelled_on
        merged["axes"] = other.axes | self.axes
        theirs = {name: found for name, found in other.variables.items() if not self.entries(name)}
        return self.model_copy(update=merged | {"variables": self.variables | theirs})


_NO_ENTRY = Entry.model_construct()


def _as_wkt(crs: str) -> str:
    try:
        return pyproj.CRS(crs).to_wkt()
    except pyproj.exceptions.CRSError as error:
        raise ValueError("Write a PROJ string, an EPSG code or WKT") from error


class Standard(catalog.Settings):
    statistic_words: list[str]
    ensemble_mean_words: list[str]
    other_standard_names: list[str]
    converters: dict[str, list[str]]
    not_weather: dict[str, str]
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
        if self.quantity in ("height", "pressure") and level == "0m":
            level = "surface"
        if self.quantity == "height" and level == "surface":
            return "terrain"
        if self.quantity == "height" and level and level.endswith("m"):
            return None
        if self.quantity in (*GUSTS, "speed", "direction", "to_direction") and level == "surface":
            level = "10m"
        if self.quantity in GUSTS:
            return f"{self.quantity}@10m" if level == "10m" else None
        if level is None or (self.quantity == "pressure") != (level in ("msl", "surface")):
            return None
        return f"{self.quantity}@{level}"


def load_source(name: PathLike) -> Source:
    return catalog.load(catalog.find("sources", name), Source)


def matching_source(
    path: str, variables: Collection[str], attributes: Mapping[str, Any]
) -> tuple[str, Source]:
    """The shipped catalog that claims this file and names its variables, or an empty one."""
    naming = (
        (name, source)
        for name, source in _matching(variables, attributes)
        if any(source.entry(variable, path).field for variable in variables)
    )
    return next(naming, ("", Source()))


def source_for(
    path: str,
    variables: Collection[str],
    attributes: Mapping[str, Any],
    given: Source | None,
    say: Callable[[str], None],
) -> Source:
    """The user's catalog, over every shipped one that claims this file."""
    source = given or Source()
    for title, shipped in _matching(variables, attributes):
        theirs = [name for name in variables if shipped.entries(name) and not source.entries(name)]
        speaks = [entry for name in theirs for entry in shipped.entries(name) if entry.suits(path)]
        if (
            any(entry.field for entry in speaks)
            or shipped.axes
            or (shipped.winds and not source.winds)
        ):
            say(f"Using source catalog '{title}': {shipped.description}.")
        if speaks or shipped.axes or shipped.grid_winds_on or not shipped.variables:
            source = source.over(shipped)
    return source


def _matching(
    variables: Collection[str], attributes: Mapping[str, Any]
) -> Iterator[tuple[str, Source]]:
    have = {name.lower() for name in variables}
    said = {key.lower(): value for key, value in attributes.items()}
    for name, source in _shipped_sources().items():
        if any(
            have >= {variable.lower() for variable in match.variables}
            and have.isdisjoint(variable.lower() for variable in match.without)
            and all(fnmatch(str(said.get(k, "")), v) for k, v in match.attributes.items())
            for match in source.match
        ):
            yield name, source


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


@cache
def model_name(centre: int, process: int) -> str:
    """The model behind a GRIB message."""
    models = standard().models
    return models.get(f"{centre}/{process}", models.get(f"{centre}", f"GRIB {centre}/{process}"))


def _meaning(field: str, rank: int) -> Meaning:
    quantity, _, level = field.partition("@")
    return Meaning(quantity, level or None, rank)


@cache
def standard() -> Standard:
    """What holds for every producer."""
    return catalog.load(catalog.shipped("catalogs") / "standard.toml", Standard)


@cache
def _labels() -> dict[str, Meaning]:
    return {
        label: _meaning(field, rank)
        for field, labels in standard().names.items()
        for rank, label in enumerate(labels)
    }


@cache
def _shipped_sources() -> dict[str, Source]:
    return {name: load_source(name) for name in catalog.names("sources")}
