"""NetCDF, Zarr and in-memory datasets: recognise each variable, and index its maps."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.layout import Layout
from gridmos.ingest import cf_axes
from gridmos.ingest.cf_grid import cf_layout, horizontal
from gridmos.ingest.records import Record, Ref, Scan
from gridmos.ingest.sources import Entry, Meaning, Source, matching_source, recognise
from gridmos.ingest.stores import Index, Store
from gridmos.ingest.vocabulary import STATIC, Unpacking
from gridmos.ingest.wrf import is_wrf, scan_wrf

LABELS = ("GRIB_shortName", "standard_name", "abbreviation", "long_name")
EARTH_NAMES = ("eastward_wind", "northward_wind")
GRID_NAMES = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")


@dataclass(frozen=True, eq=False)
class ArrayReader:
    """Positions index the variable's other dimensions, in their stored order."""

    store: Store
    name: str
    map_axes: tuple[int, int]  # where the rows and the columns are among the dimensions
    layout: Layout
    unpack: Unpacking

    @property
    def path(self) -> str:
        return self.store.path

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    def read(self, positions: Sequence[tuple[int, ...]], window: Window) -> Array:
        places = np.array(positions, int).reshape(len(positions), -1)
        low, high = places.min(axis=0), places.max(axis=0) + 1
        with self.store.variable(self.name) as fetch:

            def block(low: Array, high: Array) -> Array:
                index = self._index([slice(*ends) for ends in zip(low, high, strict=True)], window)
                return np.moveaxis(fetch(index), self.map_axes, (-2, -1))

            if len(places) == 1:
                maps = block(low, high)
            elif math.prod(high - low) <= 4 * len(places):  # one read serves a dense selection
                maps = block(low, high)[tuple((places - low).T)]
            else:
                maps = np.stack([block(place, place + 1) for place in places])
        maps = maps.reshape(len(places), *maps.shape[-2:])
        return self.unpack(self.layout.arrange(maps, window))

    def _index(self, others: list[slice], window: Window) -> Index:
        for axis, part in sorted(zip(self.map_axes, self.layout.stored(window), strict=True)):
            others.insert(axis, part)
        return tuple(slice(int(part.start), int(part.stop)) for part in others)


def scan_dataset(store: Store, source: Source | None, init: int | None) -> Scan:
    scan = Scan(store.path)
    with store.dataset() as dataset:
        if source is None:
            names = [str(name) for name in dataset.variables]
            chosen, source = matching_source(store.path, names, dataset.attrs)
            if chosen:
                scan.notes.append(f"Using source catalog '{chosen}': {source.description}.")
        if is_wrf(dataset):
            return scan_wrf(store, dataset, source)
        said = (dataset.attrs.get(key) for key in ("source_model", "model", "GRIB_centre"))
        scan.model = source.model or next((str(name) for name in said if name), "unknown")
        scan.model = {"ecmf": "ECMWF", "kwbc": "unknown"}.get(scan.model, scan.model)
        layouts: dict[tuple[str, str], Layout] = {}
        for key in dataset.data_vars:
            name, variable = str(key), dataset.variables[key]
            found = horizontal(dataset, variable)
            if found is None or variable.dtype.kind not in "iufb":
                continue
            dims, entry = found[0], source.entry(name, store.path)
            meaning = recognise(entry, name, *(str(variable.attrs.get(k, "")) for k in LABELS))
            over_time = re.search(r"time\w*: *(\w+)", str(variable.attrs.get("cell_methods", "")))
            statistic = over_time[1] if over_time and not entry.field else "point"
            if meaning is None or statistic not in ("point", "mean"):
                scan.ignored[name + f" ({statistic} over time)" * bool(meaning)] += 1
                continue
            if statistic == "mean":
                scan.notes.append(f"'{name}' is a mean over time, and is taken as an instant.")
            if dims not in layouts:
                layouts[dims] = cf_layout(dataset, variable, source, store.path)
            described = _Described(store, name, variable, dims, layouts[dims], entry, meaning)
            _add_maps(scan, described, cf_axes.coordinates(dataset, name, dims), source, init)
    return scan


