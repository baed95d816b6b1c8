"""The jobs of `benchmarks.trained` in xarray and Dask: `python -m ... NAME FOLDER OUT`.

Each runs a part of its job, and reports the time of the whole: its setting up, and the rest scaled.
"""

import sys
import warnings
from functools import reduce
from pathlib import Path
from time import perf_counter

import numpy as np
import xarray as xr

from benchmarks.peers import OUTPUTS, finish, nbm_points

ROWS, MAPS, TIMED_MAPS = 200, 48, 6
TIMED_BAND = slice(3 * ROWS, 4 * ROWS)
UPWIND = {"horizon": "uphill", "shore": "shore", "sea": "seaward"}
GROUND = [
    "valley_cos",
    "valley_sin",
    *(f"{v}_{w}" for v in UPWIND.values() for w in ("east", "north")),
]
STARTED = perf_counter()


def model_wind(folder):
    runs = xr.open_zarr(folder / "conus" / "model36.zarr")
    wind = xr.Dataset({"u@10m": runs.u10, "v@10m": runs.v10})
    return wind.assign({"speed@10m": np.hypot(runs.u10, runs.v10)})


def on_nbm(wind, valid, rows=slice(None)):
    """With the daily cycle."""
    lon, lat = (xr.Variable(("y", "x"), values[rows]) for values in nbm_points())
    found = wind.interp(longitude=lon % 360, latitude=lat).astype("f4").reset_coords(drop=True)
    phase = np.deg2rad(15 * valid.dt.hour.astype("f4") + xr.DataArray(lon).astype("f4").chunk())
    return dict(found) | {"cos_solar_hour": np.cos(phase), "sin_solar_hour": np.sin(phase)}


def summed(coefficients, factors):
    """`coefficients` are named for a term and an output."""
    totals = dict.fromkeys(OUTPUTS, 0)
    for name, coefficient in coefficients.items():
        term, _, output = name.partition(" ")
        if output and term != "weight":
            parts = [factors[part] for part in term.split("*") if part != "constant"]
            totals[output] = totals[output] + reduce(np.multiply, parts, coefficient)
    return totals


def write(made, out):
    set_up = perf_counter() - STARTED
    finish(xr.Dataset(made).transpose("step", "y", "x"), out.with_suffix(".zarr"))
    whole = set_up + (perf_counter() - STARTED - set_up) * MAPS / TIMED_MAPS
    np.savez(out, whole=whole, speed=xr.open_zarr(out.with_suffix(".zarr")).speed[1].values)


def local(folder, out):
    fields, wind = xr.load_dataset(folder / "fields.nc").chunk(), model_wind(folder).isel(time=0)
    around = sum((wind.shift(step=k) - wind).fillna(0) for k in (-1, 1)) / 2
    wind = wind.merge(around.rename({name: f"{name}:around3h" for name in around}))
    wind = wind.isel(step=slice(TIMED_MAPS)).chunk(step=1)
    factors = on_nbm(wind, (wind.time + wind.step).reset_coords(drop=True))
    u, v, speed = (factors[f"{name}@10m"] for name in OUTPUTS)
    east, north = u / (speed + 1), v / (speed + 1)
    for name, way in UPWIND.items():
        upwind = east * fields[f"{way}_east"] + north * fields[f"{way}_north"]
        factors[f"{name}_upwind@10m"] = -upwind
    across = (east**2 - north**2) * fields.valley_cos + 2 * east * north * fields.valley_sin
    factors |= {"unit_u@10m": u / (speed + 3), "unit_v@10m": v / (speed + 3)}
    factors |= {"across_valley@10m": across}
    factors["lead_hours"] = (
        (wind.step / np.timedelta64(1, "h")).astype("f4").reset_coords(drop=True)
    )
    totals = summed(fields, factors)
    write({k: factors[f"{k}@10m"] + fields[f"weight {k}"] * totals[k] for k in OUTPUTS}, out)


def cells(folder, out):
    stored = xr.open_zarr(folder / "cells.zarr").cell_coefficient[0].load()
    coefficients = {
        f"{term} {output}": xr.DataArray(stored.values[j, k], dims=("y", "x")).chunk()
        for j, term in enumerate(stored.cell_term.values)
        for k, output in enumerate(stored.cell_output.values)
    }
    wind = model_wind(folder).isel(time=0, step=slice(TIMED_MAPS)).chunk(step=1)
    factors = on_nbm(wind, (wind.time + wind.step).reset_coords(drop=True))
    totals = summed(coefficients, factors)
    write({name: factors[f"{name}@10m"] + totals[name] for name in OUTPUTS}, out)


def ridge(folder, out):
    """Six terms and three outputs at every cell of one band of rows."""
    analyses = xr.open_zarr(folder / "nbm100.zarr").reset_coords(drop=True).drop_vars(["x", "y"])
    seen = analyses.isel(y=TIMED_BAND).chunk(time=5)
    seen = xr.concat([seen.u10, seen.v10, np.hypot(seen.u10, seen.v10)], "output")
    wind = model_wind(folder).isel(step=slice(8)).rename(time="run").stack(time=("run", "step"))
    wind = wind.isel(time=slice(seen.sizes["time"])).drop_vars(["time", "run", "step"])
    factors = on_nbm(wind.assign_coords(time=seen.time).chunk(time=5), seen.time, TIMED_BAND)
    set_up = perf_counter() - STARTED
    x = xr.concat([xr.ones_like(factors["u@10m"]), *factors.values()], "term").chunk(term=-1)
    errors = (seen - x[1:4].rename(term="output")).chunk(output=-1).fillna(0)
    x = x.fillna(0)
    xx = xr.dot(x, x.rename(term="other"), dim="time") + xr.Variable(("term", "other"), np.eye(6))
    fitted = xr.apply_ufunc(
        np.linalg.solve,
        xx,
        xr.dot(x, errors, dim="time"),
        input_core_dims=[["term", "other"], ["term", "output"]],
        output_core_dims=[["term", "output"]],
        output_dtypes=[float],
        dask="parallelized",
    )
    fitted.astype("f4").to_dataset(name="fitted").to_zarr(out.with_suffix(".zarr"), zarr_format=2)
    whole = set_up + (perf_counter() - STARTED - set_up) * analyses.sizes["y"] / ROWS
    slope = xr.open_zarr(out.with_suffix(".zarr")).fitted.isel(term=1, output=0)
    np.savez(out, whole=whole, slope=slope.transpose("y", "x").values)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, folder, out = sys.argv[1:]
    globals()[name](Path(folder), Path(out))
