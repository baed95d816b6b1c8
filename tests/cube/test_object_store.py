import json
import time
import uuid

import fsspec
import pandas as pd
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import gridmos
from gridmos.cube.folder import Folder
from gridmos.storage.lock import locked
from tests.builders import NAM, network, observe, weather


@pytest.fixture(scope="module")
def server():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield fsspec.filesystem("s3", use_listings_cache=False)
    server.stop()


@pytest.fixture
def bucket(server, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE", str(tmp_path / "cache"))
    server.mkdir(name := f"test-{uuid.uuid4().hex}")
    return f"s3://{name}"


def test_grib_in_and_a_cube_out(data, server, bucket):
    server.put_file(str(data / NAM), f"{bucket}/in/nam")
    cube = gridmos.forecast(f"{bucket}/in", equations="glahn1970", out=f"{bucket}/wind.zarr")
    xr.testing.assert_equal(cube, gridmos.forecast(data / NAM, equations="glahn1970"))
    assert not gridmos.check(f"{bucket}/wind.zarr").problem.any()
    assert [name.split("/")[1] for name in server.ls(bucket)] == ["in", "wind.zarr"]
    with pytest.raises(gridmos.InputError, match="overwrite=True"):
        gridmos.forecast(f"{bucket}/in", equations="glahn1970", out=f"{bucket}/wind.zarr")


def test_netcdf_zarr_tables_and_models(server, bucket, tmp_path):
    dataset, stations = weather(12), network(5)
    dataset.to_netcdf(tmp_path / "a.nc")
    server.put_file(str(tmp_path / "a.nc"), f"{bucket}/a.nc")
    dataset.to_zarr(f"{bucket}/a.zarr", zarr_format=2)
    table = gridmos.extract(f"{bucket}/*.nc", stations=stations, out=f"{bucket}/table.parquet")
    pd.testing.assert_frame_equal(gridmos.extract(f"{bucket}/a.zarr", stations=stations), table)
    given = {"stations": stations, "observations": observe(table), "out": f"{bucket}/model.nc"}
    model = gridmos.train(f"{bucket}/table.parquet", **given)
    xr.testing.assert_equal(gridmos.load_model(f"{bucket}/model.nc"), model)


def test_appending_late_runs_and_an_interrupted_overwrite(bucket, identity, monkeypatch):
    dataset, given = weather(3, leads=[0]), {"equations": identity, "out": f"{bucket}/a.zarr"}
    for day in (1, 2, 0):
        cube = gridmos.forecast(dataset.isel(init_time=[day]), append=True, **given)
    xr.testing.assert_equal(cube, gridmos.forecast(dataset, equations=identity))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Folder, "put_all", lambda *_: 1 / 0)
        gridmos.forecast(weather(1), overwrite=True, **given)
    assert gridmos.check(given["out"]).status.tolist() == ["unfinished"]
    cube = gridmos.forecast(weather(1), overwrite=True, **given)
    xr.testing.assert_equal(cube, gridmos.forecast(weather(1), equations=identity))


def test_a_lease_holds_until_it_lapses(server, bucket):
    out = f"{bucket}/a.zarr"
    with locked(out), pytest.raises(gridmos.GridmosError, match="Another run"), locked(out):
        pass
    lease = {"host": "elsewhere", "pid": 1, "id": "", "renewed": time.time() - 1000}
    server.pipe_file(f"{out}.lock/000000000", json.dumps(lease).encode())
    with locked(out) as confirm:
        confirm()
        server.pipe_file(f"{out}.lock/000000002", json.dumps(lease).encode())
        with pytest.raises(gridmos.GridmosError, match="Another run"):
            confirm()
