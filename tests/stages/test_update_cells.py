"""Daily learning on the cells of a gridded analysis."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from tests.builders import cli, lat_lon, network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")

RUNS = weather(80, leads=(0, 6, 12, 18), shape=(9, 11))[["u@10m", "v@10m"]]
TRAINING, LATER = "2020-01-01/2020-01-30", "2020-03-11/2020-03-20"
TIMES = pd.date_range("2020-01-01", periods=320, freq="6h")
RAW = (RUNS["u@10m"] + 1j * RUNS["v@10m"]).values.reshape(320, 9, 11)
CHANGED = (TIMES >= "2020-01-31")[:, None, None]
WEST = RUNS.lon.values < -95


def analyses():
    """0.6 of the wind. After the training, 0.9 of it in the west, and noisier everywhere."""
    noise = np.random.default_rng(0).normal(size=(*RAW.shape, 2)) @ [1, 1j]
    wind = np.where(CHANGED & WEST, 0.9, 0.6) * RAW + np.where(CHANGED, 0.6, 0.3) * noise
    fields = {"u@10m": wind.real[:, None], "v@10m": wind.imag[:, None]}
    return lat_lon(fields, RUNS.lat, RUNS.lon, TIMES)


TRUTH = analyses()


def days(first, last):
    return TRUTH.sel(init_time=slice(f"2020-{first}", f"2020-{last}"))


def fed(model, *batches):
    for some in batches:
        model = gridmos.update(RUNS, equations=model, analysis=some)
    return model


@pytest.fixture(scope="module")
def model():
    return gridmos.train(RUNS, analysis=TRUTH, as_of="2020-01-30T23")


def test_each_cell_learns_its_new_slope_and_the_interval_its_misses(model):
    updated = fed(model, days("01-31", "02-20"), days("02-21", "03-01"), days("03-02", "03-10"))
    truth = days("03-11", "03-20")
    observed = np.hypot(truth["u@10m"], truth["v@10m"]).values[:, 0, ::-1]
    covers = []
    for equations in (model, updated):
        cube = gridmos.forecast(RUNS, equations=equations, period=LATER, quantiles=[10, 90])
        made = {
            name: cube[name].values.reshape(40, 9, 11)
            for name in cube.data_vars
            if cube[name].ndim == 4
        }
        covers.append(np.mean((made["speed_p10"] <= observed) & (observed <= made["speed_p90"])))
    raw = RAW[280:, ::-1].real
    slope = (made["u"] * raw).sum(axis=(0, 1)) / (raw * raw).sum(axis=(0, 1))
    np.testing.assert_allclose(slope[~WEST], 0.6, atol=0.03)
    # Short of 0.9, by the ridge and by what has faded in ten days
    assert ((slope[WEST] > 0.75) & (slope[WEST] < 0.9)).all()
    assert covers[0] < 0.4 and 0.7 < covers[1] < 0.9


def test_a_cells_coefficients_are_those_of_a_ridge_with_fading_weights(model):
    updated, cell = (
        fed(model, days("01-31", "02-04"), days("02-05", "02-09")),
        {"latitude": 40, "longitude": -104},
    )
    cube = gridmos.forecast(RUNS, equations=model, period="2020-01-31/2020-02-09").sel(cell)
    made = np.array([cube[name].values.ravel() for name in ("u", "v", "speed")])
    held = made * np.minimum(float(model.strongest) / made[2], 1)
    hour = np.radians(15 * TIMES[120:160].hour.values - 104)
    x = np.array([np.ones(40), np.cos(hour), np.sin(hour), *held])
    weighted = x * 0.5 ** (np.arange(40)[::-1] / 4 / 14)
    errors = days("01-31", "02-09")["u@10m"].sel(lat=40, lon=-104).values.ravel() - made[0]
    expected = np.linalg.solve(
        weighted @ x.T + 15 * np.diag([1, 1, 1, 16, 16, 16]), weighted @ errors
    )
    found = updated.running_cell_coefficients.sel(cell_output="u", cell_y=40, cell_x=-104)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_late_repeated_and_reordered_analyses_give_the_same_coefficients(model):
    at_once = fed(model, days("01-31", "02-12"))
    muddled = fed(
        model,
        days("01-31", "02-05"),
        days("02-10", "02-12"),
        days("02-05", "02-10"),
    )
    name = "running_cell_coefficients"
    xr.testing.assert_allclose(muddled[name], at_once[name], atol=1e-4)
    with pytest.warns(gridmos.GridmosWarning, match="valid before 2020-02-05.*--reset|reset=True"):
        late = gridmos.update(
            RUNS, equations=muddled, analysis=days("02-01", "02-02"), period="2020-02-01/2020-02-02"
        )
    xr.testing.assert_identical(late, muddled)


def test_a_store_is_updated_in_place_with_its_stations_and_reset(tmp_path):
    stations, store = network(10), tmp_path / "model.zarr"
    there = gridmos.extract(TRUTH, stations=stations, predictors=["u@10m", "v@10m"])
    given = {"stations": stations, "observations": observe(there, 0.7, noise=0.1)}
    trained = gridmos.train(RUNS, analysis=TRUTH, period=TRAINING, out=store, **given).load()
    RUNS.to_netcdf(tmp_path / "runs.nc")
    days("01-31", "03-10").to_netcdf(tmp_path / "new.nc")
    words = "update", tmp_path / "runs.nc", "--equations", store, "--analysis", tmp_path / "new.nc"
    assert cli(*words) == 0
    options = {"equations": store, "out": store, "period": "2020-01-31/2020-03-10"}
    gridmos.update(RUNS, observations=given["observations"], **options)
    updated = gridmos.load_model(store)
    assert {"running_cell_xy", "running_xy"} <= set(updated.data_vars)
    xr.testing.assert_equal(
        updated[list(trained.data_vars)].drop_vars("station_fault"),
        trained[list(trained.data_vars)].drop_vars("station_fault"),
    )

    def error(equations):
        made = gridmos.forecast(RUNS, equations=equations, stations=stations, init="2020-03-11")
        both = made.merge(
            given["observations"], left_on=["station", "valid_time"], right_on=["station", "time"]
        )
        return np.hypot(both.u_x - both.u_y, both.v_x - both.v_y).mean()

    assert error(store) < error(trained)
    assert cli(*words, "--reset") == 0
    assert "running_xy" not in gridmos.load_model(store)
    assert {path.name for path in tmp_path.iterdir()} == {"model.zarr", "runs.nc", "new.nc"}


def test_an_analysis_must_suit_the_model(model):
    with pytest.raises(gridmos.InputError, match="no cells to update"):
        gridmos.update(RUNS, equations="raw", analysis=TRUTH)
    with pytest.raises(gridmos.InputError, match="Give an analysis on that grid"):
        fed(model, TRUTH.isel(lon=slice(1, None)))