@dataclass(frozen=True)
class _Described:
    store: Store
    name: str
    variable: xr.Variable
    dims: tuple[str, str]
    layout: Layout
    entry: Entry
    meaning: Meaning

    @property
    def where(self) -> str:
        return f"{self.store.path}: '{self.name}'"


def _add_maps(
    scan: Scan, it: _Described, found: dict[str, xr.Variable], source: Source, init: int | None
) -> None:
    sizes = {dim: size for dim, size in it.variable.sizes.items() if dim not in it.dims}
    level = cf_axes.level_axis(it.variable, found)
    level = xr.Variable((), "") if level is None else level
    fields = {label: it.meaning.field(label or None) for label in map(str, level.values.flat)}
    if not any(fields.values()):
        scan.ignored[f"{it.name} (no level that is used; a source catalog can state one)"] += 1
        return
    static = all(field in STATIC for field in fields.values())
    start, lead, member = cf_axes.case_axes(
        {} if static else found, 0 if static else init, it.where
    )
    axes = [start, lead, xr.Variable((), 0) if member is None else member, level]
    if it.meaning.level and level.size > 1:
        raise InputError(
            f"{it.where} has {level.size} levels, but is named as one of them. In a source catalog "
            f'(--source), give it the field "{it.meaning.quantity}" with no level.'
        )
    known = {dim for axis in axes for dim in axis.dims}
    if not static and (odd := [d for d, size in sizes.items() if size > 1 and d not in known]):
        raise InputError(
            f"{it.where} has the dimension '{odd[0]}', which is not a time, lead, member or level. "
            "Select one value of it, or give it a CF coordinate."
        )
    scan.ensemble |= member is not None and member.ndim > 0
    readers = {label: _reader(scan, it, f, source) for label, f in fields.items() if f}
    columns = [axis.set_dims(sizes).values.reshape(-1).tolist() for axis in axes]
    for position, *case, label in zip(np.ndindex(*sizes.values()), *columns, strict=True):
        if reader := readers.get(label):
            ref = Ref(reader, position)
            scan.records.append(Record(reader.unpack.field, Case(*case), ref, it.meaning.rank))
            if static:
                break


def _reader(scan: Scan, it: _Described, field: str, source: Source) -> ArrayReader | None:
    attrs = it.variable.attrs
    stated = [attrs.get("_FillValue"), attrs.get("missing_value"), it.entry.fill_value]
    fills = {float(v) for value in stated if value is not None for v in np.ravel(value)}
    packing = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    units = it.entry.units or str(attrs.get("units", "1" if field == "land" else ""))
    try:
        if str(attrs.get("_Unsigned")).lower() == "true":
            raise InputError(f"{it.where} is marked _Unsigned. Unpack it to floats.")
        if it.meaning.quantity in ("u", "v") and _along_grid(it, source):
            field = f"grid_{field}"
        unpack = Unpacking.of(it.where, field, units, packing, tuple(f for f in fills if f == f))
    except InputError as error:
        scan.unusable[field] = f"{error} A source catalog (--source) can do so."
        return None
    rows, columns = (it.variable.dims.index(dim) for dim in it.dims)
    return ArrayReader(it.store, it.name, (rows, columns), it.layout, unpack)


def _along_grid(it: _Described, source: Source) -> bool:
    attrs = it.variable.attrs
    if it.layout.grid.geographic:
        return False
    if source.winds:
        return source.winds == "grid"
    if "GRIB_uvRelativeToGrid" in attrs:
        return bool(attrs["GRIB_uvRelativeToGrid"])
    if attrs.get("standard_name") not in (*EARTH_NAMES, *GRID_NAMES):
        raise InputError(
            f"{it.where} does not say whether it lies along the grid or toward true east and "
            'north. State winds = "grid" or "earth".'
        )
    return attrs["standard_name"] in GRID_NAMES
