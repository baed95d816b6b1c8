"""The zone of a table's times: as its cells, its header, its layout or the user says."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.observations.layouts import LOCAL
from gridmos.observations.roles import Table, prevailing
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import Question, Sheet, key, stem
from gridmos.tables.times import time_zone

ZONE_WORDS = r"utc|gmt|z|local|lst|lt|[ecmp][sd]t|ces?t"
OWN_ZONE = (
    r"\d(?::\d\d|T\d+)(?:\.\d+)?\s*(?:[AaPp][Mm]\s*)?(?:[+-]\d|Z$|[A-Za-z]{3})"
    r"|^1[0-8]\d{8}(?:\d{3})?$"
)
# Words above the header which suggest that the times are not in UTC.
_ZONE_HINT = re.compile(
    r"\b(?:(?i:local (?:standard )?time)|[ECMP][SD]T|CES?T|BST|LST|(?:UTC|GMT) ?[+-]0?[1-9]\d?"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/\w+)\b"
)
_ZONE_COLUMN = r"(timezone|tz)(name|id|cd|abbr|abbreviation)?"
_OFFSET_COLUMN = r"(utc|gmt|tz|timezone)offset(h|hours|s|sec|seconds)?"


def row_zones(table: Table, columns: Sequence[str]) -> tuple[str, dict[str, str]] | None:
    """The column that gives each row's zone, and the zone that each of its cells means.

    None if it cannot be read, or if the times are said to be in a zone of their own.
    """
    sheet, name = table.sheet, _zone_column(table.sheet, columns)
    if name is None or _stated_zone(table, columns) not in (None, LOCAL):
        return None
    if table.options.timezone and "offset" in key(name):
        return None
    cells = set(sheet.rows(~sheet.cells[name].duplicated().to_numpy()).text(name))
    zones = {cell: _zone_in(cell) for cell in cells}
    if "" in zones and table.options.timezone:
        zones[""] = table.options.timezone
    return (name, zones) if all(zones.values()) else None


def _zone_column(sheet: Sheet, columns: Sequence[str]) -> str | None:
    for name in sheet.cells.columns.difference(columns, sort=False):
        if re.fullmatch(f"{_ZONE_COLUMN}|{_OFFSET_COLUMN}", stem(name)):
            return str(name)
        # That word may as well mean a district.
        if key(name) == "zone" and all(map(_is_zone_name, set(sheet.top(name)))):
            return str(name)
    return None


def _is_zone_name(cell: str) -> bool:
    return is_zone(cell) or ("/" in cell and bool(_zone_in(cell)))


def _zone_in(cell: str) -> str:
    """The zone in a cell, which may be hours or seconds ahead of UTC. Empty if there is none."""
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)(\.\d+)?", cell):
        hours = float(cell) / 3600 if abs(float(cell)) >= 3600 else float(cell)
        if abs(hours) <= 14 and hours % 0.25 == 0:
            return (
                f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"
            )
    with suppress(InputError):
        time_zone(cell)
        return cell
    return ""


def _stated_zone(table: Table, columns: Sequence[str]) -> str | None:
    """The zone that the headers of the times give, or the lines above, or the layout."""
    words = [word for name in reversed(columns) if (word := zone_word(table.sheet, name))]
    return next(iter(words), None) or table.sheet.facts.get("timezone") or table.layout.timezone


def zone_of(table: Table, columns: Sequence[str]) -> tuple[str | None, str]:
    """The zone of times that state none, and on whose word. It is `LOCAL` if it must be asked for.

    It is None where nothing speaks for or against UTC.
    """
    sheet, given = table.sheet, table.options.timezone
    if "speed_units" in sheet.attrs and "direction" in sheet.cells:
        return "UTC", "as gridmos writes them"
    if (
        isinstance(sheet.cells[columns[0]].dtype, pd.DatetimeTZDtype)
        or any(sheet.top(name).str.contains(OWN_ZONE).all() for name in columns)
        or row_zones(table, columns)
    ):
        return given or "UTC", ""
    stated = _stated_zone(table, columns)
    if stated and stated != LOCAL:
        fixed = table.layout.fixed and "time" not in table.options.columns
        differs = given and time_zone(given) != time_zone(stated)
        if not (differs and prevailing(table, "timezone", stated, "times", fixed=fixed)):
            table.options.heeded.update([] if differs else ["timezone"])
            return stated, "as the file gives them"
    if given:
        table.options.heeded.add("timezone")
        return given, "as --timezone says"
    if hint := _ZONE_HINT.search(sheet.preamble):
        return LOCAL, f"mentions '{hint[0]}'"
    if re.search("(?i)time ?zone", sheet.preamble) and not re.search("UTC|GMT", sheet.preamble):
        return LOCAL, "mentions a time zone"
    if name := _zone_column(sheet, columns):
        return LOCAL, f"has zones in '{name}' that cannot all be read"
    if stated:
        return LOCAL, "holds local times"
    return None, "since the file states no zone"


def zone_needed(table: Table, column: str, cause: str) -> Question:
    """The refusal of local times, with the standard time of the file's longitude as a hint."""
    advice = (
        "Pass --timezone ZONE, such as America/Chicago, or UTC-06:00 for standard time all year."
    )
    with suppress(InputError, ValueError, IndexError):
        lat, lon = (_degrees(table, axis) for axis in ("lat", "lon"))
        if (abs(lat) > 90).any() or not (abs(lon - 90) <= 270).all():
            raise ValueError("These are not degrees.")
        (hours,) = np.unique(np.round((lon + 180) % 360 / 15 - 12))
        advice = (
            f"Its longitude suggests --timezone UTC{int(hours):+03d}:00 for standard time all "
            "year. Check that, since zones follow borders; for a clock that keeps summer time, "
            "give a name such as America/Chicago."
        )
    message = f"{table.source} {cause}, but '{column}' states no known zone. {advice}"
    return Question(message, timezone="UTC")


def _degrees(table: Table, axis: str) -> Array:
    if name := replace(table, doubts=[]).column(axis):
        return numbers(table.sheet.sample(), name)
    return np.array([table.sheet.facts.get(axis, "nan")], float)


def zone_word(sheet: Sheet, column: str) -> str | None:
    """The zone that a header states, or `LOCAL` if it speaks of one that is not known."""
    name = sheet.header(column)
    if re.search("utc$|universal", key(name)):
        return "UTC"
    brackets = re.findall(r"[(\[]([^)\]]+)", name)
    words = [*re.findall(r"(?:UTC|GMT) ?[+-][\d:]+|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    for word in (*brackets, sheet.units.get(column, ""), *words):
        if "local" in key(word) or key(word) in ("lst", "lt"):
            return LOCAL
        if is_zone(word) or (
            word in brackets and not re.search("(?i)yy|hh|dd| since |^(?:h|s|iso.*)$", word)
        ):
            with suppress(InputError):
                time_zone(word)
                return str(word)
            return LOCAL
    return LOCAL if "local" in key(name) else None


def is_zone(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i:{ZONE_WORDS})|(UTC|GMT) ?[+-][\d:]+", text))
