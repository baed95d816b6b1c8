"""WRF history files: their times, their grid, and the fields that they can give."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.layout import Layout
from gridmos.ingest import cf_axes
from gridmos.ingest.positions import fitted_layout
from gridmos.ingest.records import Reading, Record, Ref, Scan
from gridmos.ingest.sources import Source, recognise
from gridmos.ingest.stores import Readable, Slicer, check_count
from gridmos.ingest.vocabulary import (
    NETCDF_FILL,
    Unpacking,
    asked_as,
    fills_of,
    packing_of,
    unpacked,
)
from gridmos.ingest.winds import GUST
from gridmos.ingest.wrf_levels import at_level, destagger

LEVELS = (1000, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300, 250, 200)
WRF_RADIUS = 6370000
PLACES = ("XLAT", "XLONG", "Times", "XTIME")
TIMES = ("Time", "time", "XTIME", "Times")  # the dimension, as WRF and other tools name it
PLANES = (("south_north", "west_east"), ("y", "x"))
FLAT = {
    "U10": ("u@10m", "m s-1"),
    "V10": ("v@10m", "m s-1"),
    "T2": ("temperature@2m", "K"),
    "PSFC": ("pressure@surface", "Pa"),
    "HGT": ("terrain", "m"),
    "LANDMASK": ("land", "1"),
} | dict.fromkeys(("WSPD10MAX", "WGUST", "GUST"), (GUST, "m s-1"))
# quantity -> the variables that it needs beside P and PB, and its units
ALOFT = {
    "u": (("U",), "m s-1"),
    "v": (("V",), "m s-1"),
    "temperature": (("T",), "K"),
    "humidity": (("T", "QVAPOR"), "%"),
    "height": (("PH", "PHB", "T", "QVAPOR"), "m"),
}
LEVELLED = {"P", "PB", "PSFC"}.union(*(needed for needed, _ in ALOFT.values()))
SPARSE = ("P", "PH", "PHB", "T", "QVAPOR")  # departures and the like, which may be zero on a level


def is_wrf(dataset: xr.Dataset) -> bool:
    return "MAP_PROJ" in dataset.attrs and {"XLAT", "XLONG"} <= set(dataset.variables)


@dataclass(frozen=True)
class _Stored:
    """How one variable lies in the file, whose axes other tools may have put in any order."""

    ndim: int
    time_axis: int | None
    order: tuple[int, ...]  # of the other axes, to make them (level, row, column)
    staggered: tuple[int, ...]  # which of those lie on the cells' faces
    packing: tuple[float, float]
    fills: tuple[float, ...]

    def read(self, fetch: Slicer, step: int) -> Array:
        """At the cells' centres, and unpacked."""
        index = (step if axis == self.time_axis else slice(None) for axis in range(self.ndim))
        values = fetch(tuple(index)).transpose(self.order)
        missing = np.isin(values, np.array((*self.fills, NETCDF_FILL), np.float32))
        values = values.astype(np.float32, copy=False)
        if missing.any() or self.packing != (1, 0):
            values = np.where(missing, np.nan, values * self.packing[0] + self.packing[1])
        for axis in self.staggered:
            values = destagger(values, axis)
        return values


@dataclass(frozen=True, eq=False)
class WrfReader:
    """Positions are time steps."""

    store: Readable
    stored: Mapping[str, _Stored]
    layout: Layout
    unpack: Unpacking
    name: str | None  # of a variable that is read as it is

    @property
    def path(self) -> str:
        return self.store.path

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    def read(self, positions: Sequence[int], window: Window) -> Array:
        maps = np.stack([self._derive(step)[self.layout.stored(window)] for step in positions])
        return self.unpack(self.layout.arrange(maps, window))

    def _derive(self, step: int) -> Array:
        @cache
        def variables(name: str) -> Array:
            with self.store.variable(name, sparse=self.unpack.sparse or name in SPARSE) as fetch:
                return self.stored[name].read(fetch, step)

        if self.name:
            return variables(self.name)
        quantity, _, level = self.unpack.field.partition("@")
        return at_level(variables, quantity.removeprefix("grid_"), level)


class _Form(NamedTuple):
    """One field that the file can give."""

    unpack: Unpacking
    name: str | None  # its variable, unless it is worked out from the model levels


