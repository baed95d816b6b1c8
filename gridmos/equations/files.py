"""Opening and saving a model."""

from __future__ import annotations

import xarray as xr

from gridmos.core.errors import InputError
from gridmos.equations.published import read_published
from gridmos.model.dataset import FORMAT, texts
from gridmos.predictors.names import factors
from gridmos.storage import catalog
from gridmos.storage.files import NETCDF_LOCK, PathLike, local_copy, new_file, open_binary

Equations = PathLike | xr.Dataset


def load_model(equations: Equations) -> xr.Dataset:
    """A published equation by name, a TOML equation file or a trained model file, as a Dataset."""
    if isinstance(equations, xr.Dataset):
        return _checked(equations, "The dataset")
    path = catalog.find("equations", equations)
    with open_binary(path) as file:
        if not file.read(4).startswith((b"\x89HDF", b"CDF")):
            return read_published(path)
    try:
        with NETCDF_LOCK:
            model = xr.load_dataset(local_copy(path), engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
    return _checked(model.drop_encoding(), path)


def save_model(model: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model as NetCDF. The file appears whole or not at all."""
    save_netcdf(_checked(model, "The dataset"), path, overwrite=overwrite)


def save_netcdf(dataset: xr.Dataset, path: PathLike, *, overwrite: bool) -> None:
    large = (name for name, v in dataset.data_vars.items() if v.dtype.kind == "f" and v.size > 999)
    encoding = {name: {"zlib": True, "complevel": 1} for name in large}
    with new_file(path, overwrite=overwrite) as draft, NETCDF_LOCK:
        dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)


def _checked(model: xr.Dataset, where: str) -> xr.Dataset:
    version = model.attrs.get("gridmos_model_format")
    if version is None or not {"coefficient", "stratum_backup"} <= set(model.data_vars):
        raise InputError(f"{where} is not a gridmos model. Give the output of gridmos train.")
    if version > FORMAT:
        raise InputError(f"{where} has model format {version}, which is newer. Upgrade gridmos.")
    for term in texts(model["term"])[1:]:
        factors(term, columns=True)
    return model
