"""Which model made each of a cube's maps: the list `models`, and the coordinates that index it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridmos.cube.layout import NO_MODEL, UNFINISHED, Makers

# The attributes that describe a model. The cube's own are those of the last one that wrote to it.
DESCRIPTION = (
    "equations",
    "equations_hash",
    "equations_method",
    "equations_first_guess",
    "equations_training_period",
    "references",
    "comment",
)
FULLEST = "least_missing_percent"  # in an entry of `models`: what its fullest map lacks


def makers_of(cube: xr.Dataset) -> Makers:
    """Of a cube with all its axes. One from before format 3 has one model, and no more is known."""
    status = cube["status"].transpose("init_time", "lead_time")
    if not {*Makers._fields} <= set(cube.variables):
        number = np.where(status == UNFINISHED, NO_MODEL, 0)
        return Makers(model_number=number, model_update=np.full(status.shape, np.nan))
    number, update = (cube[name].variable.set_dims(status.sizes).values for name in Makers._fields)
    seconds = (update - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return Makers(model_number=number, model_update=seconds)


def models_of(attrs: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The cube's list of models. It is kept as JSON text, which NetCDF can hold too."""
    return list(json.loads(attrs["models"])) if "models" in attrs else [described(attrs)]


def described(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in DESCRIPTION if key in attrs}


def number_in(models: list[dict[str, Any]], attrs: Mapping[str, Any]) -> int | None:
    """The place in the list of the model that `attrs` describe."""
    hashes = [model["equations_hash"] for model in models]
    return hashes.index(attrs["equations_hash"]) if attrs["equations_hash"] in hashes else None


def redescribed(attrs: Mapping[str, Any], model: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with one model's description in place of another's."""
    return {key: attrs[key] for key in attrs if key not in DESCRIPTION} | described(model)


def credited(part: xr.Dataset) -> xr.Dataset:
    """Part of a cube, described by the model that made it if one did."""
    if "models" not in part.attrs or "model_number" not in part.variables:
        return part
    numbers = set(np.ravel(part["model_number"]).tolist()) - {NO_MODEL}
    if len(numbers) != 1:
        return part
    part = part.copy()
    part.attrs = redescribed(part.attrs, models_of(part.attrs)[numbers.pop()])
    return part
