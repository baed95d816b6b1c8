"""Mirrors, TLS, sizes, parallel requests and the cache's limit, on servers that need no samples."""

import contextlib
import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import trustme
import xarray as xr

import gridmos
from gridmos.cli import session
from gridmos.core.errors import Outage
from gridmos.ingest.live.services import model_service
from gridmos.storage import cache, http
from tests.builders import cli, grib_with, network, weather
from tests.cubes import made_up
from tests.ingest.live import products
from tests.ingest.live.servers import Server, gfs_key

RUN, ROOT = "2026-06-02T06", Path(__file__).parents[3]
IFS_KEY = "20260602/06z/ifs/0p25/oper/20260602060000-{}h-oper-fc.grib2"


def field(number, value, height=10, **more):
    """A wind parameter over the United States, near `value` everywhere."""
    keys = {"parameterCategory": 2, "parameterNumber": number, "Ni": 31, "Nj": 21}
    keys |= {"typeOfFirstFixedSurface": 103 if height else 1}
    keys |= {"level": height} if height else {}
    for end, lat, lon in (("First", 50, 250), ("Last", 30, 280)):
        keys |= {
            f"latitudeOf{end}GridPointInDegrees": lat,
            f"longitudeOf{end}GridPointInDegrees": lon,
        }
    keys |= {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    return grib_with("GRIB2", value + np.arange(651) / 1e5, **keys, **more)


WINDS = [field(2, 3), field(3, 4), field(22, 9, height=0)]


def publish(server, leads, run=RUN):
    for lead in leads:
        server.publish(gfs_key(run, lead), *products.ncep_file(WINDS, run, lead))


def at_a_station(source, name, **select):
    table = gridmos.extract(source, stations=network(1), predictors=[name], **select)
    return table[name].round(1).tolist()


def test_gusts_of_gfs_and_from_the_second_file_of_gefs(server):
    publish(server, [3])
    assert at_a_station("gfs", "gust@10m", leads=3) == [9]
    key = "gefs.20260602/06/atmos/pgrb2{0}p5/ge{1}.t06z.pgrb2{0}.0p50.f000"
    for member, name in enumerate(("c00", "p01")):
        for part, fields in (("a", WINDS[:2]), ("b", [field(22, 9 + member, height=0)])):
            server.publish(key.format(part, name), *products.ncep_file(fields, RUN, 0, member))
    assert at_a_station("gefs", "gust@10m", leads=0, members="0,1") == [9, 10]


def test_ecmwfs_gust_over_a_period_and_its_100_m_wind(server):
    for lead in (0, 3):
        content, index = products.ecmwf_file([field(2, 7, 100), field(3, 8, 100)], RUN, lead)
        index = index.replace(b'"u"', b'"100u"').replace(b'"v"', b'"100v"')
        gust = field(22, 4 * lead, productDefinitionTemplateNumber=8, typeOfStatisticalProcessing=2)
        gust = grib_with(gust, dataDate=20260602, dataTime=600, stepRange=f"{lead and 2}-{lead}")
        line = json.loads(index.splitlines()[0]) | {"param": "10fg", "_offset": len(content)}
        index += json.dumps(line | {"_length": len(gust)}).encode()
        server.publish(IFS_KEY.format(lead), content + gust, index)
    assert at_a_station("ifs", "u@100m", leads=3) == [7]
    np.testing.assert_array_equal(at_a_station("ifs", "gust@10m", leads="0,3"), [np.nan, 12])


def test_the_latest_runs_age_is_said_and_a_missed_cycle_is_a_warning(server, capsys):
    words = ("extract", "gfs", "--stations", server.url + "/s.csv", "--leads", 0, "--out")
    server.files["s.csv"] = network(1).to_csv(index=False).encode()
    publish(server, [0], "2026-06-01T18")
    with pytest.warns(gridmos.GridmosWarning, match=r"20.5 h old. 2 cycles were missed"):
        gridmos.open_fields("gfs", leads=0)
    publish(server, [0])
    assert cli(*words, cache.cache_folder() / "a.csv") == 0
    said = capsys.readouterr().err
    assert "06:00 UTC, 8.5 h old" in said and "missed" not in said


def test_ecmwf_comes_from_google_first_and_a_users_mirror_replaces_them_all(server, monkeypatch):
    assert model_service("ifs").servers.roots == (server.url,)
    for name in ("ifs", "aifs"):
        monkeypatch.delenv(f"GRIDMOS_MIRROR_{name.upper()}")
        first, *others = model_service(name).servers.roots
        assert "googleapis" in first and len(others) == 2


def test_mirrors_stand_in_for_each_other(server, clock, monkeypatch):
    with Server() as spare:
        monkeypatch.setenv("GRIDMOS_MIRROR_IFS", f"{server.url},{spare.url}")
        for lead in (0, 3):
            spare.publish(IFS_KEY.format(lead), *products.ecmwf_file(WINDS[:2], RUN, lead))
        read = partial(at_a_station, "ifs", "u@10m", init=RUN)
        assert read(leads=0) == [3] and {one.status for one in server.log} == {404}
        server.log.clear()
        server.fail("", *[503] * 30)
        assert read(leads=3) == [3] and not clock.waits
        assert len(server.log) == 1  # after its failure it is asked last
        with pytest.raises(gridmos.GridmosError, match=r"9 tries: .*503") as caught:
            read(leads=6, allow_gaps=True)  # the spare's 404 proves nothing
        assert not isinstance(caught.value, gridmos.InputError)
        assert 180 < sum(clock.waits) < 275 and len({wait % 1 for wait in clock.waits}) == 8
        server.faults.clear()
        spare.fail("", *[503] * 30)
        spare.publish(IFS_KEY.format(6), *products.ecmwf_file(WINDS[:2], RUN, 6))
        with pytest.raises(Outage, match="503"):  # nor does the best mirror's
            read(leads=6)
        spare.faults.clear()
        spare.fail("", 503)
        assert read(leads=6) == [3]
        with pytest.raises(gridmos.InputError, match="404"):
            read(leads=9)


def test_a_cut_tls_answer_is_retried_and_a_bad_certificate_is_not(clock, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def serve(listener):
        for fault in ("untrusted", "handshake", "record", None):
            with listener.accept()[0] as plain, contextlib.suppress(OSError):
                if fault == "handshake":
                    plain.recv(4096)
                    continue
                with context.wrap_socket(plain, server_side=True) as secure:
                    secure.recv(4096)
                    secure.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nGR")
                    if fault:
                        os.write(secure.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))
                    else:
                        secure.sendall(b"IB")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        url = f"https://127.0.0.1:{listener.getsockname()[1]}/a"
        with pytest.raises(gridmos.GridmosError, match="no secure connection"):
            http.get(url)
        assert not clock.waits
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "ca.pem"))
        assert http.get(url) == b"GRIB" and len(clock.waits) == 2


