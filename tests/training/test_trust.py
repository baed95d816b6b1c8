"""A trained model corrects the weather model, and only as far as its cases show. All simulated."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.training import shortlist
from tests.builders import errors, lat_lon, network, observe, station_list, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
WIND = ["u@10m", "v@10m", "speed@10m"]
METHODS = ["local", "bias-field", "generalized", "single-station"]


@pytest.fixture(scope="module")
def pairs():
    grids, stations = weather(60, shape=(6, 8)), network(12)
    table = gridmos.extract(grids, stations=stations, predictors=WIND)
    factor = 0.7 + 0.2 * np.sin(np.tile(stations.lon, 120))
    return grids, stations, table, observe(table, factor)


@pytest.mark.parametrize("method", METHODS)
def test_a_correction_stops_growing_beyond_the_trained_winds(pairs, method):
    grids, stations, table, reports = pairs
    model = gridmos.train(table, stations=stations, observations=reports, method=method)
    assert model.strongest.item() == pytest.approx(table["speed@10m"].quantile(0.999), rel=0.05)
    corrections = []
    for speed in (30, 60):
        storm = lat_lon({"u@10m": -0.6 * speed, "v@10m": 0.8 * speed}, grids.lat, grids.lon)
        made = gridmos.forecast(storm, equations=model, stations=stations)
        corrections.append(made[["u", "v", "speed"]] - speed * np.array([-0.6, 0.8, 1]))
    np.testing.assert_allclose(corrections[0].speed, corrections[1].speed, atol=1e-3)
    np.testing.assert_allclose(*corrections, atol=0.3)  # the vector may be shortened to the speed
    assert corrections[0].speed.between(-0.7 * model.strongest.item(), 0).all()


def test_a_report_counts_once_however_many_runs_or_members_it_verifies(pairs):
    _, stations, table, reports = pairs
    given = {"stations": stations, "observations": reports, "predictors": WIND, "force": WIND}
    once = gridmos.train(table, **given)
    runs = pd.concat(
        table.assign(
            init_time=table.init_time - pd.Timedelta(days=k), lead_hours=table.lead_hours + 24 * k
        )
        for k in range(3)
    )
    members = pd.concat(table.assign(member=k) for k in range(5))
    for model in (gridmos.train(one, **given) for one in (runs, members)):
        assert (model.station_cases == 120).all()
        for name in ("step_f", "coefficient", "station_correction", "cross_validation"):
            np.testing.assert_allclose(model[name], once[name], rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(
        model.variance_standard_error, once.variance_standard_error, rtol=0.05
    )


def test_folds_are_unbroken_so_that_a_drift_cannot_pass_for_skill(pairs):
    """Each fifth of the record has a bias of its own, which says nothing of the others'."""
    _, stations, table, _ = pairs
    fifth = (table.init_time - table.init_time.min()).dt.days // 12
    drift = np.array([3, -3, 3j, -3j, 0])[fifth]
    marked = table.assign(**{f"in_{k}": (fifth == k) * 1.0 for k in range(5)})
    model = gridmos.train(marked, stations=stations, observations=observe(table, 1, drift))
    raw, *ours = model.cross_validation.sel(scored_cases="all", score="vector RMSE").values
    assert min(ours) > 0.995 * raw
    assert model.trust.sel(output=["u", "v"]).max() < 0.1


@pytest.mark.parametrize("count", [1, 2, 3])
def test_under_four_stations_correct_only_themselves(pairs, count):
    _, stations, table, reports = pairs
    near = stations[:count].assign(station="near " + stations.station, lat=stations.lat + 0.2)
    places = pd.concat([stations[:count], near])
    model = gridmos.train(table, stations=stations[:count], observations=reports)
    ours, raw = (
        gridmos.forecast(pairs[0], equations=one, stations=places) for one in (model, "raw")
    )
    own = ours.station.isin(stations.station)
    assert ours.speed[own].mean() < 0.95 * raw.speed[own].mean()
    np.testing.assert_allclose(ours.speed[~own], raw.speed[~own], atol=1e-4)
    assert "other places stay at the raw model" in model.verdict


def test_a_gain_at_some_stations_and_a_like_loss_at_the_rest_is_no_evidence(pairs):
    """Seven stations have less wind than the model and five have more, day after day."""
    _, stations, table, _ = pairs
    factor = np.tile([0.7] * 7 + [1.3] * 5, 120)
    given = {"stations": stations, "predictors": WIND, "method": "bias-field"}
    model = gridmos.train(table, observations=observe(table, factor), **given)
    known, elsewhere = model.trust.sel(output="speed").values[0]
    assert known > 0.5
    assert elsewhere == 0


