"""From files, folders, globs and URLs to scans, telling each format from its content."""

from __future__ import annotations

import glob
from collections.abc import Collection, Iterator
from typing import Any

from gridmos.core.errors import InputError
from gridmos.geometry.grid import Grid
from gridmos.ingest.cf import scan_dataset
from gridmos.ingest.cf_grid import first_layout
from gridmos.ingest.grib.messages import LEADER_BYTES
from gridmos.ingest.grib.reading import first_grid, scan_grib
from gridmos.ingest.records import Scan
from gridmos.ingest.sources import Source
from gridmos.ingest.stores import NetcdfStore, Store, ZarrStore
from gridmos.ingest.wrf import is_wrf, scan_wrf
from gridmos.storage.files import is_url, is_zarr, locate, open_binary, stamp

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
    system, inner = locate(path)
    if is_zarr(system, inner):
        return ZarrStore(path)
    if not system.exists(inner):
        raise InputError(f"{path} does not exist, or matches no file. Check the name.")
    return NetcdfStore(path) if _is_netcdf(path) else None


def scan_path(
    path: str, source: Source | None, init: int | None, variables: Collection[str] = ()
) -> Scan:
    path = path if is_url(path) else locate(path)[1]  # workers may have another working folder
    store = store_of(path)
    if store:
        scan = scan_dataset(store, source, init, variables)
    else:
        scan = scan_grib(path, source or Source(), variables)
    scan.stamp = stamp(path)
    return scan


def grid_of_file(path: str) -> Grid:
    """The grid of the first map in a file, whatever that map shows."""
    if (store := store_of(path)) is None:
        return first_grid(path)
    with store.dataset() as dataset:
        if is_wrf(dataset):
            return scan_wrf(store, dataset, Source()).records[0].ref.reader.grid
        return first_layout(dataset, path).grid


def _is_netcdf(path: str) -> bool:
    """True for NetCDF and False for GRIB. Anything else is refused."""
    with open_binary(path) as file:
        head = file.read(LEADER_BYTES)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return True
    if not head:
        raise InputError(f"{path} is empty. Download or copy it again.")
    if head.startswith((b"\x1f\x8b", b"BZh", b"PK\x03\x04")):
        raise InputError(f"{path} is compressed. Unpack it first.")
    start = head.find(b"GRIB")
    if start < 0 or (start and head[start + 7 : start + 8] not in (b"\x01", b"\x02")):
        raise InputError(f"{path} is not GRIB, NetCDF or Zarr. Give a model file.")
    return False


def _walk(system: Any, path: str, folder: bool) -> Iterator[str]:
    if not folder or is_zarr(system, path):
        yield path
        return
    for entry in sorted(system.ls(path, detail=True), key=lambda entry: entry["name"]):
        name = entry["name"].rstrip("/")
        if name != path.rstrip("/") and not name.rpartition("/")[2].startswith("."):
            inside = system.isdir(name) if entry.get("islink") else entry["type"] == "directory"
            yield from _walk(system, name, inside)
