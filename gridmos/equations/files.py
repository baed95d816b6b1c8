"""Opening and saving a model."""

from __future__ import annotations

import uuid

import numpy as np
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.equations import stores
from gridmos.equations.published import read_published
from gridmos.model.stored.reading import Model
from gridmos.storage import catalog
from gridmos.storage.files import NETCDF_LOCK, PathLike, local_copy, new_file, open_binary, reading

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
    if stores.is_store(path):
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
    checked = Model.checked(model, "The dataset")
    if checked.cells and stores.is_store_name(path):
        with stores.drafting(path, uuid.uuid4().hex[:16], overwrite=overwrite) as draft:
            stores.publish(draft, model)
    else:
        save_netcdf(model, path, overwrite=overwrite)


def save_netcdf(dataset: xr.Dataset, path: PathLike, *, overwrite: bool) -> None:
    large = (name for name, v in dataset.data_vars.items() if v.dtype.kind == "f" and v.size > 999)
    encoding = {name: {"zlib": True, "complevel": 1} | _narrow(dataset[name]) for name in large}
    with new_file(path, overwrite=overwrite) as draft, NETCDF_LOCK:
        dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)


def _narrow(array: xr.DataArray) -> dict[str, object]:
    """Heights and masks are whole numbers, and as such are read several times as fast."""
    values, least = array.values, np.iinfo(np.int16).min
    fits = (np.rint(values) == values) & (np.abs(values) < -least) | np.isnan(values)
    is_whole = values.dtype == np.float32 and fits.all()
    return {"dtype": "int16", "_FillValue": least} if is_whole else {}
