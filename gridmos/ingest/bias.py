"""A bias field from a file: forecast minus observed, on any grid."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.core.units import conversion
from gridmos.geometry.grid import Window
from gridmos.ingest.cf_grid import cf_layout, horizontal
from gridmos.ingest.discover import store_of
from gridmos.ingest.sources import Source
from gridmos.ingest.stores import MemoryStore, Store
from gridmos.model.predictands import Predictand
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Map
from gridmos.storage.files import PathLike

Bias = PathLike | xr.Dataset | None


def read_bias(bias: PathLike | xr.Dataset, predictand: Predictand, applied_by: str) -> list[Map]:
    """One map for each output, from variables named as `u_bias`, `bias_u` or `u`.

    `applied_by` is the hash of the model in use, whose own field must not be subtracted again.
    """
    store = MemoryStore(bias) if isinstance(bias, xr.Dataset) else store_of(str(bias))
    if store is None:
        raise InputError(f"{bias} is GRIB. Give the bias field as NetCDF or Zarr.")
    with store.dataset() as stored:
        if stored.attrs.get("model_hash") == applied_by:
            raise InputError(
                f"{store.path} is this model's own bias field, which it already subtracts. "
                "Leave --bias out."
            )
        dataset = xr.decode_cf(stored, decode_times=False).squeeze()
        return [_read(dataset, output, predictand.units, store) for output in predictand.outputs]


def _read(dataset: xr.Dataset, output: str, units: str, store: Store) -> Map:
    name = next((n for n in (f"{output}_bias", f"bias_{output}", output) if n in dataset), None)
    found = name and dataset[name].ndim == 2 and horizontal(dataset, dataset[name].variable)
    if not name or not found:
        raise InputError(
            f"{store.path} has no single map named {output}_bias (it has "
            f"{listing(dataset.data_vars)}). Give the output of gridmos analyse, or a file like it."
        )
    variable = dataset[name].variable
    if "units" not in variable.attrs:
        note(f"{store.path}: '{name}' states no units, and is taken to be in {units}.")
    scale = conversion(variable.attrs.get("units", units), units, where=f"{store.path}: '{name}'")[
        0
    ]
    layout = cf_layout(dataset, variable, Source(), store.path)
    window = Window.whole(layout.grid)
    values = layout.arrange(variable.transpose(*found[0]).values[layout.stored(window)], window)
    return Map(layout.grid, np.ascontiguousarray(values * scale, np.float32))


def bias_at(maps: list[Map], sites: Sites) -> Array:
    """(output, place); missing where the field does not reach."""
    return np.array([sites.sample(one) for one in maps])
