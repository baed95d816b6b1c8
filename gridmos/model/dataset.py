"""The model: a Dataset of equations that describes itself."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.version import __version__
from gridmos.geometry.grid import Grid
from gridmos.model import strata
from gridmos.model.predictands import Predictand, predictand_named
from gridmos.predictors.names import CONSTANT, OBSERVATIONS, ingredients, units_of
from gridmos.sites.surface import MODEL_TERRAIN, Map, Surface

FORMAT = 2
STATED_GROUND = ("fitted_surface", "fitted_highest_m")  # attributes of published equations
STATION_COLUMNS = ("lat", "lon", "elev_m", "name", "region", MODEL_TERRAIN)


def new_model(
    terms: Sequence[str],
    outputs: Sequence[str],
    coefficients: Array,
    keys: Sequence[tuple[Mapping[str, float], int, Sequence[str]]],
    regions: Sequence[str] = (),
    **attrs: Any,
) -> xr.Dataset:
    """The core of every model. `keys` holds each equation's stratum, its rank as a backup (0 if
    it is none), and the optional inputs that it needs."""
    several = max(backup for _, backup, _ in keys) > 1
    labels = [
        strata.label(stratum, regions) + f" (backup{f' {backup}' * several})" * bool(backup)
        for stratum, backup, _ in keys
    ]
    own_units = json.loads(attrs.get("own_units") or "{}")
    model = xr.Dataset(
        {
            "coefficient": (("stratum", "term", "output"), coefficients),
            "term_units": (
                "term",
                ["1" if t == CONSTANT else units_of(t, own_units) for t in terms],
            ),
            "stratum_backup": ("stratum", np.array([key[1] for key in keys], np.int8)),
        },
        {"stratum": labels, "term": list(terms), "output": list(outputs)},
        {"gridmos_model_format": FORMAT, "gridmos_version": __version__},
    )
    for kind in strata.KINDS:
        if any(kind in stratum for stratum, *_ in keys):
            model[f"stratum_{kind}"] = "stratum", [s.get(kind, np.nan) for s, *_ in keys]
    if any(needs for *_, needs in keys):
        model["stratum_needs"] = "stratum", [" ".join(needs) for *_, needs in keys]
    model.attrs |= {key: value for key, value in attrs.items() if value is not None}
    return model.assign_coords(region=list(regions)) if regions else model


def texts(array: xr.DataArray) -> list[str]:
    return [str(value) for value in array.values]


def predictand_of(model: xr.Dataset) -> Predictand:
    return predictand_named(model.attrs.get("predictand", "wind"))


def leading_wind(model: xr.Dataset) -> list[str]:
    return str(model.attrs.get("leading_wind", "")).split()


def needs_of_strata(model: xr.Dataset) -> list[frozenset[str]]:
    """The optional inputs that each stratum's equations need."""
    if "stratum_needs" in model:
        return [frozenset(text.split()) for text in texts(model["stratum_needs"])]
    backups = model["stratum_backup"].values  # in format 1, those that need no observations
    return [frozenset([OBSERVATIONS] if backups.any() and not one else []) for one in backups]


def further_models(model: xr.Dataset) -> list[str]:
    """The names of the models that it blends in."""
    return sorted({part.model for part in ingredients(texts(model["term"])[1:], "blended")})


def has_support(model: xr.Dataset) -> bool:
    """Whether it knows where it holds: from its stations, or from limits that it states."""
    return "cross_validation" in model or any(key in model.attrs for key in STATED_GROUND)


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

    return Surface(
        {name: read(name) for name in ("terrain", "land", MODEL_TERRAIN) if name in model}
    )
