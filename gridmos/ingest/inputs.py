"""Open whatever a user gives as model input."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import xarray as xr
from dask.base import tokenize

from gridmos.core.errors import AbsentInput, InputError, listing, note, warn
from gridmos.core.times import Case
from gridmos.core.version import __version__
from gridmos.ingest.archive import Archive, merge
from gridmos.ingest.cf import scan_dataset
from gridmos.ingest.dating import FEW_FILES, Dates
from gridmos.ingest.discover import expand, scan_path
from gridmos.ingest.records import Reading, Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import load_source
from gridmos.ingest.stores import MemoryStore
from gridmos.runtime.parallel import run_tasks
from gridmos.storage import catalog
from gridmos.storage.files import PathLike

Input = PathLike | xr.Dataset | xr.DataArray
Inputs = Input | Sequence[Input]


def as_inputs(inputs: Inputs) -> list[str | xr.Dataset]:
    """Each input as a path or a Dataset."""
    single = isinstance(inputs, str | os.PathLike | xr.Dataset | xr.DataArray)
    many = not single and isinstance(inputs, Iterable) and not hasattr(inputs, "columns")
    if not (given := list(cast(Iterable[object], inputs)) if many else [inputs]):
        raise InputError("No input was given. Name files, folders, globs or URLs.")
    return [_as_input(one) for one in given]


def _as_input(given: object) -> str | xr.Dataset:
    if isinstance(given, str | os.PathLike):
        return str(given)
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name="unnamed" if given.name is None else given.name)
    if isinstance(given, xr.Dataset):
        return given
    raise InputError(
        f"A {type(given).__name__} cannot be model input here. Give paths, Datasets or DataArrays."
    )


def as_paths(inputs: Inputs) -> list[str]:
    """The paths among the inputs."""
    return [one for one in as_inputs(inputs) if isinstance(one, str)]


def is_live(path: PathLike) -> bool:
    """Whether an input is a live source: a catalog file, or a shipped name that no file has."""
    name = str(path).lower()
    return name.endswith(".toml") or (name in catalog.names("live") and not os.path.exists(path))


def open_archive(inputs: Inputs, selection: Selection) -> Archive:
    """Scan the inputs' headers in parallel, and index them as one archive."""
    source = None if selection.source is None else load_source(selection.source)
    neighbours: frozenset[Case] = frozenset()
    given, reading = as_inputs(inputs), Reading(source, selection.init_seconds, selection.variables)
    datasets = [one for one in given if isinstance(one, xr.Dataset)]
    names = [f"dataset {k + 1}" for k in range(len(datasets))] if datasets[1:] else ["the dataset"]
    results: list[Scan | InputError] = [
        _scan_memory(MemoryStore(dataset, name), reading)
        for dataset, name in zip(datasets, names, strict=False)
    ]
    live = [path for path in as_paths(given) if is_live(path)]
    if len(live) > 1:
        raise InputError(f"{listing(live)} are each a live source. Give one at a time.")
    if paths := _expand_all([path for path in as_paths(given) if path not in live]):
        results += _scan_files(paths, reading, selection)
    if live:
        from gridmos.ingest.live.scanning import scan_live

        found = scan_live(live[0], selection, source)
        results += found.results
        selection, neighbours = found.selection, found.neighbours
    scans = [result for result in results if isinstance(result, Scan)]
    failures = [result for result in results if isinstance(result, InputError)]
    if not scans:
        raise failures[0]
    for scan in scans if source else ():  # the same file, read another way, is another input
        scan.stamp += repr(source)
    for failure in failures:
        if not (selection.only and isinstance(failure, AbsentInput)):  # an older run may serve
            warn(f"Left as a gap: {failure}")
    for text in dict.fromkeys(text for scan in scans for text in scan.notes):
        note(text)
    for text in dict.fromkeys(text for scan in scans for text in scan.warnings):
        warn(text)
    idle = [scan for scan in scans if not scan.records and not scan.unusable]
    if 0 < len(idle) < len(scans):
        advice = " A source catalog (--source) can name their variables and levels."
        warn(
            f"No field was recognised in {listing((scan.path for scan in idle), 3)}, which holds "
            f"{listing(idle[0].ignored, 4)}." + advice * any(scan.nameable for scan in idle)
        )
    archive = merge(scans, selection, [str(failure) for failure in failures])
    return replace(archive, cases=[case for case in archive.cases if case not in neighbours])


def _expand_all(patterns: list[str]) -> list[str]:
    found = [expand(pattern) for pattern in patterns]
    companions = [path for _, passed in found for path in passed]
    if others := [path for path in companions if not path.endswith((".idx", ".index"))]:
        note(f"Not model files, so passed over: {listing(map(os.path.basename, others), 4)}.")
    paths = [path for inputs, _ in found for path in inputs]
    return list(dict.fromkeys(path if "://" in path else os.path.abspath(path) for path in paths))


def _scan_files(
    paths: list[str], reading: Reading, selection: Selection
) -> list[Scan | InputError]:
    dates = None
    if selection.remembers_dates and len(paths) > FEW_FILES:
        folder = os.path.commonpath([path.lstrip("/") for path in paths])  # of URLs too
        dates = Dates(paths, __version__, folder, reading.source, reading.init, reading.variables)
        paths = dates.needed(selection)
    results: list[Scan | InputError] = []
    scanned = run_tasks(_scan, (reading, selection.allow_gaps), paths, label="Scanning")
    for path, found in zip(paths, scanned, strict=True):
        results += found
        if dates:
            dates.record(path, [one for one in found if isinstance(one, Scan)])
    if dates:
        dates.save()
    return results


def _scan(shared: tuple[Reading, bool], path: str) -> Sequence[Scan | InputError]:
    reading, allow_gaps = shared
    try:
        return scan_path(path, reading)
    except InputError as error:
        if not allow_gaps:
            raise
        return [error]


def _scan_memory(store: MemoryStore, reading: Reading) -> Scan:
    scan = scan_dataset(store, reading)
    scan.stamp = tokenize(store.source)
    return scan
