"""Open whatever a user gives as model input."""

from __future__ import annotations

import os
from collections.abc import Sequence

import xarray as xr
from dask.base import tokenize

from gridmos.errors import InputError, listing, note, warn
from gridmos.files import PathLike
from gridmos.ingest.archive import Archive, merge
from gridmos.ingest.cf import scan_dataset
from gridmos.ingest.discover import expand, scan_path
from gridmos.ingest.records import Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import Source, load_source
from gridmos.ingest.stores import MemoryStore
from gridmos.parallel import run_tasks

Inputs = PathLike | Sequence[PathLike] | xr.Dataset


def as_paths(inputs: PathLike | Sequence[PathLike]) -> list[str]:
    paths = [str(inputs)] if isinstance(inputs, str | os.PathLike) else [str(p) for p in inputs]
    if not paths:
        raise InputError("No input was given. Name files, folders, globs or URLs.")
    return paths


def open_archive(inputs: Inputs, selection: Selection) -> Archive:
    """Scan the inputs' headers in parallel, and index them as one archive."""
    source = None if selection.source is None else load_source(selection.source)
    if isinstance(inputs, xr.Dataset):
        results: list[Scan | InputError] = [_scan_memory(inputs, source, selection)]
    else:
        paths = _expand_all(as_paths(inputs))
        results = list(run_tasks(_scan, (source, selection), paths, label="Scanning"))
    scans = [result for result in results if isinstance(result, Scan)]
    failures = [result for result in results if isinstance(result, InputError)]
    if not scans:
        raise failures[0]
    for scan in scans if source else ():  # the same file, read another way, is another input
        scan.stamp += repr(source)
    for failure in failures:
        warn(f"Left as a gap: {failure}")
    for text in dict.fromkeys(text for scan in scans for text in scan.notes):
        note(text)
    if idle := [scan.path for scan in scans if not scan.records and not scan.unusable]:
        if len(idle) < len(scans):
            warn(
                f"No field was recognised in {listing(idle, 3)}. "
                "A source catalog (--source) can name their variables and levels."
            )
    return merge(scans, selection, [str(failure) for failure in failures])


def _expand_all(patterns: list[str]) -> list[str]:
    found = [expand(pattern) for pattern in patterns]
    companions = [path for _, passed in found for path in passed]
    if others := [path for path in companions if not path.endswith((".idx", ".index"))]:
        note(f"Not model files, so passed over: {listing(map(os.path.basename, others), 4)}.")
    paths = [path for inputs, _ in found for path in inputs]
    return list(dict.fromkeys(path if "://" in path else os.path.abspath(path) for path in paths))


def _scan(shared: tuple[Source | None, Selection], path: str) -> Scan | InputError:
    source, selection = shared
    try:
        return scan_path(path, source, selection.init_seconds)
    except InputError as error:
        if not selection.allow_gaps:
            raise
        return error


def _scan_memory(dataset: xr.Dataset, source: Source | None, selection: Selection) -> Scan:
    scan = scan_dataset(MemoryStore(dataset), source, selection.init_seconds)
    scan.stamp = tokenize(dataset)
    return scan
