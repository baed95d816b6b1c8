"""A cube that is computed only when its values are asked for."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.times import Case
from gridmos.cube.layout import GAP, WRITTEN, CubeLayout
from gridmos.ingest.live.fetching import say_size
from gridmos.ingest.needs import Batch, Compute

Source = tuple[Callable[[Batch], Mapping[str, Array]], Sequence[Batch], Iterable[str]]


def lazy_cube(
    layout: CubeLayout, sources: Sequence[Source], like: tuple[int, int] | None = None
) -> xr.Dataset:
    """Each source is a function, its batches, and the variables it gives.

    A chunk is one map; or, to be `like` the input's, the maps of so many runs and leads.
    """
    import dask.array

    say_size(ref for _, batches, _ in sources for batch in batches for ref in batch.refs)
    shape = (*[1] * len(layout.outer_shape), *layout.grid.shape)
    chunks = (*((1,) * size for size in layout.outer_shape), *zip(layout.grid.shape))
    status = np.full((len(layout.inits), len(layout.leads)), WRITTEN, np.int8)
    variables = {}
    for compute, batches, names in sources:
        token = uuid.uuid4().hex
        common: dict[Any, Any] = {f"shared-{token}": (partial(partial, compute),)}
        where: dict[Case, tuple[Any, int]] = {}
        for number, batch in enumerate(batches):
            common[f"batch-{token}", number] = (partial(_run, batch), f"shared-{token}")
            where |= {case: ((f"batch-{token}", number), k) for k, case in enumerate(batch.cases)}
        for name in names:
            graph = dict(common)
            for case in layout.cases:
                index = layout.index(case)
                task: tuple[Any, ...] = (partial(np.full, shape, np.nan, np.float32),)
                if case in where:
                    task = (partial(_pick, name, where[case][1], shape), where[case][0])
                else:
                    status[layout.slot(case)] = GAP
                graph[f"{name}-{token}", *index, 0, 0] = task
            array = dask.array.Array(graph, f"{name}-{token}", chunks, meta=np.empty((0,), "f4"))
            if like:
                along = dict(zip((0, len(layout.outer_shape) - 1), like, strict=True))
                array = array.rechunk(along, method="tasks")
            attrs = {**layout.variables[name], "grid_mapping": "spatial_ref"}
            variables[name] = xr.Variable(layout.dims, array, attrs)
    coordinates = xr.decode_cf(xr.Dataset(coords=layout.coordinates(status)), decode_timedelta=True)
    return xr.Dataset(variables, coordinates.coords, dict(layout.attrs))


def joined(compute: Compute, batch: Batch) -> dict[str, Array]:
    """Whole maps, from a function that gives some rows at a time."""
    bands = [band for _, band in sorted(compute(batch), key=lambda pair: pair[0].start)]
    return {name: np.concatenate([band[name] for band in bands], axis=1) for name in bands[0]}


def _run(batch: Batch, compute: Callable[[Batch], Mapping[str, Array]]) -> Mapping[str, Array]:
    return compute(batch)


def _pick(name: str, number: int, shape: tuple[int, ...], maps: Mapping[str, Array]) -> Array:
    return np.reshape(maps[name][number], shape)
