"""Stored numbers from NetCDF, Zarr or a dataset in memory, behind one small interface."""

from __future__ import annotations

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.ingest import torn, unwritten
from gridmos.ingest.blosc_maps import has_blosc_maps, read_rows
from gridmos.ingest.files import InputFile, InputFolder
from gridmos.ingest.zarr_times import check_times
from gridmos.storage.files import NETCDF_LOCK, is_url, reading, zarr_store

T = TypeVar("T")
Index = tuple[int | slice, ...]  # one for each axis
Slicer = Callable[[Index], Array]  # gives a new array, still packed
UNDECODED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "chunks": None,
    "create_default_indexes": False,
}


class Readable(Protocol):
    """What a reader needs of a store, or of a view of one."""

    @property
    def path(self) -> str: ...

    def variable(self, name: str, *, sparse: bool = False) -> AbstractContextManager[Slicer]:
        """What was never written is NaN. But a `sparse` variable, such as rain or a land mask,
        may truly be its fill value over whole chunks, which Zarr then does not store."""


@contextmanager
def readable(path: str, kind: str) -> Iterator[None]:
    """Put a library's complaint about a file in our words. An outage passes through."""
    try:
        with reading(path):
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{path} cannot be read as {kind} ({error}). If it is truncated or damaged, "
            "download or copy it again."
        ) from error


def check_count(count: int, where: str) -> None:
    """Refuse too many maps before their times are read, or any index of them is made."""
    if count > limits.MAPS:
        raise InputError(
            f"{where} declares {count:,} maps, over the limit of {limits.MAPS:,}. If that is "
            "true, select the times and variables that you need with xarray, and give the result."
        )


def _checked(dataset: xr.Dataset, path: str) -> xr.Dataset:
    """A header of a few bytes can declare an axis that no memory holds."""
    for dim, size in dataset.sizes.items():
        if size > limits.GRID_CELLS:
            raise InputError(
                f"{path}: its dimension '{dim}' has {size:,} steps, over the limit of "
                f"{limits.GRID_CELLS:,}. If it is damaged, copy it again; else give a part of it."
            )
    return dataset


@dataclass(frozen=True)
class NetcdfStore:
    """The file is open only while it is read, and only in one thread at a time."""

    file: InputFile
    tears: Memo = field(default_factory=Memo, compare=False, repr=False)

    @property
    def path(self) -> str:
        return self.file.path

    @contextmanager
    def _local(self) -> Iterator[str]:
        with self.file.unchanged():
            local = self.file.local()
            with NETCDF_LOCK, readable(self.path, "NetCDF"):
                yield local

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        with self._local() as local, _open_netcdf(local) as dataset:
            _check_length(local, dataset)
            yield _checked(dataset, self.path)

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        with self._local() as local, ExitStack() as stack:
            groups = xr.open_groups(local, engine="netcdf4", **UNDECODED)
            opened = {name: stack.enter_context(group) for name, group in groups.items()}
            yield {name: _checked(group, self.path) for name, group in opened.items()}

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        import netCDF4

        with self._local() as local, netCDF4.Dataset(local) as file:
            file.set_auto_maskandscale(False)
            variable, where = file[name], f"{self.path}: '{name}'"
            if sparse or not torn.can_tear(variable):
                yield lambda index: np.asarray(variable[index])
            else:
                yield partial(torn.read_checked, variable, known=self.tears, where=where)


def _open_netcdf(path: str) -> xr.Dataset:
    try:
        return xr.open_dataset(path, engine="netcdf4", **UNDECODED)
    except ValueError:  # NetCDF lets a scalar share a dimension's name, and xarray does not
        import netCDF4

        with netCDF4.Dataset(path) as file:
            clashing = [n for n, v in file.variables.items() if n in file.dimensions and not v.ndim]
        return xr.open_dataset(path, engine="netcdf4", drop_variables=clashing, **UNDECODED)


@dataclass(frozen=True, kw_only=True)
class ZarrLike(ABC):
    """Anything that zarr-python can open."""

    path: str
    arrays: Memo = field(default_factory=Memo)

    @abstractmethod
    def _root(self) -> Any:
        """What to give xarray."""

    @abstractmethod
    def _open_array(self, name: str) -> Any: ...

    @abstractmethod
    def _reading(self) -> AbstractContextManager[None]:
        """Surrounds each use of the store."""

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        with self._reading():
            yield self._checked("/", self._opened(xr.open_dataset))

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        with self._reading():
            groups = self._opened(xr.open_groups)
            yield {name: self._checked(name, group) for name, group in groups.items()}

    def _checked(self, group: str, dataset: xr.Dataset) -> xr.Dataset:
        def absent(name: str) -> Array:
            array = self._open_array(f"{group}/{name}".lstrip("/"))
            return unwritten.read_marked(array, unwritten.marking(array), ...)[1]

        check_times(_checked(dataset, self.path), absent, self.path)
        return dataset

    def _opened(self, opener: Callable[..., T]) -> T:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return opener(self._root(), engine="zarr", **UNDECODED)

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        with self._reading():
            array = self.arrays.get(name, lambda: self._open_array(name))
            yield partial(self._read, name, array, sparse or array.dtype.kind == "b")

    def _read(self, name: str, array: Any, sparse: bool, index: Index) -> Array:
        if sparse:
            return np.asarray(array[index])
        marked = self.arrays.get((name, "marked"), lambda: unwritten.marking(array))
        values, absent = unwritten.read_marked(array, marked, index)
        return unwritten.as_missing(values, absent, f"{self.path}: '{name}'")


