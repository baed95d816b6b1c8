import errno
import json
import time
import uuid
from functools import partial
from unittest.mock import Mock

import pandas as pd
import pytest
import xarray as xr
from s3fs import S3FileSystem

import gridmos
from gridmos.core.errors import Outage
from gridmos.cube.folder import Folder
from gridmos.runtime import clock
from gridmos.storage.lock import locked
from tests.builders import NAM, network, observe, weather
from tests.cube.writes import EVERY_CALL, KINDS, Failure, Trial, remember_metadata, write


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE", str(tmp_path / "cache"))
    s3.mkdir(name := f"test-{uuid.uuid4().hex}")
    return f"s3://{name}"


def test_grib_in_and_a_cube_out(data, s3, bucket):
    s3.put_file(str(data / NAM), f"{bucket}/in/nam")
    cube = gridmos.forecast(f"{bucket}/in", equations="glahn1970", out=f"{bucket}/wind.zarr")
    xr.testing.assert_equal(cube, gridmos.forecast(data / NAM, equations="glahn1970"))
    assert not gridmos.check(f"{bucket}/wind.zarr").problem.any()
    assert [name.split("/")[1] for name in s3.ls(bucket)] == ["in", "wind.zarr"]
    with pytest.raises(gridmos.InputError, match="overwrite=True"):
        gridmos.forecast(f"{bucket}/in", equations="glahn1970", out=f"{bucket}/wind.zarr")


def test_netcdf_zarr_tables_and_models(s3, bucket, tmp_path):
    dataset, stations = weather(12), network(5)
    dataset.to_netcdf(tmp_path / "a.nc")
    s3.put_file(str(tmp_path / "a.nc"), f"{bucket}/a.nc")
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


class Bucket:
    """A store for `Trial`."""

    def __init__(self, s3, url):
        self.server, self.url, self.cube = s3, url, f"{url}/a.zarr"

    def files(self):
        keys = self.server.find(self.url)
        found = self.server.cat(keys) if keys else {}
        return {key.partition("/")[2]: content for key, content in found.items()}

    def restore(self, files):
        there = self.files()
        if extra := [f"{self.url}/{key}" for key in there if key not in files]:
            self.server.rm(extra)
        self.server.pipe({f"{self.url}/{k}": v for k, v in files.items() if there.get(k) != v})


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
@pytest.mark.parametrize("kind", KINDS if EVERY_CALL else ["late run"])
def test_after_a_failed_request_the_same_command_ends_in_the_same_bits(
    s3, bucket, monkeypatch, kind
):
    """By default, of the requests that change the cube itself."""
    remember_metadata(monkeypatch)
    store, real = Bucket(s3, bucket), S3FileSystem._call_s3
    trial = Trial(store, kind)

    def attempt(failure):
        async def request(system, method, *args, **options):
            keys = [one["Key"] for one in options.get("Delete", {}).get("Objects", ())]
            key = options.get("Key") or options.get("Prefix") or "".join(keys[:1])
            if EVERY_CALL or (key.startswith("a.zarr/") and method[:3] in ("put", "cop", "del")):
                failure.at(method, key)
            return await real(system, method, *args, **options)

        store.restore(trial.start)
        with monkeypatch.context() as patch:
            patch.setattr(S3FileSystem, "_call_s3", request)
            return trial.attempt()

    every = Failure(None)
    assert attempt(every)
    for number in every.numbers(all_of_a_sort=EVERY_CALL):
        ended = attempt(Failure(number, OSError(errno.EDQUOT, "Quota exceeded")))
        trial.judge(store.files(), ended=ended, at=every.calls[number])
    assert len(trial.judged) >= 3
    print(f"S3, {kind}: {len(every.calls)} requests, {len(trial.judged)} states")


def test_an_outage_is_not_taken_for_a_missing_cube(bucket, monkeypatch):
    write(out := f"{bucket}/a.zarr", runs=[0])
    monkeypatch.setattr(clock, "sleep", lambda seconds: None)
    monkeypatch.setattr(S3FileSystem, "_call_s3", Mock(side_effect=OSError(errno.EIO, "Down")))
    for command in (gridmos.open_cube, gridmos.check, partial(write, runs=[1], append=True)):
        with pytest.raises(Outage):
            command(out)


def test_a_lease_holds_until_it_lapses(s3, bucket):
    out = f"{bucket}/a.zarr"
    with locked(out), pytest.raises(gridmos.GridmosError, match="Another run"), locked(out):
        pass
    lease = {"host": "elsewhere", "pid": 1, "id": "", "renewed": time.time() - 1000}
    s3.pipe_file(f"{out}.lock/000000000", json.dumps(lease).encode())
    with locked(out) as confirm:
        confirm()
        s3.pipe_file(f"{out}.lock/000000002", json.dumps(lease).encode())
        with pytest.raises(gridmos.GridmosError, match="Another run"):
            confirm()
