"""Training on simulated pairs, whose true equations are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.core import wind
from gridmos.numerics.least_squares import regress
from tests.builders import KNOT, errors, lat_lon, observe, station_list, weather
from tests.methods.cases import EARLY, LATE, WIND, fit, joined, published
from tests.methods.cases import pairs as simulated_pairs
from tests.numerics.products import products_of

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


@pytest.fixture(scope="module")
def pairs():
    return simulated_pairs()


def test_each_method_recovers_more_than_the_last(pairs):
    _, stations, table, reports = pairs
    observed, rmse = gridmos.read_observations(reports), {}
    for method in ("generalized", "bias-field", "single-station", "local"):
        model = published(method=method, predictors=WIND)
        rmse[method] = errors(gridmos.forecast(table, equations=model, period=LATE), observed)[0]
    assert rmse["generalized"] > rmse["bias-field"] > rmse["single-station"]
    assert rmse["local"] == pytest.approx(0.5 * 2**0.5, rel=0.03)  # all but the noise
    new = gridmos.forecast(
        table,
        equations=published(stations=stations[:30], predictors=WIND),
        stations=stations[30:],
        period=LATE,
    )
    assert errors(new, observed)[0] < 0.8 * rmse["generalized"]


@pytest.mark.parametrize("method", ["local", "bias-field", "single-station"])
def test_withheld_dates_and_stations_cannot_reach_the_model(pairs, method):
    grids, stations, _, reports = pairs
    withheld = (reports.time >= "2020-04-01") | (reports.station >= "S030")
    poisoned = reports.assign(
        u=reports.u.where(~withheld, 9 - reports.v), v=reports.v.where(~withheld, reports.u)
    )
    spoilt = grids.where(grids.init_time < np.datetime64("2020-04-01"), grids * 1.3)
    given = {"stations": stations[:30], "period": EARLY, "method": method}
    clean = gridmos.train(grids, observations=reports, **given)
    xr.testing.assert_identical(gridmos.train(spoilt, observations=poisoned, **given), clean)
    assert not gridmos.train(grids, observations=poisoned, **given | {"period": None}).equals(clean)


def test_the_experiment_keeps_test_stations_out_of_the_pool_and_the_analysis(pairs):
    _, stations, table, reports = pairs
    hidden = reports.station.isin(["S001", "S002"]) & (reports.time < "2020-04-01")
    given = {
        "stations": stations,
        "period": EARLY,
        "test_period": LATE,
        "test_stations": ["S001", "S002"],
    }
    runs = [
        gridmos.experiment(table, observations=one, **given)
        for one in (reports, reports.assign(u=reports.u + 5 * hidden))
    ]
    clean, poisoned = (run["Overall"].set_index("method").vector_rmse for run in runs)
    assert (clean == poisoned).to_dict() == {
        "single-station": False,
        "generalized": True,
        "equivalent single-station": False,
        "analysed bias": True,
        "analysed local": True,
    }
    assert len(next(table for title, table in runs[0].items() if title.startswith("Adequacy"))) == 4
    with pytest.raises(gridmos.InputError, match="overlaps"):
        gridmos.experiment(
            table, observations=reports, **given | {"test_period": "2020-03-31/2020-04-29"}
        )


def test_a_saved_model_reloads_to_identical_forecasts(pairs, tmp_path):
    grids, stations, _, reports = pairs
    ground = (300 + 200 * np.sin(grids.lon) * np.cos(grids.lat)).assign_attrs(units="m")
    options = {"stratify": ["lead"], "direction_probabilities": True, "out": tmp_path / "m.nc"}
    model = gridmos.train(
        grids.assign(orog=ground), stations=stations, observations=reports, **options
    )
    asked = {"init": "latest", "quantiles": [10, 90], "direction_probabilities": "raw"}
    xr.testing.assert_equal(
        *(gridmos.forecast(grids, equations=m, **asked) for m in (model, tmp_path / "m.nc"))
    )
    pd.testing.assert_frame_equal(
        *(
            gridmos.forecast(grids, equations=m, stations=stations, **asked)
            for m in (model, tmp_path / "m.nc")
        )
    )
    assert xr.load_dataset(tmp_path / "m.nc").training_period == "2020-01-01T00:00/2020-04-29T00:00"


@pytest.mark.parametrize("options", [{}, {"method": "bias-field"}, {"stratify": ["speed", "lead"]}])
def test_a_cell_and_a_station_at_its_centre_agree(pairs, options):
    grids, model = pairs[0], fit(**options)
    asked = {"equations": model, "init": "latest", "quantiles": [10], "thresholds": [3]}
    cube = gridmos.forecast(grids, grid="-105,33,-95,41", resolution=0.25, **asked).compute()
    place = station_list([-100.25], [36.75], elev_m=np.nan).assign(station="NEW")
    table = gridmos.forecast(grids, stations=place, **asked)
    for name in ("u", "v", "speed", "u_sd", "speed_p10", "prob_speed_above_3"):
        np.testing.assert_allclose(
            cube[name][0].sel(latitude=36.75, longitude=-100.25), table[name], atol=0.03
        )


def test_ground_beyond_what_training_saw_is_not_extrapolated(pairs):
    model = published(method="generalized", predictors=WIND, force=["u@10m*elevation"])
    places = station_list([-100.0] * 3, [37.0] * 3, elev_m=[0, 500, 4000]).assign(
        station=list("ABC")
    )
    low, high, summit = gridmos.forecast(
        pairs[0], equations=model, stations=places, init="latest", leads=0
    ).u
    assert low != high == summit


def test_strata_get_their_own_equations_and_small_ones_are_pooled(pairs, caplog):
    caplog.set_level("INFO", "gridmos")
    grids, stations, table, _ = pairs
    listed = stations.assign(
        region=np.where(stations.index == 0, "tiny", np.where(stations.lon < -100, "west", "east"))
    )
    west = table.station.isin(listed.station[listed.region == "west"])
    reports = observe(table, 0.3 + 0.2 * west + 0.05 * table.lead_hours, noise=0.05)
    model = published(
        stations=listed,
        observations=reports,
        method="generalized",
        predictors=WIND,
        stratify=["lead", "region"],
    )
    slopes = model.coefficient.sel(term="u@10m", output="u").to_series().round(2).to_dict()
    assert slopes.pop("all") == pytest.approx(0.55, abs=0.03)
    assert slopes == {
        "lead 0 h, east": 0.3,
        "lead 0 h, west": 0.5,
        "lead 6 h, east": 0.6,
        "lead 6 h, west": 0.8,
    }
    assert "lead 0 h, tiny" in caplog.text
    cell = {"latitude": 37, "longitude": -106}
    cube = gridmos.forecast(grids, equations=model, init="latest")
    np.testing.assert_allclose(
        cube.u[0].sel(cell), [0.5, 0.8] * grids["u@10m"][-1].sel(lat=37, lon=-106), atol=0.05
    )


def test_speed_classes_and_seasons(pairs):
    table = pairs[2]
    knots = table["speed@10m"] / KNOT
    reports = observe(table, np.select([knots < 10, knots <= 20], [0.8, 0.6], 0.4), noise=0.05)
    model = fit(observations=reports, method="generalized", vector_model=3, stratify=["speed"])
    turning = next(
        t for title, t in gridmos.describe_model(model).items() if title.startswith("Stretch")
    )
    assert turning.stretch_ratio[:3].round(2).tolist() == [0.8, 0.6, 0.4]
    assert (
        errors(gridmos.forecast(table, equations=model), gridmos.read_observations(reports))[0]
        < 0.08
    )
    assert fit(method="generalized", stratify=["season", "cycle"]).stratum.values.tolist() == [
        "DJF, cycle 00 UTC",
        "MAM, cycle 00 UTC",
        "all",
    ]


def test_direction_as_a_difference_leaves_out_the_truants(pairs):
    table = pairs[2]
    truant = np.arange(len(table)) % 7 == 0
    reports = observe(table, 0.5 * np.exp(1j * np.deg2rad(np.where(truant, 150, 30))), noise=0)
    model = fit(
        observations=reports,
        method="generalized",
        direction_difference=True,
        separate_speed=True,
        predictors=WIND,
    )
    turned = wind.turn(
        gridmos.forecast(table, equations=model).direction,
        wind.direction(table["u@10m"], table["v@10m"]),
    )
    np.testing.assert_allclose(turned, -30, atol=0.01)
    assert set(gridmos.describe_model(model)["Selection"]["for"]) == {"u v", "speed"}


def test_a_variable_wind_still_counts_for_speed(pairs):
    reports = gridmos.read_observations(pairs[3])
    reports.loc[reports.speed < 1.5, ["u", "v", "direction"]] = np.nan
    model = fit(observations=reports, method="generalized")
    assert model["mean"].sel(output="speed").item() == pytest.approx(
        reports.query("time < '2020-04-01'").speed.mean()
    )


def test_only_observations_known_at_issue_time_are_predictors(pairs):
    grids, stations, table, _ = pairs
    lasting = np.random.default_rng(0).normal(0, 2, (120, 1, 40)).repeat(2, axis=1).ravel()
    reports = observe(table, offset=lasting, noise=0.1)
    names = ["observed_u", "observed_u:-6h", "observed_u:-0.25h"]
    seen = gridmos.extract(grids, stations=stations, predictors=names, observations=reports)
    assert seen.groupby("lead_hours")[names].count().to_numpy().tolist() == [
        [0, 0, 0],
        [4800, 4800, 0],
    ]
    model = fit(
        observations=reports, method="generalized", predictors=[*WIND, "observed_u"], leads=6
    )
    assert model.stratum.values.tolist() == ["all", "all (backup)"]
    some = reports[reports.station != "S000"]
    made = gridmos.forecast(table, equations=model, observations=some, leads=6, quantiles=[50])
    backup = gridmos.forecast(table, equations=model, leads=6)
    assert ((made.u == backup.u) == (made.station == "S000")).all()
    observed = gridmos.read_observations(reports)
    assert errors(made, observed)[0] < 0.9 * errors(backup, observed)[0]
    assert gridmos.forecast(grids, equations=model, leads=6, init="latest").u.notnull().any()


FIGURE_4 = """
 .01 -.09 -.10 -.01  .23  .40  .37  .19
