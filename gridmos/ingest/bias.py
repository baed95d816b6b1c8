"""A bias field from a file: forecast minus observed, on any grid."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, holding, listing, note, warn
from gridmos.core.units import conversion
from gridmos.geometry.grid import Window
from gridmos.ingest.cf_grid import cf_layout, horizontal
from gridmos.ingest.discover import store_of
from gridmos.ingest.sources import Source
from gridmos.ingest.stores import MemoryStore, Store
from gridmos.ingest.unwritten import as_missing, is_borne_out, rim_of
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
        dataset = xr.decode_cf(stored, decode_times=False)
        return [_read(dataset, output, predictand.units, store) for output in predictand.outputs]


def _read(whole: xr.Dataset, output: str, units: str, store: Store) -> Map:
    dataset = whole.squeeze()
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
    variable = variable.copy(data=_written(store, name, whole[name].values))
    values = layout.arrange(variable.transpose(*found[0]).values[layout.stored(window)], window)
    return Map(layout.grid, np.ascontiguousarray(values * scale, np.float32))


def _written(store: Store, name: str, decoded: Array) -> Array:
    """The map, with NaN where it was never written.

    A true zero bias can look the same, in Zarr above all. So it stays, unless it ends abruptly.
    """
    with holding(), store.variable(name) as fetch:  # its warning may not hold here
        holes = np.isnan(fetch((slice(None),) * decoded.ndim)) & ~np.isnan(decoded)
    values, holes, where = decoded.squeeze(), holes.squeeze(), f"{store.path}: '{name}'"
    if holes.any() and is_borne_out(rim_of(values, holes), values[holes][0]):
        warn(
            f"{where} has cells that may never have been written, and read as "
            f"{values[holes][0]:g}. If that is wrong, copy it again."
        )
        return values
    return as_missing(values, holes, where)


def bias_at(maps: list[Map], sites: Sites) -> Array:
    """(output, place); missing where the field does not reach."""
    return np.array([sites.sample(one) for one in maps])
