"""The horizontal grid of a NetCDF or Zarr variable."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.memo import Memo
from gridmos.core.units import conversion
from gridmos.geometry.grid import EARTH_RADIUS, cf_mapping, check_size
from gridmos.geometry.layout import Layout, layout_of
from gridmos.ingest.grib.grids import crs_of
from gridmos.ingest.positions import checked_layout, fitted_layout
from gridmos.ingest.sources import Source
from gridmos.ingest.vocabulary import unpacked

Axes = dict[str, xr.Variable]
# axis -> its names and standard names, and its units
AXES = {
    "y": ({"y", "projection_y_coordinate", "rlat", "grid_latitude"}, set()),
    "x": ({"x", "projection_x_coordinate", "rlon", "grid_longitude"}, set()),
    "latitude": ({"lat", "latitude", "lat_0"}, {"degrees_north", "degree_north", "degrees_n"}),
    "longitude": ({"lon", "longitude", "lon_0"}, {"degrees_east", "degree_east", "degrees_e"}),
}
# (major axis, inverse flattening) of WGS 84 and of the spheres that models use
EARTHS = (
    (6378137.0, 298.257223563),
    (6371229.0, 0),
    (6370000.0, 0),
    (6371000.0, 0),
    (6367470.0, 0),
)
MAPPING_KEYS = {"grid_mapping_name", "crs_wkt"}
EARTH_KEYS = (
    "earth_radius",
    "semi_major_axis",
    "semi_minor_axis",
    "inverse_flattening",
    "crs_wkt",
    "spatial_ref",
)


def position_variables(dataset: xr.Dataset) -> list[tuple[str, xr.Variable]]:
    """Each variable that is a horizontal coordinate, after the axis that it gives."""
    return [(axis, unpacked(dataset.variables[name])) for axis, name in position_names(dataset)]


def position_names(dataset: xr.Dataset) -> list[tuple[str, Hashable]]:
    found = []
    for name, candidate in dataset.variables.items():
        if candidate.ndim in (1, 2):
            labels = {str(name).lower(), str(candidate.attrs.get("standard_name"))}
            units = str(candidate.attrs.get("units")).lower()
            rotated = labels & {"rlat", "rlon", "grid_latitude", "grid_longitude"}
            found += [
                (axis, name)
                for axis, (names, unit_names) in AXES.items()
                if (labels & names or units in unit_names) and not (rotated and unit_names)
            ]
    return found


def horizontal(
    dataset: xr.Dataset, variable: xr.Variable, among: list[tuple[str, xr.Variable]] | None = None
) -> tuple[tuple[str, str], Axes] | None:
    """A variable's (row, column) dimensions and its coordinates by axis, if it is a map.

    `among` is `position_variables(dataset)`, for a caller that asks about many variables.
    """
    among = position_variables(dataset) if among is None else among
    found = {axis: one for axis, one in among if set(one.dims) <= set(variable.dims)}
    for down, across in (("latitude", "longitude"), ("y", "x")):
        if down in found and across in found and found[down].ndim == found[across].ndim == 1:
            dims = str(found[down].dims[0]), str(found[across].dims[0])
            return (dims, found) if dims[0] != dims[1] else None
    if "latitude" in found and "longitude" in found and found["latitude"].ndim == 2:
        return (str(found["latitude"].dims[0]), str(found["latitude"].dims[1])), found
    return None


def cf_layout(
    dataset: xr.Dataset,
    variable: xr.Variable,
    source: Source,
    path: str,
    say: Callable[[str], None] = note,
    checked: Memo | None = None,
) -> Layout:
    """`say` hears of whatever was mended. `checked` spares the files of one input from each
    reading its latitudes and longitudes, once those have borne out the same x and y."""
    found = horizontal(dataset, variable)
    assert found is not None
    dims, axes = found
    check_size(variable.sizes[dims[0]], variable.sizes[dims[1]], where=path)
    projections = _projections(dataset, variable, axes, source, path)
    crs = pyproj.CRS(stated) if (stated := next(projections, None)) else None
    if "latitude" in axes and "longitude" in axes and axes["latitude"].ndim == 1:
        sphere = f"+proj=longlat +R={source.earth_radius or EARTH_RADIUS}"
        definition = crs.to_wkt() if crs and crs.is_geographic else sphere
        return layout_of(definition, axes["longitude"].values, axes["latitude"].values, where=path)
    points = None
    if all(axis in axes and axes[axis].ndim == 2 for axis in ("longitude", "latitude")):
        points = axes["longitude"].transpose(*dims), axes["latitude"].transpose(*dims)
    if crs and "x" in axes and "y" in axes and _has_units(axes["x"], crs, placed=bool(points)):
        x, y = (_in_crs_units(axes[axis], crs, f"{path}: '{axis}'") for axis in "xy")
        layout = layout_of(crs.to_wkt(), x, y, where=path)
        sound: list[Layout] = (checked or Memo()).get(layout, list)
        if points is None or sound:
            return layout
        if (mended := checked_layout(crs.to_wkt(), projections, x, y, points, path, say)) is None:
            sound.append(layout)
        return mended or layout
    if points is None:
        raise InputError(
            f"{path} has x and y, but no map projection or no units for them. "
            'State crs = "..." in a source catalog (--source), and give x and y units.'
        )
    given = chain([crs.to_wkt()], projections) if crs else None
    return fitted_layout(given, points, path, say, source.earth_radius)


def first_layout(dataset: xr.Dataset, path: str) -> Layout:
    """The layout of a dataset's first map, or of its bare coordinates."""
    bare = xr.Variable(tuple(dataset.sizes), np.broadcast_to(0, tuple(dataset.sizes.values())))
    for variable in [*(array.variable for array in dataset.data_vars.values()), bare]:
        if horizontal(dataset, variable):
            return cf_layout(dataset, variable, Source(), path)
    raise InputError(f"{path} has no latitude and longitude, or x and y. Give a gridded file.")


