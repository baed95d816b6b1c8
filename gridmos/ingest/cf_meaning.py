"""What a NetCDF or Zarr variable is: its quantity, its statistic, and the axes of its wind."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridmos.core.errors import InputError
from gridmos.core.levels import hectopascals
from gridmos.geometry.distortion import grid_north
from gridmos.geometry.grid import Grid
from gridmos.ingest.cf_levels import level_in_title, split_name
from gridmos.ingest.records import NotUsed, Scan
from gridmos.ingest.sources import Entry, Meaning, Source, recognise, standard

Attrs = Mapping[str, Any]
LABELS = ("GRIB_shortName", "standard_name", "abbreviation", "long_name")
EARTH_NAMES = ("eastward_wind", "northward_wind")
GRID_NAMES = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")
# How cfgrib, THREDDS and dynamical.org name a statistic over time
STEP_KEYS = ("GRIB_stepType", "Grib_Statistical_Interval_Type", "step_type")
STEPS = {"instant": "point", "avg": "mean", "ave": "mean", "max": "maximum", "min": "minimum"}


class Statistic(NamedTuple):
    over_time: str = "point"  # or "mean", "maximum" and so on, as in CF's cell_methods
    ensemble_mean: bool = False


def meaning_of(name: str, attrs: Attrs, entry: Entry) -> tuple[Meaning | None, bool]:
    """What a variable is, and whether only the stem of its name says so."""
    if entry.field:
        return recognise(entry), False
    labels = [str(attrs.get(key, "")) for key in LABELS]
    if (meaning := recognise(entry, name, *labels)) is None:
        stem, level = split_name(name)
        meaning = recognise(entry, stem) if level else None
        return meaning, meaning is not None
    described = recognise(entry, *labels)
    if meaning.quantity == "u" and described and described.quantity == "speed":
        return replace(described, level=described.level or meaning.level), False  # as CESM's U10
    if meaning.level and hectopascals(level := level_in_title(attrs) or ""):  # u100, at 100 hPa
        return replace(meaning, level=level) if meaning.level.endswith("m") else meaning, False
    return meaning, False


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
    step = next((str(attrs[key]).lower() for key in STEP_KEYS if key in attrs), "instant")
    step = STEPS.get(step) or STEPS.get(step[:3], "statistic")
    over_time = over_time if step == "point" else step
    allowed = ("point", "maximum") if meaning.quantity == "gust" else ("point",)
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
    if "GRIB_uvRelativeToGrid" in attrs:
        return bool(attrs["GRIB_uvRelativeToGrid"])
    # A converter from GRIB calls every u eastward, whichever way it lies.
    converted = "GRIB_gridType" in attrs or "param" in attrs
    if attrs.get("standard_name") in GRID_NAMES:
        return True
    if attrs.get("standard_name") in EARTH_NAMES and not converted:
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
