"""Values that their producer marks as failed, or as forecasts.

A column of flags is explained by the layout, or else by its CF attributes, or else by QARTOD's
codes, or else by the words in its cells. The user is told of codes that none of these explains.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.observations import headers
from gridmos.observations.layouts import QualityFlag
from gridmos.observations.roles import Table
from gridmos.tables.numbers import MISSING
from gridmos.tables.sheet import Sheet, key

_FLAG_WORDS = r"q[caf]?|q?flags?|flg|qual\w*|k[vw]alit\w+|calidad|qartod|status|validity"
_SOURCE_WORDS = ("source|origin", "type|kind")
_FORECAST = r"(?i).*(?:forecast|fcst|model|mosmix|reanalysis).*"
# In the words of a cell or of CF's `flag_meanings`. Suspect values fail, as they do in ISD.
_FAILS = re.compile(
    r"\b(fail|bad|suspect|suspicious|question|doubt|dubious|reject|invalid|err|wrong|incorrect"
    r"|poor|missing|spike|stuck|exceed|out ?(of|side|lier)|not (good|ok|valid|usable)\b"
    r"|forecast|model)"
)
_PASSES = re.compile(
    r"^(0+|g|ok)$|\b(good|pass|valid|accept|correct|verified|approved|normal|nominal|observed"
    r"|provisional|unchecked|unknown|no qc|not (evaluated|checked|used))"
)
_DENIED = re.compile(r"\b(no|not|non|none) (fail|bad|suspect|err|missing)")
_QARTOD_NAMES = "qartod|qcagg|aggregatequalityflag|testqualityflag"
_QARTOD = {"1": "pass", "2": "not evaluated", "3": "suspect", "4": "fail", "9": "missing"}


def flagged(table: Table, role: str, column: str) -> Array:
    """Where the flags of a column say that its value is not to be used."""
    sheet, failed = table.sheet, np.zeros(len(table.sheet.cells), bool)
    found = [name for name in _flag_columns(sheet, column) if name not in table.used]
    explained: set[str] = set()
    for rule in table.layout.quality:
        if role not in rule.of:
            continue
        names = _columns_of(sheet, rule, column) if rule.column else found
        explained.update(names)
        for flags in names:
            failed |= _fails_rule(sheet, rule, flags, column)
        if rule.if_absent and role == "speed" and not names:
            warn(f"{table.source}: {rule.if_absent}")
    for flags in found:
        if flags not in explained:
            failed |= _fails_by_meaning(table, flags, column)
    marked = {name: sheet.matches(name, pattern) for name, pattern in _sources(sheet, column)}
    marked = {name: rows for name, rows in marked.items() if name not in explained and rows.any()}
    for rows in marked.values():
        failed |= rows
    if failed.any():
        table.flags.update(explained, found, marked)
    return failed


def _sources(sheet: Sheet, column: str) -> list[tuple[str, str]]:
    """The columns that may tell forecasts from measurements, each with the cells of a forecast."""
    named = [name for kind in _SOURCE_WORDS for name in headers.companions(sheet, column, kind)]
    switches = [name for name in sheet.cells.columns if key(name) == "isforecast"]
    return [(name, _FORECAST) for name in named] + [(n, "(?i)true|yes|y|1") for n in switches]


def _named(sheet: Sheet, pattern: str, column: str) -> str | None:
    return sheet.named(pattern.replace("{}", sheet.renamed.get(column, column)))


def _columns_of(sheet: Sheet, rule: QualityFlag, column: str) -> list[str]:
    if not rule.offset:
        return list(filter(None, [_named(sheet, rule.column, column)]))
    beside = sheet.beside(column, rule.offset)
    return [beside] if beside and key(sheet.header(beside)) == key(rule.column) else []


def _fails_rule(sheet: Sheet, rule: QualityFlag, flags: str, column: str) -> Array:
    bad = np.zeros(len(sheet.cells), bool)
    if rule.fails:
        bad |= sheet.matches(flags, rule.fails)
    if rule.passes:
        bad |= ~sheet.matches(flags, rule.passes)
    for header, pattern in rule.where.items():
        name = _named(sheet, header, column)
        bad &= sheet.matches(name, pattern) if name else False
    return bad


def _flag_columns(sheet: Sheet, column: str) -> list[str]:
    """The columns that judge a value: by CF's `ancillary_variables`, their names or their place."""
    ancillary = str(sheet.variables.get(column, {}).get("ancillary_variables", "")).split()
    declared = [
        name
        for name in filter(None, map(sheet.named, ancillary))
        if any(attribute.startswith("flag_") for attribute in sheet.variables[name])
        or "flag" in str(sheet.variables[name].get("standard_name"))
        or headers.subject(name, _FLAG_WORDS) is not None
    ]
    found = dict.fromkeys([*declared, *headers.companions(sheet, column, _FLAG_WORDS)])
    # A lone q is the humidity. IOOS's list of single tests is summed up in another column.
    return [name for name in found if key(name) != "q" and not key(name).endswith("qctests")]


