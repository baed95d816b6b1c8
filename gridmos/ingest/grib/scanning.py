"""One pass over a GRIB file's headers: which fields it holds, and why the others are not used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.files import ChangedInput, InputFile
from gridmos.ingest.grib.grids import GribGrid
from gridmos.ingest.grib.products import NO_DATE
from gridmos.ingest.grib.reading import (
    MISSING,
    Header,
    along_grid,
    decode_window,
    headers,
    stored_grid,
)
from gridmos.ingest.records import TIMELESS, Reading, Record, Ref, Scan
from gridmos.ingest.sources import Entry, Meaning, Source, recognise, source_for
from gridmos.ingest.supplied_units import check_supplied_units
from gridmos.ingest.vocabulary import STATIC, Unpacking, asked_as
from gridmos.ingest.winds import EMPTY_PERIOD, INSTANT, is_gust

Position = tuple[int, int, int]  # a message's offset and length, and a field's number within it


class _Field(NamedTuple):
    header: Header
    position: Position


@dataclass(frozen=True, eq=False)
class GribReader:
    file: InputFile
    stored: GribGrid
    unpack: Unpacking

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def grid(self) -> Grid:
        return self.stored.layout.grid

    def read(self, positions: Sequence[Position], window: Window) -> Array:
        out = np.empty((len(positions), *window.shape), np.float32)
        with self.file.unchanged(), self.file.open() as file:
            for (offset, length, part), to in zip(positions, out, strict=True):
                file.seek(offset)
                message = file.read(length)
                if len(message) < length or message[:4] + message[-4:] != b"GRIB7777":
                    raise ChangedInput.of(self.path)
                values = decode_window(message, (offset, part), self.stored, window, self.path)
                self.unpack(values, to)
        return out


def scan_grib(file: InputFile, reading: Reading) -> Scan:
    path, scan = file.path, Scan(file.path)
    producers: dict[tuple[int, int], dict[str, list[_Field]]] = defaultdict(
        lambda: defaultdict(list)
    )
    with file.unchanged(), file.open() as stream:
        for header, position in headers(stream, path, scan.notes.append):
            producers[header.origin][header.name].append(_Field(header, position))
        for (centre, process), parameters in producers.items():
            said = {"centre": centre, "process": process}
            source = source_for(path, parameters, said, reading.source, scan.notes.append)
            for name, fields in parameters.items():
                _add_parameter(scan, file, fields, source)
                if asked := asked_as(name, reading.variables):
                    _add_own(scan, file, asked, fields, source)
    check_supplied_units(scan)
    scan.records.sort(key=lambda record: record.ref.position)
    return scan


def first_grid(file: InputFile) -> Grid:
    with file.unchanged(), file.open() as stream:
        for header, _ in headers(stream, file.path):
            return stored_grid(header, file.path, Source()).layout.grid
    raise InputError(f"{file.path} holds no GRIB field. Give a gridded file.")


def _add_parameter(scan: Scan, file: InputFile, fields: list[_Field], source: Source) -> None:
    readers: dict[tuple[str, bytes, str | None, bool], GribReader | None] = {}
    levels = {header.level_code: header.level for header, _ in fields}
    for header, position in fields:
        entry, meaning = _meaning(header, levels, source, scan.path)
        if (field := _field(scan, header, meaning)) is None or meaning is None:
            if len(levels) == 1 and header.product.case and header.name != header.code:
                scan.others.append(header.name)
            continue
        product = header.product
        if (key := (field, header.grid_key, entry.level, product.period == 0)) not in readers:
            readers[key] = _reader(scan, file, header, field, entry, source)
        if (reader := readers[key]) is None:
            continue
        rank = meaning.rank + header.rank
        if is_gust(field):
            rank += INSTANT if product.period is None else product.period or EMPTY_PERIOD
        ref, varies = Ref(reader, position), field not in STATIC
        case, mean = product.case or TIMELESS, product.mean and varies
        negative = product.negative and varies
        scan.records.append(Record(reader.unpack.field, case, ref, rank, mean, negative))
        scan.model = source.model or header.model
        scan.ensemble |= product.member and varies


def _meaning(
    header: Header, levels: dict[str, str | None], source: Source, path: str
) -> tuple[Entry, Meaning | None]:
    """`levels` are all those of the parameter. A catalog's field stands at just one of them."""
    key = "unknown" if header.name == header.code else header.name  # as ecCodes has it
    key = header.code if header.code in source.variables else key
    entry = source.entry(key, path, (header.level, header.level_code))
    stated = recognise(entry) if entry.field and entry.level is None else None
    if stated and stated.level and len(levels) > 1:
        unlevelled = Meaning(stated.quantity, None, 0)
        if entry.field not in map(unlevelled.field, levels.values()):
            raise InputError(
                f"{path} has '{header.name}' at the levels {listing(levels)} (type:value), and the "
                f"catalog calls them all {entry.field}. Say which in its entry, as in "
                f'level = "{header.level_code}".'
            )
        if unlevelled.field(header.level) != entry.field:
            entry = entry.model_copy(update={"field": None})
    return entry, recognise(entry, header.name, header.code, f"{header.name}_{header.level}")


