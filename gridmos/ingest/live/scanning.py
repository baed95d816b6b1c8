"""A live source as scans, made from its indexes alone and one message that shows the grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import HOUR, Case, span
from gridmos.geometry.grid import Grid
from gridmos.ingest.grib import reading as grib
from gridmos.ingest.live import runs
from gridmos.ingest.live.fetching import at_once
from gridmos.ingest.live.indexes import Index, fetch_index, index_url
from gridmos.ingest.live.messages import RangeReader, RemoteFile, is_wind
from gridmos.ingest.live.services import ModelService, model_service
from gridmos.ingest.records import Record, Ref, Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import Source
from gridmos.ingest.vocabulary import STATIC
from gridmos.runtime import clock
from gridmos.storage.cache import NOTABLE, in_words
from gridmos.storage.http import NotFound

GRID_TRIES = 8  # files in which the grid is sought, where gaps are allowed
STATIC_TRIES = 3  # runs in which the terrain is sought
INDEX_BYTES = 40_000  # as of GFS, which lists some 700 fields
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
    found = Found()
    if selection.init == "latest":
        latest, found = _latest(service, inits, selection)
        _say_age(service, latest, inits)
        inits, selection = [latest], replace(selection, init=span([latest]))
    cases = runs.cases_of(inits, selection)
    others = runs.neighbours(service, cases, selection.offsets)
    found |= _fetch(service, [c for c in cases if c not in found], strict=not selection.allow_gaps)
    found |= _fetch(service, [c for c in others if c not in found], strict=False)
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
    indexes += [*_static(service, inits, indexes), *_extra(service, indexes)]
    scans = [_scan(index, service, grid, along_grid, source) for index in indexes]
    return LiveScans([*scans, *gaps], selection, frozenset(others))


def _index(shared: tuple[ModelService, bool], case: Case) -> Index | InputError:
    service, strict = shared
    url = service.url(case)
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


def _fetch(service: ModelService, cases: Sequence[Case], *, strict: bool) -> Found:
    if not cases:
        return {}
    if len(cases) * INDEX_BYTES >= NOTABLE:
        size = in_words(len(cases) * INDEX_BYTES)
        note(f"{service.model}: reading {len(cases):,} indexes, about {size}.")
    results = at_once(partial(_index, (service, strict)), cases, label="Reading indexes")
    return dict(zip(cases, results, strict=True))


def _latest(service: ModelService, inits: list[int], selection: Selection) -> tuple[int, Found]:
    """The newest run whose files are all there. The one published last is asked for first."""
    within_run = [(lead, run) for lead, run in selection.offsets if not run]
    absent = []
    for init in reversed(inits):
        cases = runs.cases_of([init], selection)
        *rest, last = sorted([*cases, *runs.neighbours(service, cases, within_run)])
        found = {last: _index((service, False), last)}
        if not isinstance(found[last], NotFound):
            found |= _fetch(service, rest, strict=False)
        lacking = [case for case, result in found.items() if isinstance(result, NotFound)]
        if not lacking:
            return init, found
        absent.append(lacking[0])
    raise InputError(
        f"{service.model} has no run from {span(inits)} with every lead asked for: for one, "
        f"{index_url(service.url(absent[0]), service.index)} does not exist (404). Name a run "
        "with --init, or ask for fewer --leads. If the service has renamed its files, give a "
        "catalog with the new keys."
    )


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


def _extra(service: ModelService, have: Sequence[Index]) -> list[Index]:
    """The second file of each case, cut down to its few fields. Without it, they are absent."""
    if (extra := service.extra) is None:
        return []

    def read(case: Case) -> Index | None:
        url = service.url(case, key=extra.key)
        with suppress(InputError):
            index = fetch_index(url, service.index, case, service.servers)
            kept = [promise for promise in index.promises if promise.field in extra.fields]
            return replace(index, promises=kept, ignored=Counter()) if kept else None
        return None

    found = at_once(read, [index.case for index in have], label="Reading indexes")
    if lacking := [index.case for index, one in zip(have, found, strict=True) if not one]:
        note(f"{service.model} has no {listing(extra.fields)} for {listing(lacking, 2)}.")
    return [index for index in found if index]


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
