"""GRIB1 and GRIB2: one pass over a file's headers, and decoding of single fields on demand."""

from __future__ import annotations

import calendar
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.grib import messages as framing
from gridmos.ingest.grib.complex_packing import decode_complex
from gridmos.ingest.grib.grids import GribGrid, grib_grid
from gridmos.ingest.grib.messages import keys_of, number, signed
from gridmos.ingest.records import Record, Ref, Scan
from gridmos.ingest.sources import Entry, Source, model_name, recognise
from gridmos.ingest.vocabulary import STATIC, Unpacking, asked_as
from gridmos.ingest.winds import EMPTY_PERIOD, GUST, INSTANT
from gridmos.storage.files import open_binary

MISSING = 1e30
# Code table 4.4 (and table 4 of edition 1): seconds in each unit of time.
SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 254: 1}
# ecCodes takes milliseconds to name a parameter, and an archive repeats the same few.
_NAMES, _GRIDS = Memo(), Memo(most=32)


class Header(NamedTuple):
    """One field, before any decoding. `case` is None unless it is an instant or a gust."""

    name: str
    units: str
    level: str | None
    rank: int
    case: Case | None
    in_ensemble: bool
    model: str
    grid_key: bytes
    message: Callable[[], bytes]
    code: str = ""  # discipline.category.number
    end: Case | None = None  # the time, or the end of the period, of any field
    period: int | None = None  # seconds, for a maximum


@dataclass(frozen=True, eq=False)
class GribReader:
    """Positions are (offset, length, field number within the message)."""

    path: str
    stored: GribGrid
    unpack: Unpacking

    @property
    def grid(self) -> Grid:
        return self.stored.layout.grid

    def read(self, positions: Sequence[tuple[int, int, int]], window: Window) -> Array:
        out = np.empty((len(positions), *window.shape), np.float32)
        with open_binary(self.path) as file:
            for (offset, length, part), to in zip(positions, out, strict=True):
                message = _read(file, offset, 0, length)
                if len(message) < length or message[:4] + message[-4:] != b"GRIB7777":
                    raise framing.damaged(self.path, offset, "it has changed since it was opened")
                values = decode_window(message, (offset, part), self.stored, window, self.path)
                self.unpack(values, to)
        return out


def decode_window(
    message: bytes, position: tuple[int, int], stored: GribGrid, window: Window, path: str
) -> Array:
    """One field, north up, in the file's units. `position` is (offset, field number)."""
    offset, part = position
    message, count = framing.single_field(message, part, path), stored.shape[0] * stored.shape[1]
    if (values := decode_complex(message, path, count)) is None:
        values = _decode(message, path)
    if values.size != count:
        raise framing.damaged(path, offset, "the values do not fill the grid")
    return stored.layout.arrange(stored.rows(values)[stored.layout.stored(window)], window)


def stored_grid(header: Header, path: str, source: Source) -> GribGrid:
    return _GRIDS.get((header.grid_key, source.earth_radius), partial(_grid, header, path, source))


def along_grid(stored: GribGrid, source: Source) -> bool:
    """Whether wind components lie along the grid's axes, and so must be turned."""
    stated = source.winds == "grid" if source.winds else stored.grid_relative
    return stated and not stored.layout.grid.geographic


