"""Observations from any known format, told from the content, and then checked."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, quietly, warn
from gridmos.observations import archives, columns, metar
from gridmos.observations.checks import Findings, checked
from gridmos.observations.options import Options, Reading, options_of
from gridmos.observations.plain import read_plain
from gridmos.observations.reports import VALUES, WINDS, Fault, RawReports, joined
from gridmos.observations.sources import Sources, expanded, object_sheet
from gridmos.storage.text import decode, read_bytes
from gridmos.tables.containers import container, parse_sheet
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.sheet import Sheet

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


class CompactObservations(NamedTuple):
    """Checked reports at some stations as plain arrays, sorted by station and then time."""

    station: Array  # int32: a position in the list of ids that was asked for
    seconds: Array  # int64, since 1970
    values: dict[str, Array]  # float32; a column that the observations do not have is left out
    observed: pd.Index  # every id that has a usable report, asked for or not
    dropped: dict[str, int]


def read_observations(sources: Sources, **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read and check reports, as `gridmos.read_observations` describes.

    A table is checked even if this function made it, since it may have been changed.
    """
    ids, found, findings = _read_and_check(sources, options_of(reading), VALUES, float)
    station = ids.array.take(found.pop("site"))
    result = pd.DataFrame({"station": station, **found}, copy=False)
    result.attrs = {
        "dropped": dict(findings.dropped.most_common()),
        "blanked": dict((+findings.blanked).most_common()),
        "speed_units": "m s-1",
    }
    return result


as_observations = read_observations


def compact_observations(
    given: Sources, station_ids: Any, columns: Sequence[str], **reading: Unpack[Reading]
) -> CompactObservations:
    """Read and check as `read_observations` does, in little more memory than the result takes.

    Only the reports of `station_ids` are returned, and only the `columns` named.
    """
    ids, found, findings = _read_and_check(given, options_of(reading), columns, "float32")
    site = found.pop("site")
    ends = np.searchsorted(site, np.arange(len(ids), dtype=site.dtype), "right")
    sizes = np.diff(ends, prepend=0)
    places = ids.get_indexer(pd.Index(station_ids, dtype="str"))
    spans = [slice(ends[at] - sizes[at], ends[at]) for at in places[places >= 0]] or [slice(0)]
    for name in found:
        found[name] = np.concatenate([found[name][span] for span in spans])
    seconds = found.pop("time").view("int64")
    seconds //= 10**9
    station = np.repeat(
        np.arange(len(places), dtype="int32"), np.where(places < 0, 0, sizes[places])
    )
    return CompactObservations(station, seconds, found, ids[sizes > 0], dict(findings.dropped))


def _read_and_check(
    sources: Sources, options: Options, wanted: Sequence[str], dtype: Any
) -> tuple[pd.Index, dict[str, Array], Findings]:
    items = expanded(sources, "observations")
    again = all("dropped" in getattr(item, "attrs", ()) for item in items)
    with quietly(again):
        raw = joined([_read(item, options) for item in items], dtype)
    size, names = len(raw), listing(map(_name, items), 3)
    present = [name for name in wanted if name in WINDS or name in raw.columns]
    found, findings = checked(raw, present, dtype)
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


def _tally(counts: Mapping[str, int]) -> str:
    largest_first = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{reason}: {count:,}" for reason, count in largest_first)


def _name(source: Any) -> str:
    return source if isinstance(source, str) else "the observations"


def _read(source: Any, options: Options) -> RawReports:
    name = _name(source)
    if not isinstance(source, str):
        return _read_sheet(object_sheet(source, name), options)
    content = read_bytes(source)
    if container(content) != "text":
        return _read_sheet(parse_sheet(content, name, columns.KNOWN), options)
    text = decode(content, where=name)
    for pattern, reader in _LINE_FORMATS:
        if re.search(rf"^[ \t]*{pattern}", text[:20_000], re.MULTILINE):
            return reader(text, name, options)
    return _read_sheet(parse_delimited(text, name, columns.KNOWN), options)


def _read_sheet(sheet: Sheet, options: Options) -> RawReports:
    if sheet.find(("wnd",)):
        return archives.read_isd_csv(sheet, options)
    if sheet.find(("windspeedqualitycode",)):
        return archives.read_ghcnh(sheet, options)
    return read_plain(sheet, options)
