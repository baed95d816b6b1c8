"""What a NetCDF or Zarr variable is: its quantity, its statistic, and the axes of its wind."""

from __future__ import annotations

import io
import json
import re
from base64 import b64decode
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridmos.core.errors import InputError
from gridmos.core.levels import hectopascals
from gridmos.geometry.distortion import grid_north
from gridmos.geometry.grid import Grid
from gridmos.ingest.cf_levels import in_pressure_series, level_in_title, split_name
from gridmos.ingest.grib.reading import headers, stored_grid
from gridmos.ingest.records import NotUsed, Scan
from gridmos.ingest.sources import Entry, Meaning, Source, recognise, standard
from gridmos.ingest.vocabulary import FIELD, GUSTS

Attrs = Mapping[str, Any]
LABELS = ("GRIB_shortName", "standard_name", "abbreviation", "long_name")
EARTH_NAMES = ("eastward_wind", "northward_wind")
GRID_NAMES = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")
# How cfgrib, THREDDS, dynamical.org and NCL name a statistic over time
STEP_KEYS = (
    "GRIB_stepType",
    "Grib_Statistical_Interval_Type",
    "step_type",
    "type_of_statistical_processing",
)
STEPS = {"instant": "point", "avg": "mean", "ave": "mean", "max": "maximum", "min": "minimum"}
# What a variable's name says, and a standard name that does not contradict it
LESS_EXACT = {("gust", "speed"), ("terrain", "height")}
LESS_EXACT |= {("gust_u", "u"), ("gust_v", "v"), ("gust_u", "gust"), ("gust_v", "gust")}
OVERRULED = 25  # a rank after every label's
TOWARD = re.compile(r"\b(blow|go|mov)\w* to(wards?)?\b|\bto(wards?)? which|\bto.direction", re.I)


class Statistic(NamedTuple):
    over_time: str = "point"  # or "mean", "maximum" and so on, as in CF's cell_methods
    ensemble_mean: bool = False


def meaning_of(
    name: str, attrs: Attrs, entry: Entry, names: Collection[str] = ()
) -> tuple[Meaning | None, bool]:
    """What a variable is, and whether only the stem of its name says so.

    `names` are those of all the file's variables, in lower case.
    """
    if entry.field:
        return recognise(entry), False
    if FIELD.fullmatch(name):
        return recognise(entry, name), False
    labels = [str(attrs.get(key, "")) for key in LABELS]
    series = None if _states_a_height(attrs) else in_pressure_series(name, names)
    stem, level = series or split_name(name)
    known = recognise(entry, name, *labels)
    meaning = known or (recognise(entry, stem) if level else None)
    if meaning is None:
        return None, False
    meaning = _as_described(meaning, attrs, recognise(entry, *labels))
    if series and meaning.quantity in ("u", "v", "height", "temperature", "humidity"):
        return replace(meaning, level=level), True
    if series and known is None:
        return None, False
    titled = level_in_title(attrs) or ""
    if (meaning.level or "").endswith("m") and hectopascals(titled):  # u100, at 100 hPa
        meaning = replace(meaning, level=titled)
    return meaning, known is None


def _states_a_height(attrs: Attrs) -> bool:
    in_grib = attrs.get("GRIB_typeOfLevel") in ("heightAboveGround", "surface")
    return in_grib or (level_in_title(attrs) or "").endswith("m")


def _as_described(named: Meaning, attrs: Attrs, described: Meaning | None) -> Meaning:
    """A standard name outranks a variable's own name, unless it is only less exact."""
    stated = recognise(Entry(), str(attrs.get("standard_name", "")))
    if stated and (named.quantity, stated.quantity) not in LESS_EXACT:
        other_level = named.level and stated.level and named.level != stated.level
        if stated.quantity != named.quantity or other_level:
            # It may be a copy that inherited the label, so it yields to one that has both names.
            return Meaning(stated.quantity, stated.level or named.level, OVERRULED)
    if named.quantity == "u" and described and described.quantity == "speed":  # as CESM's U10
        return replace(described, level=described.level or named.level)
    if named.quantity == "direction" and not stated and TOWARD.search(str(attrs.get("long_name"))):
        return replace(named, quantity="to_direction")
    return named