def scan_wrf(
    scan: Scan, store: Readable, dataset: xr.Dataset, source: Source, reading: Reading
) -> None:
    scan.model = source.model or "WRF"
    check_count(max(dataset.sizes.get(dim, 1) for dim in TIMES), store.path)
    time = _times(dataset, reading.init, store.path)
    start = _start(dataset, reading.init)
    if start is None:
        scan.notes.append("WRF's start is not stated: its times are analyses. --init can state it.")
    stored = _on_the_grid(scan, dataset, time.dims, source)
    forms = _forms(scan, dataset, source, reading, stored)
    layout = None
    readers: list[WrfReader] = []
    for step, valid in enumerate(time.values.reshape(-1).tolist()):
        here = wrf_layout(dataset, source, store.path, step, scan.notes.append)
        if layout is None or not layout.grid.matches(here.grid):  # a nest can move
            layout, readers = here, []
            for unpack, name in forms:
                needed = {
                    key: stored[key] for key in ([name] if name else LEVELLED & stored.keys())
                }
                readers.append(WrfReader(store, needed, layout, unpack, name))
        case = Case(valid, 0) if start is None else Case(start, valid - start)
        if case.lead < 0:
            raise InputError(
                f"{store.path} has maps from before the start of their run. Check its times."
            )
        for reader in readers:
            if reader.name == "WSPD10MAX" and valid == start:  # the maximum of no time at all
                reader = replace(reader, unpack=reader.unpack.blank())
            scan.records.append(Record(reader.unpack.field, case, Ref(reader, step)))


def wrf_layout(
    dataset: xr.Dataset, source: Source, path: str, step: int = 0, say: Callable[[str], None] = note
) -> Layout:
    plane = _plane(dataset, path)
    lon, lat = (
        unpacked(one.isel({dim: step for dim in one.dims if dim not in plane})).transpose(*plane)
        for one in (dataset.variables["XLONG"], dataset.variables["XLAT"])
    )
    definition = source.crs or _projection(dataset, source, path)
    stated = iter([definition]) if definition else None
    return fitted_layout(stated, (lon, lat), path, say, source.earth_radius or WRF_RADIUS)


def _plane(dataset: xr.Dataset, path: str) -> tuple[Hashable, ...]:
    """The dimensions of the rows and of the columns."""
    dims = dataset.variables["XLAT"].dims
    named = next((pair for pair in PLANES if set(pair) <= set(dims)), None)
    plane = named or tuple(dim for dim in dims if dim not in TIMES)[-2:]
    if len(plane) < 2:
        raise InputError(f"{path} holds one point or line of the grid. Give at least 2 x 2 cells.")
    return plane


def _on_the_grid(
    scan: Scan, dataset: xr.Dataset, time: tuple[Hashable, ...], source: Source
) -> dict[str, _Stored]:
    """The variables that lie on the grid, with or without levels. A tool that crops the grid
    often leaves the staggered axes whole, and then nothing says which faces belong to it."""
    plane, found = _plane(dataset, scan.path), {}
    levels = [dim for dim in dataset.get("P", dataset["XLAT"]).dims if dim not in (*time, *plane)]
    for key, variable in dataset.variables.items():
        name, dims = str(key), [dim for dim in variable.dims if dim not in time]
        centred = [str(dim).removesuffix("_stag") for dim in dims]
        wanted = [*levels, *plane] if name in LEVELLED - {"PSFC"} else list(plane)
        if name in PLACES or variable.dtype.kind not in "iuf":
            continue
        faces = [k for k, dim in enumerate(dims) if dim != centred[k]]
        if set(centred) != set(wanted) or any(
            variable.sizes[dims[k]] != dataset.sizes[centred[k]] + 1 for k in faces
        ):
            if levels and name in ("U", "V", "PH"):
                quantity = "height" if name == "PH" else name.lower()
                scan.decline(name, "its staggered axis was not cut to fit the grid", quantity)
            continue
        order = [centred.index(str(dim)) for dim in wanted]
        found[name] = _Stored(
            ndim=variable.ndim,
            time_axis=next((k for k, dim in enumerate(variable.dims) if dim in time), None),
            order=tuple(order),
            staggered=tuple(order.index(k) for k in faces),
            packing=packing_of(variable.attrs),
            fills=fills_of(variable, source.entry(name, scan.path).fill_value),
        )
    return found


def _forms(
    scan: Scan, dataset: xr.Dataset, source: Source, reading: Reading, stored: Mapping[str, _Stored]
) -> list[_Form]:
    maps = [name for name, one in stored.items() if len(one.order) == 2]
    forms: dict[str, _Form] = {}

    def add(field: str, units: str, name: str | None = None) -> None:
        attrs = dataset.variables[name].attrs if name else {}
        units = source.entry(name or "", scan.path).units or units or str(attrs.get("units", ""))
        turned = field.partition("@")[0] in ("u", "v") and source.winds != "earth"
        where = f"{scan.path}: '{name or field}'"
        forms[field] = _Form(Unpacking.of(where, f"grid_{field}" if turned else field, units), name)

    used = {*PLACES}
    aloft = stored.keys() - maps
    if aloft >= {"P", "PB"}:
        top = _top(dataset, stored)
        levels = [str(level) for level in LEVELS if level > top]
        levels += ["bl"] if "PSFC" in stored else []
        for quantity, (needed, units) in ALOFT.items():
            for level in levels if aloft >= set(needed) else ():
                used |= {"P", "PB", *needed}
                if (quantity, level) != ("height", "bl"):
                    add(f"{quantity}@{level}", units)
        if "height@1000" in forms:
            add("pressure@msl", "Pa")
    for name, (field, units) in FLAT.items():
        if name in maps:
            add(field, units, name)
    for name in maps:
        meaning = recognise(source.entry(name, scan.path))
        if meaning and (named := meaning.field(None)):
            add(named, "", name)
    used |= {form.name for form in forms.values() if form.name}
    used |= {reason.partition(" (")[0] for reason in scan.ignored}
    scan.others = [name for name in maps if name not in used]
    for name in sorted(set(map(str, dataset.variables)) - used):
        scan.unrecognised(name)
    for name in maps:
        if asked := asked_as(name, reading.variables):
            forms[asked] = _Form(Unpacking(scan.path, asked), name)
            scan.own_units[asked] = str(dataset.variables[name].attrs.get("units", ""))
    return list(forms.values())


