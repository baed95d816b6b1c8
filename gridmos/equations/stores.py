"""A model as a Zarr store, for one that has coefficients on every cell of a grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.cube import staging
from gridmos.cube.folder import Folder
from gridmos.cube.staging import Plan, Staging
from gridmos.model.stored import names
from gridmos.model.stored.meanings import MEANINGS
from gridmos.runtime.outages import retried
from gridmos.storage.files import PathLike, is_zarr, locate, zarr_store
from gridmos.storage.lock import locked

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
    target = Folder.at(path)
    with locked(target.path):
        staging.recover(target)
        draft = Staging(target, job)
        if target.exists() and not (overwrite or draft.is_published()):
            raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
        if target.exists() and not is_store(path) and target.names():
            raise InputError(
                f"{path} is not a Zarr store, so it is not replaced. Choose another name."
            )
        draft.open()
        try:
            yield draft
        except InputError:  # the input must change, so this job will never resume
            draft.discard()
            raise
    staging.remove_receipt(target)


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


def is_store(path: PathLike) -> bool:
    return is_zarr(*locate(path), marks=(".zmetadata", ".zgroup", "zarr.json"))


def refuse_unfinished(path: PathLike) -> None:
    if is_store_name(path) and not is_store(path):
        target = Folder.at(path)
        if target.exists() or staging.partial_of(target).exists():
            raise InputError(
                f"{path} is an unfinished model store. Run the same gridmos train again to finish "
                "it, or copy it again whole."
            )


def open_store(path: PathLike) -> xr.Dataset:
    """All in memory but the maps of the cells, which are read when they are needed."""

    def read() -> xr.Dataset:
        stored: xr.Dataset = xr.open_zarr(
            zarr_store(path), chunks=None, consolidated=True, decode_timedelta=False
        )
        for name, variable in stored.variables.items():
            if name not in names.LARGE:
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
