"""What `train` says of left-out stations is true of new places. All simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.engine import train_cases
from tests.builders import errors, network, observe, station_list, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
GRIDS = weather(60, shape=(6, 8))


@pytest.mark.parametrize("method", ["local", "bias-field"])
def test_a_twin_two_km_away_does_not_vouch_for_a_station(method):
    """Each place has a stretch, a turn and a drift of its own, which only its twin shares."""
    places, random = network(300), np.random.default_rng(5)
    places["factor"] = random.uniform(0.4, 1.1, 300) * np.exp(1j * random.normal(0, 0.3, 300))
    places["drift"] = random.normal(0, 1, 300) + 1j * random.normal(0, 1, 300)
    twins = places[:150].assign(station="twin " + places.station, lat=places.lat + 2 / 111)
    everywhere = pd.concat([places, twins], ignore_index=True)
    listed = everywhere[["station", "lat", "lon", "elev_m"]]
    table = gridmos.extract(GRIDS, stations=listed)
    each = table[["station"]].merge(everywhere)
    reports = gridmos.read_observations(observe(table, each.factor, each.drift))
    new, pairs = listed[150:300], listed.drop(range(150, 300))
    model = gridmos.train(table, stations=pairs, observations=reports, method=method)
    printed = model.cross_validation.sel(scored_forecast="left-out stations", scored_cases="all")
    true = errors(gridmos.forecast(table, equations=model, stations=new), reports)
    np.testing.assert_allclose(printed, true, rtol=0.1)


@pytest.mark.parametrize("method", ["local", "bias-field", "single-station"])
def test_the_order_of_the_station_list_changes_nothing(method):
    stations = network(16)
    table = gridmos.extract(GRIDS, stations=stations)
    reports = observe(table, np.tile(0.7 + 0.2 * np.sin(stations.lon), 120))
    shuffled = stations.sample(frac=1, random_state=0)
    first, second = (
        gridmos.train(table, stations=listed, observations=reports, method=method)
        for listed in (stations, shuffled)
    )
    assert second.station.values.tolist() == shuffled.station.tolist()
    numbers = ["step_station"]
    xr.testing.assert_identical(
        second.sel(station=first.station).drop_vars(numbers), first.drop_vars(numbers)
    )
    selections = (gridmos.describe_model(model)["Selection"] for model in (first, second))
    pd.testing.assert_frame_equal(*selections)


def test_the_cut_into_tasks_changes_nothing_though_the_cases_are_sampled(monkeypatch):
    stations = network(12)
    reports = observe(gridmos.extract(GRIDS, stations=stations))
    between = reports.assign(time=reports.time + pd.Timedelta(hours=3))  # 03 UTC serves 00 and 06
    given = {"stations": stations, "observations": between, "window_minutes": 180}
    unsampled = gridmos.train(GRIDS, **given)
    monkeypatch.setattr(train_cases, "SAMPLE_CASES", 400)
    whole = gridmos.train(GRIDS, **given)
    assert not np.allclose(whole.cross_validation, unsampled.cross_validation, rtol=1e-3)
    monkeypatch.setattr(train_cases, "TASK_VALUES", 4000)
    xr.testing.assert_allclose(gridmos.train(GRIDS, **given), whole, rtol=1e-4, atol=1e-5)
    assert (whole.station_cases == 60).all()


def test_the_printed_error_is_that_of_the_forecasts_of_a_model_without_those_dates():
    """Under a free regression no trust intervenes, and each fifth of the days is one fold."""
    stations = network(12)
    table = gridmos.extract(GRIDS, stations=stations)
    reports = gridmos.read_observations(observe(table, np.tile(np.linspace(0.5, 1, 12), 120)))
    given = {"stations": stations, "method": "single-station", "first_guess": "none"}
    fifth = (table.init_time - table.init_time.min()).dt.days // 12
    made = pd.concat(
        gridmos.forecast(
            table[fifth == k],
            equations=gridmos.train(
                table[fifth != k], observations=reports, predictors=["u@10m", "v@10m"], **given
            ),
        )
        for k in range(5)
    )
    model = gridmos.train(table, observations=reports, predictors=["u@10m", "v@10m"], **given)
    printed = model.cross_validation.sel(scored_forecast="known stations", scored_cases="all")
    np.testing.assert_allclose(printed, errors(made, reports), rtol=1e-4)


def test_a_signal_in_u_alone_reaches_the_forecast():
    stations = network(12)
    table = gridmos.extract(GRIDS, stations=stations)
    table["planted"] = np.random.default_rng(0).normal(0, 4, len(table))
    reports = gridmos.read_observations(observe(table, 0.8, table.planted))
    model = gridmos.train(table, stations=stations, observations=reports)
    made = gridmos.forecast(table, equations=model)
    assert errors(made, reports)[0] == pytest.approx(0.5 * 2**0.5, rel=0.05)  # all but the noise
    assert (made.speed >= np.hypot(made.u, made.v)).all()


@pytest.mark.parametrize("option", ["min_cases", "min_station_cases", "max_terms"])
def test_a_negative_count_is_refused(option):
    with pytest.raises(gridmos.InputError, match=f"{option}.* is -1"):
        gridmos.train(GRIDS, stations=network(3), **{option: -1})


def test_a_dense_network_is_not_one_place():
    column, row = np.indices((7, 7)).reshape(2, -1)
    stations = station_list(-100 + column * 9 / 88, 38 + row * 9 / 111, elev_m=100.0)  # 9 km apart
    runs = weather(60, shape=(6, 8))
    table = gridmos.extract(runs, stations=stations)
    model = gridmos.train(table, stations=stations, observations=observe(table, 0.6))
    between = station_list([-99.75], [38.2], elev_m=100.0).assign(station="between")
    made = gridmos.forecast(runs, equations=model, stations=between, raw=True)
    assert made.speed.mean() / made.raw_speed.mean() == pytest.approx(0.6, abs=0.03)


def test_the_verdict_says_when_an_uncorrected_vector_is_shortened():
    runs, stations = weather(60, shape=(6, 8)), network(30)
    table = gridmos.extract(runs, stations=stations)
    reports = observe(table, 0.7)
    reports = reports.assign(
        speed=np.hypot(reports.u, reports.v),
        direction=np.degrees(np.arctan2(-reports.u, -reports.v)) % 360,
    )
    reports.loc[reports.station != "S000", "direction"] = np.nan
    model = gridmos.train(table, stations=stations, observations=reports.drop(columns=["u", "v"]))
    elsewhere = network(10, seed=7).assign(station=list("abcdefghij"))
    made = gridmos.forecast(runs, equations=model, stations=elsewhere, raw=True)
    assert np.hypot(made.u, made.v).mean() < 0.8 * np.hypot(made.raw_u, made.raw_v).mean()
    assert "stay at the raw model, but are shortened" in model.verdict
