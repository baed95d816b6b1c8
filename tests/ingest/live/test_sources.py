"""Each live source gives what the file itself gives, and fetches no more than it must."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.core.times import HOUR, Case
from gridmos.geometry.grid import Window
from gridmos.ingest.inputs import open_archive
from gridmos.ingest.live.services import model_service
from gridmos.ingest.records import read_maps
from gridmos.ingest.selection import Selection, parse_time
from gridmos.stages.extract import extract
from gridmos.stages.forecast import forecast
from tests.ingest.live import products
from tests.ingest.live.servers import GFS_SAMPLE, gfs_key

pytestmark = pytest.mark.filterwarnings("ignore:.* missed")
RUN = "2026-06-01T12"
STATIONS = pd.DataFrame({"station": ["DSM", "SEA"], "lat": [41.5, 47.4], "lon": [-93.7, -122.3]})


def opened(name, **select):
    return open_archive(name, Selection.of(**select))


def values(archive, field, number=0):
    ref = archive.static.get(field) or archive.refs[field][archive.cases[number]]
    return read_maps([pickle.loads(pickle.dumps(ref))], Window.whole(archive.grid))[0]


def assert_same(live, direct, fields):
    assert live.grid.matches(direct.grid)
    for field in fields:
        np.testing.assert_array_equal(values(live, field), values(direct, field), field)


def when(archive):
    return [str(case) for case in archive.cases]


def few(data):
    return products.fields_of(data / GFS_SAMPLE, (500,))[:5]


def publish_few(server, data, inits, leads):
    for init in inits:
        for lead in leads:
            server.publish(gfs_key(init, lead), *products.ncep_file(few(data), init, lead))


def test_gfs_gives_the_values_of_the_file_to_its_last_record(server, data):
    server.publish_gfs(data, RUN, leads=[6])
    live = opened("gfs", init=RUN, leads=6)
    assert (live.model, when(live)) == ("GFS", ["2026-06-01T12:00 +6 h"])
    assert {"u@10m", "v@bl", "height@1000", "pressure@msl", "humidity@700"} <= set(live.fields)
    assert "gust@10m" in live.fields and "TMP" in live.ignored
    assert_same(live, opened(data / GFS_SAMPLE), [*live.fields, "terrain", "land"])
    assert any(one.range.endswith("-") for one in server.grib_requests())


def test_hrrr_winds_in_shared_messages_are_turned_to_true_north(server, data):
    sample = data / "grids/eta211_2004120812_f024_multifield.grb"
    content, index = products.ncep_file(products.fields_of(sample), RUN, 7, pairs=True)
    assert b".2:" in index
    server.publish("hrrr.20260601/conus/hrrr.t12z.wrfsfcf07.grib2", content, index)
    names = ["u@10m", "v@10m", "v@850", "geostrophic_u@500"]
    live = extract("hrrr", stations=STATIONS, predictors=names, init=RUN, leads=7)
    direct = extract(sample, stations=STATIONS, predictors=names)
    np.testing.assert_array_equal(live[names], direct[names])
    assert live[names].notna().all(axis=None)
    assert "grid_v@10m" in opened("hrrr", init=RUN, leads=7).fields


def test_hrrr_on_its_own_grid(server, data):
    sample = data / "grids/hrrr_u10_2023072206_f01.grib2"
    index = b"1:0:d=2023072206:UGRD:10 m above ground:1 hour fcst:\n"
    server.publish("hrrr.20230722/conus/hrrr.t06z.wrfsfcf01.grib2", sample.read_bytes(), index)
    assert_same(opened("hrrr", init="2023072206", leads=1), opened(sample), ["grid_u@10m"])


def test_gefs_members_with_terrain_from_the_second_file(server, data):
    key = "gefs.20260601/12/atmos/pgrb2{0}p5/ge{1}.t12z.pgrb2{0}.0p50.f{2:03}"
    for member, name in ((0, "c00"), (2, "p02")):
        fields = [products.changed(one, 1 + member / 100) for one in few(data)]
        server.publish(key.format("a", name, 3), *products.ncep_file(fields, RUN, 3, member))
    ground = [
        one
        for one in products.fields_of(data / GFS_SAMPLE)
        if "surface" in products.ncep_words(one)
    ]
    server.publish(key.format("b", "c00", 0), *products.ncep_file(ground, RUN, 0, 0))
    live, direct = opened("gefs", init=RUN, leads=3, members="0,2"), opened(data / GFS_SAMPLE)
    assert live.ensemble and [case.member for case in live.cases] == [0, 2]
    assert_same(live, direct, [*live.fields, "terrain", "land"])
    np.testing.assert_allclose(values(live, "u@500", 1), 1.02 * values(direct, "u@500"), atol=0.06)
    server.files[key.format("a", "p02", 3)] = products.ncep_file(fields, RUN, 3, 5)[0]
    with pytest.raises(InputError, match=r"message there is t at level 500 for .* member 5"):
        values(live, "temperature@500", 1)


def test_ifs(server, data):
    sample = data / "grids/ifs_5deg_2018040412_f0-36.grib"
    for lead in (0, 12):
        fields = [one for one in products.fields_of(sample) if products.keys(one, "step") == [lead]]
        key = f"20260601/12z/ifs/0p25/oper/20260601120000-{lead}h-oper-fc.grib2"
        server.publish(key, *products.ecmwf_file(fields, RUN, lead))
    live, direct = opened("ifs", init=RUN, leads=12), opened(sample, leads=12)
    assert live.fields == direct.fields and len(live.cases) == 1
    assert_same(live, direct, live.fields)


def test_aifs_geopotential_becomes_height_and_terrain_comes_from_step_0(server, data):
    named = {
        tuple(products.keys(one, "shortName", "level")): one
        for one in products.fields_of(data / GFS_SAMPLE)
    }
    aloft, ground = (
        products.changed(named[key], 9.80665, parameterNumber=4)
        for key in (("gh", 500), ("orog", 0))
    )
    key = "20260601/12z/aifs-single/0p25/oper/20260601120000-{}h-oper-fc.grib2"
    server.publish(key.format(0), *products.ecmwf_file([aloft, ground, named["lsm", 0]], RUN, 0))
    server.publish(key.format(6), *products.ecmwf_file([aloft, named["10u", 10]], RUN, 6))
    assert b'"param": "z"' in server.files[key.format(6).replace("grib2", "index")]
    live, direct = opened("aifs", init=RUN, leads=6), opened(data / GFS_SAMPLE)
    assert when(live) == ["2026-06-01T12:00 +6 h"]
    assert_same(live, direct, ["u@10m", "land"])
    for field in ("height@500", "terrain"):
        np.testing.assert_allclose(values(live, field), values(direct, field), atol=0.02)


@pytest.mark.parametrize(
    ("name", "init", "key"),
    [
        ("gfs", "2021-03-22T06", "gfs.20210322/06/gfs.t06z.pgrb2.0p25.f006"),
        ("gfs", "2021-03-22T12", "gfs.20210322/12/atmos/gfs.t12z.pgrb2.0p25.f006"),
        ("ifs", "2026-05-11T18", "20260511/18z/ifs/0p25/scda/20260511180000-6h-scda-fc.grib2"),
        ("ifs", "2026-05-12T06", "20260512/06z/ifs/0p25/oper/20260512060000-6h-oper-fc.grib2"),
    ],
)
def test_keys_change_with_the_date(server, name, init, key):
    assert model_service(name).url(Case(parse_time(init, ""), 6 * HOUR)) == f"{server.url}/{key}"


def test_a_forecast_fetches_only_its_messages_and_only_once(server, data, tmp_path):
    server.publish_gfs(data, RUN, leads=[0, 3])
    options = {"equations": "glahn1970", "below_ground": False}
    cube = forecast("gfs", leads="0,3", out=tmp_path / "a.zarr", **options)
    direct = forecast(data / GFS_SAMPLE, **options)
    np.testing.assert_array_equal(cube["u"][0, 1], direct["u"][0, 0])
    assert np.isfinite(cube["u"]).any()
    fetched = []
    for one in server.grib_requests():
        offset = one.range.removeprefix("bytes=").partition("-")[0]
        index = server.files[f"{one.key}.idx"].decode()
        fetched += [x.split(":")[3:5] for x in index.splitlines() if x.split(":")[1] == offset]
    assert fetched[0][0] in ("UGRD", "VGRD")
    assert sorted(fetched[1:]) == [
        *[["HGT", "1000 mb"]] * 2,
        ["HGT", "surface"],
        ["LAND", "surface"],
    ]
    server.log.clear()
    again = forecast("gfs", leads="0,3", out=tmp_path / "b.zarr", **options)
    np.testing.assert_array_equal(again["speed"], cube["speed"])
    assert server.grib_requests() == []


def test_the_stamp_changes_only_with_the_index(server, data):
    publish_few(server, data, [RUN], [0])
    first = opened("gfs", leads=0).fingerprint
    assert opened("gfs", init=RUN, leads=0).fingerprint == first
    server.publish(gfs_key(RUN, 0), *products.ncep_file(few(data)[::-1], RUN, 0))
    assert opened("gfs", leads=0).fingerprint != first


def test_latest_is_the_newest_run_with_every_lead(server, data):
    publish_few(server, data, [RUN], [0, 3, 6])
    publish_few(server, data, ["2026-06-02T00"], [0, 6])
    publish_few(server, data, ["2026-06-02T06"], [0])
    assert when(opened("gfs", init="latest", leads="0-6/3"))[0] == "2026-06-01T12:00 +0 h"
    assert when(opened("gfs", leads=6)) == ["2026-06-02T00:00 +6 h"]
    assert when(opened("GFS", leads=0)) == ["2026-06-02T06:00 +0 h"]
    assert when(opened("gfs", leads=0, cycles=12)) == ["2026-06-01T12:00 +0 h"]
    later = replace(Selection.of(leads=0), offsets=((0, 0), (3 * HOUR, 0)))
    assert when(open_archive("gfs", later)) == ["2026-06-01T12:00 +0 h"]


def test_latest_passes_over_a_run_with_an_empty_index(server, data):
    publish_few(server, data, [RUN, "2026-06-02T06"], [0, 3])
    server.files[gfs_key("2026-06-02T06", 0) + ".idx"] = b""
    with pytest.warns(GridmosWarning, match=r"06:00 is passed over. .*f000.idx .* no field"):
        assert when(opened("gfs", leads="0,3"))[0] == "2026-06-01T12:00 +0 h"


@pytest.mark.filterwarnings("ignore:.*without its file of terrain")
def test_latest_waits_for_the_second_files_unless_no_run_has_them(server, data):
    def publish(part, hour, fields):
        key = f"gefs.20260602/{hour}/atmos/pgrb2{part}p5/gec00.t{hour}z.pgrb2{part}.0p50.f003"
        server.publish(key, *products.ncep_file(fields, f"2026-06-02T{hour}", 3, 0))

    gust = [m for m in products.fields_of(data / GFS_SAMPLE) if "GUST" in products.ncep_words(m)]
    for hour in ("00", "06"):
        publish("a", hour, few(data))
    assert when(opened("gefs", leads=3, members=0)) == ["2026-06-02T06:00 +3 h"]
    publish("b", "00", gust)
    latest = opened("gefs", leads=3, members=0)
    assert when(latest) == ["2026-06-02T00:00 +3 h"] and "gust@10m" in latest.fields


def test_the_search_for_the_latest_run_is_bounded(server):
    with pytest.raises(InputError, match=r"no run from 2026-05-30T18:00 .*f048\.idx does not"):
        opened("gfs")
    assert len(server.log) == 12


def test_periods_cycles_and_offsets(server, data):
    publish_few(server, data, [f"2026-06-01T{hour:02}" for hour in (0, 6, 12, 18)], [0, 6])
    day = "2026-06-01/2026-06-01"
    assert len(opened("gfs", period=day, leads="0,6").cases) == 8
    assert len(opened("gfs", period=day, leads=0, cycles="0,12").cases) == 2
    selection = Selection.of(period="2026-06-01T00/2026-06-01T06", leads=0, cycles=6)
    offsets = ((0, 0), (6 * HOUR, 0), (0, -6 * HOUR), (0, -12 * HOUR), (-6 * HOUR, 0))
    archive = open_archive("gfs", replace(selection, offsets=offsets))
    assert when(archive) == ["2026-06-01T06:00 +0 h"]
    assert sorted(map(str, archive.refs["u@500"])) == [
        "2026-06-01T00:00 +0 h",
        "2026-06-01T06:00 +0 h",
        "2026-06-01T06:00 +6 h",
    ]


def test_a_missing_file_is_named_or_left_as_a_gap(server, data):
    publish_few(server, data, [RUN], [0, 6])
    with pytest.raises(InputError, match=r"f003\.idx does not exist .*404.*allow_gaps=True"):
        opened("gfs", init=RUN, leads="0-6/3")
    with pytest.warns(GridmosWarning, match="Left as a gap.*f003"):
        archive = opened("gfs", init=RUN, leads="0-6/3", allow_gaps=True)
    assert [case.lead // HOUR for case in archive.cases] == [0, 6]


@pytest.mark.parametrize(
    ("name", "select", "message"),
    [
        ("gfs", {"init": RUN, "leads": 121}, "no lead 121 h .* only 0-120,123-384/3"),
        ("hrrr", {"init": "2026-06-01T13", "leads": 24}, "no lead 24 h"),
        ("hrrr", {"init": "2016-08-01T00", "leads": 16}, "no lead 16 h"),
        ("ifs", {"init": "2024-11-12T00", "leads": 246}, "no lead 246 h"),
        ("urma", {"init": RUN, "leads": 1}, "no lead 1 h .* only 0 h"),
        ("nbm", {"init": RUN, "leads": 0}, "no lead 0 h"),
        ("nbm", {"init": "2026-06-01T13", "leads": "38,39,41"}, "no lead 39 h"),
        ("gfs", {"init": "2026-06-01T13"}, "runs start at 0, 6, 12, 18 UTC"),
        ("gfs", {"cycles": 3}, "no run at 3 UTC"),
        ("gfs", {"period": "2019-01-01/2021-06-01"}, "begins at 2021-01-01"),
        ("gfs", {"init": "2027-01-01"}, "in the future"),
        ("gfs", {"members": 1}, "no member 1"),
        ("gefs", {"period": "2024-01-01/2024-06-01"}, "limit is 200,000"),
        ("gfs", {"source": "era-interim"}, "Leave source out"),
        (["gfs", "ifs"], {}, "one at a time"),
        ("mesonet", {}, "mesonet does not exist"),
    ],
)
def test_impossible_selections_are_refused_before_any_request(server, name, select, message):
    with pytest.raises(InputError, match=message):
        opened(name, **select)
    assert server.log == []


def test_a_local_file_goes_before_a_name(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gfs").write_bytes(few(data)[0])
    assert when(opened("gfs")) == ["2011-10-08T00:00 +72 h"]


def test_a_catalog_of_ones_own(server, data, tmp_path):
    text = f"""
        model = "Mine"
        root = "{server.url}/"
        index = "ncep"
        default_leads = [6]
        runs = [{{ since = 2026-01-01, cycles = 12, leads = "0-6", key = "{{date}}/f{{lead:02}}" }}]
    """
    server.publish("20260601/f06", *products.ncep_file(few(data), RUN, 6))
    (path := tmp_path / "mine.toml").write_text(text)
    assert_same(opened(path), opened(data / GFS_SAMPLE), ["height@500"])
    path.write_text(text.replace("{date}", "{day}"))
    with pytest.raises(InputError, match=r"mine\.toml: 'runs\.0\.key' .* write only \{date\}"):
        opened(path)
