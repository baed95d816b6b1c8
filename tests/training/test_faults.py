"""Faults that are put into simulated reports are named, and do no harm."""

import functools

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.model.stored.reading import Model
from tests.builders import KNOT, cli, network, observe, weather

FAULTS = {
    "S001": "turned vane",
    "S002": "wrong units",
    "S003": "wrong clock",
    "S004": "dead sensor",
    "S005": "stuck sensor",
    "S006": "wrong units",
}
STATIONS = network(24)


@functools.cache
def world():
    table = gridmos.extract(weather(30, leads=(0, 6, 12, 18)), stations=STATIONS)
    reports = gridmos.read_observations(observe(table, 0.8))
    return table, reports[["station", "time", "speed", "direction"]]


def spoilt(reports, only=FAULTS):
    ways = {
        "S001": lambda r: r.assign(direction=(r.direction + 90) % 360),
        "S002": lambda r: r.assign(speed=r.speed / KNOT),
        "S003": lambda r: r.assign(time=r.time - pd.Timedelta(hours=6)),
        "S004": lambda r: r.assign(speed=0.0),
        "S005": lambda r: r.assign(speed=3.0, direction=120.0),
        "S006": lambda r: r.assign(speed=r.speed / 3.6),
    }
    parts = [ways[name](reports[reports.station == name]) for name in only]
    return pd.concat([reports[~reports.station.isin(list(only))], *parts])


def train(reports, stations=STATIONS, **options):
    return gridmos.train(world()[0], stations=stations, observations=reports, **options)


def named(model):
    faults = model.station_fault.to_series()
    return faults[faults != ""].to_dict()


def checks(model):
    return gridmos.describe_model(model)["Stations"].set_index("station")


@pytest.fixture(scope="module")
def model():
    with pytest.warns(gridmos.GridmosWarning) as said:
        trained = train(spoilt(world()[1]))
    assert any("wrong clock at S003 (-6 h)" in str(one.message) for one in said)
    return trained


def test_each_fault_is_named_and_measured(model):
    assert named(model) == FAULTS
    table = checks(model)
    assert set(table.index[:6]) == set(FAULTS)
    assert table.loc["S001", "turn (deg)"] == pytest.approx(90, abs=3)
    assert table.loc["S002", "speed ratio"] == pytest.approx(0.8 / KNOT, rel=0.05)
    assert table.loc["S003", "clock shift (h)"] == -6
    healthy = table.drop(list(FAULTS))
    assert (healthy["cases"] == 120).all()
    assert (healthy["clock shift (h)"] == 0).all()
    assert (healthy["speed MAE"] < 0.6 * healthy["raw speed MAE"]).all()
    raw = world()[0].query("station == 'S002'")["speed@10m"].to_numpy()
    false = world()[1].query("station == 'S002'").speed.to_numpy() / KNOT
    assert table.loc["S002", "raw speed MAE"] == pytest.approx(abs(raw - false).mean(), rel=1e-4)


def test_the_model_is_that_which_never_had_their_reports(model):
    table, reports = world()
    without = train(reports[~reports.station.isin(list(FAULTS))])
    assert not named(without)
    ours, theirs = (gridmos.forecast(table, equations=m, quantiles=[90]) for m in (model, without))
    for name in ("u", "v", "speed"):
        assert (ours[name] - theirs[name]).abs().max() < 0.05
    assert (ours.speed_p90 - theirs.speed_p90).abs().max() < 0.1


def test_a_station_that_the_user_vouches_for_keeps_its_own_correction():
    table, reports = world()
    trained = train(spoilt(reports, ["S001", "S002"]), sound_stations=["S002"])
    assert named(trained) == {"S001": "turned vane"}
    assert checks(trained).loc[["S001", "S002"], "reports"].tolist() == ["withheld", "vouched for"]
    speed = gridmos.forecast(table, equations=trained).groupby("station").speed.mean()
    ratio = speed / table.groupby("station")["speed@10m"].mean()
    assert ratio["S002"] > 1.4
    assert ratio.drop("S002").max() < 0.95
    with pytest.raises(gridmos.InputError, match="names S099"):
        train(reports, sound_stations="S099")


def test_a_summit_is_no_fault():
    table, reports = world()
    ground = STATIONS.set_index("station").elev_m - 300 * (STATIONS.station == "S002").to_numpy()
    table = table.assign(terrain=table.station.map(ground))
    assert not named(
        gridmos.train(table, stations=STATIONS, observations=spoilt(reports, ["S002"]))
    )


def test_a_fault_of_the_whole_file_is_named_but_withholds_nobody():
    reports = world()[1]
    with pytest.warns(gridmos.GridmosWarning, match="most of the stations.*timezone"):
        trained = train(reports.assign(time=reports.time + pd.Timedelta(hours=6)))
    assert set(checks(trained).fault) == {"wrong clock"}
    assert trained.station_cases.all()


def test_a_sensor_that_died_keeps_what_it_taught_before():
    reports = world()[1]
    is_dead = (reports.station == "S004") & (reports.time > "2020-01-16")
    trained = train(reports.assign(speed=reports.speed.mask(is_dead, 0.0)))
    assert named(trained) == {"S004": "dead sensor"}
    assert trained.station_cases.sel(station="S004").item() == 61


