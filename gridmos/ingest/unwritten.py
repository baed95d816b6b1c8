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


def is_cut_out(values: Array, zeros: Array) -> bool:
    """Whether these `zeros` of a map end abruptly, as a hole does. Around true ones lie more
    zeros or, in coarsely packed data, values that are one step from zero."""
    from scipy.ndimage import binary_dilation

    rim = np.abs(values[binary_dilation(zeros) & ~zeros].astype(float))
    if not rim.size or np.mean(rim == 0) > 1 / 3:
        return False
    step = np.diff(np.unique(values[np.isfinite(values)]).astype(float)).min(initial=np.inf)
    return bool(np.mean(rim < 1.5 * step) < 3 / 4)


def marking(array: Any) -> Any:
    """The same zarr.Array, with a rare number as the value of its absent chunks."""
    import zarr

    largest = 2**15 if array.dtype.kind == "f" else int(np.iinfo(array.dtype).max)
    fill = next(rare for rare in (largest - 16, largest - 32) if rare != array.fill_value)
    fill = -fill if array.dtype.kind == "f" else fill
    return zarr.Array.from_dict(array.store_path, array.metadata.to_dict() | {"fill_value": fill})


def read_marked(array: Any, marked: Any, index: tuple[int | slice, ...], where: str) -> Array:
    """Part of a zarr.Array. A cell that changes with the fill value is in an absent chunk."""
    values = np.asarray(marked[index])
    rare = values == marked.fill_value
    if not rare.any():
        return values
    return as_missing(values, rare & (array[index] != values), where)
