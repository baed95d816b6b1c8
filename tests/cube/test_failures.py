"""Each storage call of each kind of write fails in turn, on disk and in an object store.

The object store here is fsspec's in memory. test_object_store.py does the same to S3's requests.
On disk and on S3, which are slow, only a sample is tried unless GRIDMOS_EVERY_CALL=1 is set.
"""

import builtins
import errno
import io
import os
import shutil
import uuid
from contextlib import suppress
from unittest.mock import Mock

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import gridmos
from gridmos.cube import staging
from tests.cube.writes import EVERY_CALL, KINDS, Failure, Trial, remember_metadata, write

OS_CALLS = ("stat", "scandir", "replace", "rename", "link", "unlink", "remove", "rmdir", "mkdir")
STORE_CALLS = ("info", "ls", "find", "cat_file", "pipe_file", "cp_file", "rm_file", "_rm")


class Killed(BaseException):
    pass


class Disk:
    def __init__(self, folder):
        self.folder, self.cube = folder, f"{folder}/a.zarr"

    def files(self):
        return {
            os.path.join(parent, name)[len(self.folder) + 1 :]: _read(os.path.join(parent, name))
            for parent, _, names in os.walk(self.folder)
            for name in names
        }

    def restore(self, files):
        shutil.rmtree(self.folder, ignore_errors=True)
        for key, content in files.items():
            os.makedirs(os.path.dirname(path := f"{self.folder}/{key}"), exist_ok=True)
            with open(path, "wb") as file:
                file.write(content)

    def watch(self, patch, failure):
        def watched(real):
            def call(path, *args, **options):
                ours = str(path).startswith(self.cube) or options.get("dir_fd") is not None
                if ours or (real.__name__ == "scandir" and isinstance(path, int)):
                    failure.at(real.__name__, path)
                return real(path, *args, **options)

            return call

        calls = [(os, name) for name in OS_CALLS]
        for owner, name in (*calls, (builtins, "open"), (io, "open"), (staging, "exchange")):
            patch.setattr(owner, name, watched(getattr(owner, name)))


def _read(path):
    with open(path, "rb") as file:
        return file.read()


class Memory:
    def __init__(self):
        self.system, self.folder = fsspec.filesystem("memory"), f"/{uuid.uuid4().hex}"
        self.cube = f"memory:/{self.folder}/a.zarr"

    def files(self):
        start = len(self.folder) + 1
        return {key[start:]: self.system.cat_file(key) for key in self.system.find(self.folder)}

    def restore(self, files):
        for key in self.system.find(self.folder):
            self.system.rm_file(key)
        for key, content in files.items():
            self.system.pipe_file(f"{self.folder}/{key}", content)

    def watch(self, patch, failure):
        inside = []

        def watched(real):
            def call(system, path, *args, **options):
                if not inside:  # one request, whatever it is made of here
                    failure.at(real.__name__, path)
                inside.append(path)
                try:
                    return real(system, path, *args, **options)
                finally:
                    inside.pop()

            return call

        for name in STORE_CALLS:
            patch.setattr(MemoryFileSystem, name, watched(getattr(MemoryFileSystem, name)))


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    remember_metadata(monkeypatch)
    with gridmos.cluster("synchronous"):
        yield


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
@pytest.mark.parametrize(
    ("where", "kind"),
    [
        *(("object store", kind) for kind in KINDS),
        *(("disk", kind) for kind in (KINDS if EVERY_CALL else ["overwrite", "replace"])),
        ("disk that cannot swap", "late run"),
    ],
)
def test_after_any_failure_the_same_command_ends_in_the_same_bits(
    tmp_path, monkeypatch, where, kind
):
    store = Memory() if where == "object store" else Disk(str(tmp_path / "cubes"))
    if where == "disk that cannot swap":
        monkeypatch.setattr(staging, "exchange", lambda *paths: False)
    trial = Trial(store, kind, always_open=where == "disk")
    with monkeypatch.context() as patch:
        store.restore(trial.start)
        store.watch(patch, every := Failure(None))
        assert trial.attempt()
    for number in every.numbers(all_of_a_sort=where == "object store" or EVERY_CALL):
        failure = Failure(number, OSError(errno.ENOSPC, "No space left on device"), store.files)
        store.restore(trial.start)
        with monkeypatch.context() as patch:
            store.watch(patch, failure)
            ended = trial.attempt()
        trial.judge(store.files(), ended=ended, at=failure.calls[number])
        trial.judge(failure.left_by_a_kill, ended=False, at=failure.calls[number])
    assert len(trial.judged) > 5
    print(f"{where}, {kind}: {len(every.calls)} calls, {len(trial.judged)} states")


def test_another_command_first_finishes_what_was_cut_short(monkeypatch):
    """A job that takes the latest run is never the same command twice."""
    store = Memory()
    write(store.cube, runs=[1, 2])
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(staging.Folder, "put_all", Mock(side_effect=Killed))
        write(store.cube, runs=[0], append=True)
    with pytest.raises(gridmos.InputError, match="is unfinished"):
        gridmos.open_cube(store.cube)
    write(store.cube, runs=[3], append=True)
    assert gridmos.open_cube(store.cube).gust[:, 0, 0, 0].values.tolist() == [0, 1, 2, 3]


def test_a_plan_is_not_carried_out_on_another_cube(tmp_path, monkeypatch):
    write(out := tmp_path / "a.zarr", runs=[0])
    write(tmp_path / "b.zarr", runs=[5])
    with monkeypatch.context() as patch, suppress(Killed):
        patch.setattr(staging.Folder, "put_all", Mock(side_effect=Killed))
        write(out, runs=[1], append=True)
    shutil.rmtree(out)
    (tmp_path / "b.zarr").rename(out)
    write(out, runs=[6], append=True)
    assert gridmos.open_cube(out).gust[:, 0, 0, 0].values.tolist() == [5, 6]


@pytest.mark.parametrize("late", [False, True])
def test_a_plan_whose_chunks_were_purged_is_not_carried_out(monkeypatch, late):
    store = Memory()
    write(store.cube, runs=[1, 2])
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(staging.Folder, "put_all", Mock(side_effect=Killed))
        write(store.cube, runs=[0 if late else 3], append=True)
    left = {key: content for key, content in store.files().items() if "/cube/gust" not in key}
    store.restore(left)
    if late:  # the cube is closed by then
        with pytest.raises(gridmos.InputError, match="all that is left"):
            write(store.cube, runs=[0], append=True)
        assert store.files() == left
    else:
        write(store.cube, runs=[3], append=True)
        assert gridmos.open_cube(store.cube).gust[:, 0, 0, 0].values.tolist() == [1, 2, 3]


def test_the_only_copy_that_an_earlier_release_left_is_kept():
    store = Memory()
    left = {"a.zarr.partial/job/publishing": b"", "a.zarr.partial/job/cube/gust/0.0.0.0": b"map"}
    store.restore(left)
    for how in ("append", "overwrite"):
        with pytest.raises(gridmos.InputError, match="only copy"):
            write(store.cube, runs=[0], **{how: True})
    assert store.files() == left
