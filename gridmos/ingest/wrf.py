"""WRF history files: their times, their grid, and the fields that they can give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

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
from gridmos.ingest.stores import Readable
from gridmos.ingest.vocabulary import Unpacking, asked_as, fills_of, packing_of
from gridmos.ingest.winds import GUST
from gridmos.ingest.wrf_levels import at_level

LEVELS = (1000, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300, 250, 200)
WRF_RADIUS = 6370000
PLACES = ("XLAT", "XLONG", "Times", "XTIME")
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


def is_wrf(dataset: xr.Dataset) -> bool:
    return "MAP_PROJ" in dataset.attrs and {"XLAT", "XLONG"} <= set(dataset.variables)


@dataclass(frozen=True, eq=False)
class WrfReader:
    """Positions are time steps."""

    store: Readable
    timed: frozenset[str]  # the variables that have a time dimension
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
            with self.store.variable(name) as fetch:
                return fetch((step if name in self.timed else slice(None),))

        if self.name:
            return variables(self.name)
        quantity, _, level = self.unpack.field.partition("@")
        return at_level(variables, quantity.removeprefix("grid_"), level)


def scan_wrf(
    scan: Scan, store: Readable, dataset: xr.Dataset, source: Source, reading: Reading
) -> None:
    scan.model = source.model or "WRF"
    time = _times(dataset, reading.init, store.path)
    start = _start(dataset, reading.init)
    if start is None:
        scan.notes.append("WRF's start is not stated: its times are analyses. --init can state it.")
    timed = frozenset(
        str(n) for n, v in dataset.variables.items() if time.ndim and v.dims[:1] == time.dims
    )
    forms = _forms(scan, dataset, source, reading, timed)
    layout, readers = None, []
    for step, valid in enumerate(time.values.reshape(-1).tolist()):
        here = wrf_layout(dataset, source, store.path, step, scan.notes.append)
        if layout is None or not layout.grid.matches(here.grid):  # a nest can move
            layout = here
            readers = [WrfReader(store, timed, layout, unpack, name) for unpack, name in forms]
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
    lon, lat = (dataset.variables[name] for name in ("XLONG", "XLAT"))
    definition = source.crs or _projection(dataset, source, path)
    points = (lon[step], lat[step]) if lat.ndim == 3 else (lon, lat)
    stated = iter([definition]) if definition else None
    return fitted_layout(stated, points, path, say, source.earth_radius or WRF_RADIUS)


def _forms(
    scan: Scan, dataset: xr.Dataset, source: Source, reading: Reading, timed: frozenset[str]
) -> list[tuple[Unpacking, str | None]]:
    """Each field's unpacking, and its variable unless it is worked out from the model levels."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    plane = variables["XLAT"].dims[-2:]
    maps = [n for n, v in variables.items() if v.dims[n in timed :] == plane and n not in PLACES]
    forms: dict[str, tuple[Unpacking, str | None]] = {}

    def add(field: str, units: str, name: str | None = None) -> None:
        turned = field.partition("@")[0] in ("u", "v") and source.winds != "earth"
        attrs, entry = variables[name].attrs if name else {}, source.entry(name or "", scan.path)
        where, fills = f"{scan.path}: '{name or field}'", fills_of(attrs, entry.fill_value)
        units = entry.units or units or str(attrs.get("units", ""))
        forms[field] = (
            Unpacking.of(where, "grid_" * turned + field, units, packing_of(attrs), fills),
            name,
        )

    used = {*PLACES}
    if {"P", "PB"} <= variables.keys():
        last = (0, -1) if "P" in timed else -1
        top = float((variables["P"][last] + variables["PB"][last]).min()) / 100
        levels = [str(level) for level in LEVELS if level > top] + ["bl"] * ("PSFC" in variables)
        for quantity, (needed, units) in ALOFT.items():
            for level in levels if variables.keys() >= set(needed) else ():
                used |= {"P", "PB", *needed}
                if (quantity, level) != ("height", "bl"):
                    add(f"{quantity}@{level}", units)
        if "height@1000" in forms:
            add("pressure@msl", "Pa")
    for name in FLAT:
        if name in maps:
            add(FLAT[name][0], FLAT[name][1], name)
    for name in maps:
        meaning = recognise(source.entry(name, scan.path))
        if meaning and (field := meaning.field(None)):
            add(field, "", name)
    used |= {name for _, name in forms.values() if name}
    scan.others = [name for name in maps if name not in used]
    for name in sorted(variables.keys() - used):
        scan.unrecognised(name)
    for name in maps:
        if asked := asked_as(name, reading.variables):
            attrs = variables[name].attrs
            forms[asked] = Unpacking(scan.path, asked, *packing_of(attrs), fills_of(attrs)), name
            scan.own_units[asked] = str(attrs.get("units", ""))
    return list(forms.values())


def _times(dataset: xr.Dataset, init: int | None, path: str) -> xr.Variable:
    """Valid times in seconds, from whichever of WRF's records of them is left."""
    if (texts := dataset.variables.get("Times")) is not None and texts.dtype.kind in "SUO":
        if texts.dtype.itemsize == 1:  # a character at a time
            texts = xr.Variable(texts.dims[:-1], np.ascontiguousarray(texts).view("S19")[..., 0])
        return xr.Variable(texts.dims, np.vectorize(_seconds)(texts.values))
    for name in ("Times", "XTIME", "Time", "time"):
        if (axis := dataset.variables.get(name)) is not None and cf_axes.is_dated({name: axis}):
            return cf_axes.case_axes({"time": axis}, None, f"{path}: '{name}'")[0]
    start, minutes = _start(dataset, init), dataset.variables.get("XTIME")
    if start is not None and minutes is not None:
        return xr.Variable(minutes.dims, start + np.rint(minutes.values * 60.0).astype(np.int64))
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
