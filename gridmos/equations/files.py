"""Opening and saving a model."""

from __future__ import annotations

from contextlib import AbstractContextManager

import xarray as xr

from gridmos.core.errors import InputError
from gridmos.cube.folder import Folder
from gridmos.cube.staging import claimed
from gridmos.equations import stores
from gridmos.equations.published import read_published
from gridmos.model.stored.reading import Model
from gridmos.storage import catalog
from gridmos.storage.files import (
    NETCDF_LOCK,
    PathLike,
    is_zarr,
    local_copy,
    locate,
    new_file,
    open_binary,
    reading,
)
from gridmos.storage.lock import Confirm, locked

Equations = PathLike | xr.Dataset


def load_model(equations: Equations) -> xr.Dataset:
    """A trained model or published equations, as a Dataset.

    Parameters
    ----------
    equations
        A model file from `train`, a TOML equation file, or one of the names "raw", "glahn1970",
        "best1980" and "glahn1970-stlouis". A Dataset is checked and given back.

    Returns
    -------
    xarray.Dataset
        The model, in memory, with its coefficients in working units (m s-1 for winds).
        `describe_model` gives it as tables.

    Examples
    --------
    >>> gridmos.load_model("model.nc").coefficient.dims
    ('stratum', 'term', 'output')
    >>> gridmos.load_model("raw").term.values.tolist()
    ['constant', 'u@10m', 'v@10m', 'speed@10m']
    """
    return open_model(equations).dataset


def open_model(equations: Equations) -> Model:
    if isinstance(equations, xr.Dataset):
        return Model.checked(equations, "The dataset")
    stores.refuse_unfinished(equations)
    path = catalog.find("equations", equations)
    if is_zarr(*locate(path)):
        return Model.checked(stores.open_store(path), path)
    with open_binary(path) as file:
        if not file.read(4).startswith((b"\x89HDF", b"CDF")):
            return read_published(path)
    try:
        with reading(path), NETCDF_LOCK:
            stored = xr.load_dataset(local_copy(path), engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
    return Model.checked(stored.drop_encoding(), path)


def save_model(model: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model as NetCDF, or one with cells as Zarr. It appears whole or not at all.

    Parameters
    ----------
    model
        As `train`, `update` or `load_model` gives it.
    path
        The file to write, on disk or in an object store. A model that was learnt from a gridded
        analysis is written as a Zarr store if the name ends in .zarr.
    overwrite
        Whether it may replace a file that is there.

    Returns
    -------
    None

    Examples
    --------
    >>> model = gridmos.load_model("model.nc")
    >>> gridmos.save_model(model, "copy.nc")
    >>> gridmos.load_model("copy.nc").equals(model)
    True
    """
    with sole_writer(path) as confirm_lock:
        write_model(model, path, confirm_lock, overwrite=overwrite)


def sole_writer(path: PathLike) -> AbstractContextManager[Confirm]:
    """Hold the lock on a model's file or store."""
    return claimed(Folder.at(path)) if stores.is_store_name(path) else locked(str(path))


def write_model(
    model: xr.Dataset, path: PathLike, confirm_lock: Confirm, *, overwrite: bool
) -> xr.Dataset:
    """For the `sole_writer`. The result is the same model, and reads no store that was replaced."""
    if Model.checked(model, "The dataset").cells and stores.is_store_name(path):
        stores.write_store(model, path, confirm_lock, overwrite=overwrite)
        return stores.open_store(path)
    save_netcdf(model, path, overwrite=overwrite, confirm_lock=confirm_lock)
    return model


def save_netcdf(
    dataset: xr.Dataset, path: PathLike, *, overwrite: bool, confirm_lock: Confirm = lambda: None
) -> None:
    large = (name for name, v in dataset.data_vars.items() if v.dtype.kind in "if" and v.size > 999)
    encoding = {name: {"zlib": True, "complevel": 1} for name in large}
    with new_file(path, overwrite=overwrite) as draft:
        with NETCDF_LOCK:
            dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)
        confirm_lock()