def test_cases_that_no_other_dates_can_check_do_not_vouch_for_themselves(pairs):
    """Only the last ten days have directions, so their u and v all lie in one fold."""
    _, stations, table, reports = pairs
    given = gridmos.read_observations(reports).drop(columns=["u", "v"])
    given["direction"] = given.direction.where(given.time >= "2020-02-20")
    with pytest.warns(gridmos.GridmosWarning, match="u, v, nearly all cases lie in one fifth"):
        model = gridmos.train(table, stations=stations, observations=given)
    assert not model.trust.sel(output=["u", "v"]).any()
    assert model.trust.sel(output="speed").all()
    assert "for u and v, so those stay at the raw model" in model.verdict


def test_a_dozen_cases_are_not_scored_by_the_fit_that_saw_them():
    """The errors are noise of 1.5 m/s in u and in v, which nothing can forecast."""
    stations = network(1)
    table = gridmos.extract(weather(4, (0, 6, 12), shape=(6, 8)), stations=stations)
    model = gridmos.train(table, stations=stations, observations=observe(table, 1, noise=1.5))
    raw, ours = model.cross_validation.sel(scored_cases="all").values
    assert (ours > 0.6 * raw).all()


def test_the_stored_scores_are_those_of_the_raw_model_and_of_new_weather(pairs):
    _, stations, table, reports = pairs
    model = gridmos.train(table, stations=stations, observations=reports)
    scores = model.cross_validation.sel(scored_cases="all").to_pandas()
    observed = gridmos.read_observations(reports)
    raw = errors(gridmos.forecast(table, equations="raw", stations=stations), observed)
    np.testing.assert_allclose(scores.loc["raw model"], raw, rtol=1e-4)
    assert scores.loc["known stations", "vector RMSE"] == pytest.approx(0.5 * 2**0.5, rel=0.05)
    assert scores["vector RMSE"].iloc[[1, 2, 0]].is_monotonic_increasing
    assert "At known stations it beats the raw model" in model.verdict


def test_the_daily_cycle_follows_the_sun():
    lon = np.arange(-170.0, 170, 20)
    times = pd.date_range("2020-01-01", periods=20)
    random = np.random.default_rng(0)
    fields = {name: random.normal(5, 1, (20, 8, 1, 1)) for name in WIND[:2]}
    grids = lat_lon(fields, [30, 40], np.arange(-180, 180, 10), times, range(0, 24, 3))
    stations = station_list(lon, 35 + 0 * lon, elev_m=0)
    table = gridmos.extract(grids, stations=stations)
    local_hour = table.valid_time.dt.hour + np.tile(lon, 160) / 15
    reports = observe(table, 1, 2 * np.cos(2 * np.pi * (local_hour - 15) / 24), noise=0.1)
    model = gridmos.train(table, stations=stations, observations=reports, method="generalized")
    harmonics = model.coefficient.sel(term=["cos_solar_hour", "sin_solar_hour"], output="u")
    np.testing.assert_allclose(harmonics[0], [-(2**0.5)] * 2, atol=0.05)


@pytest.mark.parametrize(
    ("months", "years", "offered"),
    [(7, 1, set()), (5, 3, {"cos_doy"}), (12, 1, {"cos_doy", "cos_2doy"})],
)
def test_season_terms_need_a_record_that_supports_them(months, years, offered):
    days = pd.date_range("2020-01-01", periods=365 * years // 5, freq="5D")
    days, random = days[days.month <= months], np.random.default_rng(0)
    table = pd.DataFrame(
        {"station": "S000", "init_time": days, "lead_hours": 0, "valid_time": days}
    )
    table[WIND[:2]] = random.normal(0, 4, (len(days), 2))
    model = gridmos.train(table, stations=network(1), observations=observe(table))
    assert set(model.candidate.values) & {"cos_doy", "cos_2doy"} == offered


def test_a_shortlist_keeps_the_predictor_that_matters(pairs, monkeypatch):
    _, stations, table, _ = pairs
    noise = np.random.default_rng(0).normal(size=(len(table), 40))
    wide = table.join(pd.DataFrame(noise).add_prefix("x"))
    monkeypatch.setattr(shortlist, "PRODUCT_BYTES", 0)
    model = gridmos.train(wide, stations=stations, observations=observe(table, 1, wide.x37))
    assert "x36" not in model.candidate
    assert model.coefficient.sel(term="x37", output="u").item() == pytest.approx(1, abs=0.05)
