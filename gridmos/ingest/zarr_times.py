"""Times and leads in absent Zarr chunks, which read as the fill value and so misdate a run.

Zarr does not store a chunk that is all fill value either, such as a single lead of 0.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.ingest.cf_axes import lead_among
from gridmos.ingest.cf_dates import is_date

# Left to itself, xarray counts from the first time and writes it so. The first number is then 0.
# Other writers count from an epoch, such as the start of 1900, 1970 or 2000.
FROM_THE_FIRST = re.compile(r"\w+ since (?!([01]\d{3}|2000)-01-01)[\d-]{10} [\d:]{8}")


def check_times(dataset: xr.Dataset, absent: Callable[[str], Array], path: str) -> None:
    """Refuse times that cannot be true, and warn of those in doubt.

    `absent` tells which cells of a variable lie in chunks that are not stored.
    """
    axes = _time_axes(dataset)
    doubted = [name for name, axis in axes.items() if _is_in_doubt(name, axis, absent)]
    for name in doubted:
        axis, said = axes[name], f"{path}: '{name}' has a chunk that is not stored"
        is_only_label = sum(other.dims == axis.dims for other in axes.values()) == 1
        if axis.dims == (name,) and is_only_label and np.unique(axis.values).size < axis.size:
            raise InputError(f"{said}, so its values repeat. Copy the store again.")
        if len(axes) - len(doubted) < 2:  # else run + lead = valid time is checked, and settles it
            warn(
                f"{said}, and reads as {_fill(axis):g} {axis.attrs.get('units', '')}".rstrip()
                + ". If that is wrong, copy the store again. If it is right, write it with "
                "write_empty_chunks=True."
            )


def _time_axes(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    numbers = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "iuf" and variable.ndim <= 2 and variable.size <= limits.MAPS
    }
    dates = {name: axis for name, axis in numbers.items() if is_date(axis)}
    lead = lead_among(numbers, dates)
    return dates | ({lead: numbers[lead]} if lead else {})


def _fill(axis: xr.Variable) -> float:
    """xarray gives that of Zarr 3 in the encoding, and that of Zarr 2 as an attribute."""
    return float(axis.encoding.get("fill_value", axis.attrs.get("_FillValue")) or 0)


def _is_in_doubt(name: str, axis: xr.Variable, absent: Callable[[str], Array]) -> bool:
    values = np.ravel(axis.values)
    filled = values == _fill(axis)
    if FROM_THE_FIRST.fullmatch(str(axis.attrs.get("units"))):
        filled[:1] &= values[:1] != 0
    steps = np.diff(values)
    is_regular = steps.size > 1 and steps[0] != 0 and (steps == steps[0]).all()
    return bool(filled.any() and not is_regular and (filled & np.ravel(absent(name))).any())
