"""Producers' layouts: what the files of one producer leave unsaid. They are data, in catalogs/."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as compute
from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from gridmos.core.errors import InputError, suggestion, warn
from gridmos.observations.options import ROLES, Options
from gridmos.storage import catalog
from gridmos.tables.sheet import Sheet, key
from gridmos.tables.times import time_zone

KIND = "observations"
LOCAL = "local"  # in place of a zone, and
ASK = "ask"  # in place of units, where only the user can know them


def _pattern(text: str) -> str:
    try:
        re.compile(text)
        compute.match_substring_regex(pa.array([""]), text)  # which matches whole columns
    except (re.error, pa.ArrowInvalid) as error:
        raise ValueError(f"It is not a regular expression ({error})") from error
    return text


def _zone(name: str) -> str:
    if name != LOCAL:
        time_zone(name)
    return name


def _listed(value: Any) -> list[str]:
    return [str(one) for one in (value if isinstance(value, list) else [value])]


Pattern = Annotated[str, AfterValidator(_pattern)]
Zone = Annotated[str, AfterValidator(_zone)]
Texts = Annotated[list[str], BeforeValidator(_listed)]


class QualityFlag(catalog.Settings):
    """A column of flags, in which ``{}`` stands for the header of the value that they judge.

    With no `column`, the rule is for any that its name or its place shows to hold a value's flags.
    """

    column: str = ""
    offset: int = 0  # from the value, where many columns have that header
    of: list[Literal["speed", "direction", "gust", "pressure"]] = Field(
        default=["speed", "direction", "gust", "pressure"]
    )
    fails: Pattern | None = None
    passes: Pattern | None = None
    where: dict[str, Pattern] = Field(default_factory=dict)
    if_absent: str = ""


class Layout(catalog.Settings):
    """The keys of a layout file. docs/observations.md explains them."""

    name: str = ""
    description: str = ""
    # How it is recognised
    headers: Texts = Field(default_factory=list)
    cells: dict[str, Pattern] = Field(default_factory=dict)
    title: Pattern | None = None
    delimiter: str = ""
    line: Pattern | None = None
    # What it holds
    columns: dict[str, Texts] = Field(default_factory=dict)
    above: list[Pattern] = Field(default_factory=list)
    split: dict[str, Pattern] = Field(default_factory=dict)
    file_name: Pattern | None = None
    units: dict[str, str] = Field(default_factory=dict)
    unit_codes: dict[str, str] = Field(default_factory=dict)
    timezone: Zone | None = None
    timezone_before: dict[int, Zone] = Field(default_factory=dict)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    fixed: bool = False
    missing: Texts = Field(default_factory=list)
    calm: dict[str, Pattern] = Field(default_factory=dict)
    compass: dict[str, str] = Field(default_factory=dict)
    zero_is_variable: bool = False
    quality: list[QualityFlag] = Field(default_factory=list)
    caution: str = ""
    refusal: str = ""

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, list[str]]) -> dict[str, list[str]]:
        for role in columns.keys() - ROLES:
            raise ValueError(f"'{role}' is not a role. {suggestion(role, ROLES)}")
        return columns

    @property
    def lists_stations(self) -> bool:
        return "lat" in self.columns and not self.columns.keys() & {"time", "speed", "u", "gust"}

    @property
    def keys(self) -> set[str]:
        """The keys of the headers that it names."""
        names = [*self.headers, *(name for names in self.columns.values() for name in names)]
        return {key(part) for name in names for part in re.split("[|,]", name)}

    def fits(self, sheet: Sheet) -> bool:
        if self.title and not re.search(self.title, sheet.preamble, re.MULTILINE):
            return False
        if self.delimiter not in ("", sheet.delimiter):
            return False
        if not all(any(map(sheet.named, names.split("|"))) for names in self.headers):
            return False
        top = sheet.rows(slice(1))
        return all(
            (column := sheet.named(name)) and top.matches(column, pattern).any()
            for name, pattern in self.cells.items()
        )


def load(name: str) -> Layout:
    """A shipped layout or a user's file. `like` names a shipped one that gives its other keys."""
    path = catalog.find(KIND, name)
    content = catalog.read_toml(path)
    if "like" in content:
        base = catalog.read_toml(catalog.find(KIND, str(content.pop("like"))))
        content = base | content
    return catalog.validate(content | {"name": PurePosixPath(path).stem}, Layout, where=path)


