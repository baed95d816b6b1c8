import errno
import fcntl
import threading

import pytest
from botocore.exceptions import ConnectionClosedError
from fsspec.implementations.local import LocalFileSystem

import gridmos
from gridmos.runtime import clock
from gridmos.storage import lock


@pytest.fixture
def out(tmp_path, monkeypatch):
    """A path on a disk that has no flock."""

    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(clock, "sleep", lambda _: None)
    return str(tmp_path / "a.zarr")


def test_without_flock_a_lease_keeps_out_every_other_writer(out, tmp_path, monkeypatch):
    with lock.locked(out) as confirm:
        with pytest.raises(gridmos.GridmosError, match="Another run"), lock.locked(out):
            pass
        monkeypatch.undo()
        with pytest.raises(gridmos.GridmosError, match="Another run"), lock.locked(out):
            pass
        confirm()
    assert not list(tmp_path.iterdir())


def test_renewal_goes_on_after_cut_connections(out, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.08)
    cuts = [ConnectionClosedError(endpoint_url="x")] * 8
    renewed, real = threading.Event(), LocalFileSystem.pipe_file

    def pipe_file(self, path, value):
        if cuts:
            raise cuts.pop()
        real(self, path, value)
        renewed.set()

    monkeypatch.setattr(LocalFileSystem, "pipe_file", pipe_file)
    with lock.locked(out):
        assert renewed.wait(60)


def test_a_lease_that_cannot_be_removed_does_not_keep_out_its_own_process(out, monkeypatch):
    def rm(*_):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFileSystem, "rm", rm)
        with pytest.warns(gridmos.GridmosWarning, match="left to lapse"), lock.locked(out):
            pass
    with lock.locked(out) as confirm:
        confirm()
