"""A grid as the keys of a GRIB2 grid definition.

GRIB2 places a projected grid by its first point and its spacing. So a false easting, or another
latitude of origin, changes nothing, and a scale factor is taken into the spacing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridmos.core.errors import InputError
from gridmos.geometry.grid import Grid, cf_mapping

Keys = dict[str, int]
Parameters = Mapping[str, Any]  # of a CF grid mapping
# Code table 3.2: the earths that have a number of their own, by their two semi-axes in metres
EARTHS = {
    (6367470.0, 6367470.0): 0,
    (6378137.0, 6356752.3141): 4,
    (6378137.0, 6356752.3142): 5,
    (6371229.0, 6371229.0): 6,
}
EARTH_RELATIVE = 0b110000  # both increments are given, and u and v point east and north
SOUTHWARD, NORTHWARD = 0, 64  # scanning modes


def grid_keys(grid: Grid, *, where: str) -> Keys:
    """In the order in which they must be set. `scanningMode` says how the rows then run."""
    mapping = cf_mapping(grid.crs)
    kind = mapping.get("grid_mapping_name")
    in_metres = grid.angular or grid.crs.axis_info[0].unit_conversion_factor == 1
    if kind not in _TEMPLATES or mapping.get("longitude_of_prime_meridian") or not in_metres:
        raise InputError(
            f"{where} is on a grid that GRIB2 cannot describe ({grid}). Export it as .nc or .tif, "
            "or forecast on another --grid."
        )
    template, describe = _TEMPLATES[kind]
    own = describe(grid, mapping)
    if kind == "latitude_longitude" and not grid.even:
        template, own = 40, own | {"N": _gaussian_number(grid, where)}
        del own["jDirectionIncrement"]
    return {"gridDefinitionTemplateNumber": template, **_earth(grid), **own}


def _earth(grid: Grid) -> Keys:
    shape = grid.crs.ellipsoid
    assert shape is not None
    major, minor = round(shape.semi_major_metre, 4), round(shape.semi_minor_metre, 4)
    if (major, minor) in EARTHS:
        return {"shapeOfTheEarth": EARTHS[major, minor]}
    sphere = major == minor
    keys = {"shapeOfTheEarth": 1 if sphere else 7}
    axes = {"EarthMajorAxis": major, "EarthMinorAxis": minor}
    for name, metres in ({"RadiusOfSphericalEarth": major} if sphere else axes).items():
        digits = 2 if metres % 1 else 0
        keys |= {f"scaleFactorOf{name}": digits, f"scaledValueOf{name}": round(metres * 10**digits)}
    return keys


def _latitude(degrees: float) -> int:
    return round(float(degrees) * 1e6)


def _longitude(degrees: float) -> int:
    return _latitude(degrees) % 360_000_000


def _point(which: str, longitude: float, latitude: float) -> Keys:
    return {
        f"latitudeOf{which}GridPoint": _latitude(latitude),
        f"longitudeOf{which}GridPoint": _longitude(longitude),
    }


def _corner(grid: Grid, which: str) -> Keys:
    """The first point is the south-west cell's centre, and the last the north-east's."""
    column, row = (0, -1) if which == "First" else (-1, 0)
    longitude, latitude = grid.to_lon_lat(grid.x[[column]], grid.y[[row]])
    return _point(which, longitude[0], latitude[0])


def _lat_lon(grid: Grid, _: Parameters) -> Keys:
    return {
        "Ni": grid.x.size,
        "Nj": grid.y.size,
        **_point("First", grid.x[0], grid.y[0]),
        **_point("Last", grid.x[-1], grid.y[-1]),
        "resolutionAndComponentFlags": EARTH_RELATIVE,
        "iDirectionIncrement": _latitude(grid.dx),
        "jDirectionIncrement": _latitude(-grid.dy),
        "scanningMode": SOUTHWARD,
    }


def _gaussian_number(grid: Grid, where: str) -> int:
    """The number of Gaussian latitudes between a pole and the equator."""
    from scipy.special import roots_legendre

    guess = round(90 / -grid.dy)
    for count in (guess, guess - 1, guess + 1):
        rows = np.rad2deg(np.arcsin(roots_legendre(2 * max(count, 1))[0]))[::-1]
        rows = rows[abs(rows - grid.y[0]).argmin() :][: grid.y.size]
        if rows.size == grid.y.size and np.allclose(rows, grid.y, rtol=0, atol=-grid.dy / 100):
            return count
    raise InputError(f"{where} has uneven latitudes that are not Gaussian. Select whole rows.")


def _rotated(grid: Grid, mapping: Parameters) -> Keys:
    """GRIB2 names the southern pole. A turn about it moves only the rotated longitudes."""
    turned = Grid(grid.definition, grid.x - mapping.get("north_pole_grid_longitude", 0), grid.y)
    return _lat_lon(turned, mapping) | {
        "latitudeOfSouthernPole": _latitude(-mapping["grid_north_pole_latitude"]),
        "longitudeOfSouthernPole": _longitude(mapping["grid_north_pole_longitude"] + 180),
    }


def _projected(grid: Grid, names: str, scale: float = 1.0) -> Keys:
    """`names` are the template's own for the counts and the spacings, which are in millimetres."""
    numbers = (grid.x.size, grid.y.size, grid.dx / scale * 1e3, -grid.dy / scale * 1e3)
    return {
        **dict(zip(names.split(), map(round, numbers), strict=True)),
        **_corner(grid, "First"),
        "resolutionAndComponentFlags": EARTH_RELATIVE,
        "scanningMode": NORTHWARD,
    }


