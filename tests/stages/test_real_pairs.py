"""The figures of the reports and of the design, on real data."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.tables.table import read_table
from tests.builders import cli, errors, station_list

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
TRAIN, TEST = "2000-01-01/2005-12-31", "2006-01-01/2008-12-31"


def load(data, name):
    folder = data / "pairs" / name
    observations = gridmos.read_observations(next(folder.glob("obs.*")))
    return folder, gridmos.read_stations(folder / "stations.csv"), observations


@pytest.fixture(scope="module")
def france(data):
    folder, stations, observations = load(data, "france")
    table = gridmos.extract(folder, stations=stations)

    def score(method, folds):
        made = []
        for held in (stations.index % folds == k for k in range(folds)):
            fit = stations[~held] if folds > 1 else stations
            model = gridmos.train(
                table, stations=fit, observations=observations, period=TRAIN, method=method
            )
            asked = {"stations": stations[held], "period": TEST, "quantiles": [10, 90]}
            made.append(gridmos.forecast(table, equations=model, **asked))
        both = pd.concat(made).merge(
            observations.dropna(subset="speed"),
            left_on=["station", "valid_time"],
            right_on=["station", "time"],
        )
        return *errors(pd.concat(made), observations), both.speed_y.between(
            both.speed_p10, both.speed_p90
        ).mean()

    return score


@pytest.mark.parametrize(
    ("method", "folds", "rmse", "mae"),
    [
        ("single-station", 1, 2.75, 1.29),
        ("bias-field", 1, 3.62, 1.45),
        ("generalized", 5, 3.85, 1.60),
        ("local", 1, 2.60, 1.19),
        ("local", 5, 3.65, 1.56),
    ],
)
def test_france(france, method, folds, rmse, mae):
    """Five folds of stations stand in for the benchmark's 41."""
    scores = france(method, folds)
    assert scores[0] <= rmse
    assert scores[1] <= mae
    assert scores[2] == pytest.approx(0.8, abs=0.02 if folds == 1 else 0.05)


@pytest.fixture(scope="module")
def east(data):
    return load(data, "us_east_pressure")


@pytest.mark.parametrize(("hour", "stretch", "turning"), [(18, 0.40, 37), (12, 0.27, 44)])
def test_model_3_in_the_eastern_united_states(east, hour, stretch, turning):
    folder, stations, observations = east
    model = gridmos.train(
        folder,
        stations=stations,
        observations=observations,
        method="generalized",
        vector_model=3,
        cycles=hour,
    )
    (row,) = next(
        t for title, t in gridmos.describe_model(model).items() if title.startswith("Stretch")
    ).itertuples()
    assert row.stretch_ratio == pytest.approx(stretch, abs=0.01)
    assert row.turning_angle == pytest.approx(turning, abs=1)


def test_local_is_no_worse_than_either_extreme_on_short_records(east):
    folder, stations, observations = east
    some, scores = stations[::3], {}
    table = gridmos.extract(folder, stations=some, period="1996-01-01/2003-12-31")
    for method in ("local", "single-station", "generalized"):
        model = gridmos.train(
            table,
            stations=some,
            observations=observations,
            method=method,
            period="1996-01-01/2001-12-31",
        )
        scores[method] = errors(
            gridmos.forecast(table, equations=model, period="2002-01-01/2003-12-31"), observations
        )
    assert np.array_equal(scores["local"], np.min(list(scores.values()), axis=0))


@pytest.fixture(scope="module")
def champaign(data):
    folder, stations, observations = load(data, "champaign_gfs")
    table = read_table(folder / "forecasts.csv.gz").query("init_time.dt.year == 2019")
    model = gridmos.train(
        table[table.valid_time < "2019-07-01"], stations=stations, observations=observations
    )
    return table, observations, model


def test_champaign_beats_raw_gfs_in_the_months_that_follow(champaign):
    table, observations, model = champaign
    later = table[table.valid_time >= "2019-07-01"]
    made = {"mos": gridmos.forecast(later, equations=model)}
    overall = gridmos.verify(made, observations=observations, raw=later, equations=model)[
        "Overall"
    ].set_index("method")
    assert overall.vector_rmse["mos"] < overall.vector_rmse["raw model"]
    assert set(overall.index) == {"mos", "raw model", "climatology", "persistence"}


@pytest.mark.parametrize("method", ["local", "single-station"])
def test_ten_days_of_japan_do_no_harm_in_the_typhoon(japan, method):
    table, stations, observations = japan
    past, later = (table[(table.valid_time < "2026-07-17") == flag] for flag in (True, False))
    model = gridmos.train(past, stations=stations, observations=observations, method=method)
    for cases in (later, later[later["speed@10m"] >= later["speed@10m"].quantile(0.98)]):
        ours, raw = (
            errors(gridmos.forecast(cases, equations=one, stations=stations), observations)
            for one in (model, "raw")
        )
        assert ours[0] < raw[0]
        assert ours[1] < raw[1]


