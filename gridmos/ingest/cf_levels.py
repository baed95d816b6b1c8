"""The level of a NetCDF or Zarr variable: from its own axis, attributes or name, or a scalar."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.levels import hectopascals
from gridmos.ingest.records import NotUsed
from gridmos.ingest.sources import Meaning
from gridmos.ingest.vocabulary import GUSTS

HECTOPASCALS = {"pa": 0.01, "hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1}
HECTOPASCALS |= {"hectopascal": 1, "hectopascals": 1}
# GRIB's types of level, as cfgrib and THREDDS spell them -> a level, or the kind of one
KINDS = dict.fromkeys(("1", "surface", "ground or water surface"), "surface")
KINDS |= dict.fromkeys(("101", "meansea", "mean sea level", "heightabovesea"), "msl")
KINDS |= dict.fromkeys(("100", "isobaricinhpa", "isobaricinpa", "isobaric surface"), "pressure")
KINDS |= dict.fromkeys(
    ("103", "heightaboveground", "specified height level above ground"), "height"
)
MODEL_LEVELS = re.compile(
    r"hybrid|sigma|model.level|\beta\b|ref (full|half)|^atmosphere_.*coordinate"
)
COEFFICIENTS = re.compile(r"(p0|ap|hya[mi]|p_?top|p_?ref)\d*")
SERIES_LEVELS = (50, 100, 150, 200, 250, 300, 400, 600, 800, 900, 950, 975)
TOWER_HEIGHTS = (40, 60, 75, 80, 90, 110, 120, 140, 160)  # which no model has as pressures
SUFFIX = r"\d+(?:\.\d+)?[ _]?(?:m|metres?|meters?|hpa|mb)(?:[ _]?above[ _]?ground)?"
SUFFIX += r"|surface|mean[ _]?sea[ _]?level|30[-m_]0[ _]?mb[ _]?above[ _]?ground"


def level_of_text(text: str) -> str | None:
    """The level that a text such as "850 mb" or "10m_above_ground" is."""
    if not re.fullmatch(SUFFIX, text := text.strip().lower()):
        return None
    if not (found := re.match(r"([\d.]+)[ _]?(hpa|mb)?", text)):
        return "surface" if text == "surface" else "msl"
    if "mb" in text and "above" in text:
        return "bl" if not found[2] else None
    return f"{float(found[1]):g}" + ("" if found[2] else "m")


def split_name(name: str) -> tuple[str, str | None]:
    """A name such as `x_wind_10m`, `100m_wind_speed` or `z500` as its stem and its level."""
    name = name.lower()
    if found := re.fullmatch(rf"(\D+?)[_-]?(?:at_)?(?!0)({SUFFIX})", name):
        return found[1], level_of_text(found[2])
    if found := re.fullmatch(r"([1-9]\d*m)_(.+)", name):
        return found[2], found[1]
    if found := re.fullmatch(r"(\D+?)_?(1000|925|850|700|500)", name):
        return found[1], found[2]
    return name, None


def in_pressure_series(name: str, names: Collection[str]) -> tuple[str, str] | None:
    """A name such as `u100` as its stem and its pressure, if the file's other `names` (in lower
    case) show that its bare numbers are hectopascals. ECMWF's u100 and u200 are in metres."""
    found = re.fullmatch(r"([a-z]+)(_?)(\d+)", name.lower())
    if not found or int(found[3]) not in SERIES_LEVELS:
        return None
    stem, joint, level = found.groups()

    def has(*numbers: int) -> bool:
        return any(f"{stem}{joint}{number}" in names for number in numbers)

    if has(*TOWER_HEIGHTS):
        return None
    heights_differ = any(n in names for n in (f"{stem}{joint}10m", f"{stem}100m", f"10{stem}"))
    lower_levels = has(1000, 850, 500) and (int(level) > 200 or not has(10))
    series = has(150) or heights_differ or lower_levels or f"z{joint}{level}" in names
    return (stem, level) if series else None


def level_in_words(name: str, attrs: Mapping[str, object]) -> str | None:
    """The level that a variable's `level` attribute, name or long name states."""
    stated = level_of_text(str(attrs.get("level"))) or _numbered_level(attrs)
    return stated or split_name(name)[1] or level_in_title(attrs)


def _numbered_level(attrs: Mapping[str, Any]) -> str | None:
    """As NCL writes it: level = 85000, level_type = "Isobaric surface (Pa)"."""
    found = re.fullmatch(r"(.+) \((\w+)\)", str(attrs.get("level_type")).lower())
    level = np.ravel(attrs.get("level", ()))
    if not found or level.size != 1 or level.dtype.kind not in "iuf":
        return None
    if KINDS.get(found[1]) == "pressure" and found[2] in HECTOPASCALS:
        return f"{level[0] * HECTOPASCALS[found[2]]:g}"
    return f"{level[0]:g}m" if (KINDS.get(found[1]), found[2]) == ("height", "m") else None


