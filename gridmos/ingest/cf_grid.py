"""The horizontal grid of a NetCDF or Zarr variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.units import conversion
from gridmos.geometry.grid import EARTH_RADIUS, Grid, check_size
from gridmos.geometry.layout import Layout, layout_of
from gridmos.ingest.sources import Source

# axis -> its names and standard names, and its units
AXES = {
    "latitude": ({"lat", "latitude", "lat_0"}, {"degrees_north", "degree_north", "degrees_n"}),
    "longitude": ({"lon", "longitude", "lon_0"}, {"degrees_east", "degree_east", "degrees_e"}),
    "y": ({"y", "projection_y_coordinate"}, set()),
    "x": ({"x", "projection_x_coordinate"}, set()),
}


def horizontal(
    dataset: xr.Dataset, variable: xr.Variable
) -> tuple[tuple[str, str], dict[str, xr.Variable]] | None:
    """A variable's (row, column) dimensions and its coordinates by axis, if it is a map."""
    found = {}
    for name, candidate in dataset.variables.items():
        labels = {str(name).lower(), str(candidate.attrs.get("standard_name"))}
        units = str(candidate.attrs.get("units")).lower()
        for axis, (names, unit_names) in AXES.items():
            named = labels & names or units in unit_names
            if named and candidate.ndim in (1, 2) and set(candidate.dims) <= set(variable.dims):
                found[axis] = candidate
    for down, across in (("latitude", "longitude"), ("y", "x")):
        if down in found and across in found and found[down].ndim == found[across].ndim == 1:
            dims = str(found[down].dims[0]), str(found[across].dims[0])
            return (dims, found) if dims[0] != dims[1] else None
    if "latitude" in found and "longitude" in found and found["latitude"].ndim == 2:
        return (str(found["latitude"].dims[0]), str(found["latitude"].dims[1])), found
    return None


def cf_layout(dataset: xr.Dataset, variable: xr.Variable, source: Source, path: str) -> Layout:
    found = horizontal(dataset, variable)
    assert found is not None
    dims, axes = found
    check_size(variable.sizes[dims[0]], variable.sizes[dims[1]], where=path)
    crs = _stated_crs(dataset, variable, source, path)
    sphere = f"+proj=longlat +R={source.earth_radius or EARTH_RADIUS}"
    if "latitude" in axes and "longitude" in axes and axes["latitude"].ndim == 1:
        definition = crs.to_wkt() if crs and crs.is_geographic else sphere
        return layout_of(definition, axes["longitude"].values, axes["latitude"].values, where=path)
    if crs is not None and crs.is_derived and crs.is_geographic:
        raise InputError(f"{path} is on a rotated-pole grid. Regrid it first, with cdo remapbil.")
    if crs is not None and "x" in axes and "y" in axes and _has_units(axes["x"], crs):
        x, y = (_in_crs_units(axes[axis], crs, f"{path}: '{axis}'") for axis in "xy")
        return layout_of(crs.to_wkt(), x, y, where=path)
    if "latitude" not in axes or "longitude" not in axes:
        raise InputError(
            f"{path} has x and y, but no map projection or no units for them. "
            'State crs = "..." in a source catalog (--source), and give x and y units.'
        )
    lon, lat = (axes[axis].transpose(*dims).values for axis in ("longitude", "latitude"))
    return layout_from_points(crs.to_wkt() if crs else sphere, lon, lat, path)


def first_layout(dataset: xr.Dataset, path: str) -> Layout:
    """The layout of a dataset's first map, or of its bare coordinates."""
    bare = xr.Variable(tuple(dataset.sizes), np.broadcast_to(0, tuple(dataset.sizes.values())))
    for variable in [*(array.variable for array in dataset.data_vars.values()), bare]:
        if horizontal(dataset, variable):
            return cf_layout(dataset, variable, Source(), path)
    raise InputError(f"{path} has no latitude and longitude, or x and y. Give a gridded file.")


def layout_from_points(definition: str, longitude: Array, latitude: Array, path: str) -> Layout:
    """The regular grid on a known projection that two-dimensional coordinates lie on."""
    crs = pyproj.CRS(definition)
    project = Grid(definition, longitude[0], latitude[:, 0]).from_lon_lat
    lon, lat = np.asarray(longitude, float), np.asarray(latitude, float)
    x, along = project(lon[[0, -1]], lat[[0, -1]])
    down, y = project(lon[:, [0, -1]], lat[:, [0, -1]])
    slack = 0.05 * np.abs(np.diff(y[:, 0])).mean()
    if max(np.ptp(along, axis=1).max(), np.ptp(down, axis=0).max()) > slack:
        raise InputError(
            f"{path}: its latitudes and longitudes are not a regular grid on {crs.to_string():.70}."
            ' State the right crs = "..." or earth_radius in a source catalog (--source).'
        )
    x, y = x.mean(axis=0), y.mean(axis=1)
    if not crs.is_geographic:  # float32 degrees are noisy by a metre or so
        x, y = (np.polyval(np.polyfit(np.arange(v.size), v, 1), np.arange(v.size)) for v in (x, y))
    return layout_of(definition, x, y, where=path)


def _has_units(axis: xr.Variable, crs: pyproj.CRS) -> bool:
    """Bare x and y may be mere cell numbers."""
    return "units" in axis.attrs or crs.is_geographic or np.abs(np.diff(axis.values)).min() > 200


def _in_crs_units(axis: xr.Variable, crs: pyproj.CRS, where: str) -> Array:
    if crs.is_geographic:
        return axis.values
    if crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{where} is on a projection that is not in metres. Reproject it.")
    metres = conversion(axis.attrs.get("units", "m"), "m", where=where)[0]
    return np.asarray(axis.values.astype(float) * metres)


def _stated_crs(
    dataset: xr.Dataset, variable: xr.Variable, source: Source, path: str
) -> pyproj.CRS | None:
    if source.crs:
        return pyproj.CRS(source.crs)
    name = variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping")
    mappings = [dataset[name].attrs] if name in dataset.variables else []
    mappings += [v.attrs for v in dataset.variables.values() if "grid_mapping_name" in v.attrs]
    if mappings:
        return _from_grid_mapping(mappings[0], source.earth_radius, path)
    if "GRIB_gridType" in variable.attrs:
        from gridmos.ingest.grib.grids import crs_of

        keys = variable.attrs
        return pyproj.CRS(crs_of(lambda key: keys.get(f"GRIB_{key}"), path, source.earth_radius))
    return None


def _from_grid_mapping(attrs: Mapping[str, Any], radius: float | None, path: str) -> pyproj.CRS:
    earth = ("earth_radius", "semi_major_axis", "semi_minor_axis", "inverse_flattening")
    stated = dict(attrs)
    if radius or not {*earth, "crs_wkt", "spatial_ref"} & set(stated):
        left_out = (*earth, "crs_wkt", "spatial_ref", "reference_ellipsoid_name")
        stated = {key: value for key, value in stated.items() if key not in left_out}
        stated["earth_radius"] = radius or EARTH_RADIUS
    # With no prime meridian given, pyproj searches its database for one, which is slow.
    stated.setdefault("longitude_of_prime_meridian", 0.0)
    try:
        return pyproj.CRS.from_cf(stated)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"{path}: its grid mapping cannot be read ({error}). "
            'State crs = "..." in a source catalog (--source).'
        ) from error
