"""Local paths and URLs behind one interface, and outputs that appear whole or not at all."""

from __future__ import annotations

import os
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec

from gridmos.errors import InputError, require

PathLike = str | os.PathLike[str]

# The netCDF and HDF5 libraries are not thread-safe: hold this for every call into them.
NETCDF_LOCK = threading.RLock()


def is_url(path: PathLike) -> bool:
    return "://" in str(path) and not str(path).startswith("file://")


def locate(path: PathLike) -> tuple[Any, str]:
    """The fsspec file system that holds `path`, and the path within it."""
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
