"""A simulated ensemble whose spread tells how wrong its mean will be."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.core.errors import InputError
from tests.builders import lat_lon, station_list

DAYS, MEMBERS = pd.date_range("2020-01-01", periods=120), 6
LAT, LON = np.arange(36.0, 40), np.arange(-102.0, -97)
STATIONS = station_list(*(a.ravel() for a in np.meshgrid(LON[1:-1], LAT)), elev_m=0.0)
LAST = "2020-04-29"


@pytest.fixture(scope="module")
def world():
    random, shape = np.random.default_rng(0), (len(DAYS), 1, len(LAT), len(LON))
    centre = random.normal(0, 2, (2, *shape)) + np.reshape([12, 0], (2, 1, 1, 1, 1))
    doubt = random.choice([0.4, 2.0], shape)

    def draw(factor=1.0):
        u, v = factor * (centre + doubt * random.normal(size=centre.shape))
        return lat_lon({"u@10m": u, "v@10m": v}, LAT, LON, DAYS, [12])

    members = xr.concat([draw() for _ in range(MEMBERS)], pd.Index(range(MEMBERS), name="member"))
    truth = gridmos.extract(draw(0.8), stations=STATIONS, predictors=["u@10m", "v@10m"])
    names = {"valid_time": "time", "u@10m": "u", "v@10m": "v"}
    return members, truth.rename(columns=names)[["station", "time", "u", "v"]]


def train(inputs, reports, **options):
    return gridmos.train(inputs, stations=STATIONS, observations=reports, **options)


@pytest.fixture(scope="module")
def model(world):
    return train(*world, ensemble=True)


def rows(inputs, model, **options):
    table = gridmos.forecast(
        inputs, equations=model, stations=STATIONS, quantiles=[10, 90], **options
    )
    return table.sort_values(["init_time", "station"], ignore_index=True, kind="stable")


def on_stations(values):
    return values.sel(lat=STATIONS.lat.to_xarray(), lon=STATIONS.lon.to_xarray()).values.ravel()


def test_one_forecast_whose_interval_follows_the_spread(world, model):
    members, reports = world
    table, speeds = rows(members, model), np.hypot(members["u@10m"], members["v@10m"])
    assert "member" not in table and len(table) == len(reports)
    assert np.abs(table.u - 0.8 * on_stations(members["u@10m"].mean("member"))).mean() < 0.2
    wide = on_stations(speeds.std("member", ddof=1)) > 0.9
    width, observed = table.speed_p90 - table.speed_p10, np.hypot(reports.u, reports.v)
    assert width[wide].mean() > 2 * width[~wide].mean()
    inside = (table.speed_p10 < observed) & (observed < table.speed_p90)
    assert 0.73 < inside[wide].mean() < 0.87 and 0.73 < inside[~wide].mean() < 0.87


def test_a_table_of_members_gives_what_their_grids_give(world, model):
    members, reports = world
    table = gridmos.extract(members, stations=STATIONS)
    found = rows(table, train(table, reports, ensemble=True))
    pd.testing.assert_frame_equal(found, rows(members, model), atol=0.02)


@pytest.mark.parametrize("left", [[1, 2, 4], [3]])
@pytest.mark.parametrize("how", ["blank", "no file", "no rows"])
def test_missing_members_are_left_out_of_the_mean(world, model, how, left):
    members = world[0].isel(init_time=[-2, -1])
    last = members.isel(init_time=[1]).sel(member=left)
    patchy = [members.isel(init_time=[0]), last]
    patchy = xr.concat(patchy, "init_time", join="outer") if how == "blank" else patchy
    expected = rows(last, model)
    given = gridmos.extract(patchy, stations=STATIONS).dropna() if how == "no rows" else patchy
    found = rows(given, model).tail(len(STATIONS)).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, atol=1e-4)
    assert expected.speed_p90.notna().all()
    cube = gridmos.forecast(patchy, equations=model, quantiles=[10, 90])
    cube = cube.sel(init_time=LAST).rename(latitude="lat", longitude="lon").load()
    assert "member" not in cube.dims
    for name in ("u", "speed", "speed_p90"):
        np.testing.assert_allclose(on_stations(cube[name]), expected[name], atol=0.04)


@pytest.mark.filterwarnings("ignore:.*never written")
@pytest.mark.parametrize("how", ["no file", "no chunk"])
def test_a_mean_that_lacked_members_is_made_again_with_them(world, model, how, tmp_path):
    members, given = world[0].isel(init_time=[-1]), {"equations": model, "append": True}
    few = members.sel(member=[0, 1])
    if how == "no chunk":
        blank = members.where(members.member < 2).chunk(member=1)
        blank.to_zarr(few := tmp_path / "few.zarr", zarr_format=2)
    for inputs in (few, members, few):
        cube = gridmos.forecast(inputs, out=tmp_path / "a.zarr", **given)
    xr.testing.assert_equal(cube, gridmos.forecast(members, equations=model))


def test_without_the_flag_each_member_is_corrected(world):
    members, reports = world
    model = train(members, reports)
    together = gridmos.forecast(members, equations=model, init=LAST)
    alone = gridmos.forecast(members.sel(member=2, drop=True), equations=model, init=LAST)
    np.testing.assert_array_equal(together.u.sel(member=2), alone.u)
    assert together.u.std("member").mean() > 0.2


def test_update_takes_the_errors_of_the_mean(world, model):
    members, reports = world
    updated = gridmos.update(members, equations=model, observations=reports.assign(v=reports.v + 2))
    assert updated.running_bias.sel(output="v").mean() == pytest.approx(-2, abs=0.3)


def test_the_flag_needs_members(world):
    with pytest.raises(InputError, match="needs members"):
        train(world[0].sel(member=0, drop=True), world[1], ensemble=True)
