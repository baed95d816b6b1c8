"""What `local` learns of the ground, and where it holds. The land and its winds are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from tests.builders import observe, station_list, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
RUNS = weather(days=40, leads=(0, 3, 6, 9))[["u@10m", "v@10m"]]
SHORE, SUMMIT = -98.0, (-100.5, 36.5)
LAT, LON = np.arange(35, 39, 0.01), np.arange(-102, -96, 0.01)


def height(lon, lat):
    """Hills 20 km apart, a mountain, and the sea to the east."""
    hills = 200 + 100 * np.cos(2 * np.pi * lon / 0.22) * np.cos(2 * np.pi * lat / 0.18)
    mountain = 1800 * np.exp(-((lon - SUMMIT[0]) ** 2 + (lat - SUMMIT[1]) ** 2) / 0.1**2)
    return np.where(lon < SHORE, hills + mountain, 0)


HEIGHTS = height(*np.meshgrid(LON, LAT)).astype("f4")
GROUND = xr.Dataset(
    {
        "terrain": (("lat", "lon"), HEIGHTS, {"units": "m"}),
        "land": (("lat", "lon"), 1.0 * (HEIGHTS > 0)),
    },
    {"lat": LAT, "lon": LON},
)


def on_land(count, seed):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(-101.4, -98.05, count), random.uniform(37, 38.4, count)
    return station_list(lon, lat, elev_m=height(lon, lat))


def factor(stations):
    """Hilltops are windier than hollows."""
    return np.where(stations.lon < SHORE, 0.7 + (stations.elev_m - 200) / 500, 1.2)


def trained(stations, **options):
    table = gridmos.extract(RUNS, stations=stations)
    factors = table.station.map(dict(zip(stations.station, factor(stations), strict=True)))
    given = {"stations": stations, "observations": observe(table, factors), "terrain": GROUND}
    return gridmos.train(RUNS, **given | options)


def ratios(model, places):
    """The forecast speed over the raw one, and the support."""
    places = places.assign(station="new " + places.station)
    ours, raw = (
        gridmos.forecast(RUNS, equations=one, stations=places, outside_domain=True)
        .groupby("station")
        .mean(numeric_only=True)
        for one in (model, "raw")
    )
    return (ours.speed / raw.speed).to_numpy(), ours.support.to_numpy()


@pytest.fixture(scope="module")
def model():
    return trained(on_land(60, seed=1))


def test_hilltops_and_hollows_are_told_apart_where_there_is_no_station(model):
    places = on_land(40, seed=2)
    found, support = ratios(model, places)
    errors = (found - factor(places))[support > 0.9]
    assert errors.size > 25
    assert np.sqrt(np.mean(errors**2)) < 0.4 * factor(places).std()
    assert "The terrain helps" in model.verdict


def test_a_known_station_keeps_the_ground_that_it_was_fitted_on(model):
    listed = on_land(60, seed=1)
    first, raised = (
        gridmos.forecast(RUNS, equations=model, stations=one, init="latest")
        for one in (listed, listed.assign(elev_m=listed.elev_m + 100))
    )
    pd.testing.assert_frame_equal(first, raised)


@pytest.mark.parametrize("lost", ["terrain", "station_exposure_4km", "station_sea_fraction"])
def test_a_model_that_has_lost_some_of_its_ground_is_refused(model, lost):
    with pytest.raises(gridmos.InputError, match=f"lacks {lost}"):
        gridmos.load_model(model.drop_vars(lost))


def test_lowland_stations_slow_neither_the_sea_nor_a_summit(model):
    lon, lat = np.array([SHORE + 0.04, SHORE + 1, SUMMIT[0]]), np.array([37.5, 37.5, SUMMIT[1]])
    found, support = ratios(model, station_list(lon, lat, elev_m=height(lon, lat)))
    np.testing.assert_allclose(found, 1, atol=0.01)
    assert support.max() == 0


@pytest.mark.parametrize(("elevation", "at_sea"), [(0, 1.2), (6, 1.0)])
def test_buoys_correct_the_sea_and_stations_on_islets_do_not(elevation, at_sea):
    offshore = station_list(np.linspace(-97.6, -96.6, 8), np.linspace(37, 38, 8), elev_m=elevation)
    offshore["station"] = "B" + offshore.station
    model = trained(pd.concat([on_land(30, seed=1), offshore], ignore_index=True))
    places = station_list([-97.2, -99.055], [37.8, 37.485], elev_m=[0, 200])
    np.testing.assert_allclose(ratios(model, places)[0], [at_sea, 0.7], atol=0.07)


def test_turning_the_wind_round_on_level_ground_turns_the_forecast():
    stations = on_land(20, seed=1).assign(elev_m=200.0, lon=lambda it: it.lon - 3)
    model = trained(stations, terrain=None)
    places = stations.assign(station="new " + stations.station, lat=stations.lat + 0.2)
    turned = RUNS.copy(data={"u@10m": -RUNS["v@10m"], "v@10m": RUNS["u@10m"]})
    before, after = (gridmos.forecast(x, equations=model, stations=places) for x in (RUNS, turned))
    np.testing.assert_allclose(
        after[["u", "v", "speed"]].T, [-before.v, before.u, before.speed], atol=0.02
    )


def test_fewer_leads_give_the_same_forecast_and_a_lone_lead_gives_one(model):
    assert any(":around3h" in term for term in model.term.values)
    asked = {"equations": model, "init": "2020-01-05", "grid": [-101, 37, -100, 38]}
    every = gridmos.forecast(RUNS, **asked)
    assert every.speed.notnull().all()
    for lead in (0, 3, 9):
        one = gridmos.forecast(RUNS, leads=[lead], **asked)
        xr.testing.assert_equal(one.speed, every.speed.sel(lead_time=one.lead_time))
    lone = gridmos.forecast(RUNS.isel(lead_time=[1]), **asked)
    np.testing.assert_allclose(lone.speed[0, 0], every.speed[0, 1], atol=0.2)


def test_stations_beyond_the_terrain_are_named():
    stations = on_land(12, seed=1)
    stations.loc[0, "lon"] = -104
    with pytest.warns(gridmos.GridmosWarning, match="does not reach S000"):
        trained(stations)
