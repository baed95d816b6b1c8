"""Cubes with one marked cell, whose place is known in closed form."""

from types import SimpleNamespace

import numpy as np
import xarray as xr

from gridmos.stages.forecast import forecast

RADIUS = 6371229.0
ROWS, COLUMNS = 301, 531  # odd, and wide enough for a GeoTIFF overview
ROW, COLUMN = 70, 401  # of the marked cell, from the north-west
EQUATIONS = """
description = "The model's own wind"
units = "m s-1"
terms = [
    { predictor = "u@10m", u = 1 },
    { predictor = "v@10m", v = 1 },
    { predictor = "speed@10m", speed = 1 },
]
"""


def lambert():
    """A cone that touches the sphere at 30N, inverted in closed form."""
    x, y = 1e6 + 3000.0 * np.arange(COLUMNS), 1.5e6 - 3000.0 * np.arange(ROWS)
    apex = RADIUS * np.sqrt(3)
    ratio = np.hypot(x[COLUMN], apex - y[ROW]) / apex
    lon = -95 + 2 * np.rad2deg(np.arctan2(x[COLUMN], apex - y[ROW]))
    lat = 2 * np.rad2deg(np.arctan(np.sqrt(3) / ratio**2)) - 90
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 30.0,
        "latitude_of_projection_origin": 30.0,
        "longitude_of_central_meridian": -95.0,
        "earth_radius": RADIUS,
    }
    axes = {
        name: (name, values, {"standard_name": f"projection_{name}_coordinate", "units": "m"})
        for name, values in (("y", y), ("x", x))
    }
    return axes, {"crs": ((), 0, mapping)}, lon, lat


def lat_lon():
    """Longitudes are given from 0 to 360."""
    axes = {
        "lat": ("lat", 50 - 0.03125 * np.arange(ROWS), {"units": "degrees_north"}),
        "lon": ("lon", 250 + 0.03125 * np.arange(COLUMNS), {"units": "degrees_east"}),
    }
    return axes, {}, -110 + 0.03125 * COLUMN, 50 - 0.03125 * ROW


def marked_cube(grid, folder, **options):
    """A cube of 5 m/s winds from 323 and 37 degrees in alternate columns.

    One cell has 85 m/s, the north-west corner is missing, and the second lead is twice as fast.
    """
    axes, mapping, lon, lat = grid()
    u, v = np.tile(np.resize([3.0, -3.0], COLUMNS), (ROWS, 1)), np.full((ROWS, COLUMNS), -4.0)
    for part in (u, v):
        part[ROW, COLUMN] *= 17
        part[:9, :9] = np.nan
    times = {
        "time": [np.datetime64("2024-01-01", "ns")],
        "step": np.array([6, 12], "timedelta64[h]").astype("timedelta64[ns]"),
    }
    attrs = {"units": "m s-1"} | ({"grid_mapping": "crs"} if mapping else {})
    winds = {
        name: ((*times, *axes), np.float32([[part, 2 * part]]), attrs | {"standard_name": standard})
        for name, part, standard in (("u10", u, "eastward_wind"), ("v10", v, "northward_wind"))
    }
    (folder / "own.toml").write_text(EQUATIONS)
    path = folder / "cube.zarr"
    source = xr.Dataset(winds | mapping, times | axes)
    cube = forecast(source, equations=folder / "own.toml", out=path, overviews=2, **options)
    return SimpleNamespace(path=path, cube=cube, lon=lon, lat=lat, cell=(ROW, COLUMN))
