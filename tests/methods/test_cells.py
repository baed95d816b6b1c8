"""Learning from a gridded analysis. All is simulated: the truth is the model's wind, distorted."""

import shutil

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.engine import train_cells
from gridmos.equations import stores
from gridmos.numerics.cellwise import CellSums
from tests.builders import UNITS, lat_lon, network, projected, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
LAT, LON = np.linspace(32, 42, 21), np.linspace(-108, -92, 33)
PAST, LATER = "2020-01-01/2020-02-09", "2020-02-10/2020-02-19"
MODEL = weather(days=50, leads=(0, 12))[["u@10m", "v@10m"]]


def distortion(lon, lat):
    """A stretch and turn, which changes from one cell to the next."""
    return (0.8 + 0.3 * np.cos(2 * np.pi * lon)) * np.exp(0.3j * np.cos(2 * np.pi * lat))


def wind_at(lon, lat, model=MODEL):
    """(valid time, ...), as a complex number."""
    dims = list("ab")[: np.ndim(lon)]
    found = model.interp(lon=(dims, lon), lat=(dims, lat))
    return (found["u@10m"] + 1j * found["v@10m"]).values.reshape(-1, *np.shape(lon))


def valid_times(model=MODEL):
    return (model.init_time + model.lead_time).values.ravel()


def noise(shape, size, seed=3):
    return np.random.default_rng(seed).normal(0, size, (*shape, 2)) @ [1, 1j]


def analysis_of(wind, **more):
    fields = {"u@10m": wind.real, "v@10m": wind.imag, **more}
    return lat_lon({k: v[:, None] for k, v in fields.items()}, LAT, LON, valid_times())


CELLS = np.meshgrid(LON, LAT)
TRUE = distortion(*CELLS) * wind_at(*CELLS)
ANALYSIS = analysis_of(TRUE + noise(TRUE.shape, 0.5))


def as_wind(cube):
    """(valid time, row, column), south first."""
    cube = cube.sortby("latitude")
    return (cube.u + 1j * cube.v).values.reshape(-1, *cube.u.shape[-2:])


def rms(error):
    return float(np.sqrt(np.mean(np.abs(error) ** 2)))


def later(model, inputs=MODEL, **more):
    return gridmos.forecast(inputs, equations=model, period=LATER, **more)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("cells") / "model.zarr"
    gridmos.train(MODEL, analysis=ANALYSIS, period=PAST, out=path)
    return path


def test_each_cell_learns_its_own_stretch_and_turn(store):
    cube = later(store, quantiles=[10, 90])
    assert rms(wind_at(*CELLS)[-20:] - TRUE[-20:]) > 1.5
    assert rms(as_wind(cube) - TRUE[-20:]) < 0.3
    assert "At analysed cells it beats the raw model" in gridmos.load_model(store).verdict
    assert "against the analysis" in cube.speed_p90.long_name
    scores = gridmos.verify(cube, analysis=ANALYSIS, raw=MODEL)["Overall"].set_index("method")
    assert 72 < scores["coverage_10_90"].iloc[0] < 88


def test_the_kernel_is_a_ridge_at_every_cell():
    random = np.random.default_rng(0)
    terms = random.normal(size=(3, 40, 5)).astype("f4")
    terms[0] = 1
    observed, weights = random.normal(size=(1, 40, 5)).astype("f4"), random.random((40, 5), "f4")
    sums = CellSums(5, np.array([1.0, 0, 0]), np.zeros((3, 1)))
    sums.add(terms, observed, np.arange(40), weights)
    for width, expected in [(1e6, "least squares"), (1e-9, "nothing")]:
        fitted, _ = sums.shrunk(np.full(3, width), np.array([0]))
        for cell in range(5):
            root = np.sqrt(weights[:, cell])
            solved = np.linalg.lstsq((terms[..., cell] * root).T, observed[0, :, cell] * root)[0]
            wanted = solved if expected == "least squares" else 0 * solved
            np.testing.assert_allclose(fitted[:, 0, cell], wanted, atol=1e-3)


def test_six_analyses_help_and_noise_does_no_harm():
    raw, few = wind_at(*CELLS)[-20:], {"period": "2020-01-01/2020-01-03"}
    helped = later(gridmos.train(MODEL, analysis=ANALYSIS, **few))
    assert rms(as_wind(helped) - TRUE[-20:]) < 0.8 * rms(raw - TRUE[-20:])
    noisy = analysis_of(wind_at(*CELLS) + noise(TRUE.shape, 1.5))
    assert rms(as_wind(later(gridmos.train(MODEL, analysis=noisy, **few))) - raw) < 0.4


