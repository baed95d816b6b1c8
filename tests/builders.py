"""The one builder of synthetic test data, and ways to call the command line."""

import subprocess
import sys

import eccodes
import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from gridmos.cli import main

R, OMEGA, G, KNOT = 6371229.0, 7.292115e-5, 9.80665, 1852 / 3600
NAM = "grids/nam211_2007012400_f012_jpeg.grb2"
GFS = "grids/gfs_2p5_2011100800_f072_multifield.grb"
UNITS = {"height": "m", "pressure": "hPa", "temperature": "K"}
UNITS |= dict.fromkeys(("u", "v", "gust"), "m s-1")
IDENTITY = """units = "m s-1"
terms = [
    { predictor = "u@10m", u = 1 },
    { predictor = "v@10m", v = 1 },
    { predictor = "speed@10m", speed = 1 },
]
"""


def cli(*words):
    return main([str(word) for word in words])


def command(*words):
    return [sys.executable, "-m", "gridmos", *map(str, words)]


def run(*words, **options):
    """In a process of its own."""
    return subprocess.run(command(*words), capture_output=True, text=True, **options)


def lat_lon(fields, lat, lon, times=("2020-01-01",), leads=(0,)):
    """A dataset from {name: values that broadcast to (time, lead, lat, lon)}."""
    coords = {
        "init_time": pd.DatetimeIndex(times),
        "lead_time": pd.to_timedelta(list(leads), "h"),
        "lat": np.asarray(lat, float),
        "lon": np.asarray(lon, float),
    }
    shape = [len(axis) for axis in coords.values()]
    return xr.Dataset(
        {
            name: (list(coords), np.broadcast_to(values, shape).astype("f4"), attrs)
            for name, values in fields.items()
            for attrs in [{"units": UNITS[name.partition("@")[0]]}]
        },
        coords,
    )


def projected(crs, centre, spacing, shape, ascending=True):
    """An empty dataset on a projection, and its cells' longitudes and latitudes."""
    projection = pyproj.Proj(crs)
    x0, y0 = projection(*centre)
    x = x0 + spacing * (np.arange(shape[1]) - shape[1] // 2)
    y = (y0 + spacing * (np.arange(shape[0]) - shape[0] // 2))[:: 1 if ascending else -1]
    coords = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    coords |= {"time": np.datetime64("2020-01-01"), "crs": ((), 0, projection.crs.to_cf())}
    return xr.Dataset(coords=coords), *projection(*np.meshgrid(x, y), inverse=True)


def station_list(lon, lat, **more):
    ids = [f"S{k:03}" for k in range(len(lon))]
    return pd.DataFrame({"station": ids, "lat": lat, "lon": lon, **more})


def weather(days=3, leads=(0, 6), seed=0, start="2020-01-01", shape=(21, 31)):
    """Smooth random 10-m winds and heights over the central United States."""
    random = np.random.default_rng(seed)
    lat, lon = np.linspace(30, 50, shape[0]), np.linspace(-110, -80, shape[1])

    def field():
        a, b, c = random.normal(size=(3, days, len(leads), 1, 1))
        return 4 * a + 2 * b * np.sin(lat / 5)[:, None] + 2 * c * np.cos(lon / 7)

    fields = {"u@10m": field(), "v@10m": field(), "height@850": 1500 + 10 * field()}
    return lat_lon(fields, lat, lon, pd.date_range(start, periods=days), leads)


def network(count=30, seed=1):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(-108, -92, count), random.uniform(32, 42, count)
    return station_list(lon, lat, elev_m=random.uniform(0, 500, count))


def observe(table, factor=0.6, offset=0.0, noise=0.5, seed=2):
    """Reports that are `factor` x (u@10m + i v@10m) + `offset`, plus noise."""
    random = np.random.default_rng(seed)
    wind = factor * (table["u@10m"] + 1j * table["v@10m"]) + offset
    wind += noise * (random.normal(size=len(table)) + 1j * random.normal(size=len(table)))
    wind = np.asarray(wind)
    reports = {"station": table.station, "time": table.valid_time, "u": wind.real, "v": wind.imag}
    return pd.DataFrame(reports).drop_duplicates(["station", "time"])


def grib_fields(path):
    """Every field of a file as a message of its own, split by ecCodes itself."""
    eccodes.codes_grib_multi_support_on()
    try:
        with open(path, "rb") as file:
            found = []
            while handle := eccodes.codes_grib_new_from_file(file):
                found.append(eccodes.codes_get_message(handle))
                eccodes.codes_release(handle)
            eccodes.codes_grib_multi_support_reset_file(file)
            return found
    finally:
        eccodes.codes_grib_multi_support_off()


def grib_keys(message, *keys):
    handle = eccodes.codes_new_from_message(message)
    arrays = ("values", "latitudes", "longitudes")
    found = [
        (eccodes.codes_get_array if k in arrays else eccodes.codes_get)(handle, k) for k in keys
    ]
    eccodes.codes_release(handle)
    return found


def grib_with(message, values=None, **keys):
    """A copy of a message, or of one of ecCodes's samples, with other keys and values."""
    new = (
        eccodes.codes_grib_new_from_samples
        if isinstance(message, str)
        else eccodes.codes_new_from_message
    )
    handle = new(message)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    if values is not None:
        eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    result = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return result


def files_of(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def errors(forecasts, observations):
    """Vector RMSE and speed MAE."""
    keys = {"left_on": ["station", "valid_time"], "right_on": ["station", "time"]}
    both = forecasts.merge(observations, suffixes=("", "_obs"), **keys)
    squares = (both.u - both.u_obs) ** 2 + (both.v - both.v_obs) ** 2
    return squares.mean() ** 0.5, (both.speed - both.speed_obs).abs().mean()