@cache
def shipped() -> tuple[Layout, ...]:
    """The shipped layouts, those that ask most of a file first."""
    layouts = map(load, catalog.names(KIND))
    return tuple(
        sorted(layouts, key=lambda one: (not one.title, -len(one.cells), -len(one.headers)))
    )


class Layouts:
    """The layouts that a file of observations, or a list of `stations`, may have."""

    def __init__(self, options: Options, *, stations: bool) -> None:
        given = [load(name) for name in options.layout]
        self.meant = [one for one in given if one.lists_stations == stations or not options.shared]
        # A file of observations may give the stations' positions too.
        self.others = [
            one
            for one in (*given, *shipped())
            if (stations or not one.lists_stations) and (one.headers or one.title or one.line)
        ]
        stated = (re.split("[,+]", name) for names in options.columns.values() for name in names)
        self.keys = {key(part) for parts in stated for part in parts}
        self.keys |= {k for one in self.meant for k in one.keys}
        self.keys |= {k for one in self.others if not one.line for k in one.keys if len(k) > 1}
        self.keys -= {""}

    def of_lines(self, head: str) -> Layout | None:
        """The layout of a file that has no header, if its first lines fit one."""
        for one in (*self.meant, *self.others):
            if one.line and re.search(f"^(?:{one.line})", head[:20_000], re.MULTILINE):
                return one
        return None

    def of_sheet(self, sheet: Sheet) -> Layout:
        choices = self.meant or [one for one in self.others if not one.line]
        return next((one for one in choices if one.fits(sheet)), [*self.meant, Layout()][0])


def line_sheet(text: str, source: str, pattern: str) -> Sheet:
    """The named groups of `pattern` as columns, from the first line that it matches."""
    lines = pd.Series(text.split("\n"), dtype="str").rename(lambda number: number + 1)
    cells = groups(lines, f"^(?:{pattern})")
    fits = cells.notna().any(axis=1)
    start = fits.idxmax()
    odd = ~fits & (lines.index > start) & ~lines.str.match(r"\s*(#|$)")
    if odd.any():
        warn(
            f"{source}, line {odd.idxmax()} is not laid out as the others are. "
            f"Such lines were left out: {odd.sum():,} in all."
        )
    preamble = "\n".join(lines.iloc[: start - 1])
    return Sheet(cells[fits], source, "line", preamble, incomplete=int(odd.sum()))


def groups(text: pd.Series, pattern: str) -> pd.DataFrame:
    """The named groups of a regular expression in each text; missing where it does not match."""
    try:
        found = compute.extract_regex(pa.array(text), pattern)
    except pa.ArrowInvalid as error:
        raise InputError(f"{pattern!r}: {error}. Write other groups as (?:...).") from error
    columns = zip(found.type, found.flatten(), strict=True)
    return pd.DataFrame({f.name: pd.array(one, "str") for f, one in columns}, text.index)


def with_facts(sheet: Sheet, layout: Layout) -> Sheet:
    """Add what the layout finds above the header as attributes, and within cells as columns."""
    facts: dict[str, str] = {}
    for pattern in layout.above:
        if found := re.search(pattern, sheet.preamble, re.MULTILINE):
            facts |= {name: text.strip() for name, text in found.groupdict().items() if text}
    cells = sheet.cells
    for name, pattern in layout.split.items():
        if column := sheet.named(name):
            cells = cells.assign(**groups(sheet.text(column), pattern))
    return replace(sheet, cells=cells, facts=facts)
