"""GRIB1 and GRIB2: what each field's header says, and the decoding of single fields on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.memo import Memo
from gridmos.core.times import Case
from gridmos.geometry.grid import Window
from gridmos.ingest.grib import messages as framing
from gridmos.ingest.grib.complex_packing import decode_complex
from gridmos.ingest.grib.grids import REGRID, TEMPLATES, GribGrid, grib_grid
from gridmos.ingest.grib.messages import keys_of, number, signed
from gridmos.ingest.grib.packing import adds_up_1, adds_up_2, sections_of
from gridmos.ingest.grib.products import LOCAL_KEYS, Product, least_bytes, product_1, product_2
from gridmos.ingest.sources import Entry, Source, model_name, recognise

MISSING = 1e30
# ecCodes takes milliseconds to name a parameter, and an archive repeats the same few.
_NAMES, _GRIDS = Memo(most=1 << 14), Memo(most=32)


class Header(NamedTuple):
    """One field, before any decoding."""

    name: str  # ecCodes's short name, or else the `code`
    code: str  # discipline.category.number, or table.number in GRIB1
    units: str
    level: str | None
    rank: int
    level_code: str  # type:value, as the message has them
    product: Product
    origin: tuple[int, int]  # the centre and its generating process
    grid_key: bytes
    message: Callable[[], bytes]
    fault: str = ""  # why it cannot be decoded

    @property
    def case(self) -> Case | None:
        """None unless it is the weather at an instant, or the greatest gust of a period."""
        if self.product.period is not None:
            meaning = recognise(Entry(), self.name, self.code)
            if meaning and meaning.quantity == "gust":
                return self.product.case
        return None if self.product.why_not else self.product.case

    @property
    def model(self) -> str:
        return model_name(*self.origin)


def decode_window(
    message: bytes, position: tuple[int, int], stored: GribGrid, window: Window, path: str
) -> Array:
    """One field, north up, in the file's units. `position` is (offset, field number)."""
    offset, part = position
    values = decode(framing.single_field(message, part, path), stored.points, path)
    if values is None or values.size != stored.points:
        raise framing.damaged(path, offset, "its packed values do not add up")
    if stored.thinned:
        values = stored.thinned.filled(np.where(values == MISSING, np.nan, values))
    return stored.layout.arrange(stored.rows(values)[stored.layout.stored(window)], window)


def decode(message: bytes, cells: int, path: str) -> Array | None:
    """The values of a message with one field; None if they do not add up."""
    if message[7] == 1:
        return _by_eccodes(message, path) if adds_up_1(message, cells) else None
    form, bitmap, data = sections_of(message, path)
    if bitmap[5] == 255 and (values := decode_complex(form, data, cells)) is not None:
        return values
    return _by_eccodes(message, path) if adds_up_2(form, bitmap, data, cells) else None


def stored_grid(header: Header, path: str, source: Source) -> GribGrid:
    def read() -> GribGrid:
        with framing.opened(header.message(), path) as handle:
            return grib_grid(handle, path, source.earth_radius)

    return _GRIDS.get((header.grid_key, source.earth_radius), read)


def along_grid(stored: GribGrid, source: Source) -> bool:
    """Whether wind components lie along the grid's axes, and so must be turned."""
    stated = source.winds == "grid" if source.winds else stored.grid_relative
    return stated and not stored.layout.grid.geographic


def _read(file: BinaryIO, offset: int, start: int, length: int) -> bytes:
    file.seek(offset + start)
    return file.read(length)


def _by_eccodes(message: bytes, path: str) -> Array:
    eccodes = framing.library()
    with framing.opened(message, path) as handle:
        eccodes.codes_set(handle, "missingValue", MISSING)
        try:
            return np.asarray(eccodes.codes_get_float_array(handle, "values"))
        except eccodes.FunctionNotImplementedError:  # some packings decode to float64 only
            return np.asarray(eccodes.codes_get_double_array(handle, "values"))


def headers(
    file: BinaryIO, path: str, say: Callable[[str], None] = lambda text: None
) -> Iterator[tuple[Header, tuple[int, int, int]]]:
    """Each field, with its message's offset and length and its own number within that."""
    for offset, length, edition in framing.messages(file, path, say):
        fetch = partial(_read, file, offset)
        if edition == 1:
            yield _edition_1(fetch, length, path), (offset, length, 0)
            continue
        for part, sections in enumerate(framing.fields(fetch, length, path, offset)):
            yield _edition_2(fetch, sections, path), (offset, length, part)


