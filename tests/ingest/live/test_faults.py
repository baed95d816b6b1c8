"""A failing server or a wrong index is retried or named, and never gives a wrong field."""

import re
import sys

import numpy as np
import pytest
import xarray as xr

from gridmos.core.errors import GridmosError, GridmosWarning, InputError, Outage
from gridmos.core.times import Case
from gridmos.geometry.grid import Window
from gridmos.ingest.inputs import open_archive
from gridmos.ingest.live.indexes import parse_index
from gridmos.ingest.records import read_maps
from gridmos.ingest.selection import Selection
from gridmos.stages.fields import open_fields
from gridmos.storage import http
from gridmos.storage.files import local_copy
from tests.ingest.live import products
from tests.ingest.live.servers import GFS_SAMPLE, gfs_key

RUN = "2026-06-01T12"
KEY = gfs_key(RUN, 6)


def read(source="gfs", field="height@500"):
    archive = open_archive(source, Selection.of(init=RUN, leads=6))
    return read_maps([archive.refs[field][archive.cases[0]]], Window.whole(archive.grid))


def first_map(source):
    archive = open_archive(source, Selection())
    ref = archive.refs[archive.fields[0]][archive.cases[0]]
    return read_maps([ref], Window.whole(archive.grid))


@pytest.fixture
def fields(data):
    return products.fields_of(data / GFS_SAMPLE, (850, 500))[:10]


@pytest.fixture
def truth(server, fields, tmp_path):
    server.publish(KEY, *products.ncep_file(fields, RUN, 6))
    (tmp_path / "whole").write_bytes(server.files[KEY])
    return read(tmp_path / "whole")


@pytest.mark.parametrize("pattern", [r"\.idx$", r"f006$"])
def test_passing_faults_are_retried_with_back_off(server, clock, truth, pattern):
    server.fail(pattern, 429, 503, "cut")
    np.testing.assert_array_equal(read(), truth)
    assert all(1 < wait / least < 1.5 for wait, least in zip(clock.waits, [1, 2, 4], strict=True))


@pytest.mark.parametrize(("fault", "cause"), [(429, "429"), (503, "503"), ("cut", "was cut")])
def test_lasting_faults_are_named_and_are_not_gaps(server, truth, fault, cause):
    server.fail("f006", *[fault] * 20)
    with pytest.raises(GridmosError, match=f"{KEY}.* in 6 tries: .*{cause}") as caught:
        open_archive("gfs", Selection.of(init=RUN, leads=6, allow_gaps=True))
    assert not isinstance(caught.value, InputError)
    assert len(server.log) == 6


def test_a_failing_server_does_not_make_an_older_run_the_latest(server, truth):
    server.fail("20260602", *[503] * 6)
    with pytest.raises(GridmosError, match="503"):
        open_archive("gfs", Selection.of(leads=6))


def test_retry_after(server, clock):
    server.files["a"] = b"x"
    server.fail("a", 429, headers={"Retry-After": "7"})
    server.fail("a", 503, headers={"Retry-After": "Tue, 02 Jun 2026 14:31:00 GMT"})
    assert http.get(f"{server.url}/a") == b"x"
    assert 7 <= clock.waits[0] < 11 and 60 <= sum(clock.waits) < 90
    server.fail("a", 429, headers={"Retry-After": "3600"})
    with pytest.raises(GridmosError, match=r"1 try: .* wait of 3600 s"):
        http.get(f"{server.url}/a")


def test_a_refusal_is_an_outage_and_a_missing_file_is_named_at_once(server, truth):
    server.fail("idx", 403, 403, 403)
    with pytest.raises(Outage, match=r"f006\.idx was refused.* 403"):
        read()
    del server.files[KEY]
    with pytest.raises(InputError, match=r"f006 does not exist .*404"):
        read()
    assert len(server.log) == 5


def test_a_server_that_ignores_ranges_gives_the_right_field(server, truth, tmp_path):
    server.ignores_ranges = True
    with pytest.warns(GridmosWarning, match="ignores byte ranges"):
        np.testing.assert_array_equal(read(), truth)
        np.testing.assert_array_equal(read(field="v@850"), read(tmp_path / "whole", "v@850"))


def test_a_server_that_sends_another_range_is_named(server):
    server.fail("a", 206, headers={"Content-Range": "bytes 0-8/100"})
    with pytest.raises(GridmosError, match="from 10, and sent the range 'bytes 0-8/100'"):
        http.get_range(f"{server.url}/a", 10, 9)


@pytest.mark.parametrize(
    ("shift", "cause"), [(3, "no GRIB message starts"), (10**8, "file ends before")]
)
def test_shifted_offsets(server, truth, tmp_path, shift, cause):
    index = server.files[f"{KEY}.idx"]
    moved = re.sub(rb":(\d+):d=", lambda m: b":%d:d=" % (int(m[1]) + shift), index)
    server.files[f"{KEY}.idx"] = moved
    with pytest.raises(InputError, match=f"{KEY} does not match its index.*{cause}"):
        read()
    assert not (tmp_path / "cache").exists()
    server.files[f"{KEY}.idx"] = index
    np.testing.assert_array_equal(read(), truth)


