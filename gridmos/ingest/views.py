"""Datasets in unusual shapes, seen as plain stacks of maps: in groups, flat, or in two versions."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.geometry.grid import wrap
from gridmos.geometry.thinned import Thinned, thinned_rows
from gridmos.ingest.cf_grid import position_names, position_variables
from gridmos.ingest.cf_levels import level_of_text
from gridmos.ingest.cf_meaning import meaning_of
from gridmos.ingest.sources import Entry
from gridmos.ingest.stores import Index, Readable, Slicer, Store
from gridmos.ingest.vocabulary import NETCDF_FILL, fills_of

View = tuple[Readable, xr.Dataset]
VERSION = "expver"  # ERA5 and its preliminary release, each filled where the other is not


def views_of(store: Store, say: Callable[[str], None]) -> Generator[View, None, None]:
    """The store's own dataset or, if that is empty, those of its groups. Each is open until the
    next is asked for."""
    with store.dataset() as dataset:
        if any(variable.ndim > 1 for variable in dataset.variables.values()) or dataset.data_vars:
            yield _one_version(*_unflattened(store, dataset, say))
            return
    with store.groups() as groups:
        for path, dataset in groups.items():
            if any(variable.ndim > 1 for variable in dataset.variables.values()):
                yield _Group(store, path.strip("/")), _inheriting(groups, path)


@dataclass(frozen=True, eq=False)
class _View:
    store: Readable

    @property
    def path(self) -> str:
        return self.store.path


@dataclass(frozen=True, eq=False)
class _Group(_View):
    group: str

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        with self.store.variable(f"{self.group}/{name}", sparse=sparse) as fetch:
            yield fetch


def _inheriting(groups: dict[str, xr.Dataset], path: str) -> xr.Dataset:
    """A group with the coordinates and attributes of those above it, and the level in its path."""
    parts, own = path.strip("/").split("/"), groups[path].copy()
    level = next((part for part in parts if level_of_text(part)), None)
    for array in own.data_vars.values() if level else ():
        array.attrs.setdefault("level", level)
    for depth in reversed(range(len(parts))):
        above = groups.get("/" + "/".join(parts[:depth]), xr.Dataset())
        fitting = {
            name: variable
            for name, variable in above.variables.items()
            if name not in own.variables and variable.sizes.items() <= own.sizes.items()
        }
        own = own.assign_coords(xr.Coordinates(fitting, indexes={}))
        own.attrs = above.attrs | own.attrs
    return own


@dataclass(frozen=True, eq=False)
class _Versions(_View):
    merged: dict[str, tuple[int, tuple[float, ...]]]  # variable -> the axis of versions, its fills

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        def first_filled(index: Index) -> Array:
            axis, fills = self.merged[name]
            first, *rest = np.moveaxis(fetch((*index[:axis], slice(None), *index[axis:])), axis, 0)
            for other in rest:
                first = np.where(np.isnan(first) | np.isin(first, fills), other, first)
            return np.asarray(first)

        with self.store.variable(name, sparse=sparse) as fetch:
            yield first_filled if name in self.merged else fetch


def _one_version(store: Readable, dataset: xr.Dataset) -> View:
    if VERSION not in dataset.dims:
        return store, dataset
    merged = {
        str(name): (variable.dims.index(VERSION), fills_of(variable))
        for name, variable in dataset.variables.items()
        if VERSION in variable.dims and variable.dtype.kind in "iuf"
    }
    return _Versions(store, merged), dataset.isel({VERSION: 0}, drop=True)


@dataclass(frozen=True, eq=False)
class _Folded(_View):
    """Maps that are stored as one line of points."""

    fold: Callable[[str, Array], Array]  # from a variable's name and lines, to its maps

    @contextmanager
    def variable(self, name: str, *, sparse: bool = False) -> Iterator[Slicer]:
        def cut(index: Index) -> Array:
            maps = self.fold(name, fetch((*index[:-2], slice(None))))
            return np.asarray(maps[..., *index[-2:]])

        with self.store.variable(name, sparse=sparse) as fetch:
            yield cut


def _as_rows(shape: tuple[int, int], alternating: bool, name: str, lines: Array) -> Array:
    maps = lines.reshape(*lines.shape[:-1], *shape)
    return _one_way(maps) if alternating else maps


def _as_filled(
    rows: Thinned, fills: dict[str, tuple[float, ...]], name: str, lines: Array
) -> Array:
    missing = np.isin(lines.astype(np.float32), np.array((*fills[name], NETCDF_FILL), np.float32))
    points = np.where(missing, np.nan, lines).reshape(-1, lines.shape[-1])
    maps = np.stack([rows.filled(line) for line in points])
    return maps.reshape(*lines.shape[:-1], *maps.shape[-2:])


def _unflattened(store: Readable, dataset: xr.Dataset, say: Callable[[str], None]) -> View:
    """anemoi gives every grid as one line of points. So does cfgrib, if it is thinned or Mercator.

    The line's dimension keeps its name, and becomes the columns.
    """
    found = dict(position_variables(dataset))
    lon, lat = found.get("longitude"), found.get("latitude")
    if lon is None or lat is None or lon.ndim != 1 or lon.dims != lat.dims:
        return store, dataset
    places = dict(position_names(dataset))
    plane = ("row", *lon.dims)
    flat = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.dims[-1:] == lon.dims and name not in places.values()
    }
    if shape := _shape(lon.values, lat.values):
        samples = (v[(0,) * (v.ndim - 1)] for v in flat.values() if "GRIB_gridType" in v.attrs)
        if alternating := any(_alternates(one.values.reshape(shape)) for one in samples):
            say("Every other row is stored backward, as NDFD's and NBM's are, and is put right.")
        fold = partial(_as_rows, shape, alternating)
        x, y = (xr.Variable(plane, one.values.reshape(shape), one.attrs) for one in (lon, lat))
    elif thinned := thinned_rows(lon.values, lat.values):
        rows, latitudes = thinned
        x = xr.Variable(plane[1:], rows.longitudes, lon.attrs)
        y = xr.Variable(plane[:1], latitudes, lat.attrs)
        shape = y.size, x.size
        # Angles cannot be interpolated: halfway from 350 to 10 degrees is not 180.
        flat = {name: v for name, v in flat.items() if not _is_direction(name, v)}
        fold = partial(_as_filled, rows, {name: fills_of(v) for name, v in flat.items()})
    else:
        return store, dataset
    blanks = {
        name: xr.Variable(
            (*v.dims[:-1], *plane),
            np.broadcast_to(np.zeros((), v.dtype), (*v.shape[:-1], *shape)),
            v.attrs,
            v.encoding,
        )
        for name, v in flat.items()
    }
    positions = xr.Coordinates({places["longitude"]: x, places["latitude"]: y}, indexes={})
    return _Folded(store, fold), dataset.drop_dims(lon.dims).assign(blanks).assign_coords(positions)


def _is_direction(name: str, variable: xr.Variable) -> bool:
    meaning = meaning_of(name, variable.attrs, Entry())[0]
    return meaning is not None and meaning.quantity.endswith("direction")


def _shape(longitude: Array, latitude: Array) -> tuple[int, int] | None:
    """The rows and columns of points that jump back at even intervals."""
    east = wrap(np.diff(longitude)) * np.cos(np.deg2rad(latitude[1:]))
    steps = np.hypot(east, np.diff(latitude))
    jumps = np.flatnonzero(steps > 2.5 * steps[:1]) + 1 if steps.size > 8 else np.empty(0)
    if not jumps.size or jumps.tolist() != list(range(jumps[0], latitude.size, jumps[0])):
        return None
    return None if latitude.size % jumps[0] else (jumps.size + 1, int(jumps[0]))


def _one_way(maps: Array) -> Array:
    maps = maps.copy()
    maps[..., 1::2, :] = maps[..., 1::2, ::-1]
    return maps


def _alternates(values: Array) -> bool:
    """cfgrib drops the key that says so, but a map is far smoother when its rows run one way."""
    stored, turned = (
        np.nansum(np.abs(np.diff(np.nan_to_num(one.astype(float)), axis=0)))
        for one in (values, _one_way(values))
    )
    return bool(turned < 0.7 * stored)