def scan_grib(path: str, source: Source, variables: Collection[str] = ()) -> Scan:
    scan = Scan(path)
    readers: dict[tuple[str, str, bytes, bool], GribReader] = {}
    own: dict[str, list[tuple[Header, tuple[int, int, int]]]] = {}
    with open_binary(path) as file:
        for header, position in headers(file, path):
            entry = source.entry(header.name, path)
            meaning = recognise(entry, header.name, header.code)
            if asked := asked_as(header.name, variables):
                own.setdefault(asked, []).append((header, position))
            if meaning is None and header.end and header.name not in (*scan.others, "unknown"):
                scan.others.append(header.name)
            field = meaning.field(header.level) if meaning else None
            if meaning is None or field is None or header.case is None:
                scan.ignored[header.name + " (other levels)" * bool(meaning)] += 1
                continue
            stored = stored_grid(header, path, source)
            if meaning.quantity in ("u", "v") and along_grid(stored, source):
                field = f"grid_{field}"
            if (key := (field, header.name, header.grid_key, header.period == 0)) not in readers:
                where, units = f"{path}: '{header.name}'", entry.units or header.units
                fills = (MISSING,) if entry.fill_value is None else (MISSING, entry.fill_value)
                try:
                    unpack = Unpacking.of(where, field, units, fills=fills)
                except InputError as error:
                    scan.unusable[field] = str(error)
                    continue
                readers[key] = GribReader(path, stored, unpack.blank() if key[-1] else unpack)
            rank = meaning.rank + header.rank
            if field == GUST:
                rank += INSTANT if header.period is None else header.period or EMPTY_PERIOD
            scan.records.append(Record(field, header.case, Ref(readers[key], position), rank))
            scan.model = source.model or header.model
            scan.ensemble |= header.in_ensemble and field not in STATIC
        for name, found in own.items():
            _add_own(scan, name, found, source)
    return scan


def _add_own(
    scan: Scan, name: str, found: list[tuple[Header, tuple[int, int, int]]], source: Source
) -> None:
    first, where = found[0][0], f"{scan.path}: '{name}'"
    cases = [header.end for header, _ in found]
    if None in cases or len(set(cases)) < len(cases):
        scan.unusable[name] = (
            f"{where} stands at several levels or for several periods. Keep one, with grib_copy."
        )
        return
    unpack = Unpacking(where, name, fills=(MISSING,))
    reader = GribReader(scan.path, stored_grid(first, scan.path, source), unpack)
    scan.records += [Record(name, h.end, Ref(reader, position)) for h, position in found if h.end]
    scan.own_units[name] = first.units


def first_grid(path: str) -> Grid:
    with open_binary(path) as file:
        return _grid(next(headers(file, path))[0], path, Source()).layout.grid


def _read(file: BinaryIO, offset: int, start: int, length: int) -> bytes:
    file.seek(offset + start)
    return file.read(length)


def _decode(message: bytes, path: str) -> Array:
    eccodes = framing.library()
    with framing.opened(message, path) as handle:
        eccodes.codes_set(handle, "missingValue", MISSING)
        try:
            return np.asarray(eccodes.codes_get_float_array(handle, "values"))
        except eccodes.FunctionNotImplementedError:  # some packings decode to float64 only
            return np.asarray(eccodes.codes_get_double_array(handle, "values"))


def _grid(header: Header, path: str, source: Source) -> GribGrid:
    with framing.opened(header.message(), path) as handle:
        return grib_grid(handle, path, source.earth_radius)


def headers(file: BinaryIO, path: str) -> Iterator[tuple[Header, tuple[int, int, int]]]:
    for offset, length, edition in framing.messages(file, path):
        fetch = partial(_read, file, offset)
        if edition == 1:
            yield _edition_1(fetch(0, length), path), (offset, length, 0)
            continue
        for part, sections in enumerate(framing.fields(fetch, length, path, offset)):
            yield _edition_2(fetch, sections, path), (offset, length, part)


def _seconds(path: str, *date: int) -> int:
    try:
        return calendar.timegm(datetime(*date).timetuple())  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"{path} has the impossible date {date}. Download it again.") from error


def level_name(kind: int, value: float, second_kind: int, second: float) -> tuple[str | None, int]:
    """The level's name from code table 4.5, and a rank that prefers a 30-hPa boundary layer."""
    if kind == second_kind == 108 and min(value, second) == 0 and max(value, second) <= 6000:
        return "bl", round(abs(max(value, second) - 3000) / 100)
    names = {1: "surface", 100: f"{value / 100:g}", 101: "msl", 103: f"{value:g}m"}
    return names.get(kind) if second_kind == 255 else None, 0