def level_name(kind: int, value: float, second_kind: int, second: float) -> tuple[str | None, int]:
    """The level's name from code table 4.5, and a rank that prefers a 30-hPa boundary layer."""
    if kind == second_kind == 108 and min(value, second) == 0 and max(value, second) <= 6000:
        return "bl", round(abs(max(value, second) - 3000) / 100)
    names = {1: "surface", 100: f"{value / 100:g}", 101: "msl", 103: f"{value:g}m"}
    names |= {} if value else {102: "msl"}  # no height above the sea
    return names.get(kind) if second_kind == 255 else None, 0


@lru_cache(maxsize=1024)
def _level_2(surfaces: bytes) -> tuple[str | None, int, str]:
    """The name, rank and code of the level between two fixed surfaces of GRIB2."""
    kind, second_kind = number(surfaces, 0), number(surfaces, 6)
    value, second = (signed(surfaces, at + 1, 4) / 10 ** signed(surfaces, at) for at in (1, 7))
    code = f"{kind}:{value if number(surfaces, 1) != 255 else 0:g}"
    code += f"-{second:g}" * (second_kind != 255 and number(surfaces, 7) != 255)
    return *level_name(kind, value, second_kind, second), code


def _named(key: Callable[[str], Any], code: str) -> tuple[str, str]:
    name, units = key("shortName"), key("units")
    name = code if name in (None, "unknown", "~") else name
    return name, "" if units in (None, "unknown") else units


def _edition_2(fetch: framing.Fetch, sections: framing.Sections, path: str) -> Header:
    origin, grid, product = (fetch(*sections[key]) for key in (1, 3, 4))
    code = f"{number(fetch(6, 1), 0)}.{number(product, 9)}.{number(product, 10)}"
    if len(product) < least_bytes(product):
        raise InputError(f"{path} is damaged: a product section is too short. Copy it again.")
    level, rank, level_code = _level_2(product[22:34])
    kind, fault = product_2(origin, product), ""

    def message() -> bytes:
        return framing.assemble(fetch, sections)

    def named() -> tuple[str, str]:
        with framing.opened(message(), path) as handle:
            return _named(keys_of(handle), code)

    named_by = (
        product[22:34] if number(product, 22) != 100 else product[28:29]
    )  # any pressure will do
    parameter = code, origin[5:11], product[7:9], named_by, kind.why_not
    try:
        name, units = _NAMES.get(parameter, named)
    except InputError:
        name, units, fault = code, "", kind.why_not or "a message that ecCodes cannot decode"
    if name == code and (template := number(grid, 12, 2)) not in TEMPLATES:
        fault = f"grid template 3.{template}, not read. {REGRID}".rstrip(".")
    producer = number(origin, 5, 2), number(product, 13)
    return Header(name, code, units, level, rank, level_code, kind, producer, grid, message, fault)


def _edition_1(fetch: framing.Fetch, length: int, path: str) -> Header:
    size, (grid_number, flags) = number(fetch(8, 3), 0, 3), fetch(14, 2)
    if not flags & 0x80:
        raise InputError(
            f"{path} has no grid section, only the number of a predefined grid ({grid_number}), "
            "so ecCodes cannot decode it. Add the section with copygb, or convert it with cnvgrib."
        )
    grid_size = number(fetch(8 + size, 3), 0, 3)
    has_bitmap = flags & 0x40
    bitmap_size = number(fetch(8 + size + grid_size, 3), 0, 3) if has_bitmap else 0
    whole = size >= 28 and (bitmap_size > 6 or not has_bitmap)
    if not whole or size + grid_size + bitmap_size > length - 12:
        raise InputError(f"{path} is damaged: a section has an impossible length. Copy it again.")
    product, grid, message = fetch(8, size), fetch(8 + size, grid_size), partial(fetch, 0, length)
    value, top, bottom = number(product, 10, 2), product[10] * 100, product[11] * 100
    as_edition_2 = {
        1: (1, 0, 255, 0),
        100: (100, value * 100, 255, 0),
        102: (101, 0, 255, 0),
        103: (102, value, 255, 0),
        105: (103, value, 255, 0),
        116: (108, top, 108, bottom),
        125: (103, value / 100, 255, 0),
    }
    level, rank = level_name(*as_edition_2.get(product[9], (255, 0, 255, 0)))
    code, fault = f"{product[3]}.{product[8]}", ""

    def looked_up() -> tuple[tuple[str, str], dict[str, Any]]:
        with framing.opened(message(), path) as handle:
            key = keys_of(handle)
            return _named(key, code), {name: key(name) for name in LOCAL_KEYS}

    try:  # the key is the section without its date and lead
        (name, units), local = _NAMES.get(product[:12] + product[20:21] + product[25:], looked_up)
        kind = product_1(product, local.get)
    except InputError:
        name, units, kind, fault = code, "", Product(), "a message that ecCodes cannot decode"
    level_code, producer = f"{product[9]}:{value}", (product[4], product[5])
    return Header(name, code, units, level, rank, level_code, kind, producer, grid, message, fault)
