"""WRF history files: destaggered, and interpolated from model levels to pressure levels."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import Case
from gridmos.core.units import GRAVITY
from gridmos.geometry.grid import Grid, Window
from gridmos.geometry.layout import Layout
from gridmos.ingest.positions import fitted_layout
from gridmos.ingest.records import Record, Ref, Scan
from gridmos.ingest.sources import Source
from gridmos.ingest.stores import Store
from gridmos.ingest.vocabulary import Unpacking, asked_as
from gridmos.ingest.winds import GUST

LEVELS = (1000, 950, 925, 900, 850, 800, 700, 600, 500, 400, 300, 250, 200)
WRF_RADIUS, GAS_CONSTANT, LAPSE_RATE, BOUNDARY_LAYER_PA = 6370000, 287.04, 0.0065, 3000
EXPONENT = GAS_CONSTANT * LAPSE_RATE / GRAVITY
FLAT = {
    "grid_u@10m": ("U10", "m s-1"),
    "grid_v@10m": ("V10", "m s-1"),
    "temperature@2m": ("T2", "K"),
    "pressure@surface": ("PSFC", "Pa"),
    "terrain": ("HGT", "m"),
    "land": ("LANDMASK", "1"),
}
GUSTS = ("GUST", "WGUST", "WSPD10MAX")
# quantity -> the variables that it needs beside P and PB, and its units
ALOFT = {
    "grid_u": (("U",), "m s-1"),
    "grid_v": (("V",), "m s-1"),
    "temperature": (("T",), "K"),
    "humidity": (("T", "QVAPOR"), "%"),
    "height": (("PH", "PHB", "T", "QVAPOR"), "m"),
}
Variables = Callable[[str], Array]


def is_wrf(dataset: xr.Dataset) -> bool:
    return "MAP_PROJ" in dataset.attrs and {"Times", "XLAT", "XLONG"} <= set(dataset.variables)


@dataclass(frozen=True, eq=False)
class WrfReader:
    """Positions are time steps."""

    store: Store
    layout: Layout
    unpack: Unpacking
    name: str | None = None  # of a variable that is read as it is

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
                return fetch((step,))

        if self.name:
            return variables(self.name)
        return _aloft(variables, *self.unpack.field.split("@"))


def scan_wrf(
    store: Store, dataset: xr.Dataset, source: Source, variables: Collection[str] = ()
) -> Scan:
    scan = Scan(store.path, model=source.model or "WRF")
    have = {str(name) for name in dataset.variables}
    units = {field: unit for field, (name, unit) in FLAT.items() if name in have}
    used = {"XLAT", "XLONG", "Times", "P", "PB"} | {name for name, _ in FLAT.values()}
    names = {field: FLAT[field][0] for field in units}
    maps = [name for name in sorted(have) if dataset.variables[name].dims == dataset["XLAT"].dims]
    if gust := next((name for name in maps if name.upper() in GUSTS), None):
        names[GUST], units[GUST] = gust, "m s-1"
        used.add(gust)
    scan.others = [name for name in maps if name not in used]
    own = {asked: name for name in maps if (asked := asked_as(name, variables))}
    scan.own_units = {
        asked: str(dataset[name].attrs.get("units", "")) for asked, name in own.items()
    }
    if {"P", "PB"} <= have:
        top = float((dataset["P"][0, -1] + dataset["PB"][0, -1]).min()) / 100
        levels = [str(level) for level in LEVELS if level > top] + ["bl"] * ("PSFC" in have)
        for quantity, (needed, unit) in ALOFT.items():
            if have >= set(needed):
                units |= {f"{quantity}@{level}": unit for level in levels}
                used |= set(needed)
        if "height@1000" in units:
            units["pressure@msl"] = "Pa"
        units.pop("height@bl", None)
    scan.ignored.update(sorted(have - used))
    start = _seconds(dataset.attrs.get("SIMULATION_START_DATE") or dataset.attrs["START_DATE"])
    definition = source.crs or _projection(dataset, source, store.path)
    layout = None
    for step, time in enumerate(dataset["Times"].values):
        lon, lat = (dataset.variables[name][step] for name in ("XLONG", "XLAT"))
        here = fitted_layout(iter([definition]), (lon, lat), store.path, scan.notes.append)
        if layout is None or not layout.grid.matches(here.grid):  # a nest can move
            layout = here
            readers = {
                field: WrfReader(
                    store, layout, Unpacking.of(store.path, field, unit), names.get(field)
                )
                for field, unit in units.items()
            } | {
                asked: WrfReader(store, layout, Unpacking(store.path, asked), name)
                for asked, name in own.items()
            }
        case = Case(start, _seconds(time) - start)
        for field, reader in readers.items():
            if reader.name == "WSPD10MAX" and not case.lead:  # the maximum of no time at all
                reader = replace(reader, unpack=reader.unpack.blank())
            scan.records.append(Record(field, case, Ref(reader, step)))
    return scan


def _seconds(time: bytes | str) -> int:
    text = time.decode() if isinstance(time, bytes) else time
    return int(np.datetime64(text.replace("_", "T"), "s").astype(np.int64))


def _projection(dataset: xr.Dataset, source: Source, path: str) -> str:
    attrs = dataset.attrs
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
    raise InputError(f"{path} is on an idealised or rotated WRF grid. Regrid it first, with UPP.")


def _aloft(variables: Variables, quantity: str, level: str) -> Array:
    """Linear in log pressure. Below the lowest model level only heights are extrapolated."""
    pressure = variables("P") + variables("PB")
    if quantity in ("height", "pressure"):
        height = _destagger(variables("PH") + variables("PHB"), 0) / GRAVITY
        virtual = _temperature(variables, pressure)[0] * (1 + 0.608 * variables("QVAPOR")[0])
        if quantity == "pressure":
            ratio = 1 + LAPSE_RATE * height[0].astype(float) / virtual
            return np.asarray(pressure[0] * ratio ** (1 / EXPONENT))
        target = float(level) * 100
        ratio = target / pressure[0].astype(float)
        below = height[0] + virtual / LAPSE_RATE * (1 - ratio**EXPONENT)
        return np.where(ratio > 1, below, _at_pressure(height, pressure, target))
    if quantity in ("grid_u", "grid_v"):
        name, axis = ("U", 2) if quantity == "grid_u" else ("V", 1)
        values = _destagger(variables(name), axis)
    else:
        values = _temperature(variables, pressure)
        if quantity == "humidity":  # over water, by Bolton's formula
            saturation = 611.2 * np.exp(17.67 * (values - 273.15) / (values - 29.65))
            mixing = variables("QVAPOR")
            values = np.clip(100 * pressure * mixing / (0.622 + mixing) / saturation, 0, 100)
    if level != "bl":
        return _at_pressure(values, pressure, float(level) * 100)
    ground = variables("PSFC")
    middles = _destagger(pressure, 0)
    edges = np.concatenate([ground[None], middles, pressure[-1:]])
    depth = -np.diff(np.clip(edges, ground - BOUNDARY_LAYER_PA, ground), axis=0)
    return np.asarray((values * depth).sum(axis=0) / depth.sum(axis=0))


def _destagger(values: Array, axis: int) -> Array:
    values = np.moveaxis(values, axis, 0)
    return np.asarray(np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis))


def _temperature(variables: Variables, pressure: Array) -> Array:
    return np.asarray((variables("T") + 300) * (pressure / 1e5) ** (2 / 7))


def _at_pressure(values: Array, pressure: Array, target: float) -> Array:
    above = np.clip((pressure >= target).sum(axis=0, keepdims=True), 1, len(pressure) - 1)
    p0, p1, v0, v1 = (
        np.take_along_axis(array, index, 0)[0]
        for array in (pressure.astype(float), values)
        for index in (above - 1, above)
    )
    share = np.log(p0 / target) / np.log(p0 / p1)
    return np.where((share >= 0) & (share <= 1), v0 + share * (v1 - v0), np.nan)