def test_sensors_that_flicker_past_the_readers_checks():
    reports = world()[1].copy()
    flickers = np.arange(len(reports)) % 30 == 0
    reports.loc[reports.station == "S004", "speed"] = 0.5 * flickers[:120]
    reports.loc[reports.station == "S005", "direction"] = 120 + flickers[:120]
    assert named(train(reports)) == {"S004": "dead sensor", "S005": "stuck sensor"}


@pytest.mark.parametrize("method", ["bias-field", "generalized", "single-station"])
def test_every_method_withholds_them(method):
    table, reports = world()
    trained = train(spoilt(reports, ["S002"]), method=method)
    made = gridmos.forecast(table, equations=trained)
    assert named(trained) == {"S002": "wrong units"}
    assert made.query("station == 'S002'").speed.mean() == pytest.approx(
        reports.query("station == 'S002'").speed.mean(), rel=0.05
    )


def test_too_few_reports_prove_nothing():
    reports = spoilt(world()[1], ["S001", "S002"])
    assert not named(train(reports[reports.time < "2020-01-04"]))


def test_the_command_prints_them_and_ranks_the_terms(tmp_path, capsys):
    table, reports = world()
    for name, one in {"in": table, "st": STATIONS, "obs": spoilt(reports, ["S001"])}.items():
        one.to_csv(tmp_path / f"{name}.csv", index=False)
    given = ["--stations", tmp_path / "st.csv", "--observations", tmp_path / "obs.csv"]
    assert cli("train", tmp_path / "in.csv", *given, "--out", tmp_path / "m.nc") == 0
    row = capsys.readouterr().out.split("Faulty stations\n")[1].splitlines()[1]
    assert row.split()[0] == "S001"
    assert "turned vane" in row
    assert named(gridmos.load_model(tmp_path / "m.nc")) == {"S001": "turned vane"}


def test_a_terms_worth_is_how_far_it_moves_the_forecast():
    table, reports = world()
    extra = np.random.default_rng(0).normal(0, 50, len(table))
    table = table.assign(index=extra)
    both = reports.merge(table, left_on=["station", "time"], right_on=["station", "valid_time"])
    reports = both.assign(speed=both["speed@10m"] + 10 + 0.04 * both["index"])[list(reports)]
    given = {"stations": STATIONS, "observations": reports, "method": "generalized"}
    trained = gridmos.train(table, predictors=["auto", "index"], sound_stations="all", **given)
    worth = gridmos.describe_model(trained)["Worth of each term"].set_index("term")
    assert worth.loc["index", "speed"] == pytest.approx(0.04 * 50, rel=0.05)
    assert (worth**2).sum(axis=1).is_monotonic_decreasing


def test_a_station_that_may_be_exposed_keeps_its_correction_to_itself():
    """The stations differ so much that twice the usual wind is no proof of knots."""
    table, reports = world()
    factors = pd.Series(np.resize([0.78, 1, 1.28], len(STATIONS)), STATIONS.station)
    factors["S002"] = 1.9
    trained = train(reports.assign(speed=reports.speed * reports.station.map(factors)))
    assert not named(trained)
    is_carried = trained.analysed_correction.notnull().any(["stratum", "analysed_term", "output"])
    assert is_carried.station[~is_carried].values.tolist() == ["S002"]
    made = gridmos.forecast(table, equations=trained).query("station == 'S002'")
    usual = reports.query("station == 'S002'").speed.mean()
    assert made.speed.mean() == pytest.approx(1.9 * usual, rel=0.05)


def test_an_update_names_a_new_fault_learns_nothing_from_it_and_clears_it(model, tmp_path):
    table, reports = world()
    first, second = (reports[reports.time.dt.day.between(a, a + 8)] for a in (11, 21))
    updated = gridmos.update(table, equations=model, observations=spoilt(first, FAULTS))
    assert named(updated) == FAULTS
    turned = first.assign(direction=first.direction + 180 * (first.station == "S010"))
    turned = turned.assign(direction=turned.direction % 360)
    with pytest.warns(gridmos.GridmosWarning, match="turned vane at S010"):
        gridmos.update(table, equations=model, observations=turned, out=tmp_path / "m.nc")
    updated = gridmos.load_model(tmp_path / "m.nc")
    assert named(updated) == {"S010": "turned vane"}
    assert Model(updated).fingerprint(updates=False) == Model(model).fingerprint(updates=False)
    assert named(Model(updated).without_updates().dataset) == FAULTS
    late = {"period": "2020-01-20/2020-01-20", "stations": STATIONS[10:]}
    before, after = (gridmos.forecast(table, equations=m, **late) for m in (model, updated))
    assert (before.u - after.u).abs().groupby(before.station).mean().max() < 0.3
    assert not named(gridmos.update(table, equations=updated, observations=second))
    vouched = gridmos.update(table, equations=model, observations=turned, sound_stations=["S010"])
    assert not named(vouched)


def test_a_fault_stands_until_there_are_reports_enough_to_clear_it(model):
    table, reports = world()
    day = reports[reports.time.dt.day == 30]
    assert named(gridmos.update(table, equations=model, observations=day)) == FAULTS
