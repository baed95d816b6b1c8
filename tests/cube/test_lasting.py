"""One cube through years of service: repairs, new models, replaced runs and dropped ones."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.cube import filling, staging
from gridmos.cube.choosing import one_time
from gridmos.cube.layout import FORMAT
from tests.builders import cli, files_of, network, observe, weather
from tests.cubes import WIND, made_up

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
SAMPLES = Path(__file__).parents[1] / "formats"
DAYS = weather(6)[["u@10m", "v@10m"]]


def days(*numbers):
    return DAYS.isel(init_time=list(numbers))


def west_of(lon, *numbers):
    return days(*numbers).where(DAYS.lon < lon)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a.zarr"


@pytest.fixture
def append(out):
    def call(inputs, equations="raw", **options):
        return gridmos.forecast(inputs, equations=equations, out=out, append=True, **options).load()

    return call


@pytest.mark.parametrize("runs_in_a_chunk", [1, 2])
def test_a_map_that_lacked_a_chunk_of_its_input_is_repaired(append, out, tmp_path, runs_in_a_chunk):
    """The small chunk is lost from one run, or from every map."""
    chunks = {"init_time": runs_in_a_chunk, "lat": 2, "lon": 2}
    part = days(0, 1).isel(lat=slice(8), lon=slice(8))
    part.chunk(chunks).to_zarr(source := tmp_path / "in.zarr", zarr_format=2)
    chunk = source / "u@10m" / "0.0.1.1"
    chunk.rename(tmp_path / "aside")
    status = append(source).status.values[:, 0].tolist()
    assert status == [4, 4 if runs_in_a_chunk == 2 else 1]
    assert gridmos.check(out).problem[0] == "too many cells missing"
    assert not gridmos.check(out, max_missing=50).problem.any()
    gridmos.export_cube(out, out=tmp_path / "a.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "a.nc").u, gridmos.open_cube(out).u)
    assert append(source).status.values[:, 0].tolist() == status
    (tmp_path / "aside").rename(chunk)
    xr.testing.assert_equal(append(source), gridmos.forecast(part, equations="raw"))


def test_a_mask_is_no_fault_but_a_hole_is_and_never_grows(append):
    assert (append(west_of(-85, 0)).status == 1).all()
    holed = append(west_of(-90, 1))
    assert holed.status.values.tolist() == [[1, 1], [4, 4]]
    xr.testing.assert_equal(append(west_of(-100, 1)), holed)
    xr.testing.assert_equal(append(west_of(-100, 0), replace=True), holed)
    assert (append(west_of(-85, 1)).status == 1).all()


def test_a_hole_in_the_first_run_is_repaired(append):
    append(west_of(-95, 0))
    xr.testing.assert_equal(append(days(0)), gridmos.forecast(days(0), equations="raw"))


def test_a_fuller_run_shows_that_earlier_ones_are_partial(append):
    append(west_of(-95, 0))
    assert append(days(1)).status.values.tolist() == [[4, 4], [1, 1]]
    xr.testing.assert_equal(append(days(0, 1)), gridmos.forecast(days(0, 1), equations="raw"))


def test_a_masked_cube_passes_and_is_not_made_again(append, out, tmp_path, monkeypatch):
    source = tmp_path / "in.zarr"
    west_of(-95, 0, 1, 2).chunk(lon=8).to_zarr(source, zarr_format=2, write_empty_chunks=True)
    append(source)
    assert not gridmos.check(out).problem.any()
    before = files_of(out)
    monkeypatch.setattr(filling, "_maps_of", making := Mock(wraps=filling._maps_of))
    append(source)
    assert files_of(out) == before
    assert [len(call.args[0].cases) for call in making.call_args_list] == [1]


def test_a_new_model_puts_no_half_map_in_place_of_a_whole_one(append, identity):
    whole = append(days(0))
    identity.write_text(identity.read_text().replace("u = 1", "u = 2"))
    with pytest.warns(gridmos.GridmosWarning, match="2 maps of these runs stay as they were"):
        xr.testing.assert_equal(append(west_of(-95, 0), identity, replace=True), whole)
    assert (append(days(0), identity, replace=True).model_number == 1).all()


@pytest.mark.parametrize("how", [["--overwrite"], ["--append", "--replace"]])
def test_a_run_that_makes_no_map_replaces_nothing(append, out, tmp_path, capsys, how):
    append(days(0))
    before = files_of(out)
    (days(0) * np.nan).to_netcdf(tmp_path / "in.nc")
    assert cli("forecast", tmp_path / "in.nc", "--equations", "raw", "--out", out, *how) == 2
    assert "stays as it is" in capsys.readouterr().err
    assert files_of(out) == before and not list(tmp_path.glob("a.zarr.*"))


@pytest.mark.parametrize("form", [{}, {"zarr_format": 3, "overviews": 1}])
def test_old_runs_are_freed_and_an_open_reader_is_never_misled(append, out, form):
    truth = gridmos.forecast(DAYS, equations="raw").load()
    append(days(0, 1, 2), **form)
    reader, sizes = xr.open_zarr(out), []
    for day in (3, 4, 5):
        cube = append(days(day), keep_days=2)
        sizes.append(len(list(out.rglob("*"))))
        np.testing.assert_array_equal(reader.u[day - 2 :], truth.u[day - 2 : 3])
        assert reader.u[: day - 2].isnull().all()
    assert len(set(sizes)) == 1
    assert cube.status.values[:, 0].tolist() == [3, 3, 3, 1, 1, 1]
    xr.testing.assert_equal(cube.isel(init_time=[3, 4, 5]), truth.isel(init_time=[3, 4, 5]))
    health = gridmos.check(out)
    assert len(health) == 6 and not health.problem.any()
    assert set(gridmos.check(out, init="2020-01-01").status) == {"dropped"}
    before = files_of(out)
    append(DAYS, keep_days=2)
    assert files_of(out) == before
    assert append(days(5), keep_days=0).status.values[:, 0].tolist() == [3, 3, 3, 3, 3, 1]
    xr.testing.assert_equal(append(DAYS), truth)


def test_publishing_is_finished_though_the_input_has_gone(append, out, tmp_path, monkeypatch):
    append(days(0))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(staging.Staging, "_apply", Mock(side_effect=KeyboardInterrupt))
        append(days(1))
    with pytest.raises(gridmos.InputError, match=r"gone\.nc"):
        append(tmp_path / "gone.nc")
    assert gridmos.open_cube(out).status.values.tolist() == [[1, 1], [1, 1]]


def test_a_run_of_gaps_drives_out_no_other(append):
    append(days(0))
    assert append(days(5) * np.nan, keep_days=1).status.values[:, 0].tolist() == [1, 2]


def test_a_run_is_replaced_in_its_place(append, out):
    first = append(days(0, 1, 2))
    reader = xr.open_zarr(out)
    better = days(1) + 1
    better["u@10m"][0, 1] = np.nan
    xr.testing.assert_equal(append(better), first)
    with pytest.warns(gridmos.GridmosWarning, match="1 maps of these runs stay as they were"):
        cube = append(better, replace=True)
    expected = first.u.values.copy()
    expected[1, 0] += 1
    np.testing.assert_allclose(reader.u, expected, atol=1 / 64)
    assert (cube.status == 1).all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"replace": True}, "Give append=True too"),
        ({"keep_days": 1}, "Give append=True too"),
        ({"keep_days": -1, "append": True}, "0 or more"),
        ({"keep_days": 0, "stations": network(2)}, "is for a cube"),
    ],
)
def test_options_that_need_a_growing_cube(out, options, said):
    with pytest.raises(gridmos.InputError, match=said):
        gridmos.forecast(DAYS, equations="raw", out=out, **options)


def test_each_map_is_credited_to_its_model_and_update(append, out, tmp_path):
    grids, stations = weather(30), network(8)
    table = gridmos.extract(grids, stations=stations)
    given = {"stations": stations, "method": "generalized", "predictors": ["u@10m", "v@10m"]}
    first, second = (
        gridmos.train(table, observations=observe(table, factor), period=period, **given)
        for factor, period in ((0.6, "2020-01-01/2020-01-20"), (0.9, "2020-01-01/2020-01-25"))
    )
    updated = gridmos.update(
        table, equations=first, observations=observe(table, 0.7), period="2020-01-21/2020-01-22"
    )
    models = (first, updated, second, first)
    for day, model in enumerate(models):
        cube = append(grids.isel(init_time=[26 + day]), model)
    for day, model in enumerate(models):
        alone = gridmos.forecast(grids.isel(init_time=[26 + day]), equations=model)
        np.testing.assert_array_equal(cube.speed[day], alone.speed[0])
    assert cube.model_number.values[:, 0].tolist() == [0, 0, 1, 0]
    updates = pd.DatetimeIndex(cube.model_update.values[:, 0])
    assert updates.equals(pd.DatetimeIndex([None, "2020-01-22T06", None, None]))
    periods = [model["equations_training_period"] for model in json.loads(cube.models)]
    assert periods == [first.training_period, second.training_period]
    drawn = one_time(cube, init="2020-01-29", lead=0, member=None, where="")
    assert drawn.equations_training_period == second.training_period
    gridmos.export_cube(out, out=tmp_path / "a.nc")
    exported = xr.load_dataset(tmp_path / "a.nc")
    for name in ("model_number", "model_update"):
        np.testing.assert_array_equal(exported[name], cube[name])


def test_other_published_equations_must_be_meant(append, identity):
    append(days(0))
    identity.write_text(identity.read_text().replace("u = 1", "u = 2"))
    with pytest.raises(gridmos.InputError, match="add replace=True once"):
        append(days(1), identity)
    append(days(1), identity, replace=True)
    assert append(days(2), identity).model_number.values[:, 0].tolist() == [0, 1, 1]


def test_a_variable_that_the_new_model_does_not_give_is_missing(out):
    made_up((*WIND, "support"), out=out)
    made_up(WIND, runs=[12], out=out, append=True)
    support = gridmos.open_cube(out).support
    assert support[0].notnull().any() and support[1].isnull().all()
    assert not gridmos.check(out).problem.any()


@pytest.mark.parametrize("sample", ["cube-1-zarr2", "cube-2-zarr3"])
def test_a_released_cube_goes_on_with_nothing_lost(append, out, sample):
    shutil.copytree(SAMPLES / f"{sample}.zarr", out)
    then = xr.open_zarr(out).load()
    grids = weather(120, leads=(0, 6), shape=(5, 6)).isel(lead_time=[0])
    mended = append(grids.isel(init_time=[0]), SAMPLES / "equation-1.toml")
    assert mended.gridmos_cube_format == FORMAT
    cube = append(grids.isel(init_time=[1]), "raw", replace=True, keep_days=1)
    for name in then.data_vars:
        np.testing.assert_array_equal(cube[name][:1], then[name])
    assert cube.model_number.values.tolist() == [[0], [1]]
    assert json.loads(cube.models)[0]["equations_hash"] == then.equations_hash
    assert append(grids.isel(init_time=[2]), keep_days=1).status.values.tolist() == [[3], [1], [1]]


def test_the_time_axis_grows_past_a_chunk_of_coordinates(out):
    made_up(WIND, runs=range(2), out=out, attrs={"cycle_hours": 1})
    made_up(WIND, runs=[1030], out=out, append=True, keep_days=1)
    made_up(WIND, runs=[1020], out=out, append=True, keep_days=1)
    status = gridmos.open_cube(out).status.values[:, 0]
    assert np.flatnonzero(status == 1).tolist() == [1020, 1030] and (status[:1006] == 3).all()
    assert not gridmos.check(out).problem.any()


def test_check_passes_a_storm_and_names_what_it_does_not_pass():
    cube = made_up().load()
    cube["speed_p90"][0, 0, 5, 5] = 81.2
    assert not gridmos.check(cube).problem.any()
    cube["speed"][0, 0, 5, 5:7] = [81, 95.5]
    row = gridmos.check(cube).iloc[0]
    assert (row.implausible, row.detail) == (2, "speed is 95.5 at 40.00N 94.00W, above 80")


def test_forecast_warns_of_the_value_that_check_fails(out):
    storm = days(0).copy(deep=True)
    storm["u@10m"][0, 0, 10, 10], storm["v@10m"][0, 0, 10, 10] = 60, 80
    detail = "speed is 100 at 40.00N 100.00W, above 80"
    with pytest.warns(gridmos.GridmosWarning, match=detail):
        gridmos.forecast(storm, equations="raw", out=out)
    assert gridmos.check(out).detail.tolist() == [detail, ""]


def test_check_fails_a_large_map_with_no_wind():
    cube = gridmos.forecast(weather(1, shape=(40, 40)), equations="raw").load()
    cube["speed"][0, 1] = 0
    assert gridmos.check(cube).problem.tolist() == ["", "no wind in any cell"]
