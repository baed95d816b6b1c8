"""Observations from any known format, told from the content, and then checked."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import Held, InputError, holding, listing, note, quietly, warn
from gridmos.core.times import span
from gridmos.observations import archives, headers, metar
from gridmos.observations.checks import Findings, checked
from gridmos.observations.layouts import Layouts
from gridmos.observations.options import REPORT_ROLES, Options, Reading, options_of
from gridmos.observations.remarks import say_once
from gridmos.observations.reports import VALUES, WINDS, Fault, RawReports, joined
from gridmos.observations.roles import open_table
from gridmos.observations.sources import Sources, expanded
from gridmos.observations.tabular import read_reports
from gridmos.runtime.outages import retried
from gridmos.tables.containers import TableFile
from gridmos.tables.header import find_header

# Coded formats, by a line that only they have.
_LINE_FORMATS = (
    (archives.ISD_LINE, archives.read_isd_fixed),
    (archives.ISD_LITE_LINE, archives.read_isd_lite),
    (metar.METAR_LINE, metar.read_metar),
)
_ROUTINE = {
    fault.reason
    for fault in (Fault.NO_WIND, Fault.NIL_REPORT, Fault.DUPLICATE, Fault.MISSING_VALUE_CODE)
}


class CompactObservations(NamedTuple):
    """Checked reports at some stations as plain arrays, sorted by station and then time."""

    station: Array  # int32: a position in the list of ids that was asked for
    seconds: Array  # int64, since 1970
    values: dict[str, Array]  # float32; a column that the observations do not have is left out
    observed: pd.Index  # every id that has a usable report, asked for or not
    dropped: dict[str, int]
    faulty: dict[str, str]  # by id: a dead sensor or a stuck one, whose winds were left out


def read_observations(
    sources: Sources, *, as_of: int | None = None, **reading: Unpack[Reading]
) -> pd.DataFrame:
    """Read and check reports, as `gridmos.read_observations` describes.

    A table is checked even if this function made it, since it may have been changed. Reports
    after the second `as_of` are left out before the checks, which would learn from them.
    """
    return _table(*_read_and_check(sources, options_of(reading), VALUES, float, as_of))


class History:
    """Reports that are read once, and then checked as they would have been at any past time."""

    def __init__(self, sources: Sources) -> None:
        items = expanded(sources, "observations")
        options = replace(options_of({}), several=len(items) > 1)
        self._raw = joined(_read_all(items, options, float))

    def between(self, first: int, last: int) -> pd.DataFrame:
        """The usable reports from one second to another, with no word of the others."""
        time = self._raw.columns["time"]
        raw = self._raw.where((time >= _as_time(first)) & (time <= _as_time(last)))
        with quietly(warnings=True):
            return _table(raw.ids, *checked(raw, _present(raw, VALUES), float))


def _table(ids: pd.Index, found: dict[str, Array], findings: Findings) -> pd.DataFrame:
    station = ids.array.take(found.pop("site"))
    result = pd.DataFrame({"station": station, **found}, copy=False)
    result.attrs = {
        "dropped": dict(findings.dropped.most_common()),
        "blanked": dict((+findings.blanked).most_common()),
        "speed_units": "m s-1",
    }
    if findings.faulty:
        result.attrs["faulty"] = _faulty(ids, findings)
    return result


def compact_observations(
    given: Sources,
    station_ids: Any,
    wanted: Sequence[str],
    *,
    as_of: int | None = None,
    **reading: Unpack[Reading],
) -> CompactObservations:
    """Read and check as `read_observations` does, in little more memory than the result takes.

    Only the reports of `station_ids` are returned, and only the columns `wanted`.
    """
    ids, found, findings = _read_and_check(given, options_of(reading), wanted, "float32", as_of)
    site = found.pop("site")
    ends = np.searchsorted(site, np.arange(len(ids), dtype=site.dtype), "right")
    sizes = np.diff(ends, prepend=0)
    places = ids.get_indexer(pd.Index(station_ids, dtype="str"))
    spans = [slice(ends[at] - sizes[at], ends[at]) for at in places[places >= 0]] or [slice(0)]
    for name in found:
        found[name] = np.concatenate([found[name][rows] for rows in spans])
    seconds = found.pop("time").view("int64")
    seconds //= 10**9
    station = np.repeat(
        np.arange(len(places), dtype="int32"), np.where(places < 0, 0, sizes[places])
    )
    return CompactObservations(
        station=station,
        seconds=seconds,
        values=found,
        observed=ids[sizes > 0],
        dropped=dict(findings.dropped),
        faulty=_faulty(ids, findings),
    )


def _faulty(ids: pd.Index, findings: Findings) -> dict[str, str]:
    return {str(ids[site]): fault for site, fault in findings.faulty.items()}


def _read_and_check(
    sources: Sources, options: Options, wanted: Sequence[str], dtype: Any, as_of: int | None
) -> tuple[pd.Index, dict[str, Array], Findings]:
    items = expanded(sources, "observations")
    again = all(map(_is_checked, items))
    with quietly(again):
        raw = joined(_read_all(items, replace(options, several=len(items) > 1), dtype), dtype)
    names = listing(map(_name, items), 3)
    if as_of is not None and len(raw):
        raw = raw.where(~(raw.columns["time"] > _as_time(as_of)))
        if not len(raw):
            raise InputError(f"{names}: every report is after {span([as_of])}. Give earlier ones.")
    size = len(raw)
    found, findings = checked(raw, _present(raw, wanted), dtype)
    dropped, blanked = findings.dropped, +findings.blanked
    if not (kept := len(found["time"])):
        cause = f"every row was dropped ({_tally(dropped)})" if dropped else "there are no rows"
        raise InputError(f"{names}: {cause}. Check the period, the columns and --units.")
    if "pressure" in found and np.isnan(found["pressure"]).all():
        del found["pressure"]
    faults = {reason: n for reason, n in (blanked + dropped).items() if reason != "no wind"}
    faulty = {reason: n for reason, n in faults.items() if reason not in _ROUTINE}
    if sum(faulty.values()) > 0.2 * size:
        warn(f"{names}: over a fifth of the rows are faulty ({_tally(faulty)}). Check the file.")
    elif again and faults:
        warn(f"{names}: values that fail the checks were left out ({_tally(faults)}).")
    with quietly(again):
        stations = np.count_nonzero(found["site"][1:] != found["site"][:-1]) + 1
        note(f"{names}: reports kept: {kept:,}; stations: {stations:,}")
        if dropped:
            note(f"{names}: rows dropped: {dropped.total():,} ({_tally(dropped)})")
        if blanked:
            note(f"{names}: removed values from rows that were kept ({_tally(blanked)})")
    return raw.ids, found, findings


def _present(raw: RawReports, wanted: Sequence[str]) -> list[str]:
    return [name for name in wanted if name in WINDS or name in raw.columns]


def _as_time(second: int) -> np.datetime64:
    return np.datetime64(second, "s")


def _tally(counts: Mapping[str, int]) -> str:
    largest_first = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{reason}: {count:,}" for reason, count in largest_first)


def _is_checked(source: Any) -> bool:
    """Whether this is a table that has been read before, so that its notes have been seen."""
    return "dropped" in getattr(source, "attrs", ())


def _name(source: Any) -> str:
    return source if isinstance(source, str) else "the observations"


def _read_all(items: list[Any], options: Options, dtype: Any) -> list[RawReports]:
    """Each file's reports. An option that no file left room for is meant to overrule them."""
    choices = Layouts(options, stations=False)
    parts: list[RawReports] = []
    said: list[tuple[str, list[Held]]] = []
    try:
        for item in items:
            with holding() as messages:
                said.append((_name(item), messages))
                parts += retried(partial(_read, item, choices, options, dtype), _name(item))
    except InputError:
        say_once(said)
        raise
    if insisted := frozenset(options.unheeded.keys() - options.heeded):
        del parts
        return _read_all(items, replace(options, insisted=insisted, unheeded={}), dtype)
    say_once(said)
    for message, *_ in options.unheeded.values():
        warn(message)
    roles = options.columns.keys() & {*REPORT_ROLES, *(() if options.shared else ["station"])}
    for role in sorted(roles - options.heeded) if options.several else ():
        raise InputError(
            f"None of {listing(map(_name, items), 3)} has a column '{options.columns[role][0]}'. "
            f"Mend --column {role}=HEADER."
        )
    return parts


