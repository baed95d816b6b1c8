import errno
import os
import sys
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr

import gridmos
from gridmos.core.errors import Outage
from gridmos.cube import filling, folder, staging, writing
from gridmos.ingest import needs
from gridmos.runtime import clock
from gridmos.storage.lock import locked
from tests.builders import cli, files_of, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Four daily runs, one file for each run and lead, and one task for each."""
    monkeypatch.setattr(needs, "BATCH_CASES", 1)
    (inputs := tmp_path / "in").mkdir()
    for day, lead in np.ndindex(4, 2):
        weather(4).isel(init_time=[day], lead_time=[lead]).to_netcdf(inputs / f"{day}-{lead}.nc")
    return inputs


@pytest.fixture
def write(runs, identity, tmp_path):
    def call(pattern="*", out="a.zarr", **options):
        return gridmos.forecast(
            f"{runs}/{pattern}", equations=identity, out=tmp_path / out, **options
        ).load()

    return call


class Killed(BaseException):
    pass


def fail_at(monkeypatch, count, error=Killed):
    """Stop at the `count`-th change to the file system, and at every one after it."""
    calls = []

    def failing(real):
        def call(*args, **kwargs):
            calls.append(args)
            if len(calls) > count:
                raise error
            return real(*args, **kwargs)

        return call

    for owner, name in (
        (os, "replace"),
        (os, "rename"),
        (staging, "exchange"),
        (folder.Folder, "delete"),
    ):
        monkeypatch.setattr(owner, name, failing(getattr(owner, name)))
    return calls


@pytest.mark.parametrize("options", [{}, {"cycle_hours": 24}, {"overviews": 1, "zarr_format": 3}])
def test_runs_in_any_order_make_the_same_cube_and_again_change_nothing(write, tmp_path, options):
    for day in (1, 3, 2, 0):
        cube = write(f"{day}-*", append=True, **options)
    xr.testing.assert_equal(cube, write(out="whole.zarr"))
    before = files_of(tmp_path / "a.zarr")
    write("2-*", append=True, **options)
    assert files_of(tmp_path / "a.zarr") == before


def test_a_slot_is_plainly_unfinished_until_its_late_run_comes(write, tmp_path):
    write("0-*", append=True, cycle_hours=24)
    write("2-*", append=True)
    reader = xr.open_zarr(tmp_path / "a.zarr")
    assert reader.status.values[:, 0].tolist() == [1, 0, 1]
    assert reader.u[1].isnull().all()
    health = gridmos.check(tmp_path / "a.zarr")
    assert not health.problem.any() and not health.damaged_chunks.any()
    assert cli("check", tmp_path / "a.zarr", "--init", "2020-01-02") == 1
    write("1-*", append=True)
    np.testing.assert_array_equal(reader.u, write("[012]-*", out="whole.zarr").u)
    assert cli("check", tmp_path / "a.zarr") == 0


def test_a_corrupt_file_stops_the_run_or_is_a_gap_that_can_be_filled(write, runs, tmp_path):
    whole, good = write(out="whole.zarr"), (runs / "1-1.nc").read_bytes()
    (runs / "1-1.nc").write_bytes(good[:900])
    with pytest.raises(gridmos.InputError, match=r"1-1\.nc"):
        write()
    cube = write(allow_gaps=True)
    assert cube.status.values.tolist() == [[1, 1], [1, 2], [1, 1], [1, 1]]
    assert cube.u[1, 1].isnull().all()
    assert "1-1.nc" in cube.unreadable_inputs[0]
    (runs / "1-1.nc").unlink()
    with pytest.raises(gridmos.InputError, match=r"2020-01-02T00:00 \+6 h"):
        write(out="b.zarr")
    (runs / "1-1.nc").write_bytes(good)
    xr.testing.assert_equal(write("1-*", append=True), whole)


def test_bad_values_found_while_decoding_are_a_gap_too(write, runs, tmp_path):
    (weather(4).isel(init_time=[3], lead_time=[0]) * 0 + 9999).to_netcdf(runs / "3-0.nc")
    with pytest.raises(gridmos.InputError, match="fill value"):
        write()
    assert not list(tmp_path.glob("a.zarr*"))
    assert write(allow_gaps=True).status.values[3].tolist() == [2, 1]


def test_an_empty_map_and_a_late_member_can_be_filled_in(identity, tmp_path):
    members = xr.concat([weather(1, seed=k) for k in range(3)], xr.Variable("member", [0, 1, 2]))
    given = {"equations": identity, "out": tmp_path / "a.zarr", "append": True}
    assert (gridmos.forecast(members.where(members.member != 1), **given).status == 2).all()
    cube = gridmos.forecast(members.sel(member=[1]), **given)
    xr.testing.assert_equal(cube, gridmos.forecast(members, equations=identity))


def test_other_equations_or_another_grid_cannot_be_appended(write, identity):
    write("0-*")
    with pytest.raises(gridmos.InputError, match="has grid"):
        write("1-*", append=True, grid="-100,35,-90,45")
    identity.write_text(identity.read_text().replace("u = 1", "u = 2"))
    with pytest.raises(gridmos.InputError, match="has equations"):
        write("1-*", append=True)


def test_a_resume_does_only_what_is_left_and_refuses_other_work(write, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(Killed), gridmos.cluster("synchronous"):
        fail_at(patch, 30)
        write()
    finished = len(list(tmp_path.glob("a.zarr.partial/*/done/*")))
    assert 0 < finished < 8
    assert cli("check", tmp_path / "a.zarr") == 1
    with pytest.raises(gridmos.InputError, match="unfinished work from other"):
        write("0-*")
    calls, real = [], filling._write_batch
    monkeypatch.setattr(filling, "_write_batch", lambda *args: calls.append(1) or real(*args))
    cube = write()
    assert len(calls) == 8 - finished
    xr.testing.assert_equal(cube, write(out="whole.zarr"))


def test_an_outage_keeps_finished_work_and_leaves_no_gap(write, monkeypatch, tmp_path):
    write("0-*")
    before, reads, real = files_of(tmp_path / "a.zarr"), [], needs.read_maps

    def read(refs, window):
        reads.append(refs[0].reader.path)
        if down and reads[-1].endswith("3-1.nc"):
            raise OSError(errno.ESTALE, "Stale file handle")
        return real(refs, window)

    monkeypatch.setattr(needs, "read_maps", read)
    monkeypatch.setattr(clock, "sleep", lambda seconds: None)
    down = True
    with pytest.raises(Outage), gridmos.cluster("synchronous"):
        write(append=True, allow_gaps=True)
    assert files_of(tmp_path / "a.zarr") == before
    down = False
    reads.clear()
    cube = write(append=True, allow_gaps=True)
    assert {os.path.basename(path) for path in reads} == {"3-1.nc"}
    xr.testing.assert_equal(cube, write(out="whole.zarr"))


def test_an_input_that_changes_after_its_last_read_is_not_published(
    write, runs, monkeypatch, tmp_path
):
    def fill_and_change(*args):
        made = filling.fill(*args)
        os.replace(runs / "1-0.nc", runs / "0-0.nc")
        return made

    monkeypatch.setattr(writing, "fill", fill_and_change)
    with pytest.raises(gridmos.InputError, match=r"0-0\.nc"):
        write("0-*")
    assert not list(tmp_path.glob("a.zarr*"))


@pytest.mark.parametrize("how", ["--overwrite", "--append"])
def test_a_full_disk_loses_nothing(write, runs, identity, tmp_path, monkeypatch, capsys, how):
    write("0-*")
    before = files_of(tmp_path / "a.zarr")
    fail_at(monkeypatch, 5, OSError(errno.ENOSPC, "No space left on device"))
    assert cli("forecast", runs, "--equations", identity, "--out", tmp_path / "a.zarr", how) == 1
    assert "No space left" in capsys.readouterr().err
    assert files_of(tmp_path / "a.zarr") == before


def test_a_command_that_is_killed_after_publishing_can_be_run_again(runs, tmp_path, monkeypatch):
    words = ("forecast", runs, "--equations", "raw", "--out", tmp_path / "a.zarr")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr("gridmos.cli.session.show", Mock(side_effect=Killed))
        cli(*words)
    published = files_of(tmp_path / "a.zarr")
    assert cli(*words, "--leads", 0) == 2
    monkeypatch.setattr(filling, "_write_batch", Mock(side_effect=Killed))
    assert cli(*words) == 0 and files_of(tmp_path / "a.zarr") == published
    assert not list(tmp_path.glob("a.zarr.*"))
    assert cli(*words) == 2


@pytest.mark.parametrize("fcntl", ["present", "absent"])
def test_a_second_writer_is_turned_away(write, tmp_path, monkeypatch, fcntl):
    if fcntl == "absent":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    with locked(str(tmp_path / "a.zarr")), pytest.raises(gridmos.GridmosError, match="Another run"):
        write(append=True)
    assert write(append=True).sizes["init_time"] == 4
    assert not list(tmp_path.glob("a.zarr.*"))


def test_overwrite_leaves_a_folder_that_is_no_cube_alone(write, runs):
    with pytest.raises(gridmos.InputError, match="left alone"):
        write(out="in", overwrite=True)
    assert len(list(runs.iterdir())) == 8
