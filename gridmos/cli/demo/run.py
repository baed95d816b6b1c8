"""Write the simulated archive in real file formats, and run the demo's pipeline on it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.cli.demo import weather
from gridmos.cli.pipeline import run_pipeline
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.cube.layout import map_coordinates
from gridmos.equations.files import save_netcdf
from gridmos.geometry.grid import Grid
from gridmos.ingest.grib.messages import library
from gridmos.storage import catalog
from gridmos.storage.files import PathLike, make_folder, new_file
from gridmos.tables.table import write_table

DAYS, LEADS = 122, (6, 12, 18, 24)
ANALYSES = 148  # of the last valid times
LABEL = "Everything in this folder comes from SIMULATED weather, and is no evidence of skill.\n"
SOURCE = 'description = "The demo\'s input"\nmodel = "SIMULATED weather"\n'
STANDARD_NAMES = {"gh": "geopotential_height", "u": "x_wind", "v": "y_wind"}
AT_10_M = {"10u": "x_wind", "10v": "y_wind", "gust": "wind_speed_of_gust"}


def demo(
    *,
    out: PathLike = "demo",
    overwrite: bool = False,
    on_result: Callable[[str, Any], object] | None = None,
) -> pd.DataFrame:
    """Simulate an archive, then train, forecast, verify and draw from it, with no network.

    The weather is invented, so its scores are no evidence of skill. Steps whose results are
    already in the folder are skipped.

    Parameters
    ----------
    out
        The folder to work in. It gets the simulated files in ``data``, the steps in
        ``pipeline.toml``, and their results: a model, a cube, maps and a report.
    overwrite
        Do every step again, and use the folder even if it holds other files.
    on_result
        A function that is called with each step's command and result.

    Returns
    -------
    pandas.DataFrame
        One row for each step, as `run_pipeline` gives.

    Examples
    --------
    >>> steps = gridmos.demo(out="demo")  # doctest: +SKIP
    >>> cube = gridmos.open_cube("demo/wind.zarr")  # doctest: +SKIP
    """
    folder = Path(out)
    make_folder(folder)
    label, data = folder / "SIMULATED.txt", folder / "data"
    if any(folder.iterdir()) and not label.exists() and not overwrite:
        raise InputError(f"{folder} holds other files. Choose another --out, or pass --overwrite.")
    note(LABEL.strip())
    label.write_text(LABEL)
    if overwrite or not all((data / name).exists() for name in ("source.toml", "analyses.nc")):
        _simulate(data)
        (data / "source.toml").write_text(SOURCE)
    pipeline = folder / "pipeline.toml"
    if overwrite or not pipeline.exists():
        pipeline.write_text((catalog.shipped("pipelines") / "demo.toml").read_text())
    return run_pipeline(pipeline, overwrite=overwrite, on_result=on_result)


def _simulate(data: Path) -> None:
    """Past runs as one NetCDF file, and the latest as a GRIB2 file for each lead."""
    grid, airports = weather.grid(), weather.airports()
    stations, ground = weather.network(airports), weather.terrain(grid, airports)
    hours = [24 * day + lead for day in range(DAYS + 1) for lead in LEADS]
    fields = weather.model_fields(grid, hours, [*LEADS] * (DAYS + 1))
    runs = {key: maps.reshape(-1, len(LEADS), *grid.shape) for key, maps in fields.items()}
    save_netcdf(_archive(grid, runs, ground), data / "archive.nc", overwrite=True)
    for k, lead in enumerate(LEADS):
        with new_file(data / "today" / f"f{lead:03}.grib2", overwrite=True) as draft:
            draft.write_bytes(
                b"".join(_grib(*key, lead, maps[-1, k]) for key, maps in runs.items())
            )
    save_netcdf(_analyses(grid, hours[-ANALYSES:]), data / "analyses.nc", overwrite=True)
    write_table(stations, data / "stations.csv", overwrite=True)
    observed = weather.observations(grid, stations, [0, *hours])
    write_table(observed, data / "observations.csv", overwrite=True)


def _archive(grid: Grid, runs: dict[weather.Field, Array], ground: Array) -> xr.Dataset:
    coords = {
        "init_time": weather.START + 24 * np.arange(DAYS),
        "lead_time": ("lead_time", list(LEADS), {"units": "hours"}),
        **map_coordinates(grid),
    }
    dataset = xr.Dataset(coords=coords, attrs={"title": "SIMULATED weather"})
    for name, standard_name in STANDARD_NAMES.items():
        levels, dim = [level for key, level in runs if key == name], f"{name}_level"
        values = np.stack([runs[name, level][:DAYS] for level in levels], axis=2).round(2)
        attrs = {"standard_name": standard_name, "units": "m" if name == "gh" else "m s-1"}
        dataset.coords[dim] = dim, levels, {"units": "hPa"}
        dataset[name] = ("init_time", "lead_time", dim, *grid.dims), values, attrs
    dataset.coords["height"] = "height", [10], {"units": "m", "standard_name": "height"}
    for name, standard_name in AT_10_M.items():
        attrs = {"standard_name": standard_name, "units": "m s-1"}
        values = runs[name, None][:DAYS, :, None].round(2)
        dataset[standard_name] = ("init_time", "lead_time", "height", *grid.dims), values, attrs
    return dataset.assign(orog=(grid.dims, ground, {"units": "m"}))


def _analyses(grid: Grid, hours: list[int]) -> xr.Dataset:
    fine, wind = weather.analysis(grid, hours)
    coords = {"time": weather.START + np.array(hours), **map_coordinates(fine)}
    maps = {
        name: (("time", *fine.dims), part.round(2), {"units": "m s-1"})
        for name, part in (("u10", wind.real), ("v10", wind.imag))
    }
    return xr.Dataset(maps, coords, {"title": "SIMULATED analyses"})


def _grib(name: str, level: int | None, lead: int, values: Array) -> bytes:
    eccodes = library()
    keys = {
        "centre": 255,
        "gridDefinitionTemplateNumber": 30,
        "shapeOfTheEarth": 6,
        "Nx": weather.NX,
        "Ny": weather.NY,
        "latitudeOfFirstGridPointInDegrees": weather.FIRST_LAT,
        "longitudeOfFirstGridPointInDegrees": weather.FIRST_LON,
        "LoVInDegrees": 265.0,
        **dict.fromkeys(("LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"), 25.0),
        **dict.fromkeys(("DxInMetres", "DyInMetres"), weather.SPACING),
        "resolutionAndComponentFlags": 8,
        "jScansPositively": 1,
        "dataDate": int(f"{(weather.START + 24 * DAYS).item():%Y%m%d}"),
        "dataTime": 0,
        "forecastTime": lead,
        "shortName": name,
        **({"level": level} if level else {"typeOfLevel": "heightAboveGround", "level": 10}),
        "bitsPerValue": 16,
    }
    handle = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
    try:
        for key, value in keys.items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, values[::-1].astype(float).ravel())
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)
