"""NetCDF, Zarr and in-memory datasets: recognise each variable, and index its maps."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.core.times import DAY, Case
from gridmos.core.units import conversion
from gridmos.geometry.layout import Layout
from gridmos.ingest import cf_axes
from gridmos.ingest.cf_attributes import OF_A_VARIABLE, axes_in_attributes
from gridmos.ingest.cf_grid import cf_layout, horizontal, position_variables
from gridmos.ingest.cf_levels import level_axis, level_in_words
from gridmos.ingest.cf_maps import ArrayReader
from gridmos.ingest.cf_meaning import (
    EARTH_NAMES,
    OVERRULED,
    Statistic,
    along_grid,
    meaning_of,
    statistic_of,
)
from gridmos.ingest.records import NotUsed, Reading, Record, Ref, Scan
from gridmos.ingest.sources import Entry, Meaning, Source, source_for
from gridmos.ingest.stores import Readable, Store, check_count
from gridmos.ingest.supplied_units import check_supplied_units
from gridmos.ingest.views import views_of
from gridmos.ingest.vocabulary import (
    GUSTS,
    STATIC,
    Unpacking,
    asked_as,
    fills_of,
    packing_of,
    unit_of,
)
from gridmos.ingest.winds import EMPTY_PERIOD, INSTANT, is_gust
from gridmos.ingest.wrf import is_wrf, scan_wrf

ZERO = xr.Variable((), 0)
CONES = ("1", "2")  # WRF's Lambert and polar projections, whose axes turn away from north


@dataclass(frozen=True)
class _File:
    """A dataset while it is scanned."""

    scan: Scan
    store: Readable
    dataset: xr.Dataset
    source: Source
    reading: Reading
    maps: dict[str, tuple[str, str]]  # variable -> its row and column dimensions
    layouts: dict[tuple[str, str], Layout] = field(default_factory=dict)
    times: Memo = field(default_factory=Memo)  # which most variables share

    def where(self, name: str) -> str:
        return f"{self.store.path}: '{name}'"

    def entry(self, name: str) -> Entry:
        return self.source.entry(name, self.store.path)

    def count(self, name: str) -> int:
        """How many maps a variable has."""
        sizes = self.dataset.variables[name].sizes
        return math.prod(size for dim, size in sizes.items() if dim not in self.maps[name])

    def coordinates(self, name: str) -> cf_axes.Found:
        check_count(self.count(name), self.where(name))
        return cf_axes.coordinates(
            self.dataset, name, self.maps[name], self.source.axes, self.where(name)
        )

    def layout(self, name: str) -> Layout:
        if (dims := self.maps[name]) not in self.layouts:
            variable, say = self.dataset.variables[name], self.scan.warnings.append
            self.layouts[dims] = cf_layout(
                self.dataset, variable, self.source, self.store.path, say, self.reading.checked
            )
        return self.layouts[dims]


def scan_dataset(store: Store, reading: Reading) -> Scan:
    scan = Scan(store.path)
    for view, dataset in views_of(store, scan.notes.append):
        names = [str(name) for name in dataset.variables]
        labels = {*names, *map(str, dataset.dims)}
        source = source_for(store.path, labels, dataset.attrs, reading.source, scan.notes.append)
        if is_wrf(dataset):
            scan_wrf(scan, view, dataset, source, reading)
            continue
        said = (dataset.attrs.get(key) for key in ("source_model", "model", "GRIB_centre"))
        scan.model = source.model or next((str(name) for name in said if name), "unknown")
        scan.model = {"ecmf": "ECMWF", "kwbc": "unknown"}.get(scan.model, scan.model)
        file = _File(scan, view, dataset, source, reading, dict(_maps(scan, dataset)))
        _add_known(file)
        for name in names:
            if asked := asked_as(name, reading.variables):
                try:
                    _add_own(file, name, asked)
                except InputError as error:
                    scan.unusable[asked] = str(error)
    check_supplied_units(scan)
    return scan


def _maps(scan: Scan, dataset: xr.Dataset) -> Iterator[tuple[str, tuple[str, str]]]:
    positions = position_variables(dataset)
    for key in dataset.data_vars:
        variable = dataset.variables[key]
        if variable.dtype.kind not in "iufb":
            continue
        if found := horizontal(dataset, variable, positions):
            yield str(key), found[0]
        elif meaning_of(str(key), variable.attrs, Entry())[0]:
            scan.decline(str(key), "not on a regular grid of latitude and longitude, or of x and y")


def _add_known(file: _File) -> None:
    attrs = {name: file.dataset.variables[name].attrs for name in file.maps}
    names = {name.lower() for name in file.maps}
    meanings = {name: meaning_of(name, attrs[name], file.entry(name), names) for name in file.maps}
    known = [name for name, (meaning, _) in meanings.items() if meaning]
    check_count(len(file.scan.records) + sum(map(file.count, known)), file.store.path)
    named = {
        (meaning.quantity, level)
        for name, (meaning, _) in meanings.items()
        if meaning and (level := meaning.level or level_in_words(name, attrs[name]))
    }
    unused = [name for name, (meaning, _) in meanings.items() if meaning is None]
    for name, (meaning, by_stem) in meanings.items():
        if meaning is None:
            file.scan.unrecognised(name)
            continue
        if meaning.rank == OVERRULED:
            label = attrs[name]["standard_name"]
            file.scan.warnings.append(f"'{name}' is read as its standard name says: {label}.")
        try:
            _add_maps(file, name, meaning, named, by_stem=by_stem)
        except NotUsed as why:
            wanted = meaning.field(None) or meaning.quantity
            file.scan.decline(name, str(why), wanted, nameable=why.nameable)
            unused.append(name)
    timed = cf_axes.case_dims(file.dataset) if unused else set()
    for name in unused:
        sizes = file.dataset.variables[name].sizes
        if {dim for dim, size in sizes.items() if size > 1} <= {*timed, *file.maps[name]}:
            file.scan.others.append(name)


def _add_maps(
    file: _File, name: str, meaning: Meaning, named: set[tuple[str, str]], *, by_stem: bool
) -> None:
    scan, variable, where = file.scan, file.dataset.variables[name], file.where(name)
    found = file.coordinates(name)
    level = (
        ZERO if meaning.quantity in STATIC else level_axis(name, variable, meaning, found, named)
    )
    if meaning.level and level.size > 1:
        raise InputError(
            f"{where} has {level.size} levels, but is named as one of them. In a source catalog "
            f'(--source), give it the field "{meaning.quantity}" with no level.'
        )
    fields = {label: meaning.field(label) for label in map(str, level.values.flat)}
    if not any(fields.values()):
        scan.unrecognised(name, "other levels")
        return
    static = all(one in STATIC for one in fields.values())
    statistic = Statistic() if static else _statistic(file, name, meaning, found)
    at_ends = statistic.over_time == "maximum"
    start, lead, member = (ZERO, ZERO, None) if static else _case_axes(file, name, found, at_ends)
    member = None if statistic.ensemble_mean and (member is None or member.size == 1) else member
    axes = [start, lead, ZERO if member is None else member, level.astype(str)]
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in file.maps[name]}
    known = {dim for axis in axes for dim in axis.dims}
    if not static and (odd := [d for d, size in sizes.items() if size > 1 and d not in known]):
        cause = f"the dimension '{odd[0]}', which is not a time, lead, member or level"
        if by_stem or meaning.quantity in ("speed", "direction", "to_direction", *GUSTS):
            raise NotUsed(f"it has {cause}")
        raise InputError(
            f"{where} has {cause}. Select one value of it, or give it a CF coordinate."
        )
    readers = {label: _reader(file, name, f, by_stem) for label, f in fields.items() if f}
    scan.ensemble |= member is not None and member.ndim > 0
    if variable.chunks and not static:
        chunk = {dim: lengths[0] for dim, lengths in variable.chunksizes.items()}
        leads = math.prod(chunk[dim] for dim in lead.dims if dim not in start.dims)
        scan.chunks = scan.chunks or (math.prod(chunk[dim] for dim in start.dims), leads)
    forecast, mean = bool(lead.values.any()), statistic.ensemble_mean and member is None
    columns = [axis.set_dims(sizes).values.reshape(-1).tolist() for axis in axes]
    for position, *case, label in zip(np.ndindex(*sizes.values()), *columns, strict=True):
        if reader := readers.get(label):
            rank = meaning.rank
            if is_gust(reader.unpack.field) and statistic.over_time != "maximum":
                rank += INSTANT
            elif is_gust(reader.unpack.field) and forecast and not case[1]:
                reader, rank = replace(reader, unpack=reader.unpack.blank()), EMPTY_PERIOD
            ref = Ref(reader, position)
            scan.records.append(Record(reader.unpack.field, Case(*case), ref, rank, mean))
            if static:
                break


def _statistic(file: _File, name: str, meaning: Meaning, found: cf_axes.Found) -> Statistic:
    """A catalog that names a variable vouches for it."""
    vouched = file.entry(name).field
    try:
        statistic = statistic_of(name, file.dataset.variables[name].attrs, meaning)
    except NotUsed:
        if vouched:
            return Statistic()
        raise
    if statistic.over_time == "mean" and not vouched:
        days = cf_axes.period_seconds(file.dataset, found, file.where(name)) / DAY
        if days > 1.5 and meaning.quantity not in ("temperature", "humidity"):
            raise NotUsed(f"a mean over {days:.0f} days", nameable=True)
        span = f"{days:.0f} days" if days > 1.5 else "time"
        said = file.scan.warnings if days > 1.5 else file.scan.notes
        said.append(f"'{name}' is a mean over {span}, and is taken as an instant.")
    return statistic


def _case_axes(
    file: _File, name: str, found: cf_axes.Found, at_ends: bool = False
) -> tuple[xr.Variable, xr.Variable, xr.Variable | None]:
    """The run, lead and member; or, `at_ends`, those of the ends of the variable's periods."""
    where, say = file.where(name), file.scan.notes.append
    attrs = file.dataset.variables[name].attrs
    own = {key: attrs[key] for key in OF_A_VARIABLE if key in attrs}

    def axes() -> tuple[xr.Variable, xr.Variable, xr.Variable | None]:
        given = cf_axes.at_ends(file.dataset, found) if at_ends else found
        given = {**cf_axes.only_date(file.dataset, given), **given}
        given |= axes_in_attributes(given, file.dataset.attrs, own, where, say)
        return cf_axes.case_axes(given, file.reading.init, where, say)

    labels = tuple((label, axis.dims) for label, axis in found.items())
    return file.times.get((labels, repr(own), at_ends), axes)


