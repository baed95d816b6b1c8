"""Trained models on the `nbm` grid: `python -m benchmarks.trained [--repeats N] [CASE...]`.

The lines read as those of `benchmarks.speed`. All inputs are simulated.
"""

import warnings

import numpy as np
import xarray as xr

import gridmos
from benchmarks import trained_peers as peers
from benchmarks.inputs import write_conus
from benchmarks.scoring import DATA
from benchmarks.speed import gridmos as command
from benchmarks.speed import script, within
from benchmarks.timing import Pair, arguments, compare
from gridmos.engine.applying import sites_for
from gridmos.equations.files import open_model
from gridmos.ingest.targets import target_grid
from gridmos.model.fields import Fields
from gridmos.model.places import Places
from gridmos.sites.surface import Surface

ANALYSED = {"period": "2024-01-01/2024-01-13", "leads": "3-24/3"}


def write_analyses(runs, path, count, **asked):
    """The model's wind, times a factor at each cell, plus noise."""
    cube = gridmos.forecast(runs, equations="raw", **asked)[["u", "v"]]
    maps = cube.stack(time=("init_time", "lead_time")).transpose("time", ...)[["u", "v"]]
    times = maps.valid_time.values[:count]
    maps = maps.isel(time=slice(count)).drop_vars(["time", "init_time", "lead_time"])
    maps = maps.drop_vars([name for name in maps.coords if "time" in maps[name].dims])
    random, dims = np.random.default_rng(0), maps.u.dims[1:]
    factor, noise = (xr.Variable(dims, random.random(maps.u.shape[1:], "f4")) for _ in range(2))
    changing = xr.DataArray(random.normal(size=count).astype("f4"), dims="time")
    analyses = ((maps * (0.6 + 0.6 * factor) + changing * noise) * 64).round() / 64
    for name, standard in (("u", "eastward_wind"), ("v", "northward_wind")):
        attrs = {"units": "m s-1", "standard_name": standard, "grid_mapping": "spatial_ref"}
        analyses[name].attrs = attrs
    analyses = analyses.rename(u="u10", v="v10").assign_coords(time=times).drop_encoding()
    analyses.attrs = {}
    analyses.chunk({"time": 1, dims[0]: peers.ROWS, dims[1]: -1}).to_zarr(path, zarr_format=2)


def write_fields(folder):
    """For the script: what gridmos keeps in its cache, which is each cell's coefficients."""
    model, grid = open_model(folder / "local.nc"), target_grid("nbm", None)
    places = Places(sites_for(model, grid, Surface(), Surface()), model.network)
    equation = model.equations[0]
    correction, maps = equation.correction, {}
    fields = Fields(**correction._fields(correction.shared, places, ()))
    for k, output in enumerate(model.outputs):
        for j, term in enumerate(fields.terms[:, 0]):
            key, same, row = f"{term} {output}", fields.everywhere[j, k, 0], fields.row[j, k, 0]
            maps[key] = fields.varying[row] if row >= 0 else same
        maps[f"weight {output}"] = equation.weights(places)[k]
    maps |= {name: places.site(name) for name in peers.GROUND}
    arrays = {
        name: (("y", "x"), one.reshape(grid.shape).astype("f4"))
        if np.ndim(one)
        else np.float32(one)
        for name, one in maps.items()
        if np.any(one)
    }
    xr.Dataset(arrays).to_netcdf(folder / "fields.nc")