def level_in_title(attrs: Mapping[str, object]) -> str | None:
    title = str(attrs.get("long_name", "")).lower()
    found = re.findall(r"(?<![-\w.])([1-9]\d*)[ -]?(m|metres?|meters?|hpa|mb)\b(?! ?/| s\W)", title)
    layer = re.search(r"layer|lowest|between|sea level", title)
    return level_of_text("".join(found[0])) if len(found) == 1 and not layer else None


def level_axis(
    name: str,
    variable: xr.Variable,
    meaning: Meaning,
    found: Mapping[str, xr.Variable],
    named: Collection[tuple[str, str]],
) -> xr.Variable:
    """Level names such as "850" or "10m". Raises NotUsed if it has none that can be trusted.

    `found` are the variable's coordinates. `named` are the quantity and level of each variable
    in the dataset whose level stands in its name.
    """
    attrs = variable.attrs
    stated = str(attrs.get("Grib2_Level_Type", attrs.get("GRIB_typeOfLevel", "")))
    kind = KINDS.get(stated.lower(), "other" if stated else "")
    terms = " ".join(str(axis.attrs.get("formula_terms", "")) for axis in found.values()).split()
    axes = {
        key: levels
        for key in found
        if key not in terms and (levels := _levels(key, found[key])) is not None
    }
    own = next((axis for axis in axes.values() if axis.ndim), None)
    if meaning.level:
        return own if own is not None and own.size > 1 else xr.Variable((), meaning.level)
    if stated.lower() == "heightabovesea" and np.any(found.get(stated, xr.Variable((), 1)).values):
        kind = "other"
    if kind in ("surface", "msl"):
        return xr.Variable((), kind)
    if any(axis.ndim and _is_model_level(key, axis) for key, axis in found.items()):
        raise NotUsed("on model levels, not on pressure levels or heights")
    if kind == "other":
        raise NotUsed(f"on levels of type {stated}", nameable=True)
    if own is not None:
        return own
    if level := level_in_words(name, attrs):
        return xr.Variable((), level)
    if meaning.quantity in GUSTS:
        return xr.Variable((), "10m")
    listed = str(variable.encoding.get("coordinates", attrs.get("coordinates", ""))).split()
    axes = {key: axis for key, axis in axes.items() if key in listed} or axes
    scalars = {str(axis.values) for axis in axes.values()}
    return xr.Variable((), _scalar_level(scalars, kind, meaning, named, "GRIB_shortName" in attrs))


def _scalar_level(
    levels: set[str], kind: str, meaning: Meaning, named: Collection[tuple[str, str]], grib: bool
) -> str:
    """A merge or a crop gives every scalar coordinate to every variable, whose ever it was."""
    if not levels:
        raise NotUsed("no level is stated", nameable=True)
    # ecCodes has names of its own for winds at 10 m, so a plain u beside such names is elsewhere.
    plain_wind = grib and meaning.quantity in ("u", "v")
    taken = {
        level
        for quantity, level in named
        if quantity == meaning.quantity or (plain_wind and not hectopascals(level))
    }
    left = [
        level
        for level in sorted(levels - taken)
        if meaning.field(level) and kind in ("", "pressure" if hectopascals(level) else "height")
    ]
    if len(left) != 1:
        said = " or ".join(sorted(levels))
        raise NotUsed(f"the level {said} may be another variable's", nameable=True)
    return left[0]


def _is_model_level(name: str, axis: xr.Variable) -> bool:
    labels = name, axis.attrs.get("standard_name", ""), axis.attrs.get("long_name", "")
    return "formula_terms" in axis.attrs or any(MODEL_LEVELS.search(str(s).lower()) for s in labels)


def _levels(name: str, axis: xr.Variable) -> xr.Variable | None:
    """A coordinate's values as level names, if it is of pressures or of heights above ground."""
    units = str(axis.attrs.get("units", "")).lower()
    label = f"{name} {axis.attrs.get('standard_name', '')}".lower()
    title = str(axis.attrs.get("long_name", "")).lower()
    if axis.dtype.kind not in "iuf" or axis.ndim > 1 or "difference" in label + title:
        return None
    if (
        COEFFICIENTS.fullmatch(name.lower())
        or "reference" in label + title
        or _is_model_level(name, axis)
    ):
        return None
    if not units and name in ("level", "isobaricInhPa") and 100 <= axis.values.max() <= 1100:
        units = "hpa" if axis.values.max() % 25 == 0 else ""  # not model-level numbers
    above_ground = "height" in label and not re.search("sea|msl", label)
    above_ground |= bool(re.search("height.* above ground", title))
    if units in HECTOPASCALS:
        names = [f"{value * HECTOPASCALS[units]:g}" for value in axis.values.flat]
    elif units == "m" and above_ground:
        names = [f"{value:g}m" for value in axis.values.flat]
    else:
        return None
    return xr.Variable(axis.dims, np.reshape(names, axis.shape))
