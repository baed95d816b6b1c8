"""Excel workbooks (.xlsx), read as the text that their cells show."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from gridmos.core.errors import InputError, listing, require, warn
from gridmos.storage.text import refuse_size
from gridmos.tables.cells import as_chunk, text_sheet
from gridmos.tables.header import HEADER_LINES, Header, stacked
from gridmos.tables.sheet import Sheet, cell_text, score


def parse_workbook(content: bytes, source: str, known: Collection[str]) -> Sheet:
    """The worksheet whose header has most `known` names; the first, if several tie."""
    pages = _pages(content, source)
    headers = {title: _header(rows, known) for title, rows in pages.items()}
    best = max((matches for matches, _ in headers.values()), default=0)
    titles = [title for title, (matches, _) in headers.items() if matches == best and pages[title]]
    if not titles:
        raise InputError(f"{source} is empty. Give a table whose first row names the columns.")
    title, *others = titles
    if others:
        warn(
            f"{source}: read the worksheet '{title}' only, not {listing(others)}. "
            "Save each as a file of its own."
        )
    rows, position = pages[title], headers[title][1]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    header = stacked(Header(position + 1, position + 1, "", rows[position]), rows)
    cells = as_chunk(dict(enumerate(rows[header.last :], header.last + 1)), width)
    preamble = "\n".join(" ".join(row) for row in rows[: header.first - 1])
    return text_sheet([cells], header.names, source, "row", preamble)


def _header(rows: list[list[str]], known: Collection[str]) -> tuple[int, int]:
    scores = [score(row, known) for row in rows[:HEADER_LINES]] or [0]
    return max(scores), scores.index(max(scores))


def _pages(content: bytes, source: str) -> dict[str, list[list[str]]]:
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{source} is a damaged workbook ({error}). Save it again.") from error
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(f"{source} is a zip archive, not an .xlsx workbook. Unpack it first.")
    refuse_size(sum(member.file_size for member in members), source)
    openpyxl = require("openpyxl", extra="xlsx", purpose=f"{source}: reading a workbook")
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {}
        for page in book.worksheets:
            page.reset_dimensions()  # Some writers state too small a range, which would hide rows.
            pages[page.title] = [[_shown(cell) for cell in row] for row in page.iter_rows()]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{source} is a damaged workbook ({error}). Save it again.") from error
    return pages


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, which can fall just short of the second.
        return str((value + timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return cell_text(value)