def _scale_at(grid: Grid, longitude: float, latitude: float) -> float:
    return float(grid.projection.get_factors(longitude, latitude).parallel_scale)


def _cone(grid: Grid, mapping: Parameters) -> Keys:
    first, second = np.resize(mapping["standard_parallel"], 2)
    meridian = mapping["longitude_of_central_meridian"]
    return _projected(grid, "Nx Ny Dx Dy", _scale_at(grid, meridian, first)) | {
        "LaD": _latitude(first),
        "LoV": _longitude(meridian),
        "projectionCentreFlag": 128 * int(first + second < 0),
        "Latin1": _latitude(first),
        "Latin2": _latitude(second),
        "latitudeOfSouthernPole": _latitude(-90),
        "longitudeOfSouthernPole": 0,
    }


def _polar(grid: Grid, mapping: Parameters) -> Keys:
    true_at = mapping.get("standard_parallel") or mapping["latitude_of_projection_origin"]
    true_at = np.copysign(60, true_at) if abs(true_at) == 90 else true_at
    meridian = mapping["straight_vertical_longitude_from_pole"]
    return _projected(grid, "Nx Ny Dx Dy", _scale_at(grid, meridian, true_at)) | {
        "LaD": _latitude(true_at),
        "orientationOfTheGrid": _longitude(meridian),
        "projectionCentreFlag": 128 * int(true_at < 0),
    }


def _mercator(grid: Grid, mapping: Parameters) -> Keys:
    true_at = mapping.get("standard_parallel", 0)
    scale = _scale_at(grid, mapping["longitude_of_projection_origin"], true_at)
    own = {"LaD": _latitude(true_at), "orientationOfTheGrid": 0}
    return _projected(grid, "Ni Nj Di Dj", scale) | _corner(grid, "Last") | own


def _azimuthal(grid: Grid, mapping: Parameters) -> Keys:
    names = (
        "numberOfPointsAlongXAxis numberOfPointsAlongYAxis "
        "xDirectionGridLengthInMillimetres yDirectionGridLengthInMillimetres"
    )
    return _projected(grid, names) | {
        "standardParallelInMicrodegrees": _latitude(mapping["latitude_of_projection_origin"]),
        "centralLongitudeInMicrodegrees": _longitude(mapping["longitude_of_projection_origin"]),
    }


def _transverse(grid: Grid, mapping: Parameters) -> dict[str, Any]:
    """This template alone states projected coordinates, in centimetres."""
    metres = {
        "XR": mapping["false_easting"],
        "YR": mapping["false_northing"],
        "Di": grid.dx,
        "Dj": -grid.dy,
        "X1": grid.x[0],
        "Y1": grid.y[-1],
        "X2": grid.x[-1],
        "Y2": grid.y[0],
    }
    return {
        "Ni": grid.x.size,
        "Nj": grid.y.size,
        "latitudeOfReferencePoint": _latitude(mapping["latitude_of_projection_origin"]),
        "longitudeOfReferencePoint": _longitude(mapping["longitude_of_central_meridian"]),
        "resolutionAndComponentFlags": EARTH_RELATIVE,
        "scaleFactorAtReferencePoint": float(mapping["scale_factor_at_central_meridian"]),
        "scanningMode": NORTHWARD,
        **{name: round(float(value) * 100) for name, value in metres.items()},
    }


_TEMPLATES: dict[str | None, tuple[int, Callable[[Grid, Parameters], Keys]]] = {
    "latitude_longitude": (0, _lat_lon),
    "rotated_latitude_longitude": (1, _rotated),
    "mercator": (10, _mercator),
    "transverse_mercator": (12, _transverse),
    "polar_stereographic": (20, _polar),
    "lambert_conformal_conic": (30, _cone),
    "albers_conical_equal_area": (31, _cone),
    "lambert_azimuthal_equal_area": (140, _azimuthal),
}
