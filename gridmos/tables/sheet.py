"""The cells of a file before they are interpreted, and the search for a column by its names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, listing, warn

STATION = (
    *("station", "stationid", "stid", "stn", "stnid", "siteid", "site", "sid", "stationcode"),
    *("stationnumber", "icao", "wmo", "wmoid", "callsign", "id"),
)


@dataclass(frozen=True)
class Sheet:
    """Named columns from `source`. The index of `cells` is the line or row number in the file."""

    cells: pd.DataFrame
    source: str
    row_word: str = "row"
    preamble: str = ""
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, str] = field(default_factory=dict)

    def find(self, spellings: Sequence[str]) -> str | None:
        """The column with the earliest of `spellings`, whatever its case and punctuation."""
        for spelling in spellings:
            names = [name for name in self.cells.columns if key(name) == spelling]
            if len(names) > 1:
                raise InputError(
                    f"{self.source}: the columns {listing(names)} mean the same. Keep only one."
                )
            if names:
                return str(names[0])
        return None

    def need(self, spellings: Sequence[str], name: str) -> str:
        """As `find`, for a column that must be there."""
        if (found := self.find(spellings)) is None:
            raise self.lacks(f"'{name}' column")
        return found

    def lacks(self, what: str, remedy: str = "Add or rename one.") -> InputError:
        columns = listing(self.cells.columns, 20)
        return InputError(f"{self.source} has no {what}; its columns are {columns}. {remedy}")

    def place(self, bad: Any) -> str:
        """The file and line of the first row where `bad` is true."""
        return f"{self.source}, {self.row_word} {self.cells.index[np.argmax(bad)]}"

    def refuse(self, column: str, bad: Any, complaint: str) -> None:
        """Stop at the first row where `bad` is true, showing its cell."""
        if np.any(bad):
            value = self.cells[column].iloc[np.argmax(bad)]
            shown = "" if pd.isna(value) else str(value)[:60]
            raise InputError(f"{self.place(bad)}: {column} '{shown}' {complaint}")

    def text(self, column: str) -> pd.Series:
        """A column as trimmed text, empty where missing. Whole numbers have no decimals."""
        values = self.cells[column]
        if isinstance(values.dtype, pd.StringDtype):
            return values.fillna("").astype("str").str.strip()
        codes, distinct = pd.factorize(values)
        words = pd.array([*map(cell_text, distinct), ""], dtype="str")
        return pd.Series(words.take(codes), index=values.index)

    def ids(self, column: str) -> pd.Series:
        """Station ids as text, without the marks that keep a spreadsheet from changing them."""
        codes, distinct = pd.factorize(self.text(column))
        self.refuse(
            column,
            np.asarray(distinct.str.fullmatch(r"\d[.,]\d+[eE]\+\d+"), dtype=bool)[codes],
            "is an id that a spreadsheet has rounded. Export it again, with the column as text.",
        )
        self.refuse(
            column,
            np.asarray(distinct.str.contains(r"[\x00-\x1f]"), dtype=bool)[codes],
            "holds a line break or another control character. Remove it.",
        )
        plain = distinct.str.replace(r"""^(?:="(\w+)"|'(\d+)|(\d+)\.0)$""", r"\1\2\3", regex=True)
        names = plain.unique()
        loose = names.str.normalize("NFKC").str.upper().str.lstrip("0").str.rstrip(".")
        if len(alike := names[loose.duplicated(keep=False) & (loose != "")]):
            warn(
                f"{self.source}: the ids {listing(sorted(alike))} differ only in letter case, "
                "leading zeros or punctuation, and count as different stations. "
                "Spell each station one way."
            )
        return pd.Series(plain.array.take(codes), index=self.cells.index, dtype="str")


def key(name: object) -> str:
    """A column name without case, accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9@]", "", unicodedata.normalize("NFKD", str(name)).lower())


def score(names: Sequence[str], known: Collection[str]) -> int:
    """How many of `names` are `known` keys, with or without units in brackets."""
    return len({key(re.sub(r"[(\[].*", "", name)) for name in names}.intersection(known))


def cell_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def from_frame(frame: pd.DataFrame, source: str, **details: Any) -> Sheet:
    """A sheet of typed columns. Named index levels become columns."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    cells = frame.reset_index(levels) if levels else frame
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1)).rename(columns=str)
    cells.attrs = {}
    refuse_repeated_names(list(cells.columns), source)
    return Sheet(cells, source, attrs=text_attrs(frame.attrs), **details)


def text_attrs(attrs: dict[Any, Any]) -> dict[str, str]:
    return {str(name): value for name, value in attrs.items() if isinstance(value, str)}


def refuse_repeated_names(names: Sequence[str], source: str) -> None:
    index = pd.Index(names)
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"{source} has more than one column named {repeated}. Keep only one.")
