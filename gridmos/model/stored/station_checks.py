"""The table of checked stations, as a model stores it: the training's, and the last update's."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.model.stored import names
from gridmos.model.stored.meanings import described
from gridmos.model.stored.reading import Model

_TRAINED, _UPDATED = "station", f"{names.RUNNING}checked"  # the dimension of each table
_FLAGS = ("withheld", "sound")


def station_checks(model: Model) -> pd.DataFrame | None:
    """By station id, with the columns `names.STATION_CHECKS`. None if it checked no stations."""
    trained, updated = (_table(model.dataset, dim) for dim in (_TRAINED, _UPDATED))
    if trained is None or updated is None:
        return updated if trained is None else trained
    order = trained.index.union(updated.index, sort=False)
    return pd.concat([trained.drop(updated.index, errors="ignore"), updated]).loc[order]


def with_station_checks(model: Model, table: pd.DataFrame, *, updated: bool = False) -> Model:
    """An update's table goes beside the training's, which `without_updates` brings back."""
    dim, stored = _UPDATED if updated else _TRAINED, model.dataset
    if updated:
        stored = stored.drop_dims(dim, errors="ignore")
        stored = stored.assign_coords({dim: table.index.to_numpy(str)})
    table = table.loc[stored[dim].values]
    for column in names.STATION_CHECKS:
        kind = str if column == "fault" else np.int8 if column in _FLAGS else np.float32
        stored = stored.assign({f"{dim}_check_{column}": (dim, table[column].to_numpy(kind))})
    if _TRAINED in stored.dims:
        now = station_checks(Model(stored))
        assert now is not None
        faults = now["fault"].reindex(stored[_TRAINED].values, fill_value="")
        stored[names.FAULT] = _TRAINED, faults.to_numpy(str)
    return Model(described(stored, model.predictand))


def _table(stored: xr.Dataset, dim: str) -> pd.DataFrame | None:
    if f"{dim}_check_fault" not in stored:
        return None
    columns = {column: stored[f"{dim}_check_{column}"].values for column in names.STATION_CHECKS}
    table = pd.DataFrame(columns, pd.Index(stored[dim].values, dtype=str, name="station"))
    return table.astype({"fault": str, "cases": int} | dict.fromkeys(_FLAGS, bool))