def test_cells_that_are_missing_or_constant_keep_the_raw_wind():
    wind = TRUE.copy()
    wind[:, :3], wind[:, -3:] = np.nan * (1 + 1j), 2 + 1j
    cube = later(gridmos.train(MODEL, analysis=analysis_of(wind), period=PAST)).sortby("latitude")
    raw = wind_at(*CELLS)[-20:]
    for rows in (slice(3), slice(-3, None)):
        np.testing.assert_allclose(as_wind(cube)[:, rows], raw[:, rows], atol=0.02)
        assert cube.support[..., rows, :].max() == 0
    assert cube.support[..., 3:-3, :].min() == 1


def test_other_grids_and_stations_take_the_cells_around_them(store):
    stations = pd.DataFrame({"station": ["in", "out"], "lon": [-100, -85], "lat": [37, 45]})
    table = later(store, stations=stations).set_index("station")
    cell = later(store).sel(longitude=-100, latitude=37)
    np.testing.assert_allclose(table.u["in"], cell.u.values.ravel(), atol=0.02)
    raw = wind_at(np.array([-85.0]), np.array([45.0]))[-20:, 0]
    np.testing.assert_allclose(table.u["out"], raw.real, atol=0.02)
    assert table.support["out"].max() == 0
    wide = later(store, grid=MODEL).sel(longitude=-100, latitude=37)
    np.testing.assert_allclose(wide.speed, cell.speed, atol=0.02)


def test_stations_correct_what_the_cells_leave():
    stations = network(12)
    stations = stations.assign(
        lon=(2 * stations.lon).round() / 2, lat=(2 * stations.lat).round() / 2
    )
    lon, lat = stations.lon.values, stations.lat.values
    in_cells = distortion(lon, lat) * wind_at(lon, lat)
    truth = in_cells * np.resize([0.6, 1.2], 12)
    seen = (truth + noise(truth.shape, 0.3)).ravel()
    reports = pd.MultiIndex.from_product(
        [valid_times(), stations.station], names=["time", "station"]
    )
    reports = reports.to_frame(index=False).assign(u=seen.real, v=seen.imag)
    given = {"stations": stations, "observations": reports, "period": PAST}
    model = gridmos.train(MODEL, analysis=ANALYSIS, **given)
    table = later(model, stations=stations, quantiles=[90]).sort_values(["valid_time", "station"])
    assert rms(in_cells[-20:] - truth[-20:]) > 1
    assert rms((table.u + 1j * table.v).values - truth[-20:].ravel()) < 0.35
    cube = later(model, quantiles=[90])
    assert rms(as_wind(cube) - TRUE[-20:]) < 0.5 * rms(wind_at(*CELLS)[-20:] - TRUE[-20:])
    assert "analysis" not in cube.speed_p90.long_name


def test_a_projected_analysis_is_turned_to_true_north():
    crs = "+proj=lcc +lat_1=45 +lat_2=45 +lat_0=45 +lon_0=-60 +R=6371229"
    empty, lon, lat = projected(crs, (-100, 38), 50_000, (9, 11))
    true = 0.7 * wind_at(lon, lat)
    along = true * np.exp(1j * np.sin(np.deg2rad(45)) * np.deg2rad(lon + 60))
    attrs = {"units": "m s-1", "grid_mapping": "crs"}
    fields = {
        name: (("time", "y", "x"), part, attrs | {"standard_name": standard})
        for name, standard, part in (("u10", "x_wind", along.real), ("v10", "y_wind", along.imag))
    }
    analysis = empty.assign_coords(time=valid_times()).assign(fields)
    cube = later(gridmos.train(MODEL, analysis=analysis, period=PAST)).sortby("y")
    assert rms((cube.u + 1j * cube.v).values.reshape(true[-20:].shape) - true[-20:]) < 0.2


def test_gusts_are_learnt_where_the_analysis_has_them():
    gusty = MODEL.assign({"gust@10m": 1.5 * np.hypot(MODEL["u@10m"], MODEL["v@10m"])})
    gusty["gust@10m"].attrs["units"] = UNITS["gust"]
    analysis = analysis_of(TRUE, **{"gust@10m": 1.8 * abs(TRUE)})
    cube = later(gridmos.train(gusty, analysis=analysis, gust=True, period=PAST), gusty)
    gust = cube.gust.sortby("latitude").values.reshape(TRUE[-20:].shape)
    assert rms(gust - 1.8 * abs(TRUE[-20:])) < 0.4
    with pytest.raises(gridmos.InputError, match="has no gust"):
        gridmos.train(gusty, analysis=ANALYSIS, gust=True)


