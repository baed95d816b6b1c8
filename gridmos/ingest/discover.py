"""From files, folders, globs and URLs to scans, telling each format from its content."""

from __future__ import annotations

import glob
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from gridmos.core.errors import AbsentInput, InputError, note
from gridmos.geometry.grid import Grid
from gridmos.ingest.cf import scan_dataset
from gridmos.ingest.cf_grid import first_layout
from gridmos.ingest.files import BZIP2, GZIP, InputFile, most_unpacked
from gridmos.ingest.grib.messages import LEADER_BYTES, MESSAGE_START
from gridmos.ingest.grib.scanning import first_grid, scan_grib
from gridmos.ingest.icechunk import IcechunkStore, is_icechunk
from gridmos.ingest.records import Reading, Scan
from gridmos.ingest.sources import Source
from gridmos.ingest.stores import NetcdfStore, Store, ZarrStore
from gridmos.ingest.views import views_of
from gridmos.ingest.wrf import is_wrf, wrf_layout
from gridmos.runtime.outages import reaching, retried
from gridmos.storage.files import (
    ZARR_MARKS,
    is_url,
    is_zarr,
    local_copy,
    locate,
    stamp,
)

Opened = NetcdfStore | ZarrStore | IcechunkStore | InputFile  # the last is GRIB
# What lies beside model files in a folder. Any other file there must be readable.
COMPANIONS = (
    *(".idx", ".index", ".csv", ".csv.gz", ".parquet", ".xlsx", ".txt", ".md", ".json"),
    *(".toml", ".png", ".html", ".log", ".md5", ".sha256", ".sh", ".py"),
)


def expand(pattern: str) -> tuple[list[str], list[str]]:
    """The inputs that `pattern` names, and the companion files that were passed over."""
    system, inner = locate(pattern)
    if pattern.startswith(("http://", "https://")):
        return [pattern], []
    if system.exists(inner):
        if not system.isdir(inner):
            return [pattern], []
        roots = [inner]
    else:
        roots = sorted(system.glob(inner)) if glob.has_magic(inner) else []
    if not roots:
        return [pattern], []  # reported as missing when it is scanned
    found = [path for root in roots for path in _walk(system, root, system.isdir(root))]
    named = [system.unstrip_protocol(path) if is_url(pattern) else path for path in found]
    inputs = [path for path in named if not path.lower().endswith(COMPANIONS)]
    if not inputs:
        raise InputError(f"{pattern} holds no model files. Give GRIB, NetCDF or Zarr input.")
    return inputs, [path for path in named if path.lower().endswith(COMPANIONS)]


def store_of(path: str) -> Store | None:
    """The NetCDF or Zarr store at `path`; or None for a GRIB file."""
    first = _opened(path)[0]
    return None if isinstance(first, InputFile) else first


def scan_path(path: str, reading: Reading) -> list[Scan]:
    """One scan, or one for each file in a zip archive."""
    path = path if is_url(path) else locate(path)[1]  # workers may have another working folder
    return [_scan(one, reading) for one in _opened(path)]


def _scan(opened: Opened, reading: Reading) -> Scan:
    if isinstance(opened, IcechunkStore):  # a snapshot never changes
        return replace(scan_dataset(opened, reading), stamp=opened.snapshot)
    if isinstance(opened, ZarrStore):
        scan = scan_dataset(opened, reading)
        return replace(scan, stamp=opened.folder.stamp, watched=opened.folder)
    file = opened if isinstance(opened, InputFile) else opened.file
    content = stamp(file.path)
    scan = (
        scan_grib(file, reading) if isinstance(opened, InputFile) else scan_dataset(opened, reading)
    )
    # Each read confirms its file. To ask a server about all of them again would take long.
    return replace(scan, stamp=content, watched=None if is_url(file.path) else file)


def grid_of_file(path: str) -> Grid:
    """The grid of the first map in a file, whatever that map shows."""
    return retried(lambda: _first_grid(_opened(path)[0]), path)


def _first_grid(store: Opened) -> Grid:
    if isinstance(store, InputFile):
        return first_grid(store)
    with closing(views_of(store, note)) as views:
        dataset = next(views, (store, None))[1]
        if dataset is None:
            with store.dataset() as bare:
                return first_layout(bare, store.path).grid
        if is_wrf(dataset):
            return wrf_layout(dataset, Source(), store.path).grid
        return first_layout(dataset, store.path).grid


def _members(path: str) -> list[str]:
    """The model files in a zip archive, as URLs, each unpacked into the cache."""
    local = local_copy(path)
    try:
        with reaching(path), zipfile.ZipFile(local) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
        if sum(member.file_size for member in members) > most_unpacked(local):
            raise InputError(f"{path} is too large to be read while zipped. Unpack it first.")
        names = {member.filename: member.filename.rpartition("/")[2].lower() for member in members}
        urls = [
            f"zip://{inner}::{local}"
            for inner, name in sorted(names.items())
            if not name.startswith(".") and not name.endswith(COMPANIONS)
        ]
        if not urls or set(names.values()) & set(ZARR_MARKS) or path.startswith("zip://"):
            raise InputError(f"{path} is not a zip of GRIB or NetCDF files. Unpack it first.")
        for url in urls:
            local_copy(url)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} is a zip that cannot be read ({error}). Download it again, or unpack it first."
        ) from error
    return urls


def _opened(path: str) -> list[Opened]:
    """The model files at `path`: one, or those of a zip archive. Anything else is refused."""
    system, inner = locate(path)
    if is_zarr(system, inner):
        return [ZarrStore.at(path)]
    if is_icechunk(system, inner):
        return [IcechunkStore.at(path)]
    file = InputFile.at(path)
    if file.mark is None:
        raise AbsentInput(f"{path} does not exist, or matches no file. Check the name.")
    head = _head(file)
    if head.startswith(b"PK\x03\x04"):
        return [one for member in _members(path) for one in _opened(member)]
    if head.startswith((GZIP, BZIP2)):
        file = replace(file, packed=True)
        head = _head(file)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return [NetcdfStore(file)]
    if not head:
        raise InputError(f"{path} is empty. Download or copy it again.")
    if file.packed and head[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive. Unpack it first.")
    if not (head.startswith(b"GRIB") or MESSAGE_START.search(head)):
        raise InputError(f"{path} is not GRIB, NetCDF or Zarr. Give a model file.")
    return [file]


def _head(file: InputFile) -> bytes:
    with reaching(file.path), file.open() as stream:
        return stream.read(LEADER_BYTES)


def _walk(system: Any, path: str, folder: bool) -> Iterator[str]:
    if not folder or is_zarr(system, path) or is_icechunk(system, path):
        yield path
        return
    for entry in sorted(system.ls(path, detail=True), key=lambda entry: entry["name"]):
        name = entry["name"].rstrip("/")
        if name != path.rstrip("/") and not name.rpartition("/")[2].startswith("."):
            inside = system.isdir(name) if entry.get("islink") else entry["type"] == "directory"
            yield from _walk(system, name, inside)
