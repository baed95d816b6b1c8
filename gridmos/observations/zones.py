"""The zone of a table's times: as its cells, its header, its layout or the user says."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError
from gridmos.observations.layouts import LOCAL
from gridmos.observations.roles import Table, prevailing
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import Sheet, key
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
        or sheet.find(("timezone", "tz"))
    ):
        return given or "UTC", ""
    words = [word for name in reversed(columns) if (word := zone_word(sheet, name))]
    stated = next(iter(words), None) or sheet.facts.get("timezone") or table.layout.timezone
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
    if stated or sheet.find(("utcoffset",)):
        return LOCAL, "holds local times"
    return None, "since the file states no zone"


def zone_needed(table: Table, column: str, cause: str) -> InputError:
    """The refusal of local times, with the standard time of the file's longitude as a hint."""
    advice = (
        "Pass --timezone ZONE, such as America/Chicago, or UTC-06:00 for standard time all year."
    )
    with suppress(InputError, ValueError, IndexError):
        name = replace(table, doubts=[]).column("lon")
        lon = numbers(table.sheet.sample(), name) if name else [table.sheet.facts.get("lon", "")]
        (hours,) = np.unique(np.round((np.asarray(lon, float) + 180) % 360 / 15 - 12))
        advice = (
            f"Its longitude suggests --timezone UTC{int(hours):+03d}:00 for standard time all "
            "year. Check that, since zones follow borders; for a clock that keeps summer time, "
            "give a name such as America/Chicago."
        )
    return InputError(f"{table.source} {cause}, but '{column}' states no known zone. {advice}")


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
            word in brackets and not re.search("(?i)yy|hh|dd|^(?:h|s|iso.*)$", word)
        ):
            with suppress(InputError):
                time_zone(word)
                return str(word)
            return LOCAL
    return LOCAL if "local" in key(name) else None


def is_zone(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i:{ZONE_WORDS})|(UTC|GMT) ?[+-][\d:]+", text))
