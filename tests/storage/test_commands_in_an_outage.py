"""Through whole commands: an outage is retried, is never a gap, and costs no finished work."""

import builtins
import errno
import io
import os
import re
import uuid
from urllib.parse import unquote

import pytest
import s3fs
import xarray as xr

from gridmos.ingest import needs
from tests.builders import cli, weather
from tests.ingest.live.conftest import clock, server  # noqa: F401
from tests.storage.test_outages import s3_error

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LAST_CHUNK = "u@10m/c/2/"
RAW = ("--equations", "raw", "--allow-gaps", "--scheduler", "synchronous")


class Faults:
    """The next `left` uses of a name that matches `pattern` fail."""

    pattern, left = "", 0

    def hits(self, name):
        hit = self.left > 0 and re.search(self.pattern, str(name))
        self.left -= bool(hit)
        return bool(hit)


@pytest.fixture
def place(request, tmp_path, monkeypatch, server):  # noqa: F811
    """Gives the faults, and a function that puts a local folder there and gives its address."""
    (where, fault), faults = request.param, Faults()

    def failing(real, error, name=lambda arguments, _: arguments[0]):
        def call(*arguments, **options):
            if faults.hits(name(arguments, options)):
                raise error()
            return real(*arguments, **options)

        return call

    def on_server(folder):
        for path in filter(os.path.isfile, folder.rglob("*")):
            server.files[path.relative_to(tmp_path).as_posix()] = path.read_bytes()
        return f"{server.url}/{folder.name}"

    def in_bucket(folder):
        system, bucket = request.getfixturevalue("s3"), f"test-{uuid.uuid4().hex}"
        system.mkdir(bucket)
        system.put(str(folder), f"{bucket}/{folder.name}", recursive=True)
        return f"s3://{bucket}/{folder.name}"

    if where == "http":
        answer = server.answer
        server.answer = lambda key, part: (
            (fault, {}, b"", False) if faults.hits(unquote(key)) else answer(unquote(key), part)
        )
        return faults, on_server
    if where == "s3":
        call = failing(s3fs.S3FileSystem._call_s3, lambda: s3_error(*fault), lambda _, o: o)
        monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call)
        return faults, in_bucket
    for module in (builtins, io, os):
        call = failing(module.open, lambda: OSError(fault, os.strerror(fault)))
        monkeypatch.setattr(module, "open", call)
    return faults, str


def in_places(*places):
    return pytest.mark.parametrize("place", places, indirect=True, ids=str)


@pytest.fixture
def truth(tmp_path, monkeypatch):
    """The cube of in.zarr, which has a chunk for each of three runs, and a task for each map."""
    monkeypatch.setattr(needs, "BATCH_CASES", 1)
    weather(3).chunk(init_time=1).to_zarr(tmp_path / "in.zarr", zarr_format=3)
    assert cli("forecast", tmp_path / "in.zarr", *RAW, "--out", tmp_path / "truth.zarr") == 0
    return tmp_path / "truth.zarr"


@in_places(
    ("disk", errno.ESTALE),
    ("disk", errno.EACCES),
    ("http", 503),
    ("http", 403),
    ("s3", ("ExpiredToken", 400)),
)
def test_an_input(place, truth, tmp_path, capsys):
    (faults, put), out = place, tmp_path / "a.zarr"
    words = ("forecast", put(tmp_path / "in.zarr"), *RAW, "--out", out)
    for faults.pattern in (r"in\.zarr", LAST_CHUNK):
        faults.left = 10**6
        assert cli(*words) == 1 and not out.exists()
    said = capsys.readouterr().err
    assert "Traceback" not in said and "gap" not in said
    faults.left = 2
    assert cli(*words) == 0 and not faults.left
    assert re.search(r"Resuming: [1-5] of 6", capsys.readouterr().err)
    xr.testing.assert_equal(xr.open_zarr(out), xr.open_zarr(truth))


@in_places(("disk", errno.ESTALE), ("http", 500), ("s3", ("InternalError", 500)))
def test_a_healthy_cube(place, truth, capsys):
    faults, put = place
    address = put(truth)
    for faults.pattern in (r"truth\.zarr", r"speed/(c/)?2"):
        faults.left = 10**6
        assert cli("check", address) == 1
        said = "".join(capsys.readouterr())
        assert "command again" in said or "command later" in said
        assert not re.search("Traceback|damaged|not a", said)
        faults.left = 1
        assert cli("check", address) == 0
