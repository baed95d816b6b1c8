"""An outage is retried, and is never taken for a missing or damaged file."""

import errno
import gzip
import io
import os
import pickle

import botocore.exceptions as boto
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from s3fs.errors import translate_boto_error

from gridmos.core.errors import InputError, Outage
from gridmos.runtime import outages
from gridmos.runtime.parallel import run_tasks
from gridmos.storage import files, http
from tests.ingest.live.conftest import clock, server  # noqa: F401


def system_error(number):
    return OSError(number, os.strerror(number))


def s3_error(code, status):
    answer = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
    return translate_boto_error(boto.ClientError(answer, "GetObject"))


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (system_error(errno.ESTALE), outages.DOWN),
        (system_error(errno.EIO), outages.DOWN),
        (RuntimeError(os.strerror(errno.ESTALE)), outages.DOWN),
        (system_error(errno.EACCES), outages.REFUSED),
        (system_error(errno.ENOSPC), outages.FULL),
        (s3_error("SlowDown", 503), outages.DOWN),
        (s3_error("500", 500), outages.DOWN),
        (s3_error("ExpiredToken", 400), outages.REFUSED),
        (s3_error("400", 400), outages.REFUSED),
        (boto.NoCredentialsError(), outages.REFUSED),
        (boto.EndpointConnectionError(endpoint_url="x"), outages.DOWN),
        (s3_error("NoSuchKey", 404), None),
        (s3_error("InvalidRange", 416), None),
        (system_error(errno.ENOENT), None),
        (system_error(errno.EINVAL), None),
        (OSError(-101, "NetCDF: HDF error"), None),
        (gzip.BadGzipFile("CRC check failed"), None),
    ],
    ids=str,
)
def test_each_error_is_of_its_kind(error, kind):
    assert outages.kind_of(error) is kind
    wrapped = InputError("It is damaged.")
    wrapped.__cause__ = error
    assert outages.kind_of(wrapped) is kind


def failing(times, number=errno.ESTALE, then=lambda *_, **__: "done"):
    faults = [system_error(number)] * times

    def action(*arguments, **options):
        if faults:
            raise faults.pop()
        return then(*arguments, **options)

    return action


def test_tries_are_bounded_and_do_not_multiply(clock):  # noqa: F811
    assert outages.retried(failing(5)) == "done" and len(clock.waits) == 5
    clock.waits.clear()
    action = failing(6)
    with pytest.raises(Outage, match=r"a\.nc: Stale file handle\. Run") as caught:
        outages.retried(lambda: outages.retried(action, "a.nc"))
    assert len(clock.waits) == 5 and pickle.loads(pickle.dumps(caught.value)).tries == 1
    with pytest.raises(Outage, match="Free some space"):
        outages.retried(failing(1, errno.ENOSPC))


def test_a_task_is_run_again():
    assert list(run_tasks(failing(2), None, [1, 2], label="")) == ["done", "done"]


def test_a_failing_disk_is_not_an_absent_file(tmp_path, monkeypatch):
    assert not files.exists(tmp_path / "none")
    monkeypatch.setattr(LocalFileSystem, "info", failing(7, then=LocalFileSystem.info))
    with pytest.raises(Outage, match="Stale"):
        files.exists(tmp_path)
    assert files.exists(tmp_path)


@pytest.mark.parametrize("hides", [False, True])
def test_a_passing_refusal_never_hides_a_stores_metadata(server, tmp_path, hides):  # noqa: F811
    """Without its .zattrs, a packed array would be read unscaled."""
    packed = {"u": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    xr.Dataset({"u": ("x", [1.5])}).to_zarr(tmp_path / "s", zarr_format=2, encoding=packed)
    for path in filter(os.path.isfile, (tmp_path / "s").rglob("*")):
        server.files[str(path.relative_to(tmp_path))] = path.read_bytes()
    if hides:
        server.fail(r"zarr\.json|s/\.zarray", *[403] * 200)
    url = f"{server.url}/s"
    server.fail(r"\.zmetadata|\.zgroup", 403, 403)
    assert files.is_zarr(*files.locate(url))
    server.fail(r"\.zmetadata", 403)
    server.fail("u/0", 403)
    np.testing.assert_equal(xr.open_zarr(files.zarr_store(url))["u"].values, [1.5])
    server.fail("", *[403] * 200)
    with pytest.raises(Outage, match="403"):
        files.is_zarr(*files.locate(url))
    with pytest.raises(Outage, match="403"):
        xr.open_zarr(files.zarr_store(url))


@pytest.mark.parametrize(("bad_sector", "error"), [(True, Outage), (False, RuntimeError)])
def test_a_file_is_read_through_before_it_is_blamed(tmp_path, monkeypatch, bad_sector, error):
    class Disk(io.BytesIO):
        def read(self, size):
            if bad_sector and self.tell() <= 2_000_000 < self.tell() + size:
                raise system_error(errno.EIO)
            return super().read(size)

    monkeypatch.setattr(files, "open", lambda *_: Disk(bytes(4_000_000)), raising=False)
    with pytest.raises(error), files.reading(tmp_path / "a.nc"):
        raise RuntimeError("NetCDF: HDF error")


@pytest.mark.parametrize(("status", "error"), [(400, Outage), (409, Outage), (422, InputError)])
def test_a_status_means_the_same_from_http_and_s3(server, status, error):  # noqa: F811
    server.fail("a", *[status] * 3)
    with pytest.raises(error, match=str(status)):
        http.get(f"{server.url}/a")
    assert bool(outages.kind_of(s3_error(str(status), status))) == (error is Outage)
