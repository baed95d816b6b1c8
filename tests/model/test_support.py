"""Where a correction holds: in full at its station's cell, and not at all without evidence."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.geometry import bands
from tests.builders import lat_lon, observe, station_list, weather

LON, LAT = (a.ravel() for a in np.meshgrid(np.arange(-99.0, -94), np.arange(31.0, 35)))
STATIONS = station_list(LON, LAT, elev_m=100.0)
NEWCOMER = station_list([-96.5], [32.5], elev_m=100.0).assign(station="new")
OWN = dict(zip(STATIONS.station, np.resize([0.5, 0.9, 0.7], len(LON)), strict=True))
WINDS = ["u@10m", "v@10m", "speed@10m"]
GRIDS = weather(days=60).assign_coords(lat=np.linspace(22, 42, 21))
LAST = "2020-02-29"
FINE = {"grid": (-97.5, 31.9, -95.9, 33.1), "resolution": 0.02, "init": LAST}

pytestmark = pytest.mark.filterwarnings("ignore:Some places have no known terrain")


def table_of(stations):
    return gridmos.extract(GRIDS, stations=stations, predictors=WINDS)


def train(reports, **options):
    options = {"predictors": WINDS, "stations": STATIONS} | options
    return gridmos.train(GRIDS, observations=reports, **options)


@pytest.fixture(scope="module")
def reports():
    table = table_of(STATIONS)
    return observe(table, table.station.map(OWN))


@pytest.fixture(scope="module")
def model(reports):
    return train(reports, predictors=["auto"], stratify=["lead"])


@pytest.fixture(scope="module")
def updated(model, reports):
    """Half the stations have drifted, and one is new."""
    drifted = reports.assign(v=reports.v + 2 * (reports.station < "S008"))
    more = pd.concat([drifted, observe(table_of(NEWCOMER), 0.7, -3)])
    given = {"stations": pd.concat([STATIONS, NEWCOMER]), "period": "2020-01-01/2020-02-28"}
    return gridmos.update(GRIDS, equations=model, observations=more, **given)


def at(lon, lat, elev_m=100.0):
    return station_list([lon], [lat], elev_m=elev_m).assign(station="elsewhere")


@pytest.mark.parametrize("which", ["model", "updated"])
def test_a_stations_cell_agrees_with_its_row(which, request, monkeypatch):
    monkeypatch.setattr(bands, "BAND_CELLS", 2000)
    options = {"equations": request.getfixturevalue(which), "quantiles": [90]}
    cube = gridmos.forecast(GRIDS, **options, **FINE).isel(init_time=0).load()
    places = pd.concat([STATIONS.query("-97 <= lon <= -96 and 32 <= lat <= 33"), NEWCOMER])
    table = gridmos.forecast(GRIDS, stations=places, init=LAST, **options)
    cells = cube.sel(
        latitude=xr.DataArray(places.lat.values), longitude=xr.DataArray(places.lon.values)
    )
    for name in ("u", "v", "speed", "speed_p90", "support"):
        np.testing.assert_allclose(cells[name].values.ravel(), table[name], atol=0.04)


def test_a_stations_own_correction_fades_within_a_few_km(model):
    sharp, smooth = (
        gridmos.forecast(GRIDS, equations=model, smooth_field=on, **FINE).speed[0, 0].load()
        for on in (False, True)
    )
    along = abs(sharp - smooth).sel(longitude=-97, latitude=slice(33, 32.8)).values  # every 2.2 km
    assert along[0] > 0.2 and along[0] > along[1] > along[2] and not along[3:].any()
    assert abs(smooth.diff("latitude")).max() < along[0] / 3


@pytest.mark.parametrize("biased", [False, True])
def test_speed_is_never_less_than_the_length_of_the_vector(updated, biased):
    flat = xr.zeros_like(GRIDS["u@10m"][0, 0].drop_vars(["init_time", "lead_time"]))
    bias = xr.Dataset({"u_bias": flat - 1, "v_bias": flat, "speed_bias": flat + 1})
    options = {"equations": updated, "bias": bias if biased else None}
    for made in (
        gridmos.forecast(GRIDS, stations=STATIONS, **options),
        gridmos.forecast(GRIDS, grid=(-99, 31, -95, 34), resolution=0.5, **options).load(),
    ):
        assert (made.speed >= np.hypot(made.u, made.v)).all()


@pytest.mark.parametrize(
    "place",
    [at(-94.0, 27.0, 0.0), at(-91.0, 38.9), at(-96.5, 32.5, 1500.0)],
    ids=["sea", "far", "high"],
)
def test_without_evidence_the_wind_is_the_raw_models_and_less_sure(updated, place):
    made, near = (
        gridmos.forecast(GRIDS, equations=updated, stations=one, quantiles=[90], init=LAST)
        for one in (place, at(-96.5, 33.5))
    )
    raw = gridmos.forecast(GRIDS, equations="raw", stations=place, init=LAST)
    assert (made.support == 0).all() and (near.support == 1).all()
    np.testing.assert_allclose(made[["u", "v", "speed"]], raw[["u", "v", "speed"]], atol=1e-4)
    assert made.u_sd.mean() > near.u_sd.mean()


def test_latitude_and_longitude_are_held_to_the_stations_range():
    table = table_of(STATIONS)
    where = table.merge(STATIONS)
    trend = (where.lat - 32) + 1j * (where.lon + 97)
    options = {"method": "generalized", "first_guess": "none"}
    model = train(observe(table, 0, trend, 0.05), predictors=["latitude", "longitude"], **options)
    made = gridmos.forecast(GRIDS, equations=model, stations=at(-92.0, 37.0), init=LAST)
    np.testing.assert_allclose(made[["u", "v"]], 2, atol=0.05)


def test_the_running_bias_halves_with_each_half_life_without_errors(model, updated):
    def shift(days):
        later = GRIDS.isel(init_time=[-1])
        later["init_time"] = later.init_time + pd.Timedelta(days=days)
        new = [gridmos.forecast(later, equations=m, stations=NEWCOMER).u for m in (updated, model)]
        return (new[0] - new[1]).mean()

    assert shift(0) == pytest.approx(-2.8, abs=0.3)
    assert shift(28) == pytest.approx(shift(0) / 4, abs=0.08)


def test_a_model_that_cannot_be_bettered_is_left_as_it_is():
    with pytest.warns(UserWarning, match="does not beat the raw model"):
        model = train(observe(table_of(STATIONS), 1.0, noise=0.3), predictors=["auto"])
    assert "stay at the raw model" in model.attrs["verdict"]
    made, raw = (
        gridmos.forecast(GRIDS, equations=one, stations=STATIONS) for one in (model, "raw")
    )
    np.testing.assert_allclose(made[["u", "v", "speed"]], raw[["u", "v", "speed"]], atol=1e-4)


@pytest.mark.parametrize("predictand", ["wind", "pressure-change"])
def test_a_fit_that_is_only_a_constant_warns(predictand):
    reports = observe(table_of(STATIONS), 0, 3)
    reports["pressure"] = np.random.default_rng(3).normal(1010, 3, len(reports))
    grids = GRIDS[["height@850"]].assign({"pressure@msl": GRIDS["height@850"] - 490})
    grids["pressure@msl"].attrs = {"units": "hPa"}
    given = {"stations": STATIONS, "observations": reports, "predictors": ["height@850"]}
    with pytest.warns(UserWarning, match="nothing but a constant"):
        gridmos.train(grids, predictand=predictand, **given)


@pytest.mark.parametrize("own_terrain", [False, True])
def test_glahn_has_no_support_at_sea_on_a_plateau_or_at_its_foot(own_terrain):
    lat, lon = np.arange(20, 45.0), np.arange(-110, -75.0)
    grids = lat_lon({"height@1000": 100 + 5 * lat[:, None]}, lat, lon)
    if own_terrain:
        ridge = 2000.0 * (lon <= -101) * np.ones((lat.size, 1))
        grids["orog"] = ("lat", "lon"), ridge, {"units": "m"}
    with pytest.warns(UserWarning, match="over the sea or on or beside ground far above"):
        support = gridmos.forecast(grids, equations="glahn1970").support.squeeze().load()
    places = {(25, -90): 0, (24, -103): 0, (25, -100): 0, (22, -100): 0, (38, -90): 1, (36, -82): 1}
    assert {p: support.sel(latitude=p[0], longitude=p[1]).item() for p in places} == places


def test_every_variable_of_a_model_says_what_it_is(updated, reports, tmp_path):
    ground = xr.Dataset({"orog": (100 + GRIDS.lat * GRIDS.lon * 0).assign_attrs(units="m")})
    options = {"stations": STATIONS.assign(region="all", name="x"), "terrain": ground}
    options |= {"method": "single-station", "stratify": ["region"]}
    single = train(reports, direction_probabilities=True, **options)
    gridmos.save_model(updated, tmp_path / "model.nc")
    for model in (single, gridmos.load_model("best1980"), xr.load_dataset(tmp_path / "model.nc")):
        assert not [name for name, one in model.variables.items() if "long_name" not in one.attrs]
    assert model.running_bias.units == "m s-1" and model.station_lat.units == "degrees_north"
    xr.testing.assert_equal(model, updated)
