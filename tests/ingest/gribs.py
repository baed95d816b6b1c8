"""GRIB messages written with ecCodes."""

import numpy as np

import gridmos
from tests.builders import grib_keys, grib_with

CELLS = 16 * 31  # of ecCodes's samples
NAM_GRID = {"gridType": "lambert", "shapeOfTheEarth": 6, "Nx": 93, "Ny": 65, "jScansPositively": 1}
NAM_GRID |= {"latitudeOfFirstGridPointInDegrees": 12.19, "LoVInDegrees": 265}
NAM_GRID |= {"longitudeOfFirstGridPointInDegrees": 226.541, "resolutionAndComponentFlags": 56}
NAM_GRID |= dict.fromkeys(("DxInMetres", "DyInMetres"), 81271)
NAM_GRID |= dict.fromkeys(("Latin1InDegrees", "Latin2InDegrees", "LaDInDegrees"), 25)
NAM_CRS = "+proj=lcc +lat_1=25 +lat_2=25 +lat_0=25 +lon_0=-95 +R=6371229"


def constant(value, edition=2, **keys):
    """A field with one value, on a small lat/lon grid."""
    return grib_with(f"regular_ll_sfc_grib{edition}", np.full(CELLS, value), **keys)


def on_lambert(name, level, function, kind="isobaricInhPa"):
    """`function(lon, lat)` on NAM's 81-km grid, with winds marked as along the grid."""
    keys = {"centre": 7, **NAM_GRID, "typeOfLevel": kind, "level": level, "shortName": name}
    blank = grib_with("regular_ll_pl_grib2", np.zeros(93 * 65), **keys)
    lon, lat = grib_keys(blank, "longitudes", "latitudes")
    return grib_with(blank, function(lon, lat) + 0 * lon, bitsPerValue=20)


def fields_of(tmp_path, *messages, **options):
    (tmp_path / "a").write_bytes(b"".join(messages))
    return gridmos.open_fields(tmp_path / "a", **options)


def catalog(tmp_path, text):
    (tmp_path / "source.toml").write_text(text)
    return tmp_path / "source.toml"


def first_values(fields):
    return {name: round(float(array.values.flat[0]), 3) for name, array in fields.items()}