def _read(source: Any, choices: Layouts, options: Options, dtype: Any) -> list[RawReports]:
    name = _name(source)
    if options.shared and _is_checked(source):  # the command's options are for its other files
        options = Options()
        choices = Layouts(options, stations=False)
    if not isinstance(source, str):
        return _read_table(source, name, choices, options, dtype)
    file = TableFile(source, options.encoding)
    for pattern, reader in _LINE_FORMATS:
        found = re.search(rf"^[ \t]*{pattern}", file.head[:20_000], re.MULTILINE)
        if found and not _has_header(file.head[: found.start()]):
            return [reader(file.text(), name, options)]
    with file.minding_encoding():
        return _read_table(file, name, choices, options, dtype)


def _read_table(
    source: Any, name: str, choices: Layouts, options: Options, dtype: Any
) -> list[RawReports]:
    table = open_table(source, name, choices, options)
    if table.sheet.find(("wnd",)) and not table.stated("speed"):
        return [archives.read_isd_csv(table.sheet, options)]
    return read_reports(table, dtype)


def _has_header(text: str) -> bool:
    """Whether the lines above a coded report name columns, of which the report is but one."""
    try:
        header = find_header(text, "", headers.KNOWN)
    except InputError:
        return False
    return header.known >= 3 and header.delimiter != " "
