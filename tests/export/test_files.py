import json
import sys
import tracemalloc

import numpy as np
import pytest
import rasterio
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.cube.layout import UNFINISHED
from gridmos.stages.export import export_cube


def test_geotiff_bands_and_overviews(marked, tmp_path):
    export_cube(marked.path, out=tmp_path / "a.tif", variables=["speed", "direction"], lead=12)
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert tiff.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (tiff.descriptions, tiff.units) == (("speed", "direction"), ("m s-1", "degree"))
        assert tiff.tags()["valid_time"] == "2024-01-01T12:00:00Z"
        assert np.isnan(tiff.nodata)
        assert tiff.overviews(2) == [2]
        np.testing.assert_array_equal(tiff.read(2), marked.cube["direction"][0, 1])
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as overview:
        speed, direction = overview.read()
    np.testing.assert_allclose(speed[50:], 10, rtol=1e-6)  # the mean vector is only 8 long
    assert abs((direction[50:, :-1] + 180) % 360 - 180).max() < 1  # 323 and 37 average to north
    np.testing.assert_allclose(speed[0, 3:5], [np.nan, 10])
    assert np.isnan(direction[0, 3])


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
def test_netcdf_holds_the_cube_and_is_cf(marked, tmp_path):
    out, report = tmp_path / "a.nc", tmp_path / "report.json"
    export_cube(marked.path, out=out)
    copy = xr.load_dataset(out, decode_timedelta=True)
    for name in ("u", "v", "speed", "direction", "valid_time", "lead_time", "status"):
        np.testing.assert_array_equal(copy[name], marked.cube[name])
    assert copy["speed"].encoding["zlib"]
    assert copy.attrs["equations"] == "own"
    assert not [key for key in copy.attrs if ":" in key or key == "multiscales"]
    CheckSuite.load_all_available_checkers()
    _, crashed = ComplianceChecker.run_checker(
        str(out), ["cf:1.10"], 0, "lenient", output_filename=str(report), output_format="json"
    )
    found = json.loads(report.read_text())["cf:1.10"]
    assert not crashed
    assert [message for check in found["high_priorities"] for message in check["msgs"]] == []


def test_an_unfinished_map_is_never_exported(marked, tmp_path):
    cube = marked.cube.copy(deep=True).load()
    cube["status"].values[0, 1] = UNFINISHED
    with pytest.warns(GridmosWarning, match="no forecast valid at 2024-01-01 12:00"):
        export_cube(cube, out=tmp_path / "a.nc", variables=["speed"])
    speed = xr.load_dataset(tmp_path / "a.nc")["speed"]
    assert speed.values[0, 0, 20, 20] == 5
    assert speed[0, 1].isnull().all()
    for name in ("b.nc", "b.tif"):
        with pytest.raises(InputError, match="unfinished"):
            export_cube(cube, out=tmp_path / name, lead=12)


def test_netcdf_memory_does_not_grow_with_the_members(marked, tmp_path):
    many = marked.cube[["speed"]].chunk().expand_dims(member=np.arange(10), axis=1)
    # First, so that what Dask imports on its first use is not counted
    export_cube(many, out=tmp_path / "b.nc", member=7, lead=12, init="latest")
    tracemalloc.start()
    export_cube(many, out=tmp_path / "a.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many["speed"].nbytes * 0.6
    one = xr.load_dataset(tmp_path / "b.nc")
    assert one["member"].values.tolist() == [7]
    assert one["speed"][..., 20, 20].item() == 10


def test_refusals_leave_nothing(marked, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="names no export format"):
        export_cube(marked.path, out=tmp_path / "a.hdf")
    with pytest.raises(InputError, match="Did you mean 'speed'"):
        export_cube(marked.path, out=tmp_path / "a.nc", variables=["sped"])
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"\[geotiff\]"):
        export_cube(marked.path, out=tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())
