"""NetCDF, Zarr and in-memory datasets: recognise each variable, and index its maps."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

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
from gridmos.ingest.stores import Store
from gridmos.ingest.vocabulary import STATIC, Unpacking, asked_as
from gridmos.ingest.winds import EMPTY_PERIOD, GUST, INSTANT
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
    lacking: int = 0  # how many of the two the variable lacks; they are counted last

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
                values = fetch(index[: len(index) - self.lacking])
                if self.lacking:
                    shape = [part.stop - part.start for part in index]
                    values = np.broadcast_to(values[..., *[None] * self.lacking], shape)
                return np.moveaxis(values, self.map_axes, (-2, -1))

            if len(places) == 1:
                maps = block(low, high)
            elif math.prod(high - low) <= 4 * len(places):  # one read serves a dense selection
                maps = block(low, high)[tuple((places - low).T)]
            else:
                maps = np.stack([block(place, place + 1) for place in places])
        maps = maps.reshape(len(places), *maps.shape[-2:])
        return self.unpack(self.layout.arrange(maps, window))

    def _index(self, others: list[slice], window: Window) -> tuple[slice, ...]:
        for axis, part in sorted(zip(self.map_axes, self.layout.stored(window), strict=True)):
            others.insert(axis, part)
        return tuple(slice(int(part.start), int(part.stop)) for part in others)


def scan_dataset(
    store: Store, source: Source | None, init: int | None, variables: Collection[str] = ()
) -> Scan:
    scan = Scan(store.path)
    with store.dataset() as dataset:
        if source is None:
            names = [str(name) for name in dataset.variables]
            chosen, source = matching_source(store.path, names, dataset.attrs)
            if chosen:
                scan.notes.append(f"Using source catalog '{chosen}': {source.description}.")
        if is_wrf(dataset):
            return scan_wrf(store, dataset, source, variables)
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
            if meaning is None:
                scan.others.append(name)
            elif meaning.quantity == "gust" and statistic == "maximum":
                statistic = "point"
            if meaning is None or statistic not in ("point", "mean"):
                scan.ignored[name + f" ({statistic} over time)" * bool(meaning)] += 1
                continue
            if statistic == "mean":
                scan.notes.append(f"'{name}' is a mean over time, and is taken as an instant.")
            if dims not in layouts:
                layouts[dims] = cf_layout(dataset, variable, source, store.path)
            described = _Described(store, name, variable, dims, layouts[dims], entry, meaning)
            _add_maps(scan, described, cf_axes.coordinates(dataset, name, dims), source, init)
        for key, variable in dataset.variables.items():
            if (asked := asked_as(str(key), variables)) and variable.dtype.kind in "iufb":
                try:
                    _add_own(scan, store, dataset, (str(key), asked), source, init)
                except InputError as error:
                    scan.unusable[asked] = str(error)
    return scan


def _add_own(
    scan: Scan,
    store: Store,
    dataset: xr.Dataset,
    names: tuple[str, str],
    source: Source,
    init: int | None,
) -> None:
    """Index a variable as it is. It is the same along whatever dimensions of the maps it lacks."""
    (name, asked), variable = names, dataset.variables[names[0]]
    where = f"{store.path}: '{name}'"
    maps = [str(key) for key in dataset.data_vars if horizontal(dataset, dataset.variables[key])]
    hosts = [key for key in maps if set(variable.dims) <= set(dataset.variables[key].dims)]
    if not hosts:
        raise InputError(f"{where} does not lie on the grid. Give it the dimensions of the maps.")
    host = max(hosts, key=lambda key: dataset.variables[key].ndim)
    found = horizontal(dataset, dataset.variables[host])
    assert found is not None
    dims, labels = found[0], cf_axes.coordinates(dataset, host, found[0])
    own = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    axes = [xr.Variable((), 0)] * 3
    if own or cf_axes.is_dated(labels):
        start, lead, member = cf_axes.case_axes(labels, init, where)
        timed = [start, lead, axes[0] if member is None else member]
        axes = timed if own or all(axis.size == 1 for axis in timed) else axes
    known = {dim: size for axis in axes for dim, size in axis.sizes.items()}
    if odd := [dim for dim, size in own.items() if size > 1 and dim not in known]:
        raise InputError(f"{where} has the dimension '{odd[0]}'. Select one value of it.")
    layout = cf_layout(dataset, dataset.variables[host], source, store.path)
    unpack = Unpacking(where, asked, *_packing(variable), _fills(variable, Entry()))
    lacking = tuple(dim for dim in dims if dim not in variable.dims)
    rows, columns = ((*variable.dims, *lacking).index(dim) for dim in dims)
    reader = ArrayReader(store, name, (rows, columns), layout, unpack, len(lacking))
    sizes = own | known
    cases = zip(*(axis.set_dims(sizes).values.reshape(-1).tolist() for axis in axes), strict=True)
    for position, case in zip(np.ndindex(*sizes.values()), cases, strict=True):
        scan.records.append(Record(asked, Case(*case), Ref(reader, position[: len(own)])))
    scan.own_units[asked] = str(variable.attrs.get("units", ""))


def _packing(variable: xr.Variable) -> tuple[float, float]:
    return float(variable.attrs.get("scale_factor", 1)), float(variable.attrs.get("add_offset", 0))


def _fills(variable: xr.Variable, entry: Entry) -> tuple[float, ...]:
    stated = [*map(variable.attrs.get, ("_FillValue", "missing_value")), entry.fill_value]
    fills = {float(v) for value in stated if value is not None for v in np.ravel(value)}
    return tuple(fill for fill in fills if fill == fill)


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
    level = xr.Variable((), "10m" * (it.meaning.quantity == "gust")) if level is None else level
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
    forecast = bool(lead.values.any())
    if it.variable.chunks and not static:
        chunk = {dim: sizes[0] for dim, sizes in it.variable.chunksizes.items()}
        runs = math.prod(chunk[dim] for dim in start.dims)
        leads = math.prod(chunk[dim] for dim in lead.dims if dim not in start.dims)
        scan.chunks = scan.chunks or (runs, leads)
    columns = [axis.set_dims(sizes).values.reshape(-1).tolist() for axis in axes]
    for position, *case, label in zip(np.ndindex(*sizes.values()), *columns, strict=True):
        if reader := readers.get(label):
            rank = it.meaning.rank
            if reader.unpack.field == GUST and not _is_maximum(it.variable):
                rank += INSTANT
            elif reader.unpack.field == GUST and forecast and not case[1]:
                reader, rank = replace(reader, unpack=reader.unpack.blank()), EMPTY_PERIOD
            ref = Ref(reader, position)
            scan.records.append(Record(reader.unpack.field, Case(*case), ref, rank))
            if static:
                break


def _is_maximum(variable: xr.Variable) -> bool:
    methods = str(variable.attrs.get("cell_methods", ""))
    return "maximum" in methods or variable.attrs.get("GRIB_stepType") == "max"


def _reader(scan: Scan, it: _Described, field: str, source: Source) -> ArrayReader | None:
    attrs = it.variable.attrs
    units = it.entry.units or str(attrs.get("units", "1" if field == "land" else ""))
    try:
        if str(attrs.get("_Unsigned")).lower() == "true":
            raise InputError(f"{it.where} is marked _Unsigned. Unpack it to floats.")
        if it.meaning.quantity in ("u", "v") and _along_grid(it, source):
            field = f"grid_{field}"
        unpack = Unpacking.of(
            it.where, field, units, _packing(it.variable), _fills(it.variable, it.entry)
        )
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
