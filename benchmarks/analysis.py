"""Skill on the cells of a real analysis: GFS over the US Southwest, against HRRR's lead 0."""

import xarray as xr

import gridmos
from benchmarks.scoring import DATA, show

CUT = "2026-08-15T23"


def southwest():
    folder = DATA / "pairs" / "southwest_analysis"
    runs, analyses = folder / "gfs.nc", xr.load_dataset(folder / "hrrr.nc")
    past, later = analyses.sel(time=slice(CUT)), analyses.sel(time=slice(CUT, None))
    learnt = {"all": past, "the first six": past.isel(time=slice(6))}
    asked = {"period": "2026-08-15/2026-08-22", "quantiles": [10, 90]}
    cubes = {
        f"from {name} analyses": gridmos.forecast(
            runs, equations=gridmos.train(runs, analysis=some), **asked
        ).load()
        for name, some in learnt.items()
    }
    scores = gridmos.verify(cubes, analysis=later, raw=runs)["Overall"].set_index("method")
    shown = scores[["n", "vector_rmse", "speed_mae", "coverage_10_90"]]
    show("southwest_analysis, scored from 2026-08-16", shown.T.to_dict())
