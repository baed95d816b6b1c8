"""Adds samples of the current formats, from simulated weather: `python -m tests.formats.make`.

A sample that exists is never made again: it stands for what users have stored.
"""

from pathlib import Path

import numpy as np

import gridmos
from gridmos.cube.layout import FORMAT as CUBE_FORMAT
from gridmos.model.dataset import FORMAT as MODEL_FORMAT
from tests.builders import network, observe, weather

HERE = Path(__file__).parent

if __name__ == "__main__":
    grids, stations = weather(120, shape=(5, 6)), network(12)
    table = gridmos.extract(grids, stations=stations)
    reports = observe(table, 0.6 + 0.2 * np.sin(np.tile(stations.lon, 240) / 4))
    ground = (300 + 200 * np.sin(grids.lon) * np.cos(grids.lat)).assign_attrs(units="m")
    names = ["u@10m", "v@10m", "speed@10m", "geostrophic_u@850:smooth5", "speed@10m*elevation"]
    reports["gust"] = 1.3 * np.hypot(reports.u, reports.v) + np.arange(len(reports)) % 3
    given = {"observations": reports, "period": "2020-01-01/2020-03-31", "gust": True}
    model = gridmos.train(
        grids.assign(orog=ground), stations=stations, predictors=names, stratify=["lead"], **given
    )
    model = gridmos.update(
        grids, equations=model, observations=reports, period="2020-04-01/2020-04-20"
    )
    if not (path := HERE / f"model-{MODEL_FORMAT}.nc").exists():
        gridmos.save_model(model, path)
        asked = {"equations": path, "init": "2020-04-29", "quantiles": [90]}
        places = stations[:3].assign(station=["S000", "S001", "NEW"])
        gridmos.forecast(grids, stations=places, out=path.with_suffix(".csv"), **asked)
    for zarr_format in (2, 3):
        if not (cube := HERE / f"cube-{CUBE_FORMAT}-zarr{zarr_format}.zarr").exists():
            gridmos.forecast(
                grids,
                equations=HERE / "equation-1.toml",
                init="2020-01-01",
                leads=0,
                out=cube,
                zarr_format=zarr_format,
            )
