"""A cube holds any predictand and its products, and may be given as a Dataset."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
import zarr
import zarr_cm

import gridmos
from gridmos.cube.reading import at_stations
from gridmos.geometry.grid import Grid
from gridmos.runtime import clock
from tests.builders import cli, weather
from tests.cubes import EVERY, START, WIND, made_up

PLACES = pd.DataFrame({"station": ["A"], "lat": [40.0], "lon": [-90.0]})


@pytest.mark.filterwarnings("error::gridmos.GridmosWarning")
@pytest.mark.parametrize("names", [EVERY, ("gust", "gust_p10", "support")])
def test_any_variables_are_written_appended_checked_and_exported(tmp_path, names):
    """These gusts pass 80 m/s, which would be too much for a speed."""
    for run in (0, 12):
        path = made_up(names, runs=[run], out=tmp_path / "a.zarr", overviews=1, append=True)
    cube = gridmos.open_cube(path)
    xr.testing.assert_equal(cube, made_up(names, runs=[0, 12]))
    health = gridmos.check(path)
    assert not health.problem.any() and (health.missing_percent == 100 * 6 / 192).all()
    pd.testing.assert_frame_equal(gridmos.check(cube.chunk()), health)
    assert at_stations(cube, PLACES).gust[0] == cube.gust[0, 0].sel(latitude=40, longitude=-90)
    coarse = xr.open_zarr(path, group="overview_2")
    means = cube.support.coarsen(latitude=2, longitude=2).mean()
    np.testing.assert_allclose(coarse.support, means, atol=1 / 2000)
    gridmos.export_cube(path, out=tmp_path / "a.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "a.nc").gust_p10, cube.gust_p10)
    gridmos.export_cube(path, out=tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert set(tiff.descriptions) == set(names)


def test_an_overviews_speed_is_not_rounded_below_its_vector(tmp_path):
    grid = Grid("EPSG:4326", np.arange(60.0), np.arange(60.0)[::-1])
    coarse = xr.open_zarr(made_up(WIND, grid, out=tmp_path / "a", overviews=1), group="overview_2")
    assert not (coarse.speed < np.hypot(coarse.u, coarse.v)).any()


@pytest.mark.parametrize(("name", "value"), [("gust", 120), ("gust_p10", -1), ("support", 1.5)])
def test_each_variable_has_its_own_bounds(name, value):
    cube = made_up().load()
    cube[name][0, 0, 5, 5] = value
    assert gridmos.check(cube).problem.tolist() == ["implausible values"]


def test_a_cube_without_support_takes_runs_that_have_it(tmp_path):
    path = made_up(WIND, out=tmp_path / "a.zarr")
    made_up((*WIND, "support"), runs=[12], out=path, append=True)
    xr.testing.assert_equal(gridmos.open_cube(path), made_up(WIND, runs=[0, 12]))
    with pytest.raises(gridmos.InputError, match="has variables"):
        made_up((*WIND, "gust"), runs=[24], out=path, append=True)


def test_a_selection_that_is_turned_about_is_still_a_cube(tmp_path):
    cube = made_up(runs=[0, 12], leads=[6, 9]).load()
    part = cube.isel(init_time=1, lead_time=1).sortby("latitude").transpose("longitude", ...)
    assert gridmos.check(part).lead_hours.tolist() == [9]
    gridmos.export_cube(part.speed, out=tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert next(tiff.sample([(-90, 42)]))[0] == part.speed.sel(latitude=42, longitude=-90)
    whole, alone = (at_stations(one, PLACES) for one in (cube, part[["direction"]]))
    assert alone.direction.item() == pytest.approx(whole.direction.iloc[-1], abs=0.1)
    with pytest.raises(gridmos.InputError, match="not a cube"):
        gridmos.check(weather())


def test_a_lazy_forecast_has_the_chunks_of_its_input():
    source = weather(6, leads=(0, 6, 12))
    cube = gridmos.forecast(source.chunk(init_time=4, lead_time=3), equations="raw")
    assert cube.u.chunks[:2] == ((4, 2), (3,))
    xr.testing.assert_equal(cube, gridmos.forecast(source, equations="raw"))


def test_the_latest_run_can_be_too_old(tmp_path, monkeypatch, capsys):
    path = made_up(WIND, runs=[-24, 0], out=tmp_path / "a.zarr")
    monkeypatch.setattr(clock, "now", lambda: START + 13 * 3600)
    assert cli("check", path, "--max-age", 14) == 0
    assert cli("check", path, "--init", "latest", "--max-age", 12) == 1
    said = capsys.readouterr()
    assert "13.0 h old" in said.err and "over 12 h old" in said.out


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_geozarr_attributes_are_valid_and_every_asset_exists(tmp_path, zarr_format):
    path = made_up(WIND, out=tmp_path / "a.zarr", overviews=2, zarr_format=zarr_format)
    root = zarr.open_group(path, mode="r")
    assert [one["name"] for one in root.attrs["zarr_conventions"]] == [
        "proj",
        "spatial",
        "multiscales",
    ]
    entries = root.attrs["multiscales"]["layout"]
    assert [entry["asset"] for entry in entries] == ["", "overview_2", "overview_4"]
    for entry in entries:
        shape = zarr.open_group(path, path=entry["asset"], mode="r")["speed"].shape[-2:]
        assert list(shape) == entry["spatial:shape"]
        scale = entry.get("transform", {"scale": 1})["scale"]
        assert tuple(np.multiply(shape, scale)) == root["speed"].shape[-2:]
    for group in (root, root["overview_2"]):
        # The schema has no name for the root. Clients take "", which stands for "." here.
        attrs = json.loads(
            re.sub(r'("(?:asset|derived_from)": )""', r'\1"."', json.dumps(dict(group.attrs)))
        )
        zarr_cm.validate_all(attrs)
        assert len(zarr_cm.detect_revisions(attrs)) == len(attrs["zarr_conventions"])
        assert all(zarr_cm.detect_revisions(attrs).values())
