"""A live source as scans, made from its indexes alone and one message that shows the grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import HOUR, Case, span
from gridmos.geometry.grid import Grid
from gridmos.ingest.grib import reading as grib
from gridmos.ingest.live import runs
from gridmos.ingest.live.axes import check_axes
from gridmos.ingest.live.fetching import at_once
from gridmos.ingest.live.indexes import Index, fetch_index, index_url
from gridmos.ingest.live.messages import RangeReader, RemoteFile, is_wind
from gridmos.ingest.live.services import ModelService, model_service
from gridmos.ingest.records import Record, Ref, Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import Source
from gridmos.ingest.vocabulary import STATIC
from gridmos.runtime import clock
from gridmos.storage.http import NotFound

GRID_TRIES = 8  # files in which the grid is sought, where gaps are allowed
STATIC_TRIES = 3  # runs in which the terrain is sought
MANY_INDEXES = 2500  # earn a note
Found = dict[Case, Index | InputError]


@dataclass(frozen=True)
class LiveScans:
    results: list[Scan | InputError]  # an error is a gap
    selection: Selection  # with "latest" and the defaults made definite
    neighbours: frozenset[Case]  # there for time offsets only


def scan_live(name: str, selection: Selection, source: Source | None) -> LiveScans:
    service, source = model_service(name), source or Source()
    if source.variables or source.crs:
        raise InputError(
            f"{selection.source} describes variables or a projection, which the live source "
            f"{name} states itself. Leave --source out."
        )
    selection = runs.with_defaults(service, selection)
    inits = sorted({init for init, _ in selection.only}) or runs.starts(service, selection)
    found, extras = Found(), Found()
    if selection.init == "latest":
        latest, found, extras = _latest(service, inits, selection)
        _say_age(service, latest, inits)
        inits, selection = [latest], replace(selection, init=span([latest]))
    cases = runs.cases_of(inits, selection)
    others = runs.neighbours(service, cases, selection.offsets)
    found |= _fetch(service, [c for c in cases if c not in found], strict=not selection.allow_gaps)
    found |= _fetch(service, [c for c in others if c not in found])
    results = [found[c] for c in cases]
    if not any(isinstance(result, Index) for result in results):
        raise next(result for result in results if isinstance(result, InputError))
    results += [found[c] for c in others if not isinstance(found[c], NotFound)]
    gaps = [result for result in results if isinstance(result, InputError)]
    if gaps and not selection.allow_gaps:
        raise gaps[0]
    indexes = [result for result in results if isinstance(result, Index)]
    first = indexes[: GRID_TRIES if selection.allow_gaps else 1]
    grid, along_grid = _geometry(service, first, source)
    check_axes(indexes[0], RangeReader(_file(service, indexes[0]), grid, along_grid, source))
    indexes += [*_static(service, inits, indexes), *_extra(service, indexes, extras)]
    scans = [_scan(index, service, grid, along_grid, source) for index in indexes]
    return LiveScans([*scans, *gaps], selection, frozenset(others))


def _index(
    service: ModelService, case: Case, *, strict: bool, key: str | None
) -> Index | InputError:
    url = service.url(case, key=key)
    try:
        return fetch_index(url, service.index, case, service.servers)
    except NotFound:
        failure: InputError = NotFound(
            f"{index_url(url, service.index)} does not exist (the server answered 404): "
            f"{service.model} {case} is not yet published, or is missing from the archive. "
            "Change --init, --period or --leads, or pass --allow-gaps."
        )
    except InputError as error:
        failure = error
    if strict:
        raise failure
    return failure


def _fetch(
    service: ModelService, cases: Sequence[Case], *, strict: bool = False, key: str | None = None
) -> Found:
    """The index of each case's main file, or of the file that `key` names."""
    if not cases:
        return {}
    if len(cases) >= MANY_INDEXES:
        note(f"{service.model}: reading {len(cases):,} indexes.")
    read = partial(_index, service, strict=strict, key=key)
    return dict(zip(cases, at_once(read, cases, label="Reading indexes"), strict=True))


def _latest(
    service: ModelService, inits: list[int], selection: Selection
) -> tuple[int, Found, Found]:
    """The newest run whose files are all there, with its indexes and those of its second files.

    A mirror may keep no second files at all: then it is the newest run with its main ones.
    """
    within_run = [(lead, run) for lead, run in selection.offsets if not run]
    failures: list[InputError] = []
    without_extras = None
    for init in reversed(inits):
        cases = runs.cases_of([init], selection)
        cases = sorted([*cases, *runs.neighbours(service, cases, within_run)])
        try:
            found = _all_of(service, cases)
            without_extras = without_extras or (init, found, Found())
            extras = _all_of(service, cases, service.extra.key) if service.extra else Found()
        except InputError as error:
            failures.append(error)
            if not isinstance(error, NotFound):
                warn(f"{service.model}: the run of {span([init])} is passed over. {_cause(error)}")
        else:
            return init, found, extras
    if without_extras:
        return without_extras
    raise InputError(
        f"{service.model} has no run from {span(inits)} with every lead asked for. "
        f"{_cause(failures[0])} Name a run with --init, or ask for fewer --leads. If the service "
        "has renamed its files, give a catalog with the new keys."
    )