def prepare(folder):
    conus = folder / "conus"
    if not conus.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_conus(conus)
    runs, year = conus / "model36.zarr", conus / "model360.zarr"
    given = {"stations": conus / "stations.csv", "observations": conus / "obs36.parquet"}
    terrain = DATA / "static" / "terrain_30s_conus.nc"
    small = {"leads": "3-24/3", "grid": [-110, 30, -90, 45], "resolution": 0.05}
    makers = {
        "local.nc": lambda out: gridmos.train(runs, **given, terrain=terrain, out=out),
        "fields.nc": lambda out: write_fields(folder),
        "nbm100.zarr": lambda out: write_analyses(runs, out, 100, grid="nbm", **ANALYSED),
        "small100.zarr": lambda out: write_analyses(year, out, 100, **small),
        "small1000.zarr": lambda out: write_analyses(year, out, 1000, **small),
        "cells.zarr": lambda out: gridmos.train(
            runs, analysis=folder / "nbm100.zarr", out=out, **ANALYSED
        ),
        "dense.nc": lambda out: write_dense(folder, out),
    }
    for name, make in makers.items():
        if not (folder / name).exists():
            make(folder / name)


def write_dense(folder, out):
    """A model of 20,000 stations: those of `local.nc`, each at ten places nearby."""
    model, random = gridmos.load_model(folder / "local.nc"), np.random.default_rng(0)
    model = model.isel(station=np.tile(np.arange(model.sizes["station"]), 10))
    model["station"] = np.arange(model.sizes["station"]).astype(str)
    for name in ("station_lat", "station_lon"):
        model[name] += random.normal(0, 0.3, model.sizes["station"])
    gridmos.save_model(model, out)


def maps_agree(ours, theirs):
    """The script does less: it has no saturation, no bounds and no cells around stations."""
    made = xr.open_zarr(ours).speed[0, 1].values
    apart = np.abs(made - np.load(theirs)["speed"])
    return within(np.nanmedian(apart), 0.03, "median difference (m/s)")


def slopes_agree(ours, theirs):
    """The script has one fixed ridge, where gridmos estimates its priors."""
    slope = gridmos.load_model(ours).cell_coefficient.sel(cell_term="u@10m", cell_output="u")
    apart = slope[0, peers.TIMED_BAND].values - np.load(theirs)["slope"]
    return within(np.nanmedian(np.abs(apart)), 0.05, "median difference of a slope")


def cases(folder):
    conus = folder / "conus"

    def forecast(equations, *where):
        given = (conus / "model36.zarr", "--equations", equations)
        where = where or ("--grid", "nbm", "--period", "2024-01-01/2024-01-03")
        return command(folder, "out.zarr", "forecast", *given, *where)

    def learn(runs, analysis):
        given = (conus / runs, "--analysis", folder / analysis, "--leads", "3-24/3")
        return command(folder, "model.zarr", "train", *given)

    def peer(name):
        return script(folder, "trained_peers", name, ".npz")

    raw, local, cells = map(forecast, ("raw", folder / "local.nc", folder / "cells.zarr"))
    small = ("--grid=-100,38,-98,40", "--resolution", 0.05, "--init", "latest", "--leads", 12)
    learnt = learn("model36.zarr", "nbm100.zarr")
    few, many = (learn("model360.zarr", f"small{count}.zarr") for count in (100, 1000))
    return {
        "local": Pair("Raw wind, 48 maps | 2,000 stations' model", raw, local),
        "cells": Pair("Raw wind, 48 maps | an analysis's model", raw, cells),
        "local-script": Pair("Stations' model | xarray (part)", local, peer("local"), maps_agree),
        "cells-script": Pair("Analysis's model | xarray (part)", cells, peer("cells"), maps_agree),
        "learn": Pair("Learn 100 analyses | xarray (part)", learnt, peer("ridge"), slopes_agree),
        "analyses": Pair("A small grid, 100 analyses | 1,000", few, many),
        "dense": Pair(
            "A small map, raw | 20,000 stations' model",
            *(forecast(equations, *small) for equations in ("raw", folder / "dense.nc")),
        ),
    }


def main():
    names, repeats, folder = arguments(__doc__, "out/trained")
    warnings.simplefilter("ignore", gridmos.GridmosWarning)
    prepare(folder)
    pairs = cases(folder)
    for name in names or pairs:
        print(compare(pairs[name], repeats), flush=True)


if __name__ == "__main__":
    main()