@pytest.mark.parametrize(
    ("one", "other", "field", "found"),
    [
        (b"UGRD", b"VGRD", "u@500", r"is [uv] at level"),
        (b"HGT:500", b"HGT:850", "height@500", "is gh at level 850"),
    ],
)
def test_offsets_that_point_at_another_whole_message(server, truth, one, other, field, found):
    index = server.files[f"{KEY}.idx"]
    server.files[f"{KEY}.idx"] = index.replace(one, b"?").replace(other, one).replace(b"?", other)
    with pytest.raises(InputError, match=f"does not match its index.*{found}"):
        read(field=field)


@pytest.mark.parametrize(("init", "lead"), [("2026-06-01T06", 6), (RUN, 9)])
def test_a_file_or_index_of_another_time(server, truth, fields, init, lead):
    content, index = products.ncep_file(fields, init, lead)
    server.files[KEY] = content
    with pytest.raises(InputError, match=rf"message there is .* for {init}:00 \+{lead} h"):
        read()
    server.files[f"{KEY}.idx"] = index
    with pytest.raises(InputError, match=rf"index .* lists HGT for {init}:00 \+{lead} h"):
        read()


def test_a_file_cut_short(server, truth):
    server.files[KEY] = server.files[KEY][:-9]
    with pytest.raises(InputError, match="cut short"):
        read(field="v@850")


@pytest.mark.parametrize("index", [b"", b"<html>Sign in</html>"])
def test_an_index_that_is_none(server, truth, index):
    server.files[f"{KEY}.idx"] = index
    with pytest.raises(InputError, match=r"index .*f006\.idx cannot be used"):
        read()


def test_windows_of_time_and_other_levels_are_not_fields():
    lines = [
        "1:0:d=1970010100:UGRD:10 m above ground:0-1 hour max fcst:",
        "2:10:d=1970010100:UGRD:10 m above mean sea level:1 hour fcst:",
        "3:20:d=1970010100:UGRD:60-30 mb above ground:1 hour fcst:",
        "4:30:d=1970010100:UGRD:10 m above ground:1 hour fcst:ens std dev",
        "5.1:40:d=1970010100:UGRD:10 m above ground:1 hour fcst:",
        "5.2:40:d=1970010100:VGRD:10 m above ground:1 hour fcst:",
        "6:75:d=1970010100:MSLMA:mean sea level:1 hour fcst:",
    ]
    index = parse_index("\n".join(lines).encode(), "url", "ncep", Case(0, 3600))
    assert [(p.field, p.offset, p.length, p.part) for p in index.promises] == [
        ("u@10m", 40, 35, 0),
        ("v@10m", 40, 35, 1),
        ("pressure@msl", 75, None, 0),
    ]
    assert index.ignored == {"UGRD": 4}


def test_a_change_of_grid_is_refused(server, truth, data):
    other = products.fields_of(data / "grids/nam211_2007012400_f012_jpeg.grb2", (500,))
    server.publish(gfs_key(RUN, 9), *products.ncep_file(other, RUN, 9))
    with pytest.raises(InputError, match="f009 has height@500 on another grid"):
        open_fields("gfs", predictors=["height@500"], init=RUN, leads="6,9").compute()


def test_a_damaged_cache_is_fetched_again(truth, tmp_path):
    read()
    for copy in (tmp_path / "cache").glob("messages/*/*"):
        copy.write_bytes(copy.read_bytes()[:100])
    np.testing.assert_array_equal(read(), truth)


def test_a_plain_url_is_downloaded_once_without_aiohttp(server, truth, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    monkeypatch.setitem(sys.modules, "fsspec.implementations.http", None)
    server.fail("f006$", 503)
    for _ in range(2):
        np.testing.assert_array_equal(read(f"{server.url}/{KEY}"), truth)
    assert len([one for one in server.log if one.size > 100]) == 1
    np.testing.assert_array_equal(read(f"{server.url}/{KEY}?signature=1"), truth)
    with pytest.raises(InputError, match="absent does not exist"):
        read(f"{server.url}/absent")
    server.fail("f006$", *[503] * 6)
    with pytest.raises(GridmosError, match="503"):
        read(f"{server.url}/{KEY}")


def test_a_plain_netcdf_url(server, data):
    sample = data / "grids/era5_newcds_2020022316.nc"
    server.files["era5.nc"] = sample.read_bytes()
    np.testing.assert_array_equal(first_map(f"{server.url}/era5.nc"), first_map(sample))


def test_a_zarr_store_over_http(server, data, tmp_path):
    sample, store = data / "grids/era5_newcds_2020022316.nc", tmp_path / "era5.zarr"
    xr.load_dataset(sample).drop_vars("expver").to_zarr(store, zarr_format=2)
    files = (path for path in store.rglob("*") if path.is_file())
    server.files |= {str(path.relative_to(tmp_path)): path.read_bytes() for path in files}
    np.testing.assert_array_equal(first_map(f"{server.url}/era5.zarr"), first_map(sample))


def test_a_plain_url_that_changes_is_downloaded_again(server):
    for content in (b"old", b"new"):
        server.files["a"] = content
        with open(local_copy(f"{server.url}/a"), "rb") as file:
            assert file.read() == content