def _edition_2(fetch: framing.Fetch, sections: framing.Sections, path: str) -> Header:
    origin, product = fetch(*sections[1]), fetch(*sections[4])
    template, kinds = number(product, 7, 2), (number(product, 22), number(product, 28))
    values = [signed(product, at + 1, 4) / 10 ** signed(product, at) for at in (23, 29)]
    level, rank = level_name(kinds[0], values[0], kinds[1], values[1])
    case = None
    if template in (0, 1, 2) and (template != 2 or product[34] == 0):  # 2: an ensemble's mean
        if product[17] not in SECONDS:
            raise InputError(f"{path} counts leads in months or years. Give daily or finer data.")
        init = _seconds(path, number(origin, 12, 2), *origin[14:19])
        lead = signed(product, 18, 4) * SECONDS[product[17]]
        case = Case(init, lead, product[35] if template == 1 else 0)
    end, period = case, None
    if (at := {8: 34, 11: 37}.get(template)) and product[17] in SECONDS:
        init = _seconds(path, number(origin, 12, 2), *origin[14:19])
        length = number(product, at + 15, 4) * SECONDS.get(product[at + 14], 0)
        lead = signed(product, 18, 4) * SECONDS[product[17]] + length
        end = Case(init, lead, product[35] if template == 11 else 0)
        period = length if product[at + 12] == 2 else None

    def message() -> bytes:
        return framing.assemble(fetch, sections)

    def name() -> tuple[str, str]:
        with framing.opened(message(), path) as handle:
            return keys_of(handle)("shortName"), keys_of(handle)("units")

    parameter = (
        fetch(6, 1),
        origin[5:11],
        product[7:11],
        kinds,
        kinds[0] == 100 or values[0],
        period,
    )
    short_name, units = _NAMES.get(parameter, name)
    model = model_name(number(origin, 5, 2), number(product, 13))
    grid_key = fetch(*sections[3])
    code = f"{fetch(6, 1)[0]}.{product[9]}.{product[10]}"
    case = end if period is not None and _is_gust(short_name, code) else case
    return Header(
        short_name,
        units,
        level,
        rank,
        case,
        template in (1, 11),
        model,
        grid_key,
        message,
        code,
        end,
        period,
    )


def _is_gust(*labels: str) -> bool:
    meaning = recognise(Entry(), *labels)
    return meaning is not None and meaning.quantity == "gust"


def _edition_1(message: bytes, path: str) -> Header:
    product = message[8 : 8 + number(message, 8, 3)]
    if not number(product, 7) & 0x80:
        raise InputError(
            f"{path} has no grid section, only the number of a predefined grid ({product[6]}), "
            "so ecCodes cannot decode it. Add the section with copygb, or convert it with cnvgrib."
        )
    value, top, bottom = number(product, 10, 2), product[10] * 100, product[11] * 100
    as_edition_2 = {
        1: (1, 0, 255, 0),
        100: (100, value * 100, 255, 0),
        102: (101, 0, 255, 0),
        105: (103, value, 255, 0),
        116: (108, top, 108, bottom),
    }
    level, rank = level_name(*as_edition_2.get(product[9], (255, 0, 255, 0)))
    with framing.opened(message, path) as handle:
        key = keys_of(handle)
        year = (product[24] - 1) * 100 + product[12]
        steps = {0: product[18], 1: 0, 10: number(product, 18, 2)}.get(product[20])
        unit = {**SECONDS, 13: 900, 14: 1800}.get(product[17])
        case = None
        if steps is not None and unit:
            case = Case(_seconds(path, year, *product[13:17]), steps * unit, key("number") or 0)
        in_ensemble = bool(key("number") or key("totalNumber"))
        name, units = key("shortName"), key("units")
        end, period = case, None
        if product[20] in (2, 3, 4, 5) and unit:
            end = Case(
                _seconds(path, year, *product[13:17]), product[19] * unit, key("number") or 0
            )
            if product[20] == 2 and _is_gust(name):
                case, period = end, (product[19] - product[18]) * unit
    start = 8 + len(product)
    grid_key = message[start : start + number(message, start, 3)]
    model = model_name(product[4], product[5])
    return Header(
        name,
        units,
        level,
        rank,
        case,
        in_ensemble,
        model,
        grid_key,
        lambda: message,
        "",
        end,
        period,
    )
