"""The cells of a file before they are interpreted, and the search for a column by its names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn

STATION = (
    *("station", "stationid", "stid", "stn", "stnid", "siteid", "site", "sid", "stationcode"),
    *("stationnumber", "icao", "wmo", "wmoid", "callsign", "id"),
)
_STRETCH = 2**18


class Question(InputError):
    """A refusal that an option lifts. `guess` holds a possible answer, by keyword."""

    def __init__(self, message: str, **guess: str) -> None:
        super().__init__(message)
        self.guess = guess


@dataclass(frozen=True)
class Sheet:
    """Named columns from `source`. The index of `cells` is the line or row number in the file."""

    cells: pd.DataFrame
    source: str
    row_word: str = "row"
    preamble: str = ""
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, str] = field(default_factory=dict)
    repeats: dict[str, str] = field(default_factory=dict)
    statistics: dict[str, str] = field(default_factory=dict)  # a logger's Avg, Max and so on
    facts: dict[str, str] = field(default_factory=dict)  # from above the header
    variables: dict[str, Mapping[str, Any]] = field(default_factory=dict)  # NetCDF attributes
    renamed: dict[str, str] = field(default_factory=dict)  # the variables' own names, by column
    by_position: dict[str, str] = field(default_factory=dict)  # the columns "1", "2" and so on
    delimiter: str = ""
    incomplete: int = 0  # rows that were left out for their width
    whole: Sheet | None = None  # of which these cells are a part

    def find(self, spellings: Sequence[str]) -> str | None:
        """The column with the earliest of `spellings`, whatever its case and punctuation."""
        for spelling in spellings:
            names = [name for name in self.cells.columns if key(self.header(name)) == spelling]
            if any(not self.text(name).equals(self.text(names[0])) for name in names[1:]):
                raise InputError(
                    f"{self.source}: the columns {listing(names)} mean the same. Keep only one."
                )
            if names:
                return str(names[0])
        return None

    def header(self, column: str) -> str:
        """A column's name in the file. The second ``speed`` there is the column ``speed.1``."""
        return self.repeats.get(column, column)

    def named(self, header: str) -> str | None:
        """The column so called: exactly, or but for case and punctuation, or but for its units."""
        return self._names.get(header) or self._keys.get(key(header))

    @cached_property
    def _names(self) -> dict[str, str]:
        own = {name: column for column, name in self.renamed.items()}
        return own | {column: column for column in self.cells.columns}

    @cached_property
    def _keys(self) -> dict[str, str]:
        first_last = list(self._names.items())[::-1]  # of two with one key, the earlier stays
        keys = {form(name): column for form in (stem, key) for name, column in first_last}
        return {name: column for name, column in keys.items() if name}

    def top(self, column: str) -> pd.Series:
        """The text of a column's first cells, without the empty ones unless all are."""
        text = _as_text(self.cells[column].iloc[:200])
        return text[filled] if (filled := text != "").any() else text

    def beside(self, column: str, offset: int) -> str | None:
        """The column that stands `offset` places to the right, if there is one."""
        place = self.cells.columns.get_loc(column) + offset
        return str(self.cells.columns[place]) if 0 <= place < self.cells.shape[1] else None

    def rows(self, which: slice | Array) -> Sheet:
        return replace(self, cells=self.cells.iloc[which])

    def sample(self, size: int = 2000) -> Sheet:
        """About `size` rows from all over the file."""
        return self.rows(slice(None, None, len(self.cells) // size + 1))

    def each(
        self, columns: Sequence[str], read: Callable[[Sheet], Any], dtype: Any = None
    ) -> Array:
        """What `read` makes of each row of `columns`, in little time and memory.

        It is shown only the first row with each text, or one stretch of a column of numbers.
        """
        cells = self.cells[list(dict.fromkeys(columns))]
        part = replace(self, cells=cells, whole=self.whole or self)
        if len(columns) > 1 or cells.dtypes.iloc[0].kind not in "biufM":
            first, codes = _distinct(cells)
            plain = {name: _uncoded(column) for name, column in cells.iloc[first].items()}
            return np.asarray(read(replace(part, cells=pd.DataFrame(plain))), dtype)[codes]
        found = np.empty(0)
        for start in range(0, len(cells) or 1, _STRETCH):
            values = np.asarray(read(replace(part, cells=cells.iloc[start : start + _STRETCH])))
            found = found if start else np.empty(len(cells), dtype or values.dtype)
            found[start : start + _STRETCH] = values
        return found

    def matches(self, column: str, pattern: str) -> Array:
        """Where the whole of a cell, as a code, matches a regular expression."""
        return self.each([column], lambda part: part.codes(column).str.fullmatch(pattern), bool)

    def need(self, spellings: Sequence[str], name: str) -> str:
        """As `find`, for a column that must be there."""
        if (found := self.find(spellings)) is None:
            raise self.lacks(f"'{name}' column")
        return found

    def lacks(self, what: str, remedy: str = "Add or rename one.") -> InputError:
        columns = listing(self.cells.columns, 60)
        return InputError(f"{self.source} has no {what}; its columns are {columns}. {remedy}")

    def place(self, bad: Any) -> str:
        """The file and line of the first row where `bad` is true."""
        return f"{self.source}, {self.row_word} {self.cells.index[np.argmax(bad)]}"

    def refuse(self, column: str, bad: Any, complaint: str, **guess: str) -> None:
        """Stop at the first row where `bad` is true, showing its cell. See `Question`."""
        if np.any(bad):
            value = self.cells[column].iloc[np.argmax(bad)]
            shown = "" if pd.isna(value) else str(value)[:60]
            message = f"{self.place(bad)}: {column} '{shown}' {complaint}"
            raise Question(message, **guess) if guess else InputError(message)

    def text(self, column: str) -> pd.Series:
        """A column as trimmed text, empty where missing. Whole numbers have no decimals."""
        return _as_text(self.cells[column])

    def codes(self, column: str) -> pd.Series:
        """As `text`, for codes that a program may have saved as 4.0 or 4E+00."""
        text = self.text(column)
        is_float = text.str.fullmatch(r"\d+(?:\.\d*|(?:\.\d*)?[eE]\+?\d\d?)")
        return text.mask(is_float, text[is_float].map(lambda cell: cell_text(float(cell))))

    def ids(self, column: str) -> pd.Series:
        """Station ids as text, without the marks that keep a spreadsheet from changing them."""
        coded = self.coded_ids(column)
        return pd.Series(coded.categories.array.take(coded.codes), index=self.cells.index)

    def coded_ids(self, column: str) -> pd.Categorical:
        """As `ids`, with each id held once."""
        first, codes = _distinct(self.cells[[column]])
        part = replace(self, cells=self.cells[[column]].iloc[first])
        text = part.text(column)
        part.refuse(
            column,
            text.str.fullmatch(r"\d[.,]\d+[eE]\+\d+"),
            "is an id that a spreadsheet has rounded. Export it again, with the column as text.",
        )
        part.refuse(
            column,
            text.str.contains(r"[\x00-\x1f]"),
            "holds a line break or another control character. Remove it.",
        )
        plain = text.str.replace(r"""^(?:="(\w+)"|'(\d+)|(\d+)\.0)$""", r"\1\2\3", regex=True)
        grouped = plain.str.fullmatch("[0-9]{1,3}([ ,\u202f][0-9]{3})+")
        plain = plain.mask(grouped, plain.str.replace(r"\D", "", regex=True))
        places, names = pd.factorize(plain)
        loose = names.str.normalize("NFKC").str.upper().str.lstrip("0").str.rstrip(".")
        if len(alike := names[loose.duplicated(keep=False) & (loose != "")]):
            warn(
                f"{self.source}: the ids {listing(sorted(alike))} differ only in letter case, "
                "leading zeros or punctuation, and count as different stations. "
                "Spell each station one way."
            )
        return pd.Categorical.from_codes(places.astype(codes.dtype)[codes], names)


def _as_text(column: pd.Series) -> pd.Series:
    values = _uncoded(column)
    if isinstance(values.dtype, pd.StringDtype):
        return values.fillna("").astype("str").str.strip()
    codes, distinct = pd.factorize(values)
    words = pd.array([*map(cell_text, distinct), ""], dtype="str")
    return pd.Series(words.take(codes), index=values.index)


def _uncoded(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    values = pd.api.extensions.take(
        column.cat.categories.array, column.array.codes, allow_fill=True
    )
    return pd.Series(values, column.index)


def _distinct(cells: pd.DataFrame) -> tuple[Array, Array]:
    """The position of the first of each kind of row, and the kind of every row."""
    codes = None
    for _, column in cells.items():
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        own = column.array.codes if coded else pd.factorize(column)[0]
        size = int(own.max(initial=0)) + 2
        codes = own if codes is None else pd.factorize(codes.astype("int64") * size + own)[0]
    assert codes is not None
    first = np.flatnonzero(~pd.Series(codes, copy=False).duplicated().to_numpy())
    kinds = np.zeros(int(codes.max(initial=0)) + 2, np.min_scalar_type(-len(first) - 1))
    kinds[codes[first]] = np.arange(len(first))
    return first, kinds[codes]


@lru_cache(maxsize=4096)
def key(name: object) -> str:
    """A column name without case, accents, spaces or punctuation."""
    return re.sub(r"[^\w@]|_", "", unicodedata.normalize("NFKD", str(name)).lower())


def score(names: Sequence[str], known: Collection[str]) -> int:
    """How many of `names` are `known` keys, with or without units in brackets."""
    return len({form for name in names for form in (stem(name), key(name)) if form in known})


def stem(name: str) -> str:
    """The key of a column's name without what follows in brackets."""
    return key(re.split(r"[(\[]", name)[0])


def cell_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def from_frame(frame: pd.DataFrame, source: str, **details: Any) -> Sheet:
    """A sheet of typed columns. Named index levels become columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        frame = frame.rename_axis("index")
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    cells = frame.reset_index(levels) if levels else frame
    names, repeats = numbered([str(name) for name in cells.columns])
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1)).set_axis(names, axis=1)
    cells.attrs = {}
    return Sheet(cells, source, attrs=text_attrs(frame.attrs), repeats=repeats, **details)


def text_attrs(attrs: dict[Any, Any]) -> dict[str, str]:
    return {str(name): value for name, value in attrs.items() if isinstance(value, str)}


def numbered(headers: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Distinct names, as pandas makes them, and the header of each that got a number."""
    names: dict[str, str] = {}
    for header in headers:
        name, count = header, 0
        while name in names or (count and name in headers):
            name = f"{header}.{(count := count + 1)}"
        names[name] = header
    return list(names), {name: header for name, header in names.items() if name != header}
