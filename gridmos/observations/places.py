"""Latitudes, longitudes and elevations as people write them."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.units import scaled_factor
from gridmos.model.heights import HEIGHT_COLUMN
from gridmos.observations import values
from gridmos.observations.roles import Table, column_option
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import Sheet, key

ELEVATION_RANGE = (-450.0, 8850.0)  # m; codes such as -999 and 9999 lie outside
# What the name of a column may hold, if it has no usual spelling.
LIKELY = {
    "lat": r"lat|breite|^y$",
    "lon": r"lon|lng|l(ä|ae)nge|^x$",
    "elevation": r"elev|^alt|height|h(ö|oe)he|hoogte|^z$|masl",
}
_SEXAGESIMAL = re.compile(
    r"(-?)(\d{1,3})[°º:]\s*(\d{1,2}(?:[.,]\d+)?)(?:['\u2032\u2019:]\s*(?:(\d{1,2}(?:[.,]\d+)?)\D*)?)?"
)
# A bare "height" may be anything's.
_ABOVE_GROUND = r"(?:(?:hub|anemometer|sensor|measurement)height|height(?=.))(m|ft)?"
_IN_CELL = r"(?i)^(.*\d) ?(m|met(?:er|re)s?|ft|feet|')\.?(?: ?a?\.?m?\.?s\.?l\.?)?$"


def positions(table: Table, lat_name: str, lon_name: str) -> tuple[Array, Array]:
    """Degrees north, and east from -180 to 180. A rare impossible position is NaN."""
    sheet = table.sheet
    lat = sheet.each([lat_name], partial(_degrees, table, lat_name, "NS"))
    lon = sheet.each([lon_name], partial(_degrees, table, lon_name, "EW"))
    bad_lat, bad_lon = abs(lat) > 90, (lon < -180) | (lon > 360)
    # A swap shows only beyond 90 degrees, so more than a stray such latitude condemns the list.
    swapped = bad_lat & (abs(lat) <= 360)
    if swapped.sum() > (len(lat) >= 10) + len(lat) // 500 and not (abs(lon) > 90).any():
        complaint = f"is beyond 90 degrees: {lat_name} and {lon_name} look swapped. Exchange them."
        sheet.refuse(lat_name, swapped, complaint)
    bad = bad_lat | bad_lon
    if bad.sum() > (len(lat) > 1) + len(lat) // 10:
        sheet.refuse(lat_name, bad_lat, "is not a latitude. Is it swapped with the longitude?")
        sheet.refuse(lon_name, bad_lon, "is not a longitude. Give it in degrees.")
    if bad.any():
        warn(
            f"{sheet.place(bad)}: {lat[bad][0]:g}, {lon[bad][0]:g} is not a possible position. "
            f"Such rows were left out: {bad.sum():,} in all."
        )
    if len(lat) and ((lat < -66) & (lon > 20) & (lon < 60)).all():
        warn(f"{sheet.source}: every station is in Antarctica. Are lat and lon swapped?")
    table.take("lat", [lat_name])
    table.take("lon", [lon_name])
    return np.where(bad, np.nan, lat), np.where(lon > 180, (lon - 360).round(10), lon)


def _degrees(table: Table, name: str, sides: str, sheet: Sheet) -> Array:
    """Decimal degrees from a number, ``W104.6``, ``104.6 W`` or degrees, minutes and seconds."""
    if sheet.cells[name].dtype.kind in "iuf":
        found = numbers(sheet, name, missing=table.missing)
    else:
        text = sheet.text(name)
        text = text.mask(text.isin(table.missing), "").str.upper()
        text = text.replace(["NAN", "NA", "N/A", "NONE", "NULL"], "")
        other = "EW" if sides == "NS" else "NS"
        sheet.refuse(
            name,
            text.str.contains(rf"^[{other}] *\d|[^A-Z][{other}]$"),
            "has the wrong hemisphere letter: lat and lon look swapped. Exchange them.",
        )
        negative = text.str.contains(f"^{sides[1]}|{sides[1]}$")
        sheet.refuse(name, negative & text.str.contains("-"), "has a sign and a letter. Keep one.")
        text = text.str.strip(f"{sides} °º")
        if text.str.contains("[°º:]").any():
            text = text.map(_decimal)
        found = np.where(negative, -1, 1) * numbers(
            sheet, name, text, small=True, missing=table.missing
        )
    units = values.file_units(table, "lat" if sides == "NS" else "lon", name)
    if re.fullmatch("(deg(rees?)?)?(w|west|s|south)", key(units or "")):
        found = -abs(found)
    elif key(units).startswith("rad"):
        found = np.rad2deg(found)
    return np.where(np.isin(np.trunc(abs(found)), (999, 9999)), np.nan, found)


def _decimal(text: str) -> str:
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return text
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:])
    if max(minutes, seconds) >= 60:
        return text
    return f"{match[1]}{degrees + minutes / 60 + seconds / 3600:.8f}"


def elevations(table: Table, name: str | None) -> Array | float:
    """Metres above sea level, NaN where unknown. A cell may have its own units, as ``3333 ft.``"""
    sheet = table.sheet
    if name is None:
        likely = [n for n in sheet.cells if re.search(LIKELY["elevation"], n.lower())]
        likely = [n for n in likely if key(n) not in ("alti", "altim", "altimeter")]
        likely = [n for n in likely if not re.fullmatch(_ABOVE_GROUND, key(n))]
        if likely and table.stated("elevation") is None:
            warn(
                f"{sheet.source}: no elevations were read. If {listing(likely, 3)} holds them, "
                f"pass {column_option('elevation', likely[0])}"
            )
        table.taken["elevation"] = "not found"
        return np.nan
    stated = values.file_units(table, "elevation", name)
    stated = "m" if key(stated) in ("masl", "mamsl", "mmsl") else stated
    units = values.units_of(table, "elevation_units", stated, _metres)
    scale = _metres(units or "m", where=f"{sheet.source}: {name}")
    metres = _lengths(table, name, scale)
    if (unknown := (metres < ELEVATION_RANGE[0]) | (metres > ELEVATION_RANGE[1])).any():
        example = sheet.cells[name].iloc[np.argmax(unknown)]
        note(f"{sheet.source}: {unknown.sum():,} elevations such as {example} are unknown")
    assumed = "m, unless a cell says otherwise; pass --elevation-units if that is wrong"
    table.take("elevation", [name], units or assumed)
    return np.where(unknown, np.nan, metres)


def heights_above_ground(table: Table, elevation: str | None) -> Array | None:
    """Metres, of the anemometers, if a station list states them."""
    sheet = table.sheet
    if elevation == HEIGHT_COLUMN and table.stated("elevation") is None:
        warn(
            f"{sheet.source} has no other elevation, so '{elevation}' is read as the ground's. If "
            "it is the wind's height above ground, pass --column elevation=none."
        )
    for name in sheet.cells.columns.difference(list(table.used), sort=False):
        if found := re.fullmatch(_ABOVE_GROUND, key(name)):
            try:
                metres = _lengths(table, name, 0.3048 if found[1] == "ft" else 1.0)
            except InputError as error:
                warn(f"{error.args[0]}\nThe stations were read without their heights.")
                return None
            table.taken["height above ground"] = f"'{name}'"
            return np.where(np.isfinite(metres) & (metres > 0), metres, np.nan)
    return None


def _lengths(table: Table, name: str, scale: float) -> Array:
    """Metres, given those in a cell that states no units. A fill value becomes infinite."""

    def read(part: Sheet) -> Array:
        text, scales = None, np.full(len(part.cells), scale)
        if part.cells[name].dtype.kind not in "iuf":
            written = part.text(name).str.extract(_IN_CELL)
            text = written[0].fillna(part.text(name))
            scales[written[1].notna()] = np.where(written[1].dropna().str.match("[mM]"), 1, 0.3048)
        raw = numbers(part, name, text, missing=table.missing)
        return np.where(np.isin(np.trunc(raw), (-999, 9999)), np.inf, raw * scales)

    return np.asarray(table.sheet.each([name], read))


def _metres(units: str, *, where: str) -> float:
    return scaled_factor(units, "m", where=where)
