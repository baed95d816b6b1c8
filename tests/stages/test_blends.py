"""Two simulated models whose errors are independent, so that their mean beats either."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.core.errors import InputError
from tests.builders import cli, lat_lon, station_list

DAYS = pd.date_range("2020-01-01", periods=90)
TRAINED, LAST = "2020-01-01/2020-03-10", "2020-03-30"
HOURS = (6, 12)
EDGE = -98.0  # the further model ends here, and covers the west
RANDOM = np.random.default_rng(0)
TRUTH, MAIN_ERROR, OTHER_ERROR = RANDOM.normal(size=(3, 2, len(DAYS), len(HOURS), 1, 1))
TRUTH = 3 * TRUTH + np.reshape([8, 0], (2, 1, 1, 1, 1))
STATIONS = station_list(
    *(a.ravel() for a in np.meshgrid([-104.0, -102, -100, -96, -94], [36.0, 38, 40])), elev_m=0.0
)
WEST = set(STATIONS.station[STATIONS.lon < EDGE])


def runs(wind, start_hour, lat, lon):
    """The same wind everywhere, from runs that start so long after midnight."""
    gust = 1.5 * np.hypot(*wind)
    times, leads = DAYS + pd.Timedelta(hours=start_hour), [h - start_hour for h in HOURS]
    made = lat_lon({"u@10m": wind[0], "v@10m": wind[1]}, lat, lon, times, leads)
    return made.assign({"gust@10m": made["u@10m"] * 0 + gust.astype("f4")}).map(
        lambda one: one.assign_attrs(units="m s-1")
    )


def further(wind, start_hour=-6, east=EDGE):
    return runs(wind, start_hour, np.arange(33, 43.1, 0.25), np.arange(-108, east + 0.1, 0.25))


MAIN = runs(TRUTH + 2 * MAIN_ERROR, 0, np.arange(34, 43), np.arange(-106, -91))
OTHER = further(TRUTH + 2 * OTHER_ERROR)


def at_stations(grids):
    names = ["u@10m", "v@10m", "gust@10m"]
    return gridmos.extract(grids, stations=STATIONS, predictors=names).dropna()


@pytest.fixture(scope="module")
def reports():
    table = at_stations(runs(TRUTH, 0, MAIN.lat, MAIN.lon))
    u, v, gust = (
        table[f"{name}@10m"] + np.random.default_rng(k).normal(0, 0.3, len(table))
        for k, name in enumerate(("u", "v", "gust"))
    )
    made = {"station": table.station, "time": table.valid_time, "u": u, "v": v}
    return pd.DataFrame(made | {"gust": np.maximum(gust, np.hypot(u, v))})


def train(main, other, reports, **options):
    options = {"predictors": ["u@10m", "v@10m", "speed@10m"], "period": TRAINED} | options
    return gridmos.train(
        main, stations=STATIONS, observations=reports, blend={"west": other}, **options
    )


@pytest.fixture(scope="module")
def model(reports):
    return train(MAIN, OTHER, reports, gust=True)


def rows(model, other=OTHER, main=MAIN, **options):
    blend = None if other is None else {"west": other}
    table = gridmos.forecast(main, equations=model, stations=STATIONS, blend=blend, **options)
    return table.sort_values(["init_time", "lead_hours", "station"], ignore_index=True)


def cube(model, other=OTHER, **options):
    options = {"grid": (-105, 36, -93, 40), "resolution": 0.1, "init": LAST} | options
    return gridmos.forecast(MAIN, equations=model, blend={"west": other}, **options).load()


def test_a_blend_halves_the_variance_where_both_models_reach(model, reports):
    table = rows(model, quantiles=[10, 90])
    both = table.merge(reports, left_on=["station", "valid_time"], right_on=["station", "time"])
    west, error = both.station.isin(WEST), both.u_x - both.u_y
    assert (both.backup == ~west).all()
    # The posterior of a signal of variance 9, given one or two errors of variance 4
    assert error[west].std() == pytest.approx((1 / 9 + 2 / 4) ** -0.5, rel=0.2)
    assert error[~west].std() == pytest.approx((1 / 9 + 1 / 4) ** -0.5, rel=0.2)
    width = both.speed_p90 - both.speed_p10
    assert width[west].mean() < 0.9 * width[~west].mean()


def test_a_run_from_after_issue_time_is_never_seen(reports):
    """It knows the truth, so that any use of it would show."""
    older, later = further(TRUTH + 50, -12), further(TRUTH, 3)
    honest = train(MAIN, OTHER, reports, issue_delay_hours=2)
    tempted = train(MAIN, [older, OTHER, later], reports, issue_delay_hours=2)
    xr.testing.assert_allclose(honest.coefficient, tempted.coefficient)
    pd.testing.assert_frame_equal(rows(honest), rows(honest, [older, OTHER, later]))
    xr.testing.assert_equal(cube(honest), cube(honest, [older, OTHER, later]))
    assert (rows(honest, later).backup == 1).all()


def test_a_run_that_starts_by_issue_time_is_used(reports):
    newer = [OTHER, further(TRUTH, 3)]
    model = train(MAIN, newer, reports, issue_delay_hours=3)
    assert model.coefficient[0].sel(term="west.u@10m", output="u") == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("main_is_table, other_is_table", [(1, 1), (0, 1)])
def test_tables_blend_as_grids_do(model, reports, main_is_table, other_is_table):
    main = at_stations(MAIN) if main_is_table else MAIN
    other = [OTHER, further(TRUTH, 3)]
    other = [at_stations(one) for one in other] if other_is_table else other
    found, expected = (
        rows(train(main, other, reports, gust=True), other, main),
        rows(model),
    )
    for name in ("u", "v", "speed", "backup"):
        np.testing.assert_allclose(found[name], expected[name], atol=0.01)


def test_a_late_or_absent_model_takes_the_backup(model, tmp_path):
    with pytest.warns(UserWarning, match="backup equations serve"):
        alone = rows(model, None, init=LAST)
    assert (alone.backup == 1).all() and alone.gust.notna().all()
    late = OTHER.isel(init_time=slice(80))
    for other in (late, OTHER * np.nan, str(tmp_path / "*.grib2"), str(tmp_path / "west.nc")):
        pd.testing.assert_frame_equal(rows(model, other, init=LAST), alone, atol=1e-5)
        made = cube(model, other)
        assert (made.backup == 1).all() and made.gust.notnull().all()
    mixed = cube(model, late, init=None, period="2020-03-20/2020-03-21")
    assert mixed.backup.isel(longitude=0).mean(["lead_time", "latitude"]).values.tolist() == [0, 1]
    assert (cube(model, grid=(-96, 36, -93, 40)).backup == 1).all()


def test_a_map_from_the_backup_is_made_again_when_the_late_model_comes(model, tmp_path):
    given = {"out": tmp_path / "a.zarr", "append": True}
    assert (cube(model, str(tmp_path / "west.nc"), **given).backup == 1).all()
    for other in (OTHER.isel(lead_time=[0]), OTHER):
        xr.testing.assert_equal(cube(model, other, **given), cube(model, other))
    xr.testing.assert_equal(cube(model, str(tmp_path / "west.nc"), **given), cube(model))
    assert not gridmos.check(given["out"]).problem.any()


@pytest.mark.parametrize("masked", [False, True])
def test_no_seam_shows_at_the_edge_and_cells_agree_with_stations(model, masked):
    other = further(TRUTH + 6, east=-90 if masked else EDGE)
    other = other.where(other.lon <= EDGE)
    made = cube(model, other, quantiles=[90])
    line = made.isel(init_time=0, lead_time=0).sel(latitude=37)
    assert (
        line.backup[0] == 0 and line.backup[-1] == 1 and (line.backup.diff("longitude") >= 0).all()
    )
    assert line.backup.sel(longitude=-98.5) == pytest.approx(0.5, abs=0.15)  # it fades over 100 km
    for name in ("u", "v", "speed_p90"):
        step = abs(line[name].sel(longitude=-100) - line[name].sel(longitude=-97))
        assert step > 1 and abs(line[name].diff("longitude")).max() < step / 4
    table = rows(model, other, init=LAST, quantiles=[90])
    where = {"latitude": STATIONS.lat.to_xarray(), "longitude": STATIONS.lon.to_xarray()}
    for name in ("u", "speed", "gust", "gust_p90", "backup"):
        np.testing.assert_allclose(made[name].sel(where).values.ravel(), table[name], atol=0.04)


def test_update_learns_from_the_blends_own_errors(model, reports):
    made = rows(model).rename(columns={"valid_time": "time"})
    shifted = made[["station", "time", "u", "v", "speed"]].assign(gust=made.gust + 3)
    given = {"equations": model, "observations": shifted, "blend": {"west": OTHER}}
    updated = gridmos.update(MAIN, period="2020-01-01/2020-03-29", **given)
    bias = updated.running_bias.sel(output=["u", "v", "gust"])
    np.testing.assert_allclose(bias, [[0, 0, -3]] * len(STATIONS), atol=0.1)


def test_the_command_line_appends_a_run_whose_further_model_is_late(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MAIN.isel(init_time=[-2, -1]).to_netcdf("main.nc")
    OTHER.isel(init_time=[-2]).to_netcdf("west.nc")
    gridmos.save_model(model, "model.nc")
    words = ["forecast", "main.nc", "--equations", "model.nc", "--with", "west=west.nc"]
    assert cli(*words, "--init", "2020-03-29", "--out", "wind.zarr") == 0
    assert cli(*words, "--init", LAST, "--out", "wind.zarr", "--append") == 0
    backup = gridmos.open_cube("wind.zarr").backup.sel(latitude=38, longitude=-103)
    assert backup.values.tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    "blend, said",
    [
        ({"east": OTHER}, "does not blend in 'east'"),
        (["west.nc"], "NAME=INPUT"),
        ({"a b": 1}, "name"),
    ],
)
def test_a_wrong_name_is_refused(model, blend, said):
    with pytest.raises(InputError, match=said):
        gridmos.forecast(MAIN, equations=model, blend=blend)