def _units(file: _File, name: str, field: str) -> str:
    attrs, entry = file.dataset.variables[name].attrs, file.entry(name)
    stated = str(attrs.get("units", "")) or _units_in_title(attrs, field)
    if entry.units or (entry.default_units and not stated):
        file.scan.supplied.add(field)
    if entry.default_units and not (entry.units or stated):
        file.scan.notes.append(
            f"Where no units are stated, the producer's are taken: {field.partition('@')[0]} in "
            f"{entry.default_units}."
        )
    return entry.units or stated or entry.default_units or ("1" if field == "land" else "")


def _units_in_title(attrs: Mapping[str, Any], field: str) -> str:
    """As GrADS writes them: "u-component of wind [m/s]"."""
    found = re.search(r"[\[(]([^\[(]+)[\])]\s*$", str(attrs.get("long_name", "")))
    with suppress(InputError):
        if found and conversion(found[1], unit_of(field), where=""):
            return found[1]
    return ""


def _along_grid(file: _File, name: str) -> bool:
    where, grid, said = file.where(name), file.layout(name).grid, file.dataset.attrs
    # iris moves an attribute that all variables share to the file.
    attrs = {key: said[key] for key in ("GRIB_PARAM",) if key in said}
    attrs |= file.dataset.variables[name].attrs
    regridded = grid.geographic and name in ("U10", "V10") and str(said.get("MAP_PROJ")) in CONES
    if regridded and file.source.winds != "earth" and attrs.get("standard_name") not in EARTH_NAMES:
        raise InputError(
            f"{where} was regridded from WRF, whose winds lie along its own grid. Give WRF's own "
            'file; or, if they were turned to true north first, state winds = "earth".'
        )
    return along_grid(file.scan, where, attrs, grid, file.source)