def _top(dataset: xr.Dataset, stored: Mapping[str, _Stored]) -> float:
    """The lowest pressure of the highest model level at the first time, in hPa."""

    def highest(name: str) -> xr.Variable:
        variable, form = dataset.variables[name], stored[name]
        if form.time_axis is not None:
            variable = variable.isel({variable.dims[form.time_axis]: 0})
        return unpacked(variable.isel({variable.dims[form.order[0]]: -1}))

    return float(np.nanmin((highest("P") + highest("PB")).values)) / 100


def _times(dataset: xr.Dataset, init: int | None, path: str) -> xr.Variable:
    """Valid times in seconds, from whichever of WRF's records of them is left."""
    if (texts := dataset.variables.get("Times")) is not None and texts.dtype.kind in "SUO":
        if texts.dtype.itemsize == 1:  # a character at a time
            texts = texts.transpose(..., *(dim for dim in texts.dims if dim not in TIMES))
            texts = xr.Variable(texts.dims[:-1], np.ascontiguousarray(texts).view("S19")[..., 0])
        return xr.Variable(texts.dims, np.vectorize(_seconds)(texts.values))
    for name in ("Times", "XTIME", "Time", "time"):
        if (axis := dataset.variables.get(name)) is not None and cf_axes.is_dated({name: axis}):
            return cf_axes.case_axes({"time": unpacked(axis)}, None, f"{path}: '{name}'")[0]
    start, minutes = _start(dataset, init), dataset.variables.get("XTIME")
    if start is not None and minutes is not None:
        seconds = np.rint(unpacked(minutes).values * 60.0).astype(np.int64)
        return xr.Variable(minutes.dims, start + seconds)
    if init is None or dataset.sizes.get("Time", 1) > 1:
        raise InputError(
            f"{path} has neither Times nor XTIME. Keep one of them; or, for a single map, "
            "give its date with --init."
        )
    return xr.Variable(("Time",), [init]) if "Time" in dataset.dims else xr.Variable((), init)


def _start(dataset: xr.Dataset, init: int | None) -> int | None:
    """The start of the run; or `init`, for a file with no record of its times."""
    if not {"Times", "XTIME", "Time", "time"} & dataset.variables.keys():
        return init
    minutes = dataset.variables.get("XTIME")
    units = "" if minutes is None else minutes.attrs.get("units", minutes.encoding.get("units", ""))
    stated = dataset.attrs.get("SIMULATION_START_DATE") or dataset.attrs.get("START_DATE")
    stated = stated or units.partition("minutes since ")[2]
    return _seconds(stated) if stated else init


def _seconds(time: bytes | str) -> int:
    text = time.decode() if isinstance(time, bytes) else time
    return int(np.datetime64(text.strip().replace("_", "T"), "s").astype(np.int64))


def _projection(dataset: xr.Dataset, source: Source, path: str) -> str | None:
    """None if it must be found from the latitudes and longitudes, as a rotated one is."""
    attrs = dataset.attrs
    if not int(attrs["MAP_PROJ"]):
        raise InputError(f"{path} is on an idealised WRF grid. Give a run over the real earth.")
    if not {"TRUELAT1", "TRUELAT2", "STAND_LON"} <= attrs.keys():
        return None
    first, second = float(attrs["TRUELAT1"]), float(attrs["TRUELAT2"])
    earth = f"+R={source.earth_radius or WRF_RADIUS}"
    rest = f"+lon_0={float(attrs['STAND_LON'])} {earth}"
    match int(attrs["MAP_PROJ"]):
        case 1:
            second = second if abs(second) <= 90 else first
            return f"+proj=lcc +lat_1={first} +lat_2={second} +lat_0={first} {rest}"
        case 2:
            return f"+proj=stere +lat_0={np.copysign(90, first)} +lat_ts={first} {rest}"
        case 3:
            return f"+proj=merc +lat_ts={first} {rest}"
        case 6 if attrs.get("POLE_LAT", 90) == 90:
            return f"+proj=longlat {earth}"
    return None
