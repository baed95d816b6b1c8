"""The spellings of observation columns, and the units or zone that a column's name states."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.units import scaled_factor
from gridmos.observations.options import Options
from gridmos.tables.sheet import STATION, Sheet, key

SPEED = (
    *("windspeed", "speed", "wspd", "windspd", "ws", "spd", "ff", "sknt", "sped", "windspeed10m"),
    *("wspd10", "ws10", "meanwindspeed", "avgwindspeed", "windspeedavg", "wind"),
)
DIRECTION = (
    *("winddir", "winddirection", "direction", "windfromdirection", "wdir", "wd", "dir", "dd"),
    *(
        "drct",
        "winddeg",
        "winddirection10m",
        "wd10",
    ),
)
GUST = ("gust", "windgust", "windspeedofgust", "gustspeed", "windgustspeed", "gst", "gusts")
U = ("u", "uwind", "windu", "u10", "u10m", "ugrd", "eastwardwind")
V = ("v", "vwind", "windv", "v10", "v10m", "vgrd", "northwardwind")
PRESSURE = ("mslp", "slp", "sealevelpressure", "meansealevelpressure", "pmsl", "prmsl", "pmer")
TIME = (
    *("time", "datetime", "timestamp", "valid", "validtime", "obstime", "observationtime"),
    *("dateandtime", "localtime", "utc"),
)
DATE = ("date", "localdate", "obsdate", "day")
LATITUDE = ("lat", "latitude", "stationlatitude")
LONGITUDE = ("lon", "longitude", "long", "lng", "stationlongitude")
ELEVATION = ("elev", "elevation", "altitude", "alt", "stationelevation", "height")
KNOWN = frozenset(
    (*STATION, *SPEED, *DIRECTION, *GUST, *U, *V, *PRESSURE, *TIME, *DATE, *LATITUDE, *LONGITUDE)
) | {"pressure", "year", "month", "hour", "wnd", "usaf", "wban", "windspeedset1"}

_UNIT_WORDS = re.compile(
    r"ms1?|mps|msec|met(er|re)s?(persecond|second)?|kts?|kn|knots?|kmh1?|kmhr|kph|mph|cms1?"
    r"|milesp?e?r?hour|[hk]?pa|mb|mbar|millibars?|pascals?|inhg|deg(rees?)?(t|true|n|e|north|east)?"
    r"|rad(ians?)?|m|ft|feet|masl|dd"
)
_ZONE_WORDS = re.compile(r"utc|gmt|z|local|lst|lt|[ecmp][sd]t|ces?t")


def is_unit(text: str) -> bool:
    return bool(_UNIT_WORDS.fullmatch(key(text)))


def find_measure(sheet: Sheet, spellings: Sequence[str]) -> tuple[str | None, str | None]:
    """A column and its stated units, as in ``speed (kt)``, ``speed_kt`` or a row of units."""
    name, units = _find_qualified(sheet, spellings, is_unit)
    return name, (sheet.units.get(name or "") or units)


def find_clock(sheet: Sheet, spellings: Sequence[str]) -> tuple[str | None, str | None]:
    """A column and what its name says of the zone, as in ``time (UTC)`` or ``time_local``."""
    name, zone = _find_qualified(sheet, spellings, _is_zone)
    in_units_row = sheet.units.get(name or "", "")
    return name, (in_units_row if _is_zone(in_units_row) else zone)


def _is_zone(text: str) -> bool:
    return bool(_ZONE_WORDS.fullmatch(key(text)) or re.fullmatch(r"(UTC|GMT) ?[+-][\d:]+", text))


def _find_qualified(
    sheet: Sheet, spellings: Sequence[str], qualifies: Callable[[str], bool]
) -> tuple[str | None, str | None]:
    readings = [(name, *part) for name in sheet.cells.columns for part in _splits(name, qualifies)]
    for spelling in spellings:
        if plain := sheet.find([spelling]):
            return plain, None
        found = {name: extra for name, stem, extra in readings if stem == spelling}
        in_utc = {name: extra for name, extra in found.items() if key(extra) == "utc"}
        if len(found := in_utc or found) > 1:
            raise InputError(
                f"{sheet.source}: the columns {listing(found)} mean the same. Keep only one."
            )
        if found:
            return found.popitem()
    return None, None


def _splits(name: str, qualifies: Callable[[str], bool]) -> list[tuple[str, str]]:
    """Each way to read a name as a key and a qualifier. Anything in brackets is a qualifier."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.+)[)\]]", name):
        return [(key(bracketed[1]), bracketed[2].strip())]
    gaps = re.finditer(r"[\s_,.-]+(?:in\s+)?|(?<=[a-z])(?=[A-Z])", name)
    pairs = [(name[: gap.start()], name[gap.end() :]) for gap in gaps]
    return [(key(stem), extra) for stem, extra in pairs if qualifies(extra)]


def with_units_row(sheet: Sheet) -> Sheet:
    """Move a row of units, just below the header, out of the data."""
    if sheet.cells.empty or len(sheet.cells.select_dtypes("str").columns) < sheet.cells.shape[1]:
        return sheet
    first = sheet.cells.iloc[0].fillna("").to_dict()
    stated = sum(is_unit(cell) and cell != "M" for cell in first.values())
    if not stated or any(re.match(r"[+-]?\d\d", cell) for cell in first.values()):
        return sheet
    units = {name: cell.strip("()[]") for name, cell in first.items() if cell}
    return replace(sheet, cells=sheet.cells.iloc[1:], units=sheet.units | units)


def speed_scale(source: str, stated: str | None, options: Options) -> float:
    """Metres per second in one unit of the file. What the file states outranks --units."""
    units = stated or options.units or "m s-1"
    scale = scaled_factor(units, "m s-1", where=f"{source}: the wind speed")
    if stated and options.units and scaled_factor(options.units, "m s-1", where="--units") != scale:
        warn(f"{source} gives speeds in {stated}, so --units {options.units} was not applied.")
    why = "as the file gives them" if stated else "as --units says"
    if not (stated or options.units):
        why = "since the file states no units; pass --units if that is wrong"
    note(f"{source}: speeds taken as {units}, {why}")
    return scale