def _reader(file: _File, name: str, field: str, by_stem: bool) -> ArrayReader | None:
    variable, where, layout = file.dataset.variables[name], file.where(name), file.layout(name)
    attrs, entry, units = variable.attrs, file.entry(name), _units(file, name, field)
    try:
        if str(attrs.get("_Unsigned")).lower() == "true":
            file.scan.unusable[field] = f"{where} is marked _Unsigned. Unpack it to floats."
            return None
        turned = field.partition("@")[0] in ("u", "v") and _along_grid(file, name)
        fills = fills_of(variable, entry.fill_value)
        stored = f"grid_{field}" if turned else field
        unpack = Unpacking.of(where, stored, units, packing_of(attrs), fills)
    except InputError as error:
        why = f"{error} A source catalog (--source) can do so."
        if by_stem and not field.endswith("@10m"):  # a guess from its name must not stop a run
            file.scan.ignored[f"{name} (its units or axes are not known)"] += 1
            file.scan.declined[field] = why
        else:
            file.scan.unusable[field.removeprefix("to_")] = why
        return None
    rows, columns = (variable.dims.index(dim) for dim in file.maps[name])
    return ArrayReader(file.store, name, (rows, columns), layout, unpack)


def _add_own(file: _File, name: str, asked: str) -> None:
    """Index a variable as it is. It is the same along whatever dimensions of the maps it lacks."""
    variables, where = file.dataset.variables, file.where(name)
    variable = variables[name]
    hosts = [key for key in file.maps if set(variable.dims) <= set(variables[key].dims)]
    if not hosts or variable.dtype.kind not in "iufb":
        raise InputError(f"{where} is not numbers on the grid. Give it the dimensions of the maps.")
    host = max(hosts, key=lambda key: variables[key].ndim)
    dims, found = file.maps[host], file.coordinates(host)
    own = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    axes = [ZERO] * 3
    if own or cf_axes.is_dated(found):
        timed = [ZERO if axis is None else axis for axis in _case_axes(file, name, found)]
        axes = timed if own or all(axis.size == 1 for axis in timed) else axes
    known = {dim: size for axis in axes for dim, size in axis.sizes.items()}
    if odd := [dim for dim, size in own.items() if size > 1 and dim not in known]:
        raise InputError(f"{where} has the dimension '{odd[0]}'. Select one value of it.")
    unpack = Unpacking(where, asked, *packing_of(variable.attrs), fills_of(variable))
    lacking = tuple(dim for dim in dims if dim not in variable.dims)
    rows, columns = ((*variable.dims, *lacking).index(dim) for dim in dims)
    reader = ArrayReader(file.store, name, (rows, columns), file.layout(host), unpack, len(lacking))
    sizes = own | known
    cases = zip(*(axis.set_dims(sizes).values.reshape(-1).tolist() for axis in axes), strict=True)
    for position, case in zip(np.ndindex(*sizes.values()), cases, strict=True):
        file.scan.records.append(Record(asked, Case(*case), Ref(reader, position[: len(own)])))
    file.scan.own_units[asked] = str(variable.attrs.get("units", ""))
