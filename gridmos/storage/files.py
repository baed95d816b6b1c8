"""Local paths and URLs behind one interface, and outputs that appear whole or not at all."""

from __future__ import annotations

import hashlib
import os
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import fsspec

from gridmos.core.errors import InputError, require

PathLike = str | os.PathLike[str]
ZARR_MARKS = ("/zarr.json", "/.zgroup", "/.zmetadata")

# The netCDF and HDF5 libraries are not thread-safe: hold this for every call into them.
NETCDF_LOCK = threading.RLock()


def is_url(path: PathLike) -> bool:
    return "://" in str(path) and not str(path).startswith("file://")


def is_web(path: PathLike) -> bool:
    return str(path).startswith(("http://", "https://"))


def locate(path: PathLike) -> tuple[Any, str]:
    """The fsspec file system that holds `path`, and the path within it."""
    if is_web(path):
        from gridmos.storage.web_files import WebFiles

        return WebFiles(), str(path)
    if str(path).startswith("s3://"):
        require("s3fs", extra="s3", purpose=f"{path}: object storage")
    options = {"use_listings_cache": False} if is_url(path) else {}
    try:
        system, inner = fsspec.core.url_to_fs(str(path), **options)
    except (ValueError, ImportError) as error:
        raise InputError(f"{path}: {error}. Give a local path, or an s3 or https URL.") from error
    return system, str(inner)


def exists(path: PathLike) -> bool:
    system, inner = locate(path)
    return bool(system.exists(inner))


def is_zarr(system: Any, inner: str) -> bool:
    """Whether what `locate` found is a Zarr store."""
    return any(system.isfile(inner.rstrip("/") + mark) for mark in ZARR_MARKS)


def refuse_existing(path: PathLike, *, overwrite: bool) -> None:
    """Stop before any work is done, if that work would replace something."""
    if not overwrite and exists(path):
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")


@contextmanager
def new_file(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Give a local path to write, with the same suffix; on success it becomes `path` at once."""
    refuse_existing(path, overwrite=overwrite)
    system, inner = locate(path)
    if system.isdir(inner):
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    folder = Path(tempfile.gettempdir()) if is_url(path) else Path(inner).parent
    make_folder(folder)
    draft = folder / f".{uuid.uuid4().hex[:8]}.{Path(inner).name}"
    try:
        yield draft
        if is_url(path):
            system.put_file(str(draft), inner)
        else:
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(inner)
    finally:
        draft.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder} cannot be made a folder ({error.strerror}). Write somewhere else."
        ) from error


def open_binary(path: PathLike) -> BinaryIO:
    """Open for reading here and there; a remote file is fetched in small blocks."""
    try:
        if not is_url(path):
            return open(str(path).removeprefix("file://"), "rb")
        if is_web(path):
            return open(local_copy(path), "rb")
        system, inner = locate(path)
        return cast(BinaryIO, system.open(inner, "rb", block_size=1 << 18))
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        cause = error.strerror or type(error).__name__
        raise InputError(f"{path} cannot be opened ({cause}). Check its name.") from error


def stamp(path: PathLike) -> str:
    """A text that changes when the content of a file or folder does, found without reading it."""
    system, inner = locate(path)
    if is_web(path):  # a Zarr store there cannot be listed, so its metadata stands for it
        marks = (f"{inner.rstrip('/')}/{mark}" for mark in ("zarr.json", ".zmetadata", ".zgroup"))
        inner = inner if system.exists(inner) else next(filter(system.isfile, marks), inner)
    found = system.find(inner, detail=True) if system.isdir(inner) else {"": system.info(inner)}
    facts = [
        (name.removeprefix(inner), info["size"], info.get("ETag") or info.get("mtime"))
        for name, info in sorted(found.items())
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def cache_folder() -> Path:
    """Where downloads are kept: GRIDMOS_CACHE, or else the user's cache folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("GRIDMOS_CACHE") or home / "gridmos")


def local_copy(path: PathLike) -> str:
    """A local path with the file's content. A remote file is downloaded once into the cache."""
    system, inner = locate(path)
    if not is_url(path):
        return inner
    key = hashlib.sha256(f"{path} {stamp(path)}".encode()).hexdigest()[:24]
    copy = cache_folder() / "files" / key
    if not copy.exists():
        with new_file(copy, overwrite=True) as draft:
            system.get_file(inner, str(draft))
    return str(copy)
