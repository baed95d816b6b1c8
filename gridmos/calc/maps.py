"""Between DataArrays and the kernels, which take float32 (case, row, column) with north up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pyproj
import xarray as xr
from dask.base import is_dask_collection
from dask.delayed import delayed

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.grid import Window
from gridmos.geometry.layout import Layout
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.ingest.cf_grid import cf_layout, horizontal
from gridmos.ingest.sources import Source

Kernel = Callable[..., tuple[Array, ...]]  # from stacks of maps, in the order in which they came


@dataclass(frozen=True, eq=False)
class Placed:
    """Where an array's maps lie. `coordinates` are those that say so, which may be lazy."""

    name: str
    dims: tuple[str, str]
    shape: tuple[int, ...]
    coordinates: xr.Dataset
    attrs: dict[Any, Any]
    crs: str | None

    @classmethod
    def of(cls, array: xr.DataArray, crs: Any = None) -> Placed:
        name = f"'{array.name}'" if array.name else "The array"
        coordinates = array.coords.to_dataset()
        if (found := horizontal(coordinates, array.variable)) is None:
            raise InputError(
                f"{name} has no map: its dimensions are {array.dims}. Give it latitude and "
                "longitude coordinates, or x and y with a projection."
            )
        for one in array.coords.values():  # as MetPy's parse_cf leaves it
            if crs is None and one.dtype == object and not one.ndim:
                crs = getattr(one.item(), "to_pyproj", lambda: None)()
        try:
            stated = None if crs is None else pyproj.CRS(crs).to_wkt()
        except pyproj.exceptions.CRSError as error:
            raise InputError(f"crs={crs!r} is not a projection: give a PROJ string.") from error
        others = [k for k, one in array.coords.items() if not set(one.dims) <= set(found[0])]
        mapping = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
        shape = tuple(array.sizes[dim] for dim in found[0])
        placed = coordinates.drop_vars(others)
        return cls(name, found[0], shape, placed, mapping | array.attrs, stated)

    def layout(self, coordinates: xr.Dataset | None = None) -> Layout:
        blank = xr.Variable(self.dims, np.broadcast_to(0, self.shape), self.attrs)
        dataset = self.coordinates if coordinates is None else coordinates
        source = Source(crs=self.crs) if self.crs else Source()
        try:
            return cf_layout(dataset, blank, source, self.name)
        except InputError as error:
            cause = error.args[0].partition(". ")[0]
            raise InputError(
                f"{cause}. Pass its projection as crs=, or open the file with "
                "decode_coords='all', which keeps the grid mapping on each variable."
            ) from error

    def later(self, prepare: Callable[[Layout], Kernel]) -> xr.Variable:
        """The kernel as a lazy scalar, to be made once the coordinates have been computed."""
        layout = replace(self, coordinates=xr.Dataset()).layout
        task = delayed(_prepared)(layout, self.coordinates, prepare)
        return xr.Variable((), dask.array.from_delayed(task, (), object))


def _prepared(
    layout: Callable[[xr.Dataset], Layout],
    coordinates: xr.Dataset,
    prepare: Callable[[Layout], Kernel],
) -> Array:
    return np.array(prepare(layout(coordinates)), dtype=object)


def over_maps(
    arrays: Sequence[xr.DataArray],
    placed: Placed,
    prepare: Callable[[Layout], Kernel],
    *,
    outputs: int = 1,
    sizes: Mapping[str, int] | None = None,
) -> list[xr.Variable]:
    """Run a kernel on every map. `sizes` are the dimensions that replace those of a map."""
    first, variables = arrays[0], [array.variable for array in arrays]
    if chunks := next((dict(array.variable.chunksizes) for array in arrays if array.chunks), {}):
        variables = [one.chunk(chunks | dict.fromkeys(placed.dims, -1)) for one in variables]
    function: Callable[..., Any] = _on_block
    if chunks and is_dask_collection(placed.coordinates):
        variables.insert(0, placed.later(prepare))
    else:
        function = partial(_on_block, prepare(placed.layout()))
    made = dict(zip(placed.dims, placed.shape, strict=True) if sizes is None else sizes)
    inner = {f"new {dim}": size for dim, size in made.items()}
    results = xr.apply_ufunc(
        function,
        *variables,
        input_core_dims=[placed.dims if one.ndim else () for one in variables],
        output_core_dims=[list(inner)] * outputs,
        kwargs={"shape": tuple(inner.values())},
        dask="parallelized",
        output_dtypes=[np.float32] * outputs,
        dask_gufunc_kwargs={"output_sizes": inner},
        keep_attrs=False,
    )
    named = [
        xr.Variable((*one.dims[: one.ndim - len(made)], *made), one.data)
        for one in (results if outputs > 1 else [results])
    ]
    if sizes is not None:
        return named
    return [(one.chunk(chunks) if chunks else one).transpose(*first.dims) for one in named]


def _on_block(kernel: Any, *blocks: Array, shape: tuple[int, ...]) -> Any:
    stacks = [np.asarray(block, np.float32).reshape(-1, *block.shape[-2:]) for block in blocks]
    outer = blocks[0].shape[:-2]
    if not len(stacks[0]):
        raise InputError("The array is empty. Check the times and levels that were selected.")
    results = tuple(one.reshape(*outer, *shape) for one in np.asarray(kernel).item()(*stacks))
    return results if len(results) > 1 else results[0]


def north_up(stack: Array, layout: Layout, window: Window) -> Array:
    """A window of maps that are in their stored order."""
    rows, columns = layout.stored(window)
    return np.require(layout.arrange(stack[:, rows, columns], window), None, ["C", "W", "A"])


def as_stored(stack: Array, layout: Layout, count: int) -> Array:
    """Whole maps, back in a stored order of `count` columns, of which one may repeat the seam."""
    size, source = layout.columns.size, np.full(count, -1)
    source[layout.columns] = np.arange(size)
    for twin in np.flatnonzero(source < 0):
        source[twin] = source[twin - size if twin >= size else twin + size]
    return stack[:, :: -1 if layout.flipped else 1].take(source, axis=-1)


@dataclass(frozen=True, eq=False)
class Stencil:
    """A function of north-up maps and their mesh, as a kernel of maps in their stored order."""

    function: Callable[..., tuple[Array, ...]]
    layout: Layout
    mesh: Mesh

    @classmethod
    def on(cls, layout: Layout, function: Callable[..., tuple[Array, ...]], km: float) -> Stencil:
        """It may smooth to `km`, and then take a derivative."""
        grid = layout.grid
        return cls(function, layout, Mesh.around(grid, Window.whole(grid), Reach(2, km)))

    def __call__(self, *stacks: Array) -> tuple[Array, ...]:
        window = self.mesh.window
        results = self.function(*(north_up(s, self.layout, window) for s in stacks), self.mesh)
        own = slice(-window.left, -window.left + self.layout.columns.size)
        return tuple(as_stored(one[..., own], self.layout, stacks[0].shape[-1]) for one in results)