def _has_units(axis: xr.Variable, crs: pyproj.CRS, *, placed: bool) -> bool:
    """Bare x and y may be mere cell numbers."""
    if "units" in axis.attrs:
        return True
    return not placed if crs.is_geographic else bool(np.abs(np.diff(axis.values)).min() > 200)


def _in_crs_units(axis: xr.Variable, crs: pyproj.CRS, where: str) -> Array:
    if crs.is_geographic:
        return axis.values
    if crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{where} is on a projection that is not in metres. Reproject it.")
    metres = conversion(axis.attrs.get("units", "m"), "m", where=where)[0]
    return np.asarray(axis.values.astype(float) * metres)


def _projections(
    dataset: xr.Dataset, variable: xr.Variable, axes: Axes, source: Source, path: str
) -> Iterator[str]:
    """The projection that is stated, if one is; then the same on other earths."""
    name = variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping")
    mappings = [dataset.variables[name].attrs] if name in dataset.variables else []
    mappings += [v.attrs for v in dataset.variables.values() if MAPPING_KEYS & v.attrs.keys()]
    if source.crs:
        stated = source.crs
    elif mappings:
        stated = _from_grid_mapping(_origin_in_metres(mappings[0], axes), source.earth_radius, path)
    elif "GRIB_gridType" in variable.attrs:
        try:
            keys = variable.attrs
            stated = crs_of(lambda key: keys.get(f"GRIB_{key}"), path, source.earth_radius)
        except InputError:  # cfgrib leaves out the keys of some projections
            return
    else:
        return
    yield stated
    mapping = cf_mapping(pyproj.CRS(stated))
    for axis, flattening in EARTHS if "grid_mapping_name" in mapping else ():
        earth = {"semi_major_axis": axis, "inverse_flattening": flattening}
        earth = earth if flattening else {"earth_radius": axis}
        yield _from_grid_mapping(_without_earth(mapping) | earth, None, path)


def _origin_in_metres(mapping: Mapping[str, Any], axes: Axes) -> dict[str, Any]:
    """In CF a false origin has the units of its axis. Some files keep metres beside kilometres,
    which shows where the origin would lie further off than the earth is round."""
    keys = {"false_easting": "x", "false_northing": "y"}
    try:
        origin = {
            key: float(mapping[key]) * conversion(axes[axis].attrs["units"], "m", where=axis)[0]
            for key, axis in keys.items()
            if key in mapping
        }
    except (KeyError, TypeError, ValueError):  # the axes are absent, or are no lengths
        return dict(mapping)
    believable = all(abs(metres) < 2 * np.pi * EARTH_RADIUS for metres in origin.values())
    return dict(mapping) | (origin if believable else {})


def _without_earth(mapping: Mapping[str, Any]) -> dict[str, Any]:
    names = ("reference_ellipsoid_name", "horizontal_datum_name", "geographic_crs_name")
    return {key: value for key, value in mapping.items() if key not in (*EARTH_KEYS, *names)}


def _from_grid_mapping(attrs: Mapping[str, Any], radius: float | None, path: str) -> str:
    stated = dict(attrs)
    if radius or not set(EARTH_KEYS) & set(stated):
        stated = _without_earth(stated) | {"earth_radius": radius or EARTH_RADIUS}
    # With no prime meridian given, pyproj searches its database for one, which is slow.
    stated.setdefault("longitude_of_prime_meridian", 0.0)
    try:
        return pyproj.CRS.from_cf(stated).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: its grid mapping cannot be read ({error}). "
            'State crs = "..." in a source catalog (--source).'
        ) from error
