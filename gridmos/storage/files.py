"""Local paths and URLs behind one interface, and outputs that appear whole or not at all."""

from __future__ import annotations

import hashlib
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import fsspec

from gridmos.core.errors import GridmosError, InputError, require
from gridmos.runtime.outages import reaching, retried
from gridmos.storage import cache
from gridmos.storage.drafts import new_draft
from gridmos.storage.steady import Steady

PathLike = str | os.PathLike[str]
ZARR_MARKS = ("zarr.json", ".zmetadata", ".zgroup")

# The netCDF and HDF5 libraries are not thread-safe: hold this for every call into them.
NETCDF_LOCK = threading.RLock()


def is_url(path: PathLike) -> bool:
    return "://" in str(path) and not str(path).startswith("file://")


def is_web(path: PathLike) -> bool:
    return str(path).startswith(("http://", "https://"))


def locate(path: PathLike) -> tuple[Any, str]:
    """The fsspec file system that holds `path`, and the path within it.

    Its calls are retried through an outage, and then raise `Outage`.
    """
    if is_web(path):
        from gridmos.storage.web_files import WebFiles

        return WebFiles(), str(path)
    if str(path).startswith("s3://"):
        require("s3fs", extra="s3", purpose=f"{path}: object storage")
    options = {"use_listings_cache": False} if is_url(path) else {}
    try:
        system, inner = retried(lambda: fsspec.core.url_to_fs(str(path), **options), path)
    except (ValueError, ImportError) as error:
        raise InputError(f"{path}: {error}. Give a local path, or an s3 or https URL.") from error
    return Steady(system), str(inner)


def exists(path: PathLike) -> bool:
    system, inner = locate(path)
    return bool(system.exists(inner))


def is_zarr(system: Any, inner: str, marks: Sequence[str] = ZARR_MARKS) -> bool:
    """Whether what `locate` found is a Zarr store."""
    return _first_mark(system, inner, marks) is not None


def _first_mark(system: Any, inner: str, marks: Sequence[str] = ZARR_MARKS) -> str | None:
    keys = [f"{inner.rstrip('/')}/{mark}" for mark in marks]
    if not is_web(inner):
        if system.isfile(inner):  # a bucket that may not be listed would refuse the guesses
            return None
        return next((key for key in keys if system.isfile(key)), None)
    if "?" in inner:  # a guess would be taken as part of the query
        return None
    from gridmos.storage.http import first_present

    found = first_present([*keys, inner])
    return None if found == inner else found


def zarr_store(path: PathLike) -> Any:
    """What to give xarray or zarr, to open the Zarr group or array at `path`."""
    if not is_web(path):
        return str(path)
    from gridmos.storage.web_zarr import WebZarr

    return WebZarr(str(path))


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
    draft = new_draft(folder, Path(inner).name)
    try:
        with reaching(path), _hearing_a_full_disk(draft):
            yield draft
            if is_url(path):
                system.put_file(str(draft), inner)
            else:
                with draft.open("r+b") as written:
                    os.fsync(written.fileno())
                draft.replace(inner)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _hearing_a_full_disk(draft: Path) -> Iterator[None]:
    """HDF5 and GDAL do not say why a write failed. So write a little more, to hear the disk."""
    try:
        yield
    except GridmosError:
        raise
    except Exception:
        with draft.open("ab") as file:
            file.write(os.urandom(1 << 20))  # which no file system can compress
            file.flush()
            os.fsync(file.fileno())
        raise


def make_folder(folder: Path) -> None:
    try:
        retried(lambda: folder.mkdir(parents=True, exist_ok=True), folder)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"{folder} cannot be made a folder ({error.strerror}). Write somewhere else."
        ) from error


def open_binary(path: PathLike) -> BinaryIO:
    """Open for reading here and there; a remote file is fetched in small blocks."""
    try:
        if not is_url(path):
            return retried(lambda: open(str(path).removeprefix("file://"), "rb"), path)
        if is_web(path) or str(path).startswith("zip://"):
            return open(local_copy(path), "rb")
        system, inner = locate(path)
        return cast(BinaryIO, system.open(inner, "rb", block_size=1 << 18))
    except (FileNotFoundError, IsADirectoryError) as error:
        cause = error.strerror or type(error).__name__
        raise InputError(f"{path} cannot be opened ({cause}). Check its name.") from error


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """As `reaching`, for a library such as HDF5 that words a disk's failure as damage.

    When it complains of a local file, that file is read through, to hear the disk itself.
    """
    with reaching(path):
        try:
            yield
        except (OSError, RuntimeError):
            if not is_url(path):
                _read_through(str(path).removeprefix("file://"))
            raise


def _read_through(path: str) -> None:
    try:
        with reaching(path), open(path, "rb") as file:
            while file.read(1 << 20):
                pass
    except OSError:  # absent, or a folder: the library's own complaint stands
        return


def stamp(path: PathLike) -> str:
    """A text that changes when the content of a file or folder does, found without reading it."""
    system, inner = locate(path)
    if is_web(path):  # a Zarr store there cannot be listed, so its metadata stands for it
        inner = _first_mark(system, inner) or inner
    found = system.find(inner, detail=True) if system.isdir(inner) else {"": system.info(inner)}
    facts = [
        (
            name.removeprefix(inner),
            info["size"],
            info.get("ETag") or info.get("mtime") or info.get("CRC"),
        )
        for name, info in sorted(found.items())
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def local_copy(path: PathLike) -> str:
    """A local path with the file's content. A remote file is downloaded once into the cache."""
    system, inner = locate(path)
    if not is_url(path):
        return inner
    if is_web(path):
        return str(system.local_copy(inner))
    key = hashlib.sha256(f"{path} {stamp(path)}".encode()).hexdigest()[:24]
    if not cache.has(copy := cache.cache_folder() / "files" / key):
        if (size := system.size(inner)) >= cache.NOTABLE:
            cache.make_room(size, str(path))
        with cache.new_entry(copy) as draft:
            system.get_file(inner, str(draft))
    return str(copy)
