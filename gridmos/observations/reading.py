"""Observations from any known format, told from the content."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pandas as pd

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.units import speed_factor
from gridmos.observations import archives, columns, metar
from gridmos.observations.checks import checked
from gridmos.observations.plain import read_plain
from gridmos.observations.reports import Fault, Options
from gridmos.storage.files import PathLike, is_url, locate
from gridmos.storage.text import decode, read_bytes
from gridmos.tables.containers import container, parse_sheet
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.sheet import Sheet, from_frame
from gridmos.tables.times import check_time_options

Source: TypeAlias = PathLike | pd.DataFrame

# Formats without a header of column names, by a line that only they have.
_LINE_FORMATS = (
    (archives.ISD_LINE, archives.read_isd_fixed),
    (archives.ISD_LITE_LINE, archives.read_isd_lite),
    (archives.NDBC_HEADER, archives.read_ndbc),
    (metar.METAR_LINE, metar.read_metar),
)
_ROUTINE = {
    fault.reason
    for fault in (Fault.NO_WIND, Fault.NIL_REPORT, Fault.DUPLICATE, Fault.MISSING_VALUE_CODE)
}


def read_observations(
    sources: Source | Iterable[Source],
    *,
    units: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    month: str | None = None,
    station: str | None = None,
) -> pd.DataFrame:
    """Read and check reports: `station`, `time`, `u`, `v`, `speed`, `direction`, any `pressure`.

    `sources` are files, folders, globs, URLs or frames. The result is in UTC, m s-1, degrees in
    [0, 360) and hPa, sorted by station and time. Calm has u = v = 0 and no direction; a variable
    wind has only a speed. `attrs["dropped"]` counts the rows left out, by reason.

    The options serve files that do not state the matter themselves: the `units` of speed, the
    `timezone`, the `date_order` (dmy, mdy or ymd), the `month` of raw METAR (2019-07), and the
    `station` of a file that has no ids.
    """
    check_time_options(date_order, timezone)
    if units is not None:
        speed_factor(units, where="--units")
    if month is not None:
        metar.check_month(month)
    options = Options(units, timezone, date_order, month, station)
    items = _expand(sources)
    frames = [_read(item, options) for item in items]
    names = listing(map(_name, items), 3)
    result = checked(pd.concat(frames, ignore_index=True))
    dropped, blanked = result.attrs["dropped"], result.attrs["blanked"]
    if result.empty:
        cause = f"every row was dropped ({_tally(dropped)})" if dropped else "there are no rows"
        raise InputError(f"{names}: {cause}. Check the period, the columns and --units.")
    note(f"{names}: reports kept: {len(result):,}; stations: {result['station'].nunique():,}")
    if dropped:
        note(f"{names}: rows dropped: {sum(dropped.values()):,} ({_tally(dropped)})")
    if blanked:
        note(f"{names}: removed values from rows that were kept ({_tally(blanked)})")
    faulty = {reason: n for reason, n in (blanked | dropped).items() if reason not in _ROUTINE}
    if sum(faulty.values()) > 0.2 * sum(map(len, frames)):
        warn(f"{names}: over a fifth of the rows are faulty ({_tally(faulty)}). Check the file.")
    return result


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in counts.items())


def _name(source: Source) -> str:
    return "the observations" if isinstance(source, pd.DataFrame) else str(source)


def _expand(sources: Source | Iterable[Source]) -> list[Source]:
    items: list[Source] = []
    for source in [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else sources:
        items += [source] if isinstance(source, pd.DataFrame) else _files(str(source))
    if not items:
        raise InputError("No observation files were given. Name at least one.")
    return items


def _files(path: str) -> list[str]:
    if path.startswith(("http://", "https://")):
        return [path]
    system, inner = locate(path)
    if system.isdir(inner):
        found = [
            name for name in system.ls(inner, detail=False) if not re.search(r"/\.[^/]*$", name)
        ]
    elif glob.has_magic(inner) and not system.exists(inner):
        found = system.glob(inner)
    else:
        return [path]
    if not (found := sorted(filter(system.isfile, found))):
        raise InputError(f"{path} holds or matches no files. Check the path.")
    return [system.unstrip_protocol(name) if is_url(path) else name for name in found]


def _read(source: Source, options: Options) -> pd.DataFrame:
    name = _name(source)
    if isinstance(source, pd.DataFrame):
        return _read_sheet(from_frame(source, name), options)
    content = read_bytes(source)
    if container(content) != "text":
        return _read_sheet(parse_sheet(content, name, columns.KNOWN), options)
    text = decode(content, where=name)
    for pattern, reader in _LINE_FORMATS:
        if re.search(rf"^[ \t]*{pattern}", text[:20_000], re.MULTILINE):
            return reader(text, name, options)
    return _read_sheet(parse_delimited(text, name, columns.KNOWN), options)


def _read_sheet(sheet: Sheet, options: Options) -> pd.DataFrame:
    if sheet.find(("wnd",)):
        return archives.read_isd_csv(sheet, options)
    if sheet.find(("windspeedqualitycode",)):
        return archives.read_ghcnh(sheet, options)
    return read_plain(sheet, options)


def as_observations(given: PathLike | Sequence[PathLike] | pd.DataFrame) -> pd.DataFrame:
    """Read and check them, unless `read_observations` already has."""
    if isinstance(given, pd.DataFrame) and "dropped" in given.attrs:
        return given
    return read_observations(given)