-.05 -.03  .03  .13  .40  .34  .17  .01
 .01  .11  .20  .25  .42  .17 -.05 -.11
 .15  .24  .31  .28  .29 -.02 -.16 -.09
 .30  .29  .30  .20  .08 -.12 -.10  .05
 .35  .24  .17  .05 -.08 -.06  .10  .23
 .29  .10  .01 -.07 -.11  .11  .32  .35
 .15 -.04 -.11 -.10  .02  .30  .44  .34
"""
FIGURE_5 = """
 .13  .08  .08  .08  .16  .17  .16  .13
 .13  .09  .10  .09  .18  .16  .14  .11
 .14  .10  .11  .11  .18  .14  .12  .10
 .15  .12  .13  .11  .17  .12  .10  .10
 .17  .12  .12  .10  .15  .11  .11  .12
 .17  .12  .11  .09  .13  .12  .13  .13
 .16  .10  .09  .08  .13  .14  .15  .15
 .15  .09  .08  .07  .14  .16  .17  .14
"""


def test_reep_reproduces_glahns_figures():
    printed = [np.array(text.split(), float).reshape(8, 8) for text in (FIGURE_4, FIGURE_5)]
    winds = [np.column_stack(wind.components(knots, np.arange(270, -90, -45))) for knots in (30, 3)]
    equations = regress(products_of(winds[0], printed[0])).values
    for given, figure, within in zip(winds, printed, (0.0065, 0.0085), strict=True):
        np.testing.assert_allclose(equations[0] + given @ equations[1:3], figure, atol=within)


@pytest.mark.parametrize("method", ["generalized", "local"])
def test_octant_probabilities_sum_to_one(pairs, method):
    model = fit(method=method, direction_probabilities=True, predictors=WIND)
    names = [f"prob_{octant}" for octant in wind.OCTANTS]
    raw, clipped = (
        joined(
            gridmos.forecast(pairs[2], equations=model, direction_probabilities=form, period=EARLY),
            pairs[3],
        )
        for form in ("raw", "clipped")
    )
    np.testing.assert_allclose([raw[names].sum(axis=1), clipped[names].sum(axis=1)], 1, atol=1e-4)
    assert raw[names].min().min() < 0 == clipped[names].min().min()
    assert raw.prob_w.mean() == pytest.approx(
        raw.direction_obs.between(247.5, 292.5).mean(), abs=0.002
    )


def test_uncertainty_is_calibrated_and_grows_away_from_stations(pairs):
    grids, _, table, reports = pairs
    model = fit(predictors=WIND)
    asked = {"equations": model, "quantiles": [10, 50, 90], "thresholds": [4]}
    cases = joined(gridmos.forecast(table, period=LATE, **asked), reports)
    assert cases.speed_obs.between(cases.speed_p10, cases.speed_p90).mean() == pytest.approx(
        0.8, abs=0.03
    )
    assert cases.prob_speed_above_4.mean() == pytest.approx((cases.speed_obs > 4).mean(), abs=0.02)
    assert cases.u_sd.mean() == pytest.approx(0.5, abs=0.07)
    uniform = lat_lon({"u@10m": 3, "v@10m": 3}, grids.lat, grids.lon)
    cube = gridmos.forecast(uniform, outside_domain=True, **asked).squeeze().compute()
    assert cube.u_sd.sel(latitude=50, longitude=-80) > 1.2 * cube.u_sd.sel(
        latitude=37, longitude=-100
    )
    assert (
        (cube.speed_p10 >= 0)
        & (cube.speed_p10 <= cube.speed_p50)
        & (cube.speed_p50 <= cube.speed_p90)
    ).all()


def test_another_source_warns_and_a_lacking_predictor_is_named(pairs):
    grids, stations, _, reports = pairs
    model = gridmos.train(
        grids.assign_attrs(model="GFS"),
        stations=stations,
        observations=reports,
        method="generalized",
    )
    with pytest.warns(gridmos.GridmosWarning, match="GFS.*NAM"):
        gridmos.forecast(grids.assign_attrs(model="NAM"), equations=model, stations=stations)
    with pytest.raises(gridmos.InputError, match="v@10m"):
        gridmos.forecast(grids.drop_vars("v@10m"), equations=model)


def test_a_model_keeps_to_the_sea_level_pressure_that_it_learnt_from(pairs):
    grids, stations, _, reports = pairs
    pressure = (
        (grids["height@850"] / 8 + 820).assign_attrs(units="hPa").to_dataset(name="pressure@msl")
    )
    model = gridmos.train(pressure, stations=stations, observations=reports, vector_model=1)
    both = pressure.assign({"height@1000": grids["u@10m"].assign_attrs(units="m")})
    pd.testing.assert_frame_equal(
        *(gridmos.forecast(one, equations=model, stations=stations) for one in (pressure, both))
    )
    with pytest.warns(gridmos.GridmosWarning, match="learnt 1000 hPa from the sea-level pressure"):
        gridmos.forecast(both.drop_vars("pressure@msl"), equations=model, stations=stations)


def test_no_overlap_shows_both_sides(pairs):
    reports = pairs[3]
    with pytest.raises(gridmos.InputError, match=r"(?s)2020-01-01.*2022-09"):
        fit(observations=reports.assign(time=reports.time + pd.Timedelta(days=1000)))
    with pytest.raises(gridmos.InputError, match=r"(?s)S000.*XS000"):
        fit(observations=reports.assign(station="X" + reports.station))


def test_updates_do_not_depend_on_how_they_are_fed_and_reach_the_grid(pairs, tmp_path):
    grids, _, table, reports = pairs
    model, drifted = (
        fit(predictors=WIND, out=tmp_path / "m.nc"),
        reports.assign(u=reports.u + 2),
    )
    at_once = gridmos.update(table, equations=model, observations=drifted, period=LATE)
    given = {"equations": tmp_path / "m.nc", "out": tmp_path / "m.nc", "observations": drifted}
    for period in ("2020-04-01/2020-04-10", "2020-04-08/2020-04-29"):
        stepwise = gridmos.update(table, period=period, **given)
    np.testing.assert_allclose(stepwise.running_bias, at_once.running_bias, atol=1e-9)
    before = (tmp_path / "m.nc").read_bytes()
    gridmos.update(table, period="2020-04-29/2020-04-29", **given)
    assert (tmp_path / "m.nc").read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == ["m.nc"]
    moved = [
        gridmos.forecast(grids, equations=m, period=LATE).u.sel(latitude=37, longitude=-100)
        for m in (model, tmp_path / "m.nc")
    ]
    assert float((moved[1] - moved[0]).mean()) == pytest.approx(2, abs=0.25)


def test_a_published_equation_can_be_updated(pairs, identity):
    _, stations, table, _ = pairs
    reports = observe(table, 1, offset=1j, noise=0.1)
    model = gridmos.update(table, equations=identity, stations=stations, observations=reports)
    made = gridmos.forecast(table, equations=model)
    np.testing.assert_allclose(made.v - table["v@10m"], 1, atol=0.1)


def test_what_would_give_a_plausible_wrong_wind_is_said(pairs):
    grids, stations, table, reports = pairs
    model, night = fit(predictors=WIND), weather(1, leads=[0], start="2020-08-01T15")
    knots = reports.assign(u=reports.u / KNOT, v=reports.v / KNOT)
    trials = {
        "only 5 days": lambda: fit(period="2020-01-01/2020-01-05"),
        "valid hours 0, 6": lambda: gridmos.forecast(night, equations=model),
        "valid months 1, 2, 3": lambda: gridmos.forecast(night, equations=model),
        "implausibly large": lambda: gridmos.forecast(
            table.assign(**{"speed@10m": 140}), equations=model
        ),
        "times the observed": lambda: gridmos.update(table, equations=model, observations=knots),
        "training period": lambda: gridmos.verify(
            gridmos.forecast(table, equations=model), observations=reports, equations=model
        ),
    }
    for message, trial in trials.items():
        with pytest.warns(gridmos.GridmosWarning, match=message):
            trial()
    with pytest.raises(gridmos.InputError, match="already subtracts"):
        gridmos.forecast(grids, equations=model, bias=gridmos.analyse(model))
    with pytest.raises(gridmos.InputError, match="units or fill value"):
        gridmos.forecast(table.assign(**{"u@10m": -999}), equations=model, stations=stations)


def test_terrain_that_is_masked_or_too_small_leaves_no_holes(pairs, tmp_path):
    grids, stations, _, reports = pairs
    ground = (300 + 200 * np.sin(grids.lon) * np.cos(grids.lat)).assign_attrs(units="m")
    model = gridmos.train(
        grids.assign(orog=ground), stations=stations, observations=reports, force=["upslope@10m"]
    )
    ground.where(ground > 200)[:15].to_dataset(name="orog").to_netcdf(tmp_path / "dem.nc")
    with pytest.warns(gridmos.GridmosWarning, match="taken as sea|taken to be level") as said:
        cube = gridmos.forecast(
            grids, equations=model, init="latest", terrain=tmp_path / "dem.nc", outside_domain=True
        )
    assert sum("taken" in str(one.message) for one in said) == 2
    assert cube.speed.notnull().all()