def _cause(error: InputError) -> str:
    """The message without its last sentence, the remedy."""
    return str(error.args[0]).rpartition(". ")[0] + "."


def _all_of(service: ModelService, cases: Sequence[Case], key: str | None = None) -> Found:
    """Every index, or else an error. The one that is published last is asked for first."""
    *rest, last = cases
    found: Found = {last: _index(service, last, strict=True, key=key)}
    return found | _fetch(service, rest, strict=True, key=key)


def _say_age(service: ModelService, latest: int, inits: list[int]) -> None:
    now = clock.now()
    said = (
        f"the latest run with every lead is {span([latest])} UTC, {(now - latest) / HOUR:.1f} h old"
    )
    if missed := [t for t in inits if latest < t < now - service.late_after_hours * HOUR]:
        cycles = "1 cycle was" if len(missed) == 1 else f"{len(missed)} cycles were"
        warn(
            f"{service.model}: {said}. {cycles} missed ({span(missed)} UTC): a run is usually "
            f"complete within {service.late_after_hours:g} h. The service may be late or down."
        )
    else:
        note(f"{service.model}: {said}.")


def _geometry(service: ModelService, indexes: Sequence[Index], source: Source) -> tuple[Grid, bool]:
    """The grid, and whether winds lie along it, from a file's smallest wind message."""
    index, *rest = indexes
    promise = min(index.promises, key=lambda p: (not is_wind(p.field), p.length or 2**62))
    try:
        _, header = _file(service, index).message(promise)
    except InputError:
        if not rest:
            raise
        return _geometry(service, rest, source)  # this file fails again, as a gap, if it is read
    stored = grib.stored_grid(header, index.url, source)
    return stored.layout.grid, grib.along_grid(stored, source)


def _static(service: ModelService, inits: list[int], have: Sequence[Index]) -> list[Index]:
    """The file that holds terrain and land mask, cut down to those, unless it is there already."""
    if service.static is None:
        return []
    cases = [Case(init, service.static.lead * HOUR) for init in inits[:STATIC_TRIES]]
    urls, failures = {index.url for index in have}, []
    for case in cases:
        if (url := service.url(case, key=service.static.key)) in urls:
            return []
        try:
            index = fetch_index(url, service.index, case, service.servers)
        except InputError as error:
            failures.append(error)
            continue
        kept = [promise for promise in index.promises if promise.field in STATIC]
        return [replace(index, promises=kept, ignored=Counter())] if kept else []
    warn(f"{service.model} is read without its file of terrain and land mask: {failures[0]}")
    return []


def _extra(service: ModelService, have: Sequence[Index], known: Found) -> list[Index]:
    """The second file of each case, cut down to the fields taken from it. Without that file, they
    are absent. `known` are those of its indexes that have been read."""
    if (extra := service.extra) is None:
        return []
    unread = [index.case for index in have if index.case not in known]
    found = known | _fetch(service, unread, key=extra.key)
    seconds, lacking = [], []
    for first in have:
        second, kept = found[first.case], []
        if isinstance(second, Index):
            wanted = set(extra.fields or _fields(second) - _fields(first))
            kept = [promise for promise in second.promises if promise.field in wanted]
            if kept:
                seconds.append(replace(second, promises=kept, ignored=Counter()))
        if not kept:
            lacking.append(first.case)
    if lacking:
        what = listing(extra.fields) if extra.fields else "second file of fields"
        note(f"{service.model} has no {what} for {listing(lacking, 2)}.")
    return seconds


def _fields(index: Index) -> set[str]:
    return {promise.field for promise in index.promises}


def _file(service: ModelService, index: Index) -> RemoteFile:
    return RemoteFile(index.url, index.case, index.digest, service.servers)


def _scan(
    index: Index, service: ModelService, grid: Grid, along_grid: bool, source: Source
) -> Scan:
    reader = RangeReader(_file(service, index), grid, along_grid, source)
    records = [
        Record(
            f"grid_{promise.field}" if along_grid and is_wind(promise.field) else promise.field,
            index.case,
            Ref(reader, promise),
            promise.rank,
        )
        for promise in index.promises
    ]
    model, ensemble = source.model or service.model, bool(service.members)
    return Scan(index.url, index.digest, model, ensemble, records, ignored=index.ignored)
