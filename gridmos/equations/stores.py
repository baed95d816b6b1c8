"""A model as a Zarr store, for one that has coefficients on every cell of a grid."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.cube import staging
from gridmos.cube.folder import Folder
from gridmos.cube.staging import Plan, Staging
from gridmos.ingest.files import ChangedInput, InputFolder
from gridmos.model.stored import names
from gridmos.model.stored.meanings import MEANINGS
from gridmos.runtime.outages import retried
from gridmos.storage.files import PathLike, is_url, is_zarr, locate, zarr_store
from gridmos.storage.lock import Confirm

CHUNK_CELLS, CHUNK_COLUMNS = 1 << 16, 1024
LAST = (".zgroup", ".zmetadata")  # written last: without them, a folder is no store


@dataclass(frozen=True, eq=False)
class CellBand:
    """Each array's last axis counts the cells of some rows."""

    rows: slice
    coefficients: Array
    support: Array
    variance_offsets: Array


def band_rows(shape: tuple[int, int]) -> int:
    """The height of a chunk, which is also that of a task. No band is left with a single row."""
    rows = max(CHUNK_CELLS // shape[1], 2)
    while shape[0] % rows == 1:
        rows += 1
    return rows


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A forecast reads one term at a time, for all outputs."""
    *leading, rows, columns = shape
    across = -(-columns // -(-columns // CHUNK_COLUMNS))
    return (*[1] * (len(leading) - 1), *leading[-1:], band_rows((rows, columns)), across)


@dataclass(frozen=True)
class CellStore:
    """The maps of a model that is being written. Tasks write bands that share no chunk."""

    path: str

    def create(self, sizes: dict[str, int]) -> None:
        """`sizes` are by field of `CellMaps` or axis. What an earlier try has written stays."""
        import zarr

        group = zarr.open_group(self.path, mode="a", zarr_format=2)
        for name, axes in names.CELL_MAPS.values():
            shape = tuple(sizes[axis.removeprefix("cell_")] for axis in axes)
            if name not in group:
                # A chunk that is absent reads as missing, and so is noticed.
                group.create_array(
                    name,
                    shape=shape,
                    chunks=_chunks(shape),
                    dtype="f4",
                    fill_value=np.nan,
                    attributes={"_ARRAY_DIMENSIONS": list(axes), "long_name": MEANINGS[name][0]},
                )

    def maps(self) -> dict[str, Any]:
        """By field of `CellMaps`."""
        import zarr

        return {
            field: zarr.open_array(self.path, path=name, mode="r+", zarr_format=2)
            for field, (name, _) in names.CELL_MAPS.items()
        }

    def write(self, band: CellBand) -> None:
        for field, array in self.maps().items():
            values = getattr(band, field)
            array[..., band.rows, :] = values.reshape(*values.shape[:-1], -1, array.shape[-1])


@contextmanager
def drafting(path: PathLike, job: str, *, overwrite: bool) -> Iterator[Staging]:
    """The place beside `path` in which a `job` works, and which outlasts it if it is cut short."""
    with (
        staging.claimed(Folder.at(path)) as confirm_lock,
        _draft(path, job, confirm_lock, overwrite=overwrite) as draft,
    ):
        yield draft


def write_store(
    model: xr.Dataset, path: PathLike, confirm_lock: Confirm, *, overwrite: bool
) -> None:
    """Write a whole model, for a caller that has claimed `path`."""
    with _draft(path, uuid.uuid4().hex[:16], confirm_lock, overwrite=overwrite) as draft:
        publish(draft, model)


@contextmanager
def _draft(
    path: PathLike, job: str, confirm_lock: Confirm, *, overwrite: bool
) -> Iterator[Staging]:
    target = Folder.at(path)
    draft = Staging(target, job, confirm_lock)
    if target.exists() and not (overwrite or draft.is_published()):
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
    if target.names() and not is_zarr(*locate(path)):
        raise InputError(f"{path} is not a Zarr store, so it is not replaced. Choose another name.")
    draft.open()
    with draft.discarded_if_refused():
        yield draft


def publish(draft: Staging, rest: xr.Dataset) -> None:
    """Add the `rest` of a model to the draft, and put that in place, whole or not at all."""
    maps = {name: {"chunks": _chunks(rest[name].shape)} for name in names.LARGE if name in rest}
    rest = rest.drop_encoding()
    retried(
        lambda: rest.to_zarr(
            draft.cube.path, mode="a", zarr_format=2, consolidated=True, encoding=maps
        ),
        draft.cube.path,
    )
    last = {key: draft.cube.get(key) or b"" for key in LAST}
    keys = draft.cube.sizes().keys() - set(LAST)
    draft.publish(Plan(metadata=last, stale=None, relabels=True), keys, moves=())


def is_store_name(path: PathLike) -> bool:
    return str(path).rstrip("/").lower().endswith(".zarr")


def refuse_unfinished(path: PathLike) -> None:
    if is_store_name(path) and not is_zarr(*locate(path)):
        target = Folder.at(path)
        if target.exists() or staging.partial_of(target).exists():
            raise InputError(
                f"{path} is an unfinished model store. Run the same gridmos train again to finish "
                "it, or copy it again whole."
            )


class _WatchedMaps(BackendArray):
    """Maps that lie in a store. A read gives what was there when it was opened, or is refused."""

    def __init__(self, folder: InputFolder, name: str, maps: xr.Variable) -> None:
        self.folder, self.name, self.maps = folder, name, maps
        self.shape, self.dtype, self.chunks = maps.shape, maps.dtype, maps.encoding["chunks"]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, index: tuple[int | slice, ...]) -> Array:
        try:
            return self.maps[index].values
        finally:  # a change is also the true cause of whatever else went wrong
            self._confirm(index)

    def _confirm(self, index: tuple[int | slice, ...]) -> None:
        along = zip(index, self.shape, self.chunks, strict=True)
        numbers = (np.unique(np.arange(size)[part] // chunk) for part, size, chunk in along)
        keys = (f"{self.name}/{'.'.join(map(str, place))}" for place in product(*numbers))
        try:
            self.folder.confirm_keys(keys)
        except ChangedInput:
            raise ChangedInput(
                f"{self.folder.path} has changed since it was opened, so its cells may be another "
                "model's. Run the command again; in Python, load the model again first."
            ) from None


def _watched(folder: InputFolder, name: str, maps: xr.Variable) -> xr.Variable:
    """Lazy, and open to editing in memory, as any variable that xarray opens is."""
    lazy: Any = indexing.LazilyIndexedArray(_WatchedMaps(folder, name, maps))
    editable = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
    return xr.Variable(maps.dims, editable, maps.attrs)


def open_store(path: PathLike) -> xr.Dataset:
    """All in memory but the maps of the cells, which are read when they are needed."""

    def read() -> xr.Dataset:
        folder = InputFolder.at(str(path) if is_url(path) else locate(path)[1])
        stored: xr.Dataset = xr.open_zarr(
            zarr_store(path), chunks=None, consolidated=True, decode_timedelta=False
        )
        for name, variable in list(stored.variables.items()):
            if name in names.LARGE:
                stored[name] = _watched(folder, str(name), variable)
            else:
                variable.load()
                variable.encoding = {}
        stored.encoding["source"] = str(path)
        return stored

    try:
        return retried(read, path)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is an unfinished or damaged model store ({error}). Run the same gridmos train "
            "again to finish it, or copy it again whole."
        ) from error
