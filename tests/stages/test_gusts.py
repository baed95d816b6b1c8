"""Simulated gusts, whose truth is known even where a METAR would not report it."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.core.errors import InputError
from tests.builders import KNOT, lat_lon, station_list

DAYS, LEADS = pd.date_range("2020-01-01", periods=100), (0, 6, 12)
LAT, LON = np.arange(36.0, 41), np.arange(-102.0, -97)
STATIONS = station_list(*(a.ravel() for a in np.meshgrid(LON[1:-1], LAT)), elev_m=0.0)
WINDS = ["u@10m", "v@10m"]
LAST = "2020-04-09"


@pytest.fixture(scope="module")
def world():
    """The model's gust knows half of why gust factors vary, but is a fifth too strong."""
    random, shape = np.random.default_rng(0), (len(DAYS), len(LEADS), len(LAT), len(LON))
    u, v = random.normal(0, 4.5, (2, *shape))
    factor = 1 + 0.5 * np.exp(random.normal(0, 0.25, shape))
    grids = lat_lon({"u@10m": u, "v@10m": v}, LAT, LON, DAYS, LEADS)
    gust = np.float32(1.2 * factor * np.hypot(u, v))
    grids["gust@10m"] = grids["u@10m"].dims, gust, {"units": "m s-1"}
    table = gridmos.extract(grids, stations=STATIONS, predictors=[*WINDS, "gust@10m"])
    u, v = (0.9 * table[name] + random.normal(0, 0.7, len(table)) for name in WINDS)
    excess = table["gust@10m"] / 1.2 / np.hypot(*(table[name] for name in WINDS)) - 1
    gust = np.hypot(u, v) * (1 + excess * np.exp(random.normal(0, 0.2, len(table))))
    reports = {"station": table.station, "time": table.valid_time, "u": u, "v": v, "gust": gust}
    return grids, pd.DataFrame(reports)


def train(grids, reports, **options):
    options = {"predictors": [*WINDS, "speed@10m"]} | options
    return gridmos.train(grids, stations=STATIONS, observations=reports, **options)


def rows(grids, model, **options):
    return gridmos.forecast(grids, equations=model, stations=STATIONS, **options)


@pytest.fixture(scope="module")
def model(world):
    return train(*world, gust=True)


def test_gusts_beat_the_models_own_and_never_fall_under_the_speed(world, model):
    grids, reports = world
    options = {"quantiles": [10, 90], "thresholds": [8]}
    table, cube = rows(grids, model, **options), gridmos.forecast(grids, equations=model, **options)
    raw = gridmos.extract(grids, stations=STATIONS, predictors=["gust@10m"])["gust@10m"]
    assert np.abs(table.gust - reports.gust).mean() < 0.5 * np.abs(raw - reports.gust).mean()
    assert reports.gust.between(table.gust_p10, table.gust_p90).mean() == pytest.approx(
        0.8, abs=0.04
    )
    for made in (table, cube.load()):
        for name in ("{}", "{}_p10", "{}_p90", "prob_{}_above_8"):
            assert (made[name.format("gust")] >= made[name.format("speed")]).all()


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("has_gust", [False, True])
def test_gusts_with_or_without_winds_and_a_model_gust(world, alone, has_gust):
    grids, reports = world[0] if has_gust else world[0][WINDS], world[1]
    given = reports[["station", "time", "gust"]] if alone else reports
    model = train(grids, given, **({"predictand": "gust"} if alone else {"gust": True}))
    table = rows(grids, model, quantiles=[90])
    assert ("speed" not in table) == alone and "gust_p90" in table
    error = table.gust - reports.gust
    assert abs(error.median()) < 0.1 and error.std() < (1.35 if has_gust else 1.55)
    cube = gridmos.forecast(grids, equations=model, init=LAST).gust.sel(latitude=36, longitude=-101)
    expected = table.query("station == 'S000'").gust.tail(len(LEADS))
    np.testing.assert_allclose(cube[0], expected, atol=0.04)


@pytest.mark.parametrize("blank, trained_so", [(False, False), (True, False), (False, True)])
def test_a_model_gust_that_is_absent_at_lead_0(world, model, blank, trained_so):
    grids, reports = world
    later = grids[["gust@10m"]].isel(lead_time=[1, 2])
    patchy = grids[WINDS].merge(later, join="outer") if blank else [grids[WINDS], later]
    model = train(patchy, reports, gust=True) if trained_so else model
    table = rows(patchy, model)
    error = (table.gust - reports.gust).groupby(table.lead_hours)
    assert table.gust.notna().all() and error.mean().abs().max() < 0.15
    assert error.std()[6] < error.std()[0] < 1.6
    assert gridmos.forecast(patchy, equations=model, init=LAST).gust.notnull().all()


def test_a_forecast_without_the_model_gust_still_has_winds_and_gusts(world, model):
    with pytest.warns(UserWarning, match="no gust@10m"):
        table = rows(world[0][WINDS], model)
    assert abs((table.gust - world[1].gust).mean()) < 0.15


@pytest.mark.parametrize("margin", [5 * KNOT, 10 * KNOT])
def test_gusts_that_are_reported_only_when_strong_bias_nothing(world, margin):
    grids, reports = world
    metar = reports.assign(
        gust=reports.gust.where(reports.eval(f"gust > (u*u + v*v)**0.5 + {margin}"))
    )
    assert metar.gust.mean() > 1.3 * reports.gust.mean()
    model = train(grids, metar, gust=True)
    table = rows(grids, model)
    assert table.gust.mean() == pytest.approx(reports.gust.mean(), rel=0.05)
    assert (table.gust > 25 * KNOT).sum() / (reports.gust > 25 * KNOT).sum() == pytest.approx(
        1, abs=0.2
    )
    updated = gridmos.update(
        grids, equations=model, observations=metar, period="2020-04-01/2020-04-09"
    )
    assert abs(updated.running_bias.sel(output="gust").mean()) < 0.2


@pytest.mark.parametrize("fault", ["spikes", "knots"])
def test_one_stations_false_gusts_do_not_spoil_the_rest(world, model, fault):
    grids, reports = world
    false = {"spikes": reports.gust + 35 * (reports.index % 7 == 0), "knots": reports.gust / KNOT}
    spoilt = reports.assign(gust=reports.gust.mask(reports.station == "S007", false[fault]))
    options = {"equations": train(grids, spoilt, gust=True), "quantiles": [90]}
    others = STATIONS.query("station != 'S007'")
    places = pd.concat([others, station_list([-100.3], [38.2]).assign(station="near", elev_m=0.0)])
    found = gridmos.forecast(grids, stations=places, **options)
    expected = gridmos.forecast(grids, stations=places, **options | {"equations": model})
    for name in ("gust", "gust_p90"):
        assert (found[name] - expected[name]).abs().groupby(found.station).mean().max() < 0.3


def test_thresholds_in_knots_and_miles(world, model):
    table = rows(world[0], model, thresholds=["25kt", "30mph", 25 * KNOT, 30 * 0.44704])
    np.testing.assert_allclose(
        table.prob_gust_above_25kt, table["prob_gust_above_12.8611"], atol=1e-6
    )
    np.testing.assert_allclose(
        table.prob_gust_above_30mph, table["prob_gust_above_13.4112"], atol=1e-6
    )
    assert table.prob_gust_above_25kt.mean() == pytest.approx(
        (world[1].gust > 25 * KNOT).mean(), abs=0.01
    )


def test_reports_without_gusts_are_refused(world):
    with pytest.raises(InputError, match="have no gust"):
        train(world[0], world[1].drop(columns="gust"), gust=True)