def test_japan_where_there_was_no_station(japan):
    table, stations, observations = japan
    past, later = (table[(table.valid_time < "2026-07-26") == flag] for flag in (True, False))
    made = []
    for held in (stations.index % 5 == k for k in range(5)):
        model = gridmos.train(past, stations=stations[~held], observations=observations)
        asked = {"stations": stations[held], "outside_domain": True}
        made.append(gridmos.forecast(later, equations=model, **asked))
    rmse, mae = errors(pd.concat(made), observations)
    assert rmse <= 2.98
    assert mae <= 1.18


@pytest.fixture(scope="module")
def japan(data):
    folder, stations, observations = load(data, "japan_gfs")
    return gridmos.extract(folder / "gfs.nc", stations=stations), stations, observations


def test_updating_removes_most_of_a_20_percent_step_within_60_days(champaign):
    table, observations, model = champaign
    winds = [name for name in table if name[0] in "uvw" and name[-1].isdigit()]
    later = table[table.init_time >= "2019-03-01"]
    stepped = later.assign(**{name: 1.2 * later[name] for name in winds})

    def mean_speed(inputs, *, update):
        """Over days 45 to 74 after the step, knowing only earlier errors."""
        made, equations = [], model
        for day in pd.date_range("2019-04-15", periods=10, freq="3D"):
            if update:
                known = observations[observations.time < day]
                equations = gridmos.update(inputs, equations=equations, observations=known)
            runs = inputs[inputs.init_time.between(day, day + pd.Timedelta(days=3))]
            made.append(gridmos.forecast(runs, equations=equations))
        return pd.concat(made).speed.mean()

    step, left = (
        mean_speed(stepped, update=flag) - mean_speed(later, update=flag) for flag in (False, True)
    )
    assert step > 0.5
    assert abs(left) < 0.3 * step


def test_the_variance_command_on_raw_gfs(data, capsys):
    folder = data / "pairs" / "champaign_gfs"
    assert (
        cli("variance", folder / "forecasts.csv.gz", "--observations", folder / "obs.csv.gz") == 0
    )
    assert any("0.518" in line and "0.156" in line for line in capsys.readouterr().out.splitlines())


def test_january_1996_runs_through_to_a_conus_cube(data, tmp_path):
    folder, model = data / "pairs" / "us_january_1996", tmp_path / "m.nc"
    given = ("--stations", folder / "stations.csv", "--observations", folder / "obs.csv.gz")
    terrain = ("--terrain", data / "static" / "etopo5_conus.nc")
    assert cli("train", folder, *given, *terrain, "--method", "bias-field", "--out", model) == 0
    assert cli("analyse", model, "--out", tmp_path / "bias.nc") == 0
    assert cli("map", tmp_path / "bias.nc", "--out", tmp_path / "bias.png") == 0
    cube = gridmos.forecast(
        folder, equations=model, grid="ndfd", init="1996-01-08T00", out=tmp_path / "a.zarr"
    )
    assert cube.speed.notnull().mean() > 0.8
    assert 2 < cube.speed.mean() < 8
    assert (
        gridmos.verify(tmp_path / "a.zarr", observations=given[3], stations=given[1])[
            "Overall"
        ].speed_mae[0]
        < 2
    )


def test_the_pressure_change_in_france(data):
    folder, points = data / "pairs" / "france", station_list([1.0, 4, 7, 10], [49.5] * 4)
    names = [
        "thickness@1000-500:advect24h",
        "space_mean_excess@500:advect24h",
        "height@500:trend48h",
        "height@500:mean4d",
    ]
    table = gridmos.extract(
        folder, stations=points, predictors=[*names, "pressure@msl"], period=TRAIN
    )
    change = table.groupby("station")["pressure@msl"].diff().shift(-4)
    assert -0.45 < change.corr(table[names[0]]) < -0.28
    assert abs(change.corr(table[names[1]])) < 0.1
    given = {
        "stations": points,
        "period": TRAIN,
        "test_period": TEST,
        "predictand": "pressure-change",
    }
    shrinkage = gridmos.experiment(folder, predictors=names, **given)["Shrinkage"].set_index(
        "stratum"
    )
    assert shrinkage["independent RV (%)"]["all"] >= 17
    assert list(shrinkage.index) == ["all", "land", *points.station]


def test_a_pressure_cube_beats_persistence_and_station_pressures_serve_too(data, tmp_path):
    folder, stations, observations = load(data, "france")
    given = {
        "stations": stations,
        "predictand": "pressure-change",
        "period": "2005-01-01/2005-12-31",
        "method": "generalized",
    }
    models = [gridmos.train(folder, observations=one, **given) for one in (None, observations)]
    assert models[0].correlation.item() == pytest.approx(models[1].correlation.item(), abs=0.03)
    cube = gridmos.forecast(
        folder,
        equations=models[0],
        period="2006-01-01/2006-02-28",
        quantiles=[10, 90],
        out=tmp_path / "a.zarr",
    )
    now = gridmos.open_fields(folder, period="2006-01-01/2006-02-28")["pressure@msl"]
    assert abs(cube.pressure - cube.pressure_change - now).max() < 0.02
    scores = gridmos.verify(tmp_path / "a.zarr", analyses=folder)
    assert scores["By station"].station.str.fullmatch(r"\d+\.\d\dN -?\d+\.\d\dE").all()
    rmse = scores["Overall"].pressure_change_rmse
    assert rmse[0] < 0.95 * rmse[1]
