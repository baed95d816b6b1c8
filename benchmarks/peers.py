"""What a user would write without gridmos: `python -m benchmarks.peers NAME FOLDER OUT`.

Each function imports what it uses, so that a process pays for no more than that.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.equation import (
    COEFFICIENTS,
    EXTRACTED,
    FIELDS,
    TERMS,
    pooled_sample,
    station_samples,
)
from gridmos.runtime.process import tune

OUTPUTS = ("u", "v", "speed")
HRRR = "+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R=6371229"
NBM = "+proj=lcc +lat_1=25 +lat_2=25 +lat_0=25 +lon_0=-95 +R=6371200"
CONUS = {"latitude": slice(60, 16), "longitude": slice(218, 304)}
FIVE_POINT = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]]) / 5
CODEC = ("lz4", 5, 1)  # Blosc as in a gridmos cube, which `cubes_agree` checks
TIMED_STATIONS, TIMED_CANDIDATES, TIMED_ROWS = 20, 2, 40


def geometry(x, y, crs):
    """MetPy's grid arguments, computed once."""
    import pyproj
    from metpy.units import units

    across, down = np.meshgrid(x, y)
    if crs is None:
        lon, lat, metres, turn = across, down, 6371229 * np.pi / 180, None
        scales = 1 / np.cos(np.deg2rad(lat)), np.ones_like(lat)
    else:
        lon, lat = pyproj.Proj(crs)(across, down, inverse=True)
        factors, metres = pyproj.Proj(crs).get_factors(lon, lat), 1
        scales = factors.parallel_scale, factors.meridional_scale
        turn = np.exp(-1j * np.deg2rad(factors.meridian_convergence)).astype("c8")
    steps = {"dx": np.diff(x) * metres * units.m, "dy": np.diff(y) * metres * units.m}
    arguments = steps | dict(zip(("parallel_scale", "meridional_scale"), scales, strict=True))
    middle = len(y) // 2, len(x) // 2
    km = [
        abs(steps[d][0].m) / 1e3 / s[middle]
        for d, s in zip(("dy", "dx"), scales[::-1], strict=True)
    ]
    return {
        "metpy": arguments,
        "lat": lat * units.deg,
        "lon": (lon + 180) % 360 - 180,
        "turn": turn,
        "km": km,
    }


