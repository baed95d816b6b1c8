"""Benchmark inputs. The values are simulated, and carry the texture of a real HRRR field so that
they are as hard to compress as real ones."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import airportsdata
import dask.array
import eccodes
import numcodecs
import numpy as np
import pandas as pd
import xarray as xr

import gridmos
from benchmarks.equation import COEFFICIENTS, FIELDS, TERMS
from benchmarks.scoring import DATA
from gridmos.cube.layout import map_coordinates
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.ingest.targets import target_grid

HRRR_SAMPLE = DATA / "grids" / "hrrr_u10_2023072206_f01.grib2"
# quantity -> (GRIB name, units, standard name, the texture's weight, the waves' weight)
KINDS = {
    "height": ("gh", "m", "geopotential_height", 0.3, 80),
    "u": ("u", "m s-1", "x_wind", 1, 8),
    "v": ("v", "m s-1", "y_wind", 1, 8),
    "temperature": ("t", "K", "air_temperature", 0.5, 8),
    "humidity": ("r", "%", "relative_humidity", 2, 20),
}
MEANS = {"height@1000": 100, "height@850": 1500, "temperature@850": 280, "humidity@850": 55}


def field(texture, name, step):
    """One map, north up."""
    ny, nx = texture.shape
    number = FIELDS.index(name)
    *_, fine, broad = KINDS[name.partition("@")[0]]
    waves = np.outer(
        np.sin(np.linspace(0, 9, ny) + number), np.cos(np.linspace(0, 4 * np.pi, nx) + step / 8)
    )
    rolled = np.roll(texture, (31 * number, 17 * step + 101 * number), (0, 1))
    return (MEANS.get(name, 0) + broad * waves + fine * rolled).astype("f4")


def write_zarr(path, grid, texture, times, axis):
    dataset = xr.Dataset(coords=map_coordinates(grid) | times)
    count = dataset.sizes[axis]
    for name in FIELDS:
        _, units, standard_name, *_ = KINDS[name.partition("@")[0]]
        maps = dask.array.map_blocks(
            lambda block_id=None, name=name: field(texture, name, block_id[0])[None],
            chunks=((1,) * count, *zip(grid.shape)),
            dtype="f4",
            name=f"{name}-{path}",
        )
        attrs = {"units": units, "standard_name": standard_name, "grid_mapping": "spatial_ref"}
        dataset[name] = (axis, *grid.dims), maps, attrs
    encoding = {name: {"compressors": numcodecs.Blosc("lz4", 5, 1)} for name in FIELDS}
    dataset.to_zarr(path, zarr_format=2, encoding=encoding)


def ten_times(source, path):
    """The same leads ten times over, as hard links."""
    short = xr.open_zarr(source, decode_timedelta=False)
    count = short.sizes["lead_time"]
    long = xr.concat([short] * 10, "lead_time", data_vars="minimal")
    long["lead_time"] = "lead_time", np.arange(10 * count), {"units": "hours"}
    long.to_zarr(path, zarr_format=2, compute=False)
    for name in FIELDS:
        for k in range(10 * count):
            os.link(source / name / f"{k % count}.0.0", path / name / f"{k}.0.0")


def write_grib(folder, texture):
    folder.mkdir()
    handle = eccodes.codes_new_from_message(HRRR_SAMPLE.read_bytes())
    eccodes.codes_set(handle, "packingType", "grid_complex_spatial_differencing")  # as NCEP's own
    for lead in range(12):
        with (folder / f"f{lead:02}.grib2").open("wb") as file:
            for name in FIELDS:
                quantity, _, level = name.partition("@")
                one = eccodes.codes_clone(handle)
                keys = {"typeOfLevel": "isobaricInhPa", "level": int(level), "forecastTime": lead}
                for key, value in (keys | {"shortName": KINDS[quantity][0]}).items():
                    eccodes.codes_set(one, key, value)
                eccodes.codes_set(one, "bitsPerValue", 16 if quantity == "height" else 12)
                eccodes.codes_set_values(
                    one, field(texture, name, lead)[::-1].astype(float).ravel()
                )
                eccodes.codes_write(one, file)
                eccodes.codes_release(one)


def write_bias(path, grid):
    waves = np.outer(*(np.sin(np.linspace(0, 20, size)) for size in grid.shape)).astype("f4")
    maps = {
        f"{name}_bias": (grid.dims, waves * k, {"units": "m s-1"})
        for name, k in (("u", 1), ("v", -0.5), ("speed", 0.3))
    }
    xr.Dataset(maps, map_coordinates(grid)).to_netcdf(path)


def write_stations(folder):
    table = pd.DataFrame(airportsdata.load().values()).rename(columns={"icao": "station"})
    table = table.assign(elev_m=table.elevation * 0.3048)
    conus = table.query("country == 'US' and 25 < lat < 49 and -125 < lon < -67")
    chosen = conus.sample(2000, random_state=0)[["station", "lat", "lon", "elev_m"]]
    chosen.to_csv(folder / "us.csv", index=False)


def write_training(folder):
    """Three years of the French pairs, and the same repeated to thirty."""
    pairs, days = DATA / "pairs" / "france", 1096
    fields = (
        gridmos.open_fields(pairs, period="2000-01-01/2002-12-31").drop_vars("valid_time").load()
    )
    reports = gridmos.read_observations(pairs / "obs.csv.gz").query("time < '2003'")
    for times in (1, 10):
        shifts = [np.timedelta64(days * k, "D") for k in range(times)]
        copies = [fields.assign_coords(init_time=fields.init_time + shift) for shift in shifts]
        xr.concat(copies, "init_time").to_netcdf(folder / f"archive{times}.nc")
        rows = pd.concat(reports.assign(time=reports.time + shift) for shift in shifts)
        rows.to_parquet(folder / f"reports{times}.parquet", index=False)
    shutil.copy(pairs / "stations.csv", folder / "france.csv")


def write_conus(folder):
    """The archives that the tool beside the sample data simulates."""
    folder.mkdir()
    for days in ("36", "360"):
        subprocess.check_call(
            [sys.executable, DATA.parent / "tools" / "conus_archive.py", days], cwd=folder
        )


def write_samples(path):
    """At each of 2,000 stations, 100 correlated candidates and three predictands that depend on
    25 of them."""
    random, slopes = np.random.default_rng(0), np.zeros((100, 3), np.float32)
    slopes[::4] = random.normal(size=(25, 3))
    samples = random.standard_normal((2000, 1000, 103), np.float32)
    for table in samples:
        table[:, 1:100] += 0.5 * table[:, :99]
        table[:, 100:] = table[:, :100] @ slopes + 3 * table[:, 100:]
    np.save(path, samples)


def prepare(folder):
    if (folder / "ready").exists():
        return
    folder.mkdir(parents=True)
    texture = gridmos.open_fields(HRRR_SAMPLE)["grid_u@10m"].values[0, 0]
    hrrr, start = target_grid("hrrr", None), np.datetime64("2023-07-22T06", "ns")
    leads = {"init_time": start, "lead_time": ("lead_time", np.arange(48), {"units": "hours"})}
    globe = Grid(LAT_LON, np.arange(1440) / 4, 90 - np.arange(721) / 4)
    write_zarr(folder / "hrrr.zarr", hrrr, texture, leads, "lead_time")
    ten_times(folder / "hrrr.zarr", folder / "hrrr480.zarr")
    write_zarr(folder / "gfs.zarr", globe, texture[:721, :1440], leads, "lead_time")
    runs = {"init_time": start + np.arange(200) * np.timedelta64(6, "h")}
    write_zarr(folder / "gfs200.zarr", globe, texture[:721, :1440], runs, "init_time")
    write_grib(folder / "grib", texture)
    write_bias(folder / "bias.nc", hrrr)
    write_stations(folder)
    write_training(folder)
    write_conus(folder / "conus")
    write_samples(folder / "samples.npy")
    rows = zip(["constant", *TERMS], COEFFICIENTS.tolist(), strict=True)
    terms = (f'{{ predictor = "{t}", u = {u}, v = {v}, speed = {s} }},' for t, (u, v, s) in rows)
    (folder / "equation.toml").write_text(
        'units = "m s-1"\nterms = [\n' + "\n".join(terms) + "\n]\n"
    )
    (folder / "ready").touch()


if __name__ == "__main__":
    prepare(Path(sys.argv[1]))
