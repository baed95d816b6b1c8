"""The checks on what comes in, and the attributes of what goes out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from gridmos.core import limits
from gridmos.core.errors import InputError
from gridmos.ingest.cf_meaning import GRID_NAMES

TRUE_NORTH = {"relative_to": "true north"}  # marks the winds that need no more turning
_RELATIVE_KEY = "GRIB_uvRelativeToGrid"
# The attributes that say where an array lies: CF's, and those of ecCodes's keys that cfgrib copies
_PLACING = re.compile(
    r"grid_mapping|GRIB_(grid\w+|N[xyij]?|numberOfPoints|\w+In(Degrees|Metres)|\w+Scans\w+"
    r"|\w+Consecutive|radius|earthIsOblate|shapeOfTheEarth|southPoleOnProjectionPlane)"
)
# Those of the values as they were stored, which a calculation makes untrue
_STORED = ("valid_range", "valid_min", "valid_max", "actual_range", "coordinates")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")


def checked(array: Any, name: str) -> xr.DataArray:
    """Plain numbers, with any packing undone and any of MetPy's units back in the attributes."""
    if not isinstance(array, xr.DataArray):
        hint = " Pick one of its variables." * isinstance(array, xr.Dataset)
        raise InputError(f"{name} must be a DataArray, not a {type(array).__name__}.{hint}")
    return _plain(array, name)


def _plain(array: xr.DataArray, name: str) -> xr.DataArray:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype}. Give numbers.")
    if hasattr(data := array.data, "magnitude"):
        array = array.copy(data=data.magnitude).assign_attrs(units=format(data.units, "~"))
    if any(key in array.attrs for key in _PACKING):
        decoded = xr.decode_cf(xr.Dataset({"values": array.variable}), decode_timedelta=False)
        array = xr.DataArray(decoded["values"].variable, array.coords, name=array.name)
    return array


def components(u: Any, v: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """u and v at the same points, in the same order."""
    u, v = checked(u, "u"), checked(v, "v")
    try:
        xr.align(u, v, join="exact", copy=False)
        return u, v.transpose(*u.dims)
    except ValueError as error:
        raise InputError(
            f"u, on {dict(u.sizes)}, and v, on {dict(v.sizes)}, are not at the same points. "
            "Select the same times and levels, and bring staggered winds to one grid."
        ) from error


def smoothing(km: float, keyword: str) -> float:
    if not 0 <= km <= limits.SMOOTHING_KM:
        raise InputError(f"{keyword}={km} is not a length from 0 to {limits.SMOOTHING_KM:g} km.")
    return float(km)


def says_along_grid(attrs: Mapping[Any, Any]) -> bool:
    """Whether it is a wind component that is marked as lying along a projection's axes."""
    if attrs.get("GRIB_gridType") in ("regular_ll", "regular_gg"):
        return False
    if attrs.get("standard_name") in GRID_NAMES:
        return True
    component = re.fullmatch(r"\d*[uv]", str(attrs.get("GRIB_shortName", "u")))
    return bool(component and attrs.get(_RELATIVE_KEY))


def kept(array: xr.DataArray, *, moved: bool = False) -> dict[Any, Any]:
    """Its attributes that still hold for the same quantity, on the same grid or `moved` off it."""
    own = {key: value for key, value in array.attrs.items() if key not in _STORED}
    return {k: v for k, v in own.items() if not (moved and _PLACING.fullmatch(str(k)))}


def like(array: xr.DataArray, values: xr.Variable, name: Any, **attrs: Any) -> xr.DataArray:
    """A result on the coordinates of `array`, with the attributes that place it."""
    placing = {key: value for key, value in array.attrs.items() if _PLACING.fullmatch(str(key))}
    result = xr.DataArray(values, array.coords, name=name, attrs=placing | attrs)
    result.encoding = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
    return result


def turned(array: xr.DataArray, way: str) -> dict[Any, Any]:
    """The attributes of a wind component, once it points "east" or "north"."""
    said = {"standard_name": f"{way}ward_wind", "long_name": f"{way}ward wind", **TRUE_NORTH}
    from_grib = "GRIB_gridType" in array.attrs or _RELATIVE_KEY in array.attrs
    return kept(array) | said | ({_RELATIVE_KEY: 0} if from_grib else {})
