"""Stored numbers from NetCDF, Zarr or a dataset in memory, behind one small interface."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.ingest.blosc_maps import has_blosc_maps, read_rows
from gridmos.storage.files import NETCDF_LOCK, is_url, local_copy, zarr_store

T = TypeVar("T")
Index = tuple[int | slice, ...]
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

    def variable(self, name: str) -> AbstractContextManager[Slicer]: ...


@contextmanager
def _readable(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{path} cannot be read as {kind} ({error}). If it is truncated or damaged, "
            "download or copy it again."
        ) from error


@dataclass(frozen=True)
class NetcdfStore:
    """The file is open only while it is read, and only in one thread at a time."""

    path: str

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        local = local_copy(self.path)
        with NETCDF_LOCK, _readable(self.path, "NetCDF"), _open_netcdf(local) as dataset:
            _check_length(local, dataset)
            yield dataset

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        with NETCDF_LOCK, _readable(self.path, "NetCDF"), ExitStack() as stack:
            groups = xr.open_groups(local_copy(self.path), engine="netcdf4", **UNDECODED)
            yield {path: stack.enter_context(group) for path, group in groups.items()}

    @contextmanager
    def variable(self, name: str) -> Iterator[Slicer]:
        import netCDF4

        local = local_copy(self.path)
        with NETCDF_LOCK, _readable(self.path, "NetCDF"), netCDF4.Dataset(local) as file:
            file.set_auto_maskandscale(False)
            yield lambda index: np.asarray(file[name][index])


def _open_netcdf(path: str) -> xr.Dataset:
    try:
        return xr.open_dataset(path, engine="netcdf4", **UNDECODED)
    except ValueError:  # NetCDF lets a scalar share a dimension's name, and xarray does not
        import netCDF4

        with netCDF4.Dataset(path) as file:
            clashing = [n for n, v in file.variables.items() if n in file.dimensions and not v.ndim]
        return xr.open_dataset(path, engine="netcdf4", drop_variables=clashing, **UNDECODED)


@dataclass(frozen=True)
class ZarrStore:
    path: str
    arrays: Memo = field(default_factory=Memo)

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        with _readable(self.path, "Zarr"):
            yield self._opened(xr.open_dataset)

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        with _readable(self.path, "Zarr"):
            yield self._opened(xr.open_groups)

    def _opened(self, opener: Callable[..., T]) -> T:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return opener(zarr_store(self.path), engine="zarr", **UNDECODED)

    @contextmanager
    def variable(self, name: str) -> Iterator[Slicer]:
        import zarr  # which also makes Blosc safe in threads

        path = f"{self.path}/{name}" if is_url(self.path) else os.path.join(self.path, name)
        with _readable(self.path, "Zarr"):
            array = self.arrays.get(name, lambda: zarr.open_array(zarr_store(path), mode="r"))
            yield partial(_read_zarr, array, path)


def _read_zarr(array: Any, path: str, index: Index) -> Array:
    slices = [part for part in index if isinstance(part, slice)]
    if is_url(path) or len(slices) != array.ndim or not has_blosc_maps(array):
        return np.asarray(array[index])
    *others, rows, columns = slices
    shape, maps = [part.stop - part.start for part in others], []
    for place in product(*(range(part.start, part.stop) for part in others)):
        try:
            with open(f"{path}/{array.metadata.encode_chunk_key((*place, 0, 0))}", "rb") as file:
                maps.append(read_rows(file, array.shape[-2:], array.dtype, rows)[:, columns])
        except FileNotFoundError:  # never written: zarr-python knows the fill value
            maps.append(array[(*place, rows, columns)])
    return np.reshape(maps[0] if len(maps) == 1 else np.stack(maps), (*shape, *maps[0].shape))


@dataclass(frozen=True, eq=False)
class MemoryStore:
    source: xr.Dataset
    path: str = "the dataset"

    @contextmanager
    def dataset(self) -> Iterator[xr.Dataset]:
        yield self.source

    @contextmanager
    def groups(self) -> Iterator[dict[str, xr.Dataset]]:
        yield {}

    @contextmanager
    def variable(self, name: str) -> Iterator[Slicer]:
        variable = self.source.variables[name]

        def read(index: Index) -> Array:
            if variable.chunks:
                return np.array(variable[index].data.compute(scheduler="synchronous"))
            with NETCDF_LOCK:
                return np.array(variable[index].values)

        yield read


Store = NetcdfStore | ZarrStore | MemoryStore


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