def _field(scan: Scan, header: Header, meaning: Meaning | None) -> str | None:
    """The field that a message gives; or None, with the reason recorded."""
    name, product = header.name, header.product
    field = meaning.field(header.level) if meaning else None
    if header.fault:
        scan.decline(name, header.fault, field)
    elif product.why_not and meaning is None:
        scan.decline(name, product.why_not)
    elif meaning is None:
        scan.unrecognised(name)
    elif field is None:
        scan.unrecognised(name, "other levels")
    elif header.case or field in STATIC or (is_gust(field) and product.period is not None):
        return field
    elif product.why_not == NO_DATE:
        raise InputError(f"{scan.path}: '{name}' has {NO_DATE}. Download it again.")
    else:
        scan.decline(name, product.why_not, field)
    return None


def _reader(
    scan: Scan, file: InputFile, header: Header, field: str, entry: Entry, source: Source
) -> GribReader | None:
    try:
        stored = stored_grid(header, scan.path, source)
    except InputError as error:
        scan.ignored[f"{header.name} (on a grid that is not read)"] += 1
        scan.declined.setdefault(field, str(error))
        return None
    if stored.thinned and "direction@" in field:
        scan.decline(header.name, "angles on a thinned grid, which cannot be interpolated", "u")
        return None
    if field.partition("@")[0] in ("u", "v") and along_grid(stored, source):
        field = f"grid_{field}"
    units = entry.units or header.units or entry.default_units or ""
    fills = (MISSING,) if entry.fill_value is None else (MISSING, entry.fill_value)
    try:
        unpack = Unpacking.of(f"{scan.path}: '{header.name}'", field, units, fills=fills)
    except InputError as error:
        scan.unusable[field] = f"{error} A source catalog (--source) can do so."
        return None
    if entry.units or not header.units:
        scan.supplied.add(field)
    return GribReader(file, stored, unpack.blank() if header.product.period == 0 else unpack)


def _add_own(scan: Scan, file: InputFile, name: str, fields: list[_Field], source: Source) -> None:
    first, where = fields[0].header, f"{scan.path}: '{name}'"
    cases = [(h.product.case, h.product.negative) for h, _ in fields if h.product.case]
    if len(set(cases)) < len(fields) or len({header.level_code for header, _ in fields}) > 1:
        scan.unusable[name] = (
            f"{where} stands at several levels or for several periods. Keep one, with grib_copy."
        )
        return
    unpack = Unpacking(where, name, fills=(MISSING,))
    reader = GribReader(file, stored_grid(first, scan.path, source), unpack)
    for (case, negative), (_, position) in zip(cases, fields, strict=True):
        scan.records.append(Record(name, case, Ref(reader, position), negative=negative))
    scan.own_units[name] = first.units
