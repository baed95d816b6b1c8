"""Numbers as people write them: decimal commas, grouped thousands and marks for a missing value."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from gridmos.core.arrays import Array
from gridmos.core.errors import warn
from gridmos.tables.sheet import Sheet

MISSING = (
    *("", "m", "mm", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "missing"),
    "unknown",
    *("-", "--", "---", "\u2013", "\u2014", "?", ".", "/", "//", "///", "\\n"),
)
_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SPACE = "[ '\u00a0\u202f\u2009\u2019]"
_DOUBTFUL = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_OTHER = {".": ",", ",": "."}


def numbers(
    sheet: Sheet,
    column: str,
    text: pd.Series | None = None,
    *,
    small: bool = False,
    missing: Collection[str] | None = None,
) -> Array:
    """A column as float64, NaN where missing. `text` stands in for its cells, if given.

    Anything that is not a number is refused, and so is ``1,234`` or ``1.234`` where the file
    leaves open whether the mark is a decimal one. In a column of `small` values it always is.
    `missing` holds further marks for a missing value, for readers that have --missing.
    """
    values = _numbers(sheet, column, text, small, missing)
    for mark in missing or ():
        if re.fullmatch(_PLAIN, mark := mark.replace(",", ".")):
            values[np.isclose(values, float(mark), rtol=1e-7, atol=0)] = np.nan
    return values


def _numbers(
    sheet: Sheet, column: str, text: pd.Series | None, small: bool, missing: Collection[str] | None
) -> Array:
    if text is None and sheet.cells[column].dtype.kind in "biuf":
        values = sheet.cells[column].to_numpy("float64", na_value=np.nan)
        return _finite(sheet, column, values)
    text = sheet.text(column) if text is None else text
    text = (text.str.replace(",", ".") if small else text).where(text != "")
    if (values := _cast(text)) is None:
        text = text.where(~text.str.lower().isin([*MISSING, *map(str.lower, missing or ())]))
        text = text.str.replace("\u2212", "-")
        text = text if small else _with_decimal_points(sheet, column, text)
        bad = text.notna() & ~text.str.fullmatch(_PLAIN)
        marks = text[bad].unique()
        # Many different words are no marks for a missing value, and nor is one with a digit.
        if missing is not None and 0 < len(marks) <= 3 and not re.match(r"[^#]*\d", marks[0]):
            mark = shlex.quote(marks[0][:60])
            flag = f"--missing={mark}" if mark.startswith("-") else f"--missing {mark}"
            complaint = f"is not a number. Correct it, or if it marks a missing value, pass {flag}"
            sheet.refuse(column, bad, complaint, missing=marks[0])
        sheet.refuse(column, bad, "is not a number. Correct it, or leave the cell empty.")
        values = text.astype("float64").to_numpy()
    elif not small and _all_doubtful(text.dropna(), "."):
        _refuse_doubtful(sheet, column, text, "," not in _decimal_marks(sheet))
    return _finite(sheet, column, values)


def _finite(sheet: Sheet, column: str, values: Array) -> Array:
    if (infinite := np.isinf(values)).any():
        warn(f"{sheet.place(infinite)}: infinity in {column} was taken to mean missing.")
    return np.where(infinite, np.nan, values)


def _cast(text: pd.Series) -> Array | None:
    try:
        return np.asarray(pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _with_decimal_points(sheet: Sheet, column: str, text: pd.Series) -> pd.Series:
    spaced = text.str.fullmatch(rf"[+-]?\d{{1,3}}(?:{_SPACE}\d{{3}})+(?:[.,]\d*)?")
    text = text.mask(spaced, text.str.replace(_SPACE, "", regex=True))
    marks = [mark for mark in ".," if _shows_decimal(text, mark).any()]
    if len(marks) == 2:
        sheet.refuse(
            column,
            _shows_decimal(text, ","),
            "has a decimal comma, but others in the column have a point. Use one throughout.",
        )
    if not marks:
        in_file = _decimal_marks(sheet)
        mark = "," if "," in in_file else "."
        _refuse_doubtful(sheet, column, text, ~text.str.contains(_OTHER[mark], regex=False))
        _refuse_doubtful(sheet, column, text, len(in_file) < 2)
    else:
        mark = marks[0]
        both = text.str.contains(".", regex=False) & text.str.contains(",", regex=False)
        _refuse_doubtful(
            sheet, column, text, both.any() | ~text.str.contains(_OTHER[mark], regex=False)
        )
    group = _OTHER[mark]
    grouped = text.str.fullmatch(
        rf"[+-]?\d{{1,3}}(?:{re.escape(group)}\d{{3}})+(?:{re.escape(mark)}\d*)?"
    )
    return text.mask(grouped, text.str.replace(group, "")).str.replace(mark, ".")


def _shows_decimal(text: pd.Series, mark: str) -> pd.Series:
    """Where `mark` can only be a decimal mark."""
    decimal, group = re.escape(mark), re.escape(_OTHER[mark])
    number = rf"[+-]?\d*(?:{group}\d{{3}})*{decimal}\d+(?:[eE][+-]?\d+)?"
    return text.str.fullmatch(number) & ~text.str.fullmatch(_DOUBTFUL)


def _decimal_marks(sheet: Sheet) -> set[str]:
    """The decimal marks that the first rows of the file prove it to use."""
    top = sheet.whole or sheet
    top = replace(top, cells=top.cells.head(2000).select_dtypes(["str", "category"]))
    return {m for m in ".," for name in top.cells if _shows_decimal(top.text(name), m).any()}


def _all_doubtful(text: pd.Series, mark: str) -> bool:
    marked = text[text.str.contains(mark, regex=False)]
    return len(marked) > 0 and bool(marked.str.fullmatch(_DOUBTFUL).all())


def _refuse_doubtful(sheet: Sheet, column: str, text: pd.Series, clear: pd.Series | bool) -> None:
    sheet.refuse(
        column,
        text.str.fullmatch(_DOUBTFUL).to_numpy() & ~np.asarray(clear),
        "is ambiguous: the mark may be a decimal one or may group thousands. "
        "Save the file with decimal points and no thousands separators.",
    )