def smoothed(values, spacing_km, km=100):
    from scipy.ndimage import convolve1d

    for axis, cell in enumerate(spacing_km):
        reach = int(km / cell / 2 + 1)
        box = np.clip(km / cell / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        values = convolve1d(values, np.convolve(box, box) / box.sum() ** 2, axis)
    return values


def predictors(maps, grid, names):
    """Each named predictor of one time, by MetPy."""
    import metpy.calc as calc
    from metpy.units import units

    @cache
    def wind(geostrophic, level, smooth):
        if geostrophic:
            z = maps[f"height@{level}"]
            z = (smoothed(z, grid["km"]) if smooth else z) * units.m
            u, v = (
                part.m for part in calc.geostrophic_wind(z, latitude=grid["lat"], **grid["metpy"])
            )
        else:
            u, v = maps[f"u@{level}"], maps[f"v@{level}"]
        if grid["turn"] is not None:
            c, s = grid["turn"].real, grid["turn"].imag
            u, v = c * u - s * v, s * u + c * v
        return {"u": u, "v": v}

    @cache
    def plain(name, smooth):
        quantity, _, level = name.partition("@")
        part = quantity.removeprefix("geostrophic_")
        if part in OUTPUTS:
            both = wind(part != quantity, level, smooth)
            return np.hypot(both["u"], both["v"]) if part == "speed" else both[part]
        if quantity == "vorticity":
            u, v = (maps[f"{one}@{level}"] * units("m/s") for one in "uv")
            return 1e5 * calc.vorticity(u, v, **grid["metpy"]).m
        return grid["lon"] if name == "longitude" else maps[name]

    for name in names:
        values = plain(name.partition(":")[0], "smooth100km" in name)
        yield calc.smooth_window(values, FIVE_POINT) if "smooth5" in name else values


def equation(dataset, grid, dims):
    """The three sums, lazily, one lead to a task."""
    import xarray as xr

    def one_lead(*arrays):
        maps = {name: array[0] for name, array in zip(FIELDS, arrays, strict=True)}
        total = np.empty((3, *arrays[0].shape), "f4")
        total[:] = COEFFICIENTS[0, :, None, None, None]
        for row, values in zip(
            COEFFICIENTS[1:].astype("f4"), predictors(maps, grid, TERMS), strict=True
        ):
            total += row[:, None, None, None] * np.asarray(values, "f4")
        return tuple(total)

    sums = xr.apply_ufunc(
        one_lead,
        *(dataset[name] for name in FIELDS),
        input_core_dims=[dims] * len(FIELDS),
        output_core_dims=[dims] * 3,
        dask="parallelized",
        output_dtypes=["f4"] * 3,
    )
    return xr.Dataset(dict(zip(OUTPUTS, sums, strict=True)))


def store(cube, out):
    import numcodecs

    cube = cube.drop_encoding().drop_attrs()
    encoding = {name: {"compressors": numcodecs.Blosc(*CODEC)} for name in cube.data_vars}
    cube.to_zarr(out, zarr_format=2, encoding=encoding)


def finish(cube, out):
    cube = (cube.assign(speed=cube.speed.clip(0)) * 64).round() / 64
    direction = (np.rad2deg(np.arctan2(cube.u, cube.v)) + 180) % 360
    store(cube.assign(direction=(direction * 8).round() / 8), out)


def on_hrrr(dataset, folder, out):
    import xarray as xr

    bias = xr.load_dataset(folder / "bias.nc")
    cube = equation(dataset, geometry(bias.x.values, bias.y.values, HRRR), ["y", "x"])
    cube["speed"] = cube.speed.clip(0)
    finish(cube.assign({name: cube[name] - bias[f"{name}_bias"].variable for name in OUTPUTS}), out)


def hrrr(folder, out):
    import xarray as xr

    on_hrrr(xr.open_zarr(folder / "hrrr.zarr"), folder, out)


def grib(folder, out):
    import xarray as xr

    files = sorted((folder / "grib").iterdir())
    short = {"height": "gh", "u": "u", "v": "v", "temperature": "t", "humidity": "r"}
    options = {
        "engine": "cfgrib",
        "chunks": {"isobaricInhPa": 1},
        "indexpath": f"{out}.{{short_hash}}.idx",
    }
    maps = {}
    for quantity, name in short.items():
        leads = [
            xr.open_dataset(
                file,
                filter_by_keys={"shortName": name},
                drop_variables=["latitude", "longitude"],
                **options | {"indexpath": f"{out}.{file.name}.{{short_hash}}.idx"},
            )[name]
            for file in files
        ]
        stack = xr.concat(leads, "step", coords="minimal", compat="override")
        for field in (field for field in FIELDS if field.startswith(f"{quantity}@")):
            level = {"isobaricInhPa": float(field.partition("@")[2])}
            one = stack.sel(level) if "isobaricInhPa" in stack.dims else stack
            maps[field] = one.reset_coords(drop=True).isel(y=slice(None, None, -1))
    on_hrrr(xr.Dataset(maps), folder, out)


def floor(folder, out):
    """Read the ten fields and write four real output maps, with xarray and Dask. No arithmetic."""
    tune()  # the allocator's settings that gridmos has, so that they do not flatter it
    import xarray as xr

    dataset, maps = xr.open_zarr(folder / "hrrr.zarr"), np.load(folder / "one-lead.npy")
    four = xr.apply_ufunc(
        lambda *arrays: tuple(maps[:, None]),
        *(dataset[name] for name in FIELDS),
        input_core_dims=[["y", "x"]] * len(FIELDS),
        output_core_dims=[["y", "x"]] * 4,
        dask="parallelized",
        output_dtypes=["f4"] * 4,
    )
    store(xr.Dataset(dict(zip((*OUTPUTS, "direction"), four, strict=True))), out)


def bare_floor(folder, out, leads=48, threads=2):
    """The same with nothing but the codec and threads: no metadata, and almost no imports."""
    tune()
    from concurrent.futures import ThreadPoolExecutor

    import numcodecs

    codec, maps = numcodecs.Blosc(*CODEC), np.load(folder / "one-lead.npy")

    def copy(lead):
        for name in FIELDS:
            codec.decode((folder / "hrrr480.zarr" / name / f"{lead}.0.0").read_bytes())
        for number, values in enumerate(maps):
            (out / f"{number}.{lead}").write_bytes(codec.encode(values))

    out.mkdir()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(copy, range(leads)))


def nbm_points():
    import pyproj

    x, y = pyproj.Proj(NBM)(233.7234, 19.229)
    x, y = x + 2539.703 * np.arange(2345), y + 2539.703 * np.arange(1597)[::-1]
    return pyproj.Proj(NBM)(*np.meshgrid(x, y), inverse=True)