@dataclass(frozen=True, kw_only=True)
class ZarrStore(ZarrLike):
    folder: InputFolder

    @classmethod
    def at(cls, path: str) -> ZarrStore:
        return cls(path=path, folder=InputFolder.at(path))

    def _root(self) -> Any:
        return zarr_store(self.path)

    def _open_array(self, name: str) -> Any:
        import zarr  # which also makes Blosc safe in threads

        return zarr.open_array(zarr_store(f"{self.path.rstrip('/')}/{name}"), mode="r")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with readable(self.path, "Zarr"):
                yield
        except InputError:
            self.folder.confirm_keys(())
            raise
        self.folder.confirm_keys(())

    def _read(self, name: str, array: Any, sparse: bool, index: Index) -> Array:
        if is_url(self.path):
            return super()._read(name, array, sparse, index)
        try:
            if all(isinstance(part, slice) for part in index) and has_blosc_maps(array):
                return self._blosc_maps(name, array, sparse, index)
            return super()._read(name, array, sparse, index)
        finally:
            self.folder.confirm_keys(f"{name}/{key}" for key in _chunk_keys(array, index))

    def _blosc_maps(self, name: str, array: Any, sparse: bool, index: Any) -> Array:
        *others, rows, columns = _as_slices(index, array.shape)
        shape, maps = [part.stop - part.start for part in others], []
        for place in product(*(range(part.start, part.stop) for part in others)):
            key = array.metadata.encode_chunk_key((*place, 0, 0))
            try:
                with open(os.path.join(self.path, name, key), "rb") as file:
                    maps.append(read_rows(file, array.shape[-2:], array.dtype, rows)[:, columns])
            except FileNotFoundError:
                maps.append(super()._read(name, array, sparse, (*place, rows, columns)))
        return np.reshape(maps[0] if len(maps) == 1 else np.stack(maps), (*shape, *maps[0].shape))


def _as_slices(index: Index, shape: tuple[int, ...]) -> list[slice]:
    """The same index, with a start and a stop along every axis."""
    return [
        slice(*part.indices(size)) if isinstance(part, slice) else slice(part, part + 1)
        for part, size in zip(index, shape, strict=True)
    ]


def _chunk_keys(array: Any, index: Index) -> Iterator[str]:
    """The files of a zarr.Array that hold the `index`."""
    spans = zip(_as_slices(index, array.shape), array.shards or array.chunks, strict=True)
    places = (range(part.start // size, (part.stop - 1) // size + 1) for part, size in spans)
    return map(array.metadata.encode_chunk_key, product(*places))


@dataclass(frozen=True, eq=False)
class MemoryStore:
    source: xr.Dataset
    path: str = "the dataset"

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        yield _checked(self.source, self.path)

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        yield {}

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        variable = self.source.variables[name]

        def read(index: Index) -> Array:
            if variable.chunks:
                return np.array(variable[index].data.compute(scheduler="synchronous"))
            with NETCDF_LOCK:
                return np.array(variable[index].values)

        yield read


Store = NetcdfStore | ZarrLike | MemoryStore


def _check_length(path: str, dataset: xr.Dataset) -> None:
    """The netCDF library reads the lost end of a classic file as zeros, which would be calm."""
    with open(path, "rb") as file:
        magic = file.read(4)
    if not magic.startswith(b"CDF"):
        return
    numbers = [v for v in dataset.variables.values() if v.dtype.kind in "iuf"]
    if sum(math.prod(v.shape) * v.dtype.itemsize for v in numbers) > os.path.getsize(path):
        raise ValueError("it is shorter than its header says")
    if magic[3] in (1, 2):  # SciPy maps every variable of these versions, which is exact
        from scipy.io import netcdf_file

        with suppress(ValueError):  # its traceback would keep the map open, and SciPy would warn
            return netcdf_file(path, mmap=True).close()  # type: ignore[no-any-return]
        raise ValueError("it is shorter than its header says")
