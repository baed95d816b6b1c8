"""Parts of an input that were never written. Libraries read them as zeros, which would be calm."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import warn

LARGE_MAP = 1000  # cells. No real wind is zero in all of them.

_heard: ContextVar[list[str]] = ContextVar("unwritten")


@contextmanager
def listening() -> Iterator[list[str]]:
    """Gives a list, which gains the name of each variable in which a read finds a hole."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def as_missing(values: Array, holes: Array | bool, where: str) -> Array:
    """The stored numbers, with NaN in the `holes`."""
    if not np.any(holes):
        return values
    warn(f"{where} has cells that were never written, and are missing. Is it still being copied?")
    _heard.get([]).append(where)
    return np.where(holes, np.float32(np.nan), values)


def rim_of(values: Array, region: Array) -> Array:
    """The values of a map that border a region of it."""
    from scipy.ndimage import binary_dilation

    return np.asarray(values[binary_dilation(region) & ~region])


def is_borne_out(rim: Array, value: float) -> bool:
    """Whether a region of one `value` goes on into its rim, as a true one does and a hole does not.
    One with no rim gets the benefit of the doubt."""
    return bool(not rim.size or np.mean(rim == value) > 1 / 3)


def marking(array: Any) -> Any:
    """The same zarr.Array, with a rare number as the value of its absent chunks."""
    import zarr

    largest = 2**15 if array.dtype.kind == "f" else int(np.iinfo(array.dtype).max)
    fill = next(rare for rare in (largest - 16, largest - 32) if rare != array.fill_value)
    fill = -fill if array.dtype.kind == "f" else fill
    return zarr.Array.from_dict(array.store_path, array.metadata.to_dict() | {"fill_value": fill})


def read_marked(array: Any, marked: Any, index: Any) -> tuple[Array, Array]:
    """Part of a zarr.Array, and which of its cells are in an absent chunk: those that change with
    the fill value."""
    values = np.asarray(marked[index])
    rare = values == marked.fill_value
    return values, rare & (array[index] != values) if rare.any() else rare