def test_a_blend_and_an_ensemble():
    def erring(seed):
        errors = weather(days=50, leads=(0, 12), seed=seed)
        return MODEL.copy(data={name: MODEL[name] + 0.3 * errors[name] for name in MODEL})

    def error(inputs, at_forecast=None, **more):
        model = gridmos.train(inputs, analysis=ANALYSIS, period=PAST, **more)
        return rms(as_wind(later(model, inputs, **at_forecast or {})) - TRUE[-20:])

    alone, blend = error(erring(5)), {"blend": {"other": erring(6)}}
    assert error(erring(5), blend, **blend) < 0.9 * alone
    members = xr.concat([erring(seed) for seed in (5, 6, 7)], "member").assign_coords(
        member=[0, 1, 2]
    )
    assert error(members, ensemble=True) < 0.8 * alone


@pytest.mark.parametrize("name", ["copy.nc", "copy.zarr"])
def test_a_saved_copy_forecasts_the_same(store, tmp_path, name):
    gridmos.save_model(gridmos.load_model(store), tmp_path / name)
    xr.testing.assert_equal(later(tmp_path / name), later(store))
    assert "Cross-validation" in gridmos.describe_model(tmp_path / name)


def test_a_killed_run_resumes_and_ends_the_same(store, tmp_path, monkeypatch):
    out, done, fit = tmp_path / "model.zarr", [], train_cells._fit_band
    monkeypatch.setattr(stores, "CHUNK_CELLS", 7 * LON.size)

    def mortal(shared, task):
        if len(done) == 1 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            raise KeyboardInterrupt
        mark = fit(shared, task)
        done.append(task[0])
        return mark

    monkeypatch.setattr(train_cells, "_fit_band", mortal)
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        gridmos.train(MODEL, analysis=ANALYSIS, period=PAST, out=out)
    with pytest.raises(gridmos.InputError, match="unfinished model store"):
        later(out)
    gridmos.train(MODEL, analysis=ANALYSIS, period=PAST, out=out)
    assert sorted(done) == list(range(len(done))) and len(done) > 2
    xr.testing.assert_equal(later(out), later(store))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["died", "model.zarr"]


def test_a_store_that_lacks_a_chunk_is_refused(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "half.zarr")
    next((copy / "cell_coefficient").glob("[0-9]*")).unlink()
    with pytest.raises(gridmos.InputError, match="half"):
        later(copy).load()


def test_an_analysis_of_another_place_or_time_is_refused():
    elsewhere = ANALYSIS.assign_coords(lon=LON + 120)
    with pytest.raises(gridmos.InputError, match=r"12\.00E.*-110\.00E.*no place in common"):
        gridmos.train(MODEL, analysis=elsewhere)
    earlier = ANALYSIS.assign_coords(init_time=ANALYSIS.init_time - np.timedelta64(365, "D"))
    with pytest.raises(gridmos.InputError, match=r"2019-01-01.*2020-01-01.*no time is in both"):
        gridmos.train(MODEL, analysis=earlier)


def test_an_analysis_that_changes_its_grid_is_refused(tmp_path):
    ANALYSIS.isel(init_time=slice(50)).to_netcdf(tmp_path / "a.nc")
    ANALYSIS.isel(init_time=slice(50, None), lon=slice(1, None)).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(
        gridmos.InputError, match=r"(?s)(21 x 33|33 x 21).*(21 x 32|32 x 21)|32.*33"
    ):
        gridmos.train(MODEL, analysis=tmp_path)


def test_verify_scores_every_cell_and_maps_the_gain(store, tmp_path):
    MODEL.to_netcdf(tmp_path / "model.nc")
    cube = later(store, tmp_path / "model.nc", out=tmp_path / "wind.zarr")
    pictures = {"gain_map": tmp_path / "gain.png", "report": tmp_path / "scores.html"}
    scores = gridmos.verify(tmp_path / "wind.zarr", analysis=ANALYSIS, **pictures)
    seen = (ANALYSIS["u@10m"] + 1j * ANALYSIS["v@10m"]).values[-20:, 0]
    overall = scores["Overall"].set_index("method").vector_rmse
    assert overall["wind"] == pytest.approx(rms(as_wind(cube) - seen), rel=1e-3)
    assert overall["raw model"] == pytest.approx(rms(wind_at(*CELLS)[-20:] - seen), rel=1e-3)
    corner = scores["By cell"].query("method == 'wind' and lat == 32 and lon == -108")
    assert corner.vector_rmse.item() == pytest.approx(rms((as_wind(cube) - seen)[:, 0, 0]), 1e-3)
    assert pictures["gain_map"].stat().st_size > 10_000
    assert "Gain by cell" in pictures["report"].read_text()
