"""What users stored with any release opens, whole, in this one."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.cube.layout import FORMAT as CUBE_FORMAT
from tests.builders import network, station_list, weather

HERE = Path(__file__).parent
GRIDS = weather(120, shape=(5, 6))


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_gives_the_forecasts_that_it_gave(version):
    path, places = (
        HERE / f"model-{version}.nc",
        network(12)[:3].assign(station=["S000", "S001", "NEW"]),
    )
    then = pd.read_csv(path.with_suffix(".csv")).loc[:, "u":]
    now = gridmos.forecast(
        GRIDS, equations=path, stations=places, init="2020-04-29", quantiles=[90]
    )
    np.testing.assert_allclose(now[then.columns], then, rtol=1e-4, atol=1e-4)
    assert {"Selection", "Equations", "Analysis"} <= set(gridmos.describe_model(path))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("version", range(1, CUBE_FORMAT + 1))
def test_a_stored_cube_opens_and_takes_another_run(version, zarr_format, tmp_path):
    path = shutil.copytree(HERE / f"cube-{version}-zarr{zarr_format}.zarr", tmp_path / "a.zarr")
    assert not gridmos.check(path).problem.any()
    given = {"equations": HERE / "equation-1.toml", "init": "2020-01-02", "leads": 0}
    cube = gridmos.forecast(GRIDS, out=path, append=True, **given)
    np.testing.assert_allclose(cube.u[:, 0, ::-1], GRIDS["u@10m"][:2, 0] / 2, atol=0.01)


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_a_stored_equation_of_format_2_gives_gusts_and_says_where_it_holds():
    places = station_list([-90.0, -106.0], [40.0, 39.0], elev_m=[200, 3000])
    made = gridmos.forecast(GRIDS, equations=HERE / "equation-2.toml", stations=places)
    raw = gridmos.forecast(GRIDS, equations="raw", stations=places)
    np.testing.assert_allclose(made.gust, 1.5 * raw.speed, rtol=1e-6)
    assert made.support[:2].tolist() == [1, 0]


def test_a_stored_pipeline_runs(tmp_path):
    GRIDS[["u@10m", "v@10m"]].isel(init_time=[0]).to_netcdf(tmp_path / "a.nc")
    gridmos.run_pipeline(
        HERE / "pipeline-1.toml", variables={"out": tmp_path, "input": tmp_path / "a.nc"}
    )
    cube = gridmos.open_cube(tmp_path / "wind.zarr")
    np.testing.assert_allclose(cube.speed, np.hypot(cube.u, cube.v), atol=0.02)


def test_a_newer_format_is_refused_with_the_remedy():
    model = gridmos.load_model("glahn1970").assign_attrs(gridmos_model_format=99)
    with pytest.raises(gridmos.InputError, match="Upgrade gridmos"):
        gridmos.load_model(model)
