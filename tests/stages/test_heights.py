"""Wind at hub height, and from speed alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos import GridmosWarning, InputError
from gridmos.model import heights
from gridmos.stages.difference import less_raw
from tests.builders import lat_lon, network, weather

pytestmark = pytest.mark.filterwarnings("ignore:The training cases come from only")
STATIONS = network(6)
UPPER = np.log(80 / 10) / np.log(100 / 10)  # the share of 100 m in the wind at 80 m
PROFILE = [f"{part}@{at}" for at in ("10m", "100m") for part in ("u", "v", "speed")]


@pytest.fixture(scope="module")
def grids():
    """The wind at 100 m is stronger than that at 10 m, by a factor that differs from day to day."""
    low = gridmos.open_fields(weather(days=40, leads=(0, 6, 12), shape=(9, 13))).compute()
    random = np.random.default_rng(5)
    factor, cooling = random.uniform(1.1, 1.7, (2, 40, 3, 1, 1))
    u, v = low["u@10m"].values, low["v@10m"].values
    fields = {"u@10m": u, "v@10m": v, "u@100m": factor * u, "v@100m": factor * v + 0.5}
    fields |= {"temperature@2m": 285 + 0 * u, "temperature@850": 290 - 8 * cooling + 0 * u}
    return lat_lon(
        fields, low.latitude.values, low.longitude.values, low.init_time.values, (0, 6, 12)
    )


@pytest.fixture(scope="module")
def table(grids):
    return gridmos.extract(grids, stations=STATIONS, height=80)


def at_80(table, part):
    return (1 - UPPER) * table[f"{part}@10m"] + UPPER * table[f"{part}@100m"]


def reports(table, factor=0.8):
    noise = np.random.default_rng(3).normal(0, 0.2, (2, len(table)))
    u, v = (factor * at_80(table, part) + one for part, one in zip("uv", noise, strict=True))
    return pd.DataFrame({"station": table.station, "time": table.valid_time, "u": u, "v": v})


def speeds(table):
    both = reports(table)
    return both[["station", "time"]].assign(speed=np.hypot(both.u, both.v))


@pytest.fixture(scope="module")
def hub(grids, table):
    return gridmos.train(grids, stations=STATIONS, observations=reports(table), height=80)


@pytest.fixture(scope="module")
def speed_alone(table):
    return gridmos.train(table, stations=STATIONS.assign(height_m=100), observations=speeds(table))


def test_shares_give_a_logarithmic_profile_exactly_and_a_power_law_beyond():
    profile = {z: 1.3 * np.log(z / 0.05) for z in (10, 50, 120, 200)}
    weights = heights.shares(100, profile)
    assert list(weights) == [120, 50]
    assert sum(profile[z] * w for z, w in weights.items()) == pytest.approx(1.3 * np.log(2000))
    assert heights.shares(80, [10, 50]) == {50: pytest.approx(1.6 ** (1 / 7))}
    assert heights.shares(2, [10, 50]) == {10: pytest.approx(0.2 ** (1 / 7))}
    assert heights.shares(80, []) == {}


@pytest.mark.parametrize("given", ["grids", "table"])
def test_raw_wind_is_interpolated_and_says_so(request, table, given, caplog):
    inputs = request.getfixturevalue(given)
    with caplog.at_level("INFO", "gridmos"):
        raw = gridmos.forecast(inputs, equations="raw", stations=STATIONS, height=80)
    assert "interpolated between 10 and 100 m" in caplog.text
    for part in ("u", "v", "speed"):
        np.testing.assert_allclose(raw[part], at_80(table, part), atol=1e-4)
    assert set(raw.height_m) == {80}


def test_raw_wind_takes_the_lists_height_and_is_extended_from_the_nearest(table, caplog):
    with caplog.at_level("INFO", "gridmos"):
        raw = gridmos.forecast(table, equations="raw", stations=STATIONS.assign(height_m=150))
    assert "extended from 100 m" in caplog.text
    np.testing.assert_allclose(raw.speed, table["speed@100m"] * 1.5 ** (1 / 7), rtol=1e-5)


def test_first_guess_is_at_the_height_and_still_guards_a_storm(hub, table):
    guess = hub.first_guess.isel(stratum=0).sel(output="speed").to_series()
    assert guess[guess != 0].to_dict() == pytest.approx(
        {"speed@100m": UPPER, "speed@10m": 1 - UPPER}
    )
    assert hub.leading_wind.split()[0] == "u@100m"
    made = gridmos.forecast(table, equations=hub)
    assert (made.speed - speeds(table).speed).abs().mean() < 0.2
    storm = table.assign(**{name: 6 * table[name] for name in PROFILE})
    storm = storm.drop(columns=storm.filter(regex="shear|\\*").columns)
    change = gridmos.forecast(storm, equations=hub).speed - at_80(storm, "speed")
    assert change.abs().max() < 0.3 * at_80(table, "speed").max()


def test_shear_and_stability_are_offered_and_the_same_from_a_tables_columns(table):
    np.testing.assert_allclose(
        table["shear@10m-100m"], table["speed@100m"] - table["speed@10m"], atol=1e-4
    )
    stability = table["temperature@850"] - table["temperature@2m"]
    np.testing.assert_allclose(table["stability@2m-850"], stability, atol=1e-3)
    plain = table.drop(columns=table.filter(regex="shear|stability").columns)
    seen = speeds(table)
    seen["speed"] = table["speed@100m"] * (1 + 0.04 * stability) + 0.05 * seen.speed
    model = gridmos.train(plain, stations=STATIONS, observations=seen, height=100)
    assert {"shear@10m-100m", "stability@2m-850"} <= set(model.candidate.values)
    assert (gridmos.forecast(plain, equations=model).speed - seen.speed).abs().mean() < 0.1


def test_a_model_keeps_its_own_derivation_and_height(hub, grids):
    with pytest.raises(InputError, match="needs u@100m"):
        gridmos.forecast(weather(), equations=hub, stations=STATIONS)
    with pytest.raises(InputError, match="at 80 m, not 100 m"):
        gridmos.forecast(grids, equations=hub, height=100)


def test_every_label_has_the_height(hub, grids, tmp_path):
    cfgrib = pytest.importorskip("cfgrib")
    path, first = tmp_path / "hub.zarr", {"init": "2020-01-01", "quantiles": [90]}
    gridmos.forecast(grids, equations=hub, out=path, **first)
    cube = gridmos.forecast(
        grids, equations=hub, out=path, append=True, **first | {"init": "2020-01-02"}
    )
    gridmos.export_cube(path, out=tmp_path / "hub.nc")
    for one in (cube, xr.load_dataset(tmp_path / "hub.nc", decode_timedelta=True)):
        assert one.speed.coords["height"] == 80
        assert (one.height.standard_name, one.height.units) == ("height", "m")
        assert one.speed.long_name == "80-m wind speed"
        assert one.speed_p90.attrs["height"] == 80
    gridmos.forecast(
        grids, equations="raw", height=100, init="2020-01-01", out=tmp_path / "raw.zarr"
    )
    gridmos.export_cube(tmp_path / "raw.zarr", out=tmp_path / "raw.grib2")
    read = xr.merge(
        cfgrib.open_datasets(tmp_path / "raw.grib2", indexpath="", decode_timedelta=True),
        compat="no_conflicts",
    )
    assert read.heightAboveGround == 100
    assert "u10" not in read
    with pytest.raises(InputError, match="height of"):
        gridmos.forecast(
            grids,
            equations="raw",
            height=80,
            init="2020-01-02",
            out=tmp_path / "raw.zarr",
            append=True,
            replace=True,
        )


def test_results_at_stations_have_units_in_netcdf(hub, table, tmp_path):
    made = gridmos.forecast(table, equations=hub, thresholds=[5], raw=True, out=tmp_path / "at.nc")
    stored = xr.load_dataset(tmp_path / "at.nc")
    units = {name: stored[name].units for name in made.columns[4:]}
    assert units.items() >= {"speed": "m s-1", "direction": "degree", "height_m": "m"}.items()
    np.testing.assert_allclose(stored.raw_speed, at_80(table, "speed"), atol=1e-4)
    assert stored.lead_hours.values.tolist() == made.lead_hours.tolist()


@pytest.mark.parametrize(
    ("listed", "asked", "said"),
    [
        ([80] * 6, 100, "at 100 m, but .* 6 of 6 stations at other heights"),
        ([80] * 4 + [10, 10], None, "at 80 m, but .*S004, S005 at 10 m"),
        ([80] * 5 + [np.nan], None, "S005 have no height_m"),
        ([np.nan] * 5 + [3], None, "at 10 m, but .*S005 at 3 m"),
    ],
)
def test_heights_are_never_mixed_in_silence(table, listed, asked, said):
    stations = STATIONS.assign(height_m=listed)
    with pytest.warns(GridmosWarning, match=said):
        gridmos.forecast(table, equations="raw", stations=stations, height=asked)


@pytest.mark.parametrize(
    ("header", "cell"), [("Height (m)", "80"), ("height_m", "80 m"), ("Hub height ft", "262.467")]
)
def test_a_list_may_spell_the_height_in_other_ways(header, cell):
    listed = gridmos.read_stations(STATIONS.assign(**{header: cell}))
    np.testing.assert_allclose(listed.height_m, 80, rtol=1e-5)


def test_a_list_whose_heights_are_in_doubt_draws_a_warning():
    alone = STATIONS.drop(columns="elev_m").assign(height_m=80)
    with pytest.warns(GridmosWarning, match="'height_m' is read as the ground's"):
        assert set(gridmos.read_stations(alone).elev_m) == {80}
    assert set(gridmos.read_stations(alone, columns={"elevation": "none"}).height_m) == {80}
    with pytest.warns(GridmosWarning, match="more than one height for S000"):
        gridmos.read_stations(pd.concat([STATIONS[:1].assign(height_m=z) for z in (80, 100)]))


def test_33_feet_is_10_m(table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        raw = gridmos.forecast(table, equations="raw", stations=STATIONS.assign(height_m=10.06))
    assert "height_m" not in raw


def test_training_warns_of_a_height_that_may_be_wrong(table):
    given = {"observations": reports(table), "method": "generalized"}
    high = table[[*table.columns[:4], *PROFILE[3:]]]
    with pytest.warns(GridmosWarning, match="no wind at 10 m.*another height"):
        gridmos.train(high, stations=STATIONS, **given)
    with pytest.warns(GridmosWarning, match="6 of 6 stations at other heights"):
        gridmos.train(high, stations=STATIONS.assign(height_m=80), height=100, **given)
    aloft = high.rename(columns=lambda name: name.replace("100m", "850"))
    with pytest.warns(GridmosWarning, match="no first guess"):
        gridmos.train(aloft, stations=STATIONS, **given)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"height": 0}, "not between"),
        ({"height": np.nan}, "not between"),
        ({"height": 80, "predictand": "pressure-change"}, "no height above ground"),
        ({"direction_probabilities": True}, "no direction"),
    ],
)
def test_refusals(table, options, said):
    with pytest.raises(InputError, match=said):
        gridmos.train(table, stations=STATIONS, observations=speeds(table), **options)


def test_speed_alone_takes_the_weather_models_direction(speed_alone, table):
    assert (speed_alone.predictand, speed_alone.height) == ("speed", 100)
    made = gridmos.forecast(table, equations=speed_alone, quantiles=[10, 90])
    seen = speeds(table).speed
    assert (made.speed - seen).abs().mean() < 0.2
    assert 0.72 < seen.between(made.speed_p10, made.speed_p90).mean() < 0.88
    assert "u" not in made
    raw = np.degrees(np.arctan2(-table["u@100m"], -table["v@100m"]))
    assert np.abs((made.direction - raw + 180) % 360 - 180).max() < 0.01
    assert "weather model's own" in made.attrs["direction"]


def test_speeds_are_read_alone_only_if_no_column_could_be_the_direction():
    mast = pd.DataFrame({"station": "A", "time": ["2020-01-31 12:00"], "wind_speed": 4.5})
    more = {"wind_speed_std": 0.4, "height_m": 80, "Air (degC)": 12, "Baro": 1003}
    read = gridmos.read_observations(mast.assign(**more))
    assert (read.speed.item(), read.direction.isna().item()) == (4.5, True)
    for vane in (200, "SSW"):
        with pytest.raises(InputError, match="no column known to be the direction"):
            gridmos.read_observations(mast.assign(Fahne=vane))


def test_calms_do_not_pass_for_directions_and_no_components_are_needed(table, caplog):
    seen = speeds(table).assign(speed=lambda one: one.speed.where(one.speed > 1, 0))
    bare = table[[*table.columns[:4], "speed@10m"]]
    with caplog.at_level("INFO", "gridmos"):
        model = gridmos.train(bare, stations=STATIONS, observations=seen)
    assert "speed alone" in caplog.text
    assert list(gridmos.forecast(bare, equations=model).columns[4:]) == ["speed", "support"]


def test_overviews_of_speed_alone_average_directions_round_north(speed_alone, grids, tmp_path):
    one = gridmos.open_fields(grids, init="2020-01-01").compute()
    fields = {name: one[name].values for name in one.data_vars}
    fields["u@100m"] = np.broadcast_to((-1.0) ** np.arange(13), fields["u@100m"].shape)
    fields["v@100m"] = 0 * fields["u@100m"] - 8
    north = lat_lon(fields, one.latitude.values, one.longitude.values, leads=(0, 6, 12))
    path = tmp_path / "speed.zarr"
    cube = gridmos.forecast(
        north, equations=speed_alone, overviews=1, out=path, outside_domain=True
    )
    assert "weather model's own" in cube.direction.long_name
    coarse = xr.open_zarr(path, group="overview_2", decode_timedelta=True)
    assert np.abs((coarse.direction.values + 180) % 360 - 180).max() < 8
    assert set(gridmos.check(path).problem) == {""}


@pytest.mark.parametrize("name", ["hub", "speed_alone"])
def test_updates_remove_a_new_bias(request, table, name):
    model, seen = request.getfixturevalue(name), speeds(table)
    stronger = seen.assign(speed=seen.speed + 1)
    if name == "hub":
        stronger["direction"] = np.degrees(np.arctan2(-table["u@100m"], -table["v@100m"])) % 360
    updated = gridmos.update(table, equations=model, observations=stronger)
    last = table[table.init_time == table.init_time.max()]
    last = last.assign(init_time=last.init_time + pd.Timedelta(days=1)).drop(columns="valid_time")
    before, after = (gridmos.forecast(last, equations=one) for one in (model, updated))
    assert 0.5 < (after.speed - before.speed).mean() < 1.1
    assert set(after.height_m) == {model.height}


@pytest.mark.parametrize("observe", [reports, speeds])
def test_verify_scores_the_raw_wind_at_the_height_that_a_csv_states(hub, table, observe, tmp_path):
    gridmos.forecast(table, equations=hub, out=tmp_path / "hub.csv")
    scores = gridmos.verify(
        tmp_path / "hub.csv", observations=observe(table), raw=table, stations=STATIONS
    )["Overall"].set_index("method")
    expected = (at_80(table, "speed") - speeds(table).speed).abs().mean()
    assert scores.speed_mae["raw model"] == pytest.approx(expected, rel=0.03)
    assert ("vector_rmse" in scores) == (observe is reports)


def test_verify_compares_speed_alone_with_a_wind_and_names_other_heights(hub, speed_alone, table):
    made = {"speed": speed_alone, "wind": hub}
    made = {name: gridmos.forecast(table, equations=one) for name, one in made.items()}
    with pytest.warns(GridmosWarning, match="speed at 100 m, wind at 80 m"):
        scores = gridmos.verify(made, observations=reports(table))["Overall"].set_index("method")
    assert (scores.speed_mae[["speed", "wind"]] < 0.2).all()
    with pytest.raises(InputError, match="holds winds at 100, 80 m"):
        gridmos.verify(pd.concat([made["speed"][:9], made["wind"][9:]]), observations=speeds(table))


def test_pictures_and_bulletins_name_the_height(speed_alone, grids, table):
    made = gridmos.forecast(table, equations=speed_alone)
    texts = [one.get_text() for one in gridmos.draw_meteogram(made, station="S000").texts]
    assert "100-m wind at S000" in texts
    assert any("weather model's own" in text for text in texts)
    assert gridmos.bulletin(made).splitlines()[0].endswith("AT 100 M")
    cube = gridmos.forecast(grids, equations="raw", height=80, init="2020-01-01").compute()
    [changed] = less_raw([cube.isel(init_time=0, lead_time=0)], "speed", grids, source=None)
    assert np.abs(changed.difference).max() < 1 / 64


def test_an_experiment_takes_a_height_and_speeds_alone(table):
    periods = {"period": "2020-01-01/2020-01-30", "test_period": "2020-01-31/2020-02-09"}
    given = {"stations": STATIONS, "observations": speeds(table), "folds": 2, "min_cases": 50}
    scores = gridmos.experiment(table, height=80, **given, **periods)["Overall"]
    assert scores.speed_mae.max() < 0.25


def test_inspect_reads_a_packed_table(table, tmp_path):
    high = table[[*table.columns[:4], "u@100m", "v@100m"]]
    high.assign(**{"u@100m": high["u@100m"][2:]}).to_csv(tmp_path / "high.csv.gz", index=False)
    found = gridmos.inspect(tmp_path / "high.csv.gz")
    assert found["Input"].set_index("item").value["leads (h)"] == "0, 6, 12"
    lacks = found["Columns"].set_index("column")["values"].str.endswith("(2 absent)")
    assert lacks.to_dict() == {"u@100m": True, "v@100m": False, "speed@100m": True}
    assert "at 100 m" in found["Equations"].set_index("equations")["can be fed"]["raw"]


@pytest.mark.parametrize("predictand", ["wind", "speed"])
def test_an_analysis_must_hold_the_height_though_the_input_need_not(grids, predictand):
    runs = gridmos.open_fields(grids, leads=[0]).compute()
    axes = runs.latitude.values, runs.longitude.values, runs.init_time.values
    truth = {f"{part}@80m": 0.8 * at_80(runs, part).values for part in "uv"}
    given = {"analysis": lat_lon(truth, *axes), "predictand": predictand}
    with pytest.raises(InputError, match=r"The analysis .* has no .*speed@100m"):
        gridmos.train(grids, height=100, leads=[0], **given)
    model = gridmos.train(grids, height=80, leads=[0], **given)
    cube = gridmos.forecast(grids, equations=model, leads=[0])
    assert cube.height == 80
    assert "direction" in cube
    assert np.abs(cube.speed.values - np.hypot(*truth.values())).mean() < 0.15


@pytest.mark.parametrize("observe", [reports, speeds])
def test_replay_at_a_height(table, observe):
    given = {"stations": STATIONS, "observations": observe(table), "method": "bias-field"}
    made = gridmos.replay(table, start="2020-02-06", height=80, **given)
    both = made.merge(speeds(table).rename(columns={"time": "valid_time", "speed": "seen"}))
    assert (both.speed - both.seen).abs().mean() < 0.2
    assert set(made.height_m) == {80}
    assert ("u" in made, "direction" in made) == (observe is reports, True)