def gfs(folder, out):
    import xarray as xr

    dataset = xr.open_zarr(folder / "gfs.zarr").sel(CONUS)
    grid = geometry(dataset.longitude.values, dataset.latitude.values, None)
    lon, lat = (xr.Variable(("y", "x"), values) for values in nbm_points())
    cube = equation(dataset, grid, ["latitude", "longitude"]).interp(
        longitude=lon % 360, latitude=lat
    )
    finish(cube.astype("f4").reset_coords(drop=True), out)


def extract(folder, out):
    import dask
    import pandas as pd
    import xarray as xr

    stations = pd.read_csv(folder / "us.csv")
    dataset = xr.open_zarr(folder / "gfs200.zarr").sel(CONUS)
    dataset["longitude"] = (dataset.longitude + 180) % 360 - 180
    axes = {name: dataset[name].values for name in ("latitude", "longitude")}
    grid = geometry(axes["longitude"], axes["latitude"], None)
    at = {name: xr.Variable("station", stations[name[:3]]) for name in axes}

    @dask.delayed
    def one_time(*arrays):
        values = predictors(dict(zip(FIELDS, arrays, strict=True)), grid, EXTRACTED)
        maps = xr.Dataset(
            {n: (list(axes), np.asarray(v, float)) for n, v in zip(EXTRACTED, values, strict=True)},
            axes,
        )
        return maps.interp(at).astype("f4").to_dataframe()[EXTRACTED]

    blocks = [dataset[name].data.to_delayed().ravel() for name in FIELDS]
    tables = dask.compute(*(one_time(*(b[0] for b in maps)) for maps in zip(*blocks, strict=True)))
    pd.concat(tables).to_parquet(out)


def standardised(table):
    x, y = table[:, :100].astype(float), table[:, 100:].astype(float)
    return x, (y - y.mean(axis=0)) / y.std(axis=0)


def stepwise(table, terms):
    """Forward selection that refits by least squares for every candidate."""
    chosen, (x, y) = [], standardised(table)

    def left(candidate):
        design = np.c_[np.ones(len(x)), x[:, [*chosen, candidate]]]
        return np.linalg.lstsq(design, y, rcond=None)[1].sum()

    while len(chosen) < terms:
        chosen.append(min((c for c in range(100) if c not in chosen), key=left))
    return chosen


def screen(folder, out):
    """A part: two of the candidates at each of the 20 steps. It saves the time of the whole."""
    from time import perf_counter

    (x, y), whole = standardised(pooled_sample(folder)), 0
    for step in range(20):
        start = perf_counter()
        for candidate in range(step, step + TIMED_CANDIDATES):
            np.linalg.lstsq(np.c_[np.ones(len(x)), x[:, [*range(step), candidate]]], y, rcond=None)
        whole += (perf_counter() - start) * (100 - step) / TIMED_CANDIDATES
    np.savez(out, whole=whole)


def single_stations(folder, out):
    """A part: 20 of the 2,000 stations, of 1,000 cases each."""
    from time import perf_counter

    start = perf_counter()
    chosen = [stepwise(table, 12) for table in station_samples(folder)[:TIMED_STATIONS]]
    np.savez(out, chosen=chosen, whole=(perf_counter() - start) * 2000 / TIMED_STATIONS)


def analysis(folder, out):
    """A part: every 40th row of the grid. gridpp uses the 50 nearest stations and all cores."""
    from time import perf_counter

    import gridpp
    import pandas as pd

    stations, (lon, lat) = pd.read_csv(folder / "us.csv"), nbm_points()
    start = perf_counter()
    rows = slice(None, None, TIMED_ROWS)
    grid, points = gridpp.Grid(lat[rows], lon[rows]), gridpp.Points(stations.lat, stations.lon)
    structure, zeros = gridpp.BarnesStructure(120_000), np.zeros(len(stations))
    gridpp.set_omp_threads(2)
    fields = [
        gridpp.optimal_interpolation(
            grid, 0 * lon[rows], points, values, zeros + 0.5, zeros, structure, 50
        )
        for values in station_values(stations)
    ]
    np.savez(out, fields=fields, whole=(perf_counter() - start) * len(lon) / len(lon[rows]))


def station_values(stations):
    lon, lat = stations.lon.to_numpy(), stations.lat.to_numpy()
    return np.array([np.sin(lon / 4), np.cos(lat / 3), np.sin((lon + lat) / 5)])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, folder, out, *numbers = sys.argv[1:]
    globals()[name](Path(folder), Path(out), *map(int, numbers))
