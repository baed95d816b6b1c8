"""What makes a cube fit to publish: its chunks, its newest run, and no private path."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import gridmos
from gridmos.cube.layout import public_attrs
from tests.builders import weather

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_tiles_and_codec_are_those_asked_for_and_outlast_an_append(tmp_path, zarr_format):
    source, out = weather(2, shape=(37, 50)), tmp_path / "a.zarr"
    form = {"tile_size": 16, "codec": "zstd", "overviews": 1, "zarr_format": zarr_format}
    gridmos.forecast(source.isel(init_time=[0]), equations="raw", out=out, **form)
    cube = gridmos.forecast(source, equations="raw", out=out, append=True)
    xr.testing.assert_equal(cube, gridmos.forecast(source, equations="raw"))
    assert not gridmos.check(out).problem.any()
    root = zarr.open_group(out, mode="r")
    assert (root["u"].chunks, root["overview_2/u"].chunks) == ((1, 1, 13, 13), (1, 1, 10, 13))
    assert "zstd" in repr(root["u"].compressors)
    last = out / "u" / ("1.1.2.3" if zarr_format == 2 else "c/1/1/2/3")
    assert last.read_bytes()[2] >> 5 == 4  # Zstandard's number in a Blosc header
    last.unlink()
    assert gridmos.check(out).problem.any()


@pytest.mark.parametrize("option", [{"tile_size": 0}, {"tile_size": 99.5}, {"codec": "gzip"}])
def test_an_unusable_tile_or_codec_is_refused(tmp_path, option):
    with pytest.raises(gridmos.InputError, match=str(*option.values())):
        gridmos.forecast(weather(), equations="raw", out=tmp_path / "a.zarr", **option)


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_a_cube_names_its_newest_whole_run_and_no_folder(tmp_path):
    (folder := tmp_path / "my secrets").mkdir()
    source, out = weather(3), tmp_path / "a.zarr"
    for run, lead in np.ndindex(3, 2):
        source.isel(init_time=[run], lead_time=[lead]).to_netcdf(folder / f"{run}-{lead}.nc")
    whole = (folder / "2-1.nc").read_bytes()
    (folder / "2-1.nc").write_bytes(whole[:900])
    cube = gridmos.forecast(folder, equations="raw", out=out, allow_gaps=True)
    assert (cube.newest_whole_run, cube.newest_whole_run_index) == ("2020-01-02T00:00:00Z", 1)
    assert "0-0.nc" in cube.inputs and "2-1.nc" in cube.unreadable_inputs[0]
    for name in (".zattrs", ".zmetadata"):
        assert "secrets" not in (out / name).read_text()
    (folder / "2-1.nc").write_bytes(whole)
    cube = gridmos.forecast(folder, equations="raw", out=out, append=True)
    assert cube.newest_whole_run_index == 2
    gridmos.export_cube(gridmos.forecast(folder, equations="raw"), out=tmp_path / "a.nc")
    assert "secrets" not in str(xr.load_dataset(tmp_path / "a.nc").attrs)


def test_urls_and_messages_lose_their_private_parts():
    public = public_attrs(
        {
            "inputs": ["https://host/private/a.nc?token=abc", "s3://bucket/runs/b.zarr/", "c.nc"],
            "unreadable_inputs": ["/home/me/d.nc: 90 m/s (in '/home/me/d.nc')."],
        }
    )
    assert public["inputs"] == ["a.nc", "b.zarr/", "c.nc"]
    assert public["unreadable_inputs"] == ["d.nc: 90 m/s (in 'd.nc')."]


def test_appending_mends_an_old_cubes_metadata(tmp_path):
    path = shutil.copytree(FORMATS / "cube-2-overviews.zarr", tmp_path / "a.zarr")
    before = xr.open_zarr(path, group="overview_2").speed.values
    assert xr.open_zarr(path).inputs == ["/tmp/runs/a.nc"]
    given = {"equations": FORMATS / "equation-1.toml", "init": "2020-01-02", "leads": 0}
    cube = gridmos.forecast(weather(2, shape=(5, 6)), out=path, append=True, **given)
    assert [entry["asset"] for entry in cube.multiscales["layout"]] == ["", "overview_2"]
    assert (cube.newest_whole_run_index, cube.inputs[-1]) == (1, "a.nc")
    coarse = xr.open_zarr(path, group="overview_2").speed
    np.testing.assert_array_equal(coarse[:1], before)
    assert coarse[1].notnull().all()
