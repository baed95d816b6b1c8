"""The model: a Dataset of equations that describes itself, and its NetCDF file."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos import catalog
from gridmos.arrays import Array
from gridmos.equations import strata
from gridmos.equations.predictands import Predictand, predictand_named
from gridmos.errors import InputError
from gridmos.files import NETCDF_LOCK, PathLike, local_copy, new_file, open_binary
from gridmos.geometry.grid import Grid
from gridmos.places.surface import Map, Surface
from gridmos.predictors.names import CONSTANT, factors, units_of
from gridmos.version import __version__

FORMAT = 1
STATION_COLUMNS = ("lat", "lon", "elev_m", "name", "region")
Equations = PathLike | xr.Dataset


def new_model(
    terms: Sequence[str],
    outputs: Sequence[str],
    coefficients: Array,
    keys: Sequence[tuple[Mapping[str, float], bool]],
    regions: Sequence[str] = (),
    **attrs: Any,
) -> xr.Dataset:
    """The core of every model. `keys` holds each equation's stratum, and whether it is a backup."""
    labels = [strata.label(stratum, regions) + " (backup)" * backup for stratum, backup in keys]
    model = xr.Dataset(
        {
            "coefficient": (("stratum", "term", "output"), coefficients),
            "term_units": ("term", ["1" if t == CONSTANT else units_of(t) for t in terms]),
            "stratum_backup": ("stratum", np.array([backup for _, backup in keys], np.int8)),
        },
        {"stratum": labels, "term": list(terms), "output": list(outputs)},
        {"gridmos_model_format": FORMAT, "gridmos_version": __version__},
    )
    for kind in strata.KINDS:
        if any(kind in stratum for stratum, _ in keys):
            model[f"stratum_{kind}"] = "stratum", [s.get(kind, np.nan) for s, _ in keys]
    model.attrs |= {key: value for key, value in attrs.items() if value is not None}
    return model.assign_coords(region=list(regions)) if regions else model


def load_model(equations: Equations) -> xr.Dataset:
    """A published equation by name, a TOML equation file or a trained model file, as a Dataset."""
    from gridmos.equations.published import read_published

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


def texts(array: xr.DataArray) -> list[str]:
    return [str(value) for value in array.values]


def predictand_of(model: xr.Dataset) -> Predictand:
    return predictand_named(model.attrs.get("predictand", "wind"))


def leading_wind(model: xr.Dataset) -> list[str]:
    return str(model.attrs.get("leading_wind", "")).split()


def fingerprint(model: xr.Dataset, *, updates: bool) -> str:
    """Changes when the forecasts would; but with daily updating only if `updates` count."""
    digest = hashlib.sha256()
    for name in sorted(map(str, model.variables)):
        if updates or not name.startswith("running_"):
            values = model[name].values
            numeric = values.dtype.kind in "iufb"
            digest.update(
                values.astype(float).tobytes() if numeric else str(values.tolist()).encode()
            )
    keys = ("domain", "valid_hours", "height_1000")
    digest.update(json.dumps([np.ravel(model.attrs.get(k, [])).tolist() for k in keys]).encode())
    return digest.hexdigest()[:16]


def with_stations(model: xr.Dataset, stations: pd.DataFrame, dim: str = "station") -> xr.Dataset:
    columns = [column for column in (*STATION_COLUMNS, "sea_fraction") if column in stations]
    added = {f"{dim}_{column}": (dim, _plain(stations[column])) for column in columns}
    return model.assign(added).assign_coords({dim: _plain(stations["station"])})


def stations_of(model: xr.Dataset, dim: str = "station") -> pd.DataFrame:
    if dim not in model.dims:
        return pd.DataFrame(columns=["station", *STATION_COLUMNS[:3], "sea_fraction"])
    names = (column for column in (*STATION_COLUMNS, "sea_fraction") if f"{dim}_{column}" in model)
    columns = {column: model[f"{dim}_{column}"].values for column in names}
    return pd.DataFrame({"station": texts(model[dim]), **columns})


def _plain(column: pd.Series) -> Array:
    numeric = pd.api.types.is_numeric_dtype(column)
    return np.asarray(column.to_numpy(float) if numeric else column.fillna("").to_numpy(str))


def with_surface(model: xr.Dataset, surface: Surface) -> xr.Dataset:
    """Keep the training's terrain and land mask, so that forecasts see the same ground."""
    for name, ground in surface.maps.items():
        dims, grid = (f"{name}_y", f"{name}_x"), ground.grid
        coords = dict(zip(dims, (grid.y, grid.x), strict=True))
        attrs = {"crs": grid.definition}
        model = model.assign({name: xr.DataArray(ground.values, coords, dims, attrs=attrs)})
    return model


def surface_of(model: xr.Dataset) -> Surface:
    def read(name: str) -> Map:
        x, y = (model[f"{name}_{axis}"].values for axis in "xy")
        return Map(Grid(model[name].attrs["crs"], x, y), model[name].values)

    return Surface({name: read(name) for name in ("terrain", "land") if name in model})