def serve_folder(server, folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    server.files |= {str(path.relative_to(folder.parent)): path.read_bytes() for path in files}
    return f"{server.url}/{folder.name}"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_over_http_is_retried_and_never_read_as_missing(server, tmp_path, zarr_format):
    source = weather(2).rename({"u@10m": "u10", "v@10m": "v10"})[["u10", "v10"]]
    shards = (
        {"u10": {"shards": (2, 2, 21, 31), "chunks": (1, 1, 21, 31)}} if zarr_format == 3 else {}
    )
    source.to_zarr(tmp_path / "in.zarr", zarr_format=zarr_format, encoding=shards)
    url, read = serve_folder(server, tmp_path / "in.zarr"), partial(at_a_station, name="u@10m")
    server.fail("u10/[c0]", 503, "cut")
    assert read(url) == read(source) and not server.faults
    server.fail("u10/[c0]", *[503] * 99)
    with pytest.raises(gridmos.GridmosError, match="503"):
        read(url)


def test_zarr_without_consolidated_metadata_on_a_server_that_lists_folders(tmp_path):
    weather(1).to_zarr(tmp_path / "in.zarr", zarr_format=2, consolidated=False)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as plain:
        threading.Thread(target=plain.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{plain.server_port}/in.zarr"
        assert at_a_station(url, "u@10m") == at_a_station(weather(1), "u@10m")
        plain.shutdown()


def test_a_cube_over_http(server, tmp_path):
    url = serve_folder(server, made_up(["gust"], leads=[6, 9], out=tmp_path / "a.zarr"))
    server.fail("gust/0", 503)
    xr.testing.assert_equal(gridmos.open_cube(url), gridmos.open_cube(tmp_path / "a.zarr"))
    del server.files["a.zarr/gust/0.1.0.0"]
    assert gridmos.check(url).problem.tolist() == ["", "chunks lost or damaged"]


def test_a_fetch_says_its_size_first_and_runs_in_parallel_on_one_core(
    server, tmp_path, capsys, monkeypatch
):
    publish(server, range(7))
    together, answer = threading.Barrier(6, timeout=30), server.answer

    def only_six_at_once(target, byte_range):
        if byte_range and not target.endswith("f000"):
            together.wait()
        return answer(target, byte_range)

    monkeypatch.setattr(server, "answer", only_six_at_once)
    monkeypatch.setattr(session, "SILENT_SECONDS", 0)
    words = ("forecast", "gfs", "--equations", "raw", "--leads", "0-6", "--workers", 1, "--out")
    assert cli(*words, tmp_path / "a.zarr") == 0
    size = sum(one.size for one in server.grib_requests()[1:])
    said = capsys.readouterr().err
    assert f"Fetching {cache.in_words(size)} into" in said and "Fetching: 13 of 13" in said
    assert cli(*words, tmp_path / "b.zarr") == 0 and "Fetching" not in capsys.readouterr().err


def test_a_lazy_result_says_its_size_and_fetches_when_computed(server, monkeypatch):
    publish(server, range(7))
    monkeypatch.setattr(cache, "NOTABLE", 1000)
    monkeypatch.setattr(cache, "LARGE", 1000)
    with pytest.warns(gridmos.GridmosWarning, match="Computing all of this will fetch"):
        cube = gridmos.forecast("gfs", equations="raw", leads="0-6")
    assert len(server.grib_requests()) == 1
    assert abs(cube.speed - 5).max() < 0.05 and len(server.grib_requests()) == 14


def test_a_fetch_that_does_not_fit_is_not_begun(server, tmp_path, monkeypatch):
    publish(server, range(7))
    usage = shutil.disk_usage(tmp_path)._replace(free=5000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(gridmos.GridmosError, match=r"needs .* whose disk has 5.0 kB free"):
        gridmos.forecast("gfs", equations="raw", leads="0-6", out=tmp_path / "a.zarr")
    assert len(server.grib_requests()) == 1


def test_a_dry_run_says_the_sizes_and_asks_no_server(server, tmp_path, capsys):
    recipe = ROOT / "pipelines" / "gfs-asos.toml"
    assert cli("run", recipe, "--dry-run", "--set", f"out={tmp_path}") == 0
    said = capsys.readouterr().err
    assert f"train would fetch about 3.5 GB: {365 * 4 * 3:,} fields of GFS" in said
    assert "forecast would fetch about 9.6 MB: 12 fields" in said and "mesonet would fetch" in said
    assert not server.log


def entry(name, hours_ago, size=1000):
    (path := cache.cache_folder() / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    os.utime(path, (time.time() - 3600 * hours_ago,) * 2)
    return path


def test_the_least_recently_used_go_first_but_never_a_jobs_own(monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE_LIMIT", "2.5kB")
    names = ("mine.txt", "files/a", "analyses/b", "messages/c/d", "mesonet/e/f")
    entries = [entry(name, 9 - k) for k, name in enumerate(names)]
    with cache.job():
        assert cache.has(entries[1])
        cache.make_room(500, "something")
        assert [path.exists() for path in entries] == [True, True, False, False, True]
        cache.make_room(9000, "more than the limit")
        assert [path.exists() for path in entries] == [True, True, False, False, False]
        with cache.new_entry(cache.cache_folder() / "files" / "large") as draft:
            draft.write_bytes(bytes(2000))
    assert [path.name for path in cache.cache_folder().glob("*/*") if path.is_file()] == ["large"]
    monkeypatch.setenv("GRIDMOS_CACHE_LIMIT", "plenty")
    with pytest.raises(gridmos.InputError, match="not a size"):
        cache.make_room(1, "")


def test_another_process_keeps_its_entries_until_it_dies():
    theirs, idle = entry("files/a", 9), entry("files/b", 1)
    script = f"""
import pathlib; from gridmos.storage import cache
print(cache.has(pathlib.Path({str(theirs)!r})), flush=True); input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        assert other.stdout.readline().strip() == b"True"
        cache.trim(cache.cache_folder(), 0)
        assert (theirs.exists(), idle.exists()) == (True, False)
        other.kill()
    cache.trim(cache.cache_folder(), 0)
    assert not theirs.exists()