def _fails_by_meaning(table: Table, flags: str, column: str) -> Array:
    sheet = table.sheet
    attrs = sheet.variables.get(flags, {})
    is_qartod = re.search(_QARTOD_NAMES, key(flags) + key(attrs.get("standard_name", "")))

    def judge(part: Sheet) -> Array:
        text = part.codes(flags)
        text = text.mask(text.str.lower().isin(table.missing), "")
        verdicts = {code: _verdict(code, attrs, is_qartod=bool(is_qartod)) for code in set(text)}
        return np.asarray(text.map(verdicts), float)

    verdicts = sheet.each([flags], judge, "float32")
    unknown = np.isnan(verdicts)
    if unknown.any():
        unknown &= ~sheet.each([column], lambda part: _is_empty(part.text(column)), bool)
    if unknown.any():
        codes = sorted(set(sheet.rows(unknown).codes(flags)))
        like = f", below the line like = '{table.layout.name}'" if table.layout.name else ""
        warn(
            f"{table.source}: '{flags}' looks like quality flags, but its codes ({listing(codes)}) "
            "are not known, so the values that have them were kept. Say which codes fail in a "
            f"file for --layout{like}, as in quality = [{{ column = '{flags}', fails = 'X|Y' }}]"
        )
    return np.asarray(verdicts == 1)


def _is_empty(text: pd.Series) -> pd.Series:
    return text.str.lower().isin(MISSING)


def _verdict(code: str, attrs: Mapping[str, Any], *, is_qartod: bool) -> float:
    """1 if a code fails its value, 0 if it passes it, and NaN if that is not known."""
    if code.lower() in MISSING and code.lower() != "m":  # M is a code in many schemes
        return 0.0
    meanings = _meanings(code, attrs)
    if meanings is None:
        meanings = [_QARTOD.get(code, "") if is_qartod and code.isdigit() else code]
    words = [re.sub(r"[\W_]+", " ", meaning).strip().lower() for meaning in meanings]
    if any(_FAILS.search(one) and not _DENIED.search(one) for one in words):
        return 1.0
    return 0.0 if all(_PASSES.search(one) or _DENIED.search(one) for one in words) else np.nan


def _meanings(code: str, attrs: Mapping[str, Any]) -> list[str] | None:
    """What a variable's attributes say of a code: a meaning for its value, or for each set bit."""
    if attrs.get("flag_method") == "bit" and code.isdigit():  # ARM's convention
        bits = [bit + 1 for bit in range(64) if int(code) >> bit & 1]
        return [str(attrs.get(f"bit_{bit}_assessment", "")) for bit in bits]
    meanings = _items(attrs.get("flag_assessments", attrs.get("flag_meanings", [])))
    values, masks = (_items(attrs.get(name, [])) for name in ("flag_values", "flag_masks"))
    if meanings and code.isdigit() and masks and all(map(str.isdigit, masks + values)):
        conditions = zip(meanings, masks, values or masks, strict=False)
        found = [word for word, mask, value in conditions if int(code) & int(mask) == int(value)]
        return found if found or code == "0" else [""]
    meaning = dict(zip(values, meanings, strict=False)).get(code)
    return [meaning] if meaning else None


def _items(attribute: Any) -> list[str]:
    if isinstance(attribute, str):
        return re.findall(r"[^\s,]+", attribute)
    return [str(item).removesuffix(".0") for item in np.ravel(attribute)]