def statistic_of(name: str, attrs: Attrs, meaning: Meaning) -> Statistic:
    """Raises NotUsed for anything but the weather itself, a gust's maximum, or a plain mean."""
    words = re.sub(r"[\W_]+", " ", f" {name} {attrs.get('long_name', '')} ").lower()
    kind, stream = (str(attrs.get(f"GRIB_{key}")) for key in ("dataType", "marsStream"))
    methods = re.findall(r"(\w+): *(?=(?:\w+: *)*(\w+))", str(attrs.get("cell_methods", "")))
    over_time = next((how for axis, how in methods if "time" in axis or axis == "step"), "point")
    members = next((how for axis, how in methods if re.match("realiz|member|ens|number", axis)), "")
    known = standard()
    if why_not := known.not_weather.get(kind) or known.not_weather.get(stream):
        raise NotUsed(why_not, nameable=True)
    if members not in ("", "point", "mean"):
        raise NotUsed(f"an ensemble's {members.replace('_', ' ')}", nameable=True)
    if word := next((word for word in known.statistic_words if f" {word} " in words), None):
        raise NotUsed(f"its name says '{word}'", nameable=True)
    label = str(attrs.get("standard_name"))
    if any(word in label for word in known.other_standard_names):
        raise NotUsed(f"its standard name is {label}", nameable=True)
    step = next((str(attrs[key]).lower() for key in STEP_KEYS if key in attrs), "instant")
    step = STEPS.get(step) or STEPS.get(step[:3], "statistic")
    over_time = over_time if step == "point" else step
    allowed = ("point", "maximum") if meaning.quantity in GUSTS else ("point",)
    if step not in allowed or over_time not in (*allowed, "mean"):
        raise NotUsed(f"a {over_time} over time", nameable=True)
    in_name = any(f" {word} " in words for word in known.ensemble_mean_words)
    return Statistic(over_time, members == "mean" or kind == "em" or in_name)


def along_grid(scan: Scan, where: str, attrs: Attrs, grid: Grid, source: Source) -> bool:
    """Whether a wind component lies along the grid's axes. Raises InputError if nothing says."""
    if grid.geographic:
        return False
    if source.winds:
        return source.winds == "grid"
    if (flag := _grib_flag(attrs)) is not None:
        return flag
    # A converter from GRIB gives every u the same label, whichever way it lies.
    label, converters = attrs.get("standard_name"), standard().converters
    if label in GRID_NAMES and attrs.keys().isdisjoint(converters["x_wind"]):
        return True
    if label in EARTH_NAMES and attrs.keys().isdisjoint(converters["eastward_wind"]):
        if any(_is_on(grid, projection) for projection in source.mislabelled_on):
            scan.warnings.append(
                "The winds are labelled eastward and northward, and are taken so; but many copies "
                'on this grid are mislabelled. State winds = "grid" or "earth" in a source catalog '
                "(--source)."
            )
        return False
    if _turning(grid, grid.definition).any():
        if not any(_is_on(grid, projection) for projection in source.grid_winds_on):
            raise InputError(
                f"{where} does not say whether it lies along the grid or toward true east and "
                'north. State winds = "grid" or "earth".'
            )
        scan.warnings.append(
            "The input does not say which way its winds lie. Their producer writes them along the "
            "grid, so they are turned to true north. If they have been turned already, state "
            'winds = "earth" in a source catalog (--source).'
        )
    return True


def _grib_flag(attrs: Attrs) -> bool | None:
    """GRIB's flag for winds along the grid, if a converter kept it."""
    for key in ("GRIB_uvRelativeToGrid", "uvRelativeToGrid"):
        if key in attrs:
            return bool(attrs[key])
    try:  # earthkit keeps a whole message without its values: as bytes, or in a file as JSON
        kept = attrs["_earthkit"]
        message = (json.loads(kept) if isinstance(kept, str) else kept)["message"]
        message = message if isinstance(message, bytes) else b64decode(message["__bytes_b64__"])
        header, _ = next(headers(io.BytesIO(message), "the message"))
        return stored_grid(header, "the message", Source()).grid_relative
    except (KeyError, TypeError, ValueError, StopIteration):
        return None


def _turning(grid: Grid, projection: str) -> np.ndarray[Any, Any]:
    """Hundredths of a degree from true north to a projection's, at the corners of the grid."""
    corners = grid.to_lon_lat(*np.meshgrid(grid.x[[0, -1]], grid.y[[0, -1]]))
    return np.asarray(
        np.rad2deg(grid_north(replace(grid, definition=projection), *corners)) * 100
    ).round()


def _is_on(grid: Grid, projection: str) -> bool:
    if projection == "*":
        return True
    return bool(np.abs(_turning(grid, projection) - _turning(grid, grid.definition)).max() <= 5)
