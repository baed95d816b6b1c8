"""Tables that nobody has seen: the options that read them, and the refusals that name those."""

import gzip
import logging
import re
import shlex
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from gridmos.cli.parser import parse
from gridmos.core.errors import GridmosWarning, InputError
from gridmos.observations import checks, compact_observations, read_observations, read_stations
from gridmos.storage import text as text_files
from gridmos.tables import containers

pytestmark = pytest.mark.filterwarnings("ignore:.*fifth of the rows")
KNOT = 1852 / 3600
NOON = pd.Timestamp("2020-01-31 12:00")


def advised(read, path):
    """Read a file with the options that its own refusal prints."""
    with pytest.raises(InputError, match="Its columns are") as refusal:
        read(path)
    advice = re.search("would probably read it: (.*)", str(refusal.value))[1]
    options = parse(["observations", "file", "--out", "x", *shlex.split(advice)])[1]
    return read(path, **{key: options[key] for key in options.keys() - {"files", "out"}})


@pytest.mark.parametrize(
    ("header", "row", "time"),
    [
        ("T", "2020-01-31 12:00", "T"),
        ("Tag,Uhr", "31.01.2020,12:00", ["Tag", "Uhr"]),
        ("J,M,T,S", "2020,1,31,12", "J,M,T,S"),
        ("J,M,T,S,Mi,Se", "20,1,31,12,0,0", "J+M+T+S+Mi+Se"),
        ("J,N,U", "2020,31,1200", "J N U"),
        ("hour,day,month,year", "12,31,1,2020", "hour,day,month,year"),
        ("d,h,half", "1/31/2020,12:00,PM", "d,h,half"),
    ],
)
def test_any_table_is_read_by_saying_what_is_in_it(saved, header, row, time):
    text = f"Wo,{header},x,x,A b,R,G\nM1,{row},1,2,52,27,k.A.\nM2,{row},1,2,-1,27,88\n"
    obs = read_observations(
        saved(text),
        columns={"station": "Wo", "time": time, "speed": "A b", "direction": "R", "gust": "G"},
        missing=["k.A.", -1],
        units="0.1 m/s",
        direction_units="10 deg",
    )
    assert list(obs["time"]) == [NOON, NOON]
    np.testing.assert_allclose(obs[["u", "gust"]], [[5.2, np.nan], [np.nan, 8.8]])


@pytest.mark.parametrize(
    "text",
    [
        "Ort;Zeit;Geschw.;Richtung\nA;31.01.2020 12:00;5,0;270\nB;31.01.2020 12:00;1,0;90",
        "site,when,Spd 80m,Spd 40m,Spd 80m Max,Dir 78m\nA,2020-01-31 12:00,5,4,9,270",
        "station,time,wind_speed,wspd,dir,dd\nA,2020-01-31 12:00,5,9,270,33",
        "station,time,dir,speed,speed\nA,2020-01-31 12:00,270,5,9",
        'station,"Tag, Zeit",speed,dir\nA,2020-01-31 12:00,5,270',
        "station,Datum,Uhrzeit,a (m/s),b (deg)\nA,2020-01-31,12:00,5,270",
    ],
)
@pytest.mark.filterwarnings("ignore:.*not 'speed.1'")
def test_a_refusal_prints_the_options_that_read_the_file(saved, text):
    row = advised(read_observations, saved(text)).iloc[0]
    assert (row["station"], row["time"], row["u"]) == ("A", NOON, 5)


def test_a_station_list_with_names_of_its_own(saved):
    path = saved("Kennung,geoBreite,geoLaenge,Stationshoehe\nA,50.5,8.5,294.5 m\n")
    with pytest.warns(GridmosWarning, match="--column elevation=Stationshoehe"):
        assert list(advised(read_stations, path).iloc[0])[:3] == ["A", 50.5, 8.5]
    bare = saved("A,50.5,8.5,1000\nB,51.5,9.5,2000\n")
    columns = ["station=1", "lat=2", "lon=3", "elevation=4"]
    listed = read_stations(bare, columns=columns, elevation_units="ft")
    assert list(listed["elev_m"]) == pytest.approx([304.8, 609.6])


def test_one_wind_in_two_columns_needs_no_choice(saved):
    header = "station,time,wind_speed_kt,wind_speed_kmh,direction,direction,sky,sky\n"
    obs = read_observations(saved(header + "A,2020-01-31 12:00,10,19,200,SSW,FEW,BKN"))
    assert (obs["speed"][0], obs["direction"][0]) == (10 * KNOT, 200)


def test_station_never_merges_several(saved):
    rows = "".join(f"{n},2020-01-31 {h}:00,270,{n % 5}\n" for n in (7005, 7016) for h in (12, 13))
    path = saved("code,time,dir,speed\n" + rows)
    for options in ({}, {"station": "7005"}):
        with pytest.raises(InputError, match=r"several stations.*--column station=code$"):
            read_observations(path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"speed": "WS"}}, "no column 'WS'; its columns are station, time"),
        ({"columns": {"sped": "speed"}}, "Did you mean 'speed'"),
        ({"columns": ["speed"]}, "names no role"),
        ({"units": "0.1 furlongs"}, "unknown units"),
        ({"direction_units": "points"}, "unknown units"),
        ({"layout": "knm"}, "Did you mean 'knmi'"),
        ({}, "pass --missing mq$"),
    ],
)
def test_mistaken_options(saved, options, message):
    with pytest.raises(InputError, match=message):
        read_observations(saved("station,time,dir,speed\nA,2020-01-31 12:00,270,mq"), **options)


def with_metars(zone, per_knot=1):
    utc = pd.date_range("2019-11-03 02:51", periods=10, freq="h", tz="UTC")  # summer time ends
    knots = 8 + np.arange(10)
    frame = pd.DataFrame({"station": "JFK", "time": utc.tz_convert(zone).tz_localize(None)})
    metar = [f"KJFK {t:%d%H%M}Z 180{k:02}G30KT 6SM" for t, k in zip(utc, knots, strict=True)]
    return frame.assign(dir=180, speed=knots * per_knot, metar=metar), utc.tz_localize(None)


def test_a_rows_own_metar_gives_its_zone_and_checks_its_units():
    frame, utc = with_metars("America/New_York")
    with pytest.warns(GridmosWarning, match="put into UTC by the METAR"):
        assert list(read_observations(frame, units="kt")["time"]) == list(utc)
    with pytest.raises(InputError, match="4 hours from that of the METAR"):
        read_observations(frame, units="kt", timezone="UTC")
    frame, utc = with_metars("UTC", per_knot=1.151)
    with pytest.raises(InputError, match="Pass --units mph"):
        read_observations(frame, units="kt")
    frame.loc[4, "metar"] = "KJFK 030151Z 18012KT"  # one garbled report moves nothing
    assert list(read_observations(frame, units="mph")["time"]) == list(utc)
    alone = read_observations(frame[["station", "time", "metar"]])
    assert (alone["speed"][0], alone["gust"][0]) == (8 * KNOT, 30 * KNOT)


def test_metar_winds_that_are_estimated_or_out_of_place(saved):
    text = """KAAA 011200Z E18020KT 8SM A3022
KBBB 011200Z FEW029 SCT250 09008G15KT 7SM A3008
KCCC 011200Z 200/07KT 10SM
KDDD 011200Z 9999 Q1013 BECMG 27020KT
KEEE 011200Z 9999
KFFF 011200Z 36004KT"""
    obs = read_observations(saved(text), month="2025-01").set_index("station")
    assert (obs["speed"] / KNOT).round().to_dict() == {"KAAA": 20, "KBBB": 8, "KCCC": 7, "KFFF": 4}
    assert obs["gust"].dropna().to_dict() == {"KBBB": 15 * KNOT}


def test_station_pressure_is_not_sea_level_pressure(saved):
    path = saved("station,time,dir,speed,pressure,elev\nA,2020-01-31 12:00,270,5,975,320")
    with pytest.warns(GridmosWarning, match="own height, not sea level"):
        assert "pressure" not in read_observations(path)
    assert read_observations(path, columns={"pressure": "pressure"})["pressure"][0] == 975


def test_gusts_are_checked_and_never_filled_in(saved):
    cells = ["5,9", "5,", "5,0", "5,2", "5,70", "5,999", ",12", ",90", "80,90"]
    rows = "".join(f"A,2020-01-31 0{hour}:00,270,{pair}\n" for hour, pair in enumerate(cells))
    obs = read_observations(saved("station,time,dir,speed,gust\n" + rows))
    np.testing.assert_array_equal(obs["gust"], [9, *[np.nan] * 5, 12])
    assert obs.attrs["blanked"] == {"impossible gust": 2}
    assert obs.attrs["dropped"] == {"impossible gust": 1, "impossible speed": 1}
    alone = read_observations(saved("station,time,gust_kt\nA,2020-01-31 12:00,30"))
    assert alone["gust"][0] == 30 * KNOT and alone[["u", "speed"]].isna().all(axis=None)


def test_isd_gusts(saved):
    text = 'STATION,DATE,WND,OC1\n1,2020-01-31T12:00:00,"270,1,N,0051,1","0103,1"\n'
    text += '1,2020-01-31T13:00:00,"270,1,N,0051,1","0103,3"'
    np.testing.assert_array_equal(read_observations(saved(text))["gust"], [10.3, np.nan])


def test_small_faults_lose_only_their_rows(saved):
    rows = "A,2020-01-31 12:00,270,5\nA,2020-01-31 13:00\nA,2020-01-31 14:00,270,6\nend data\n"
    with pytest.warns(GridmosWarning, match="line 3 has 2 cells"):
        obs = read_observations(saved("station,time,dir,speed\n" + rows))
    assert list(obs["speed"]) == [5, 6] and obs.attrs["dropped"] == {"incomplete row": 1}
    with pytest.warns(GridmosWarning) as caught:
        listed = read_stations(
            saved("id,lat,lon,terrain\nA,48,-790.2,1\nB,48,-79,2\nC,49,-79,-999")
        )
    assert "line 2: 48, -790.2 is not a possible position" in str(caught[0].message)
    np.testing.assert_array_equal(listed["terrain"], [2, np.nan])


@pytest.mark.parametrize(
    ("content", "name"), [(b"BUFR\0\6r\4", "BUFR"), (b'[{"id": 1}]', "JSON"), (b"<html>", "HTML")]
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=f"is {name}.*not read"):
        read_observations(tmp_path / "f")


@pytest.mark.parametrize(
    ("start", "byte", "message"),
    [(b"station,time,dir,speed\n", b"a", "line 2 is longer"), (b"PAR1", b"\0", "300 times")],
)
def test_a_gzip_bomb_is_refused_before_it_is_unpacked(tmp_path, start, byte, message):
    (tmp_path / "f.gz").write_bytes(gzip.compress(start) + gzip.compress(byte * 2**23) * 500)
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        read_observations(tmp_path / "f.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # of the 4 GB


@pytest.fixture
def network():
    random, times = np.random.default_rng(0), pd.date_range("2020-01-01", periods=150, freq="h")
    frame = pd.DataFrame({"station": np.tile(list("DBAC"), 150), "time": times.repeat(4)})
    frame["wind_dir"] = random.integers(1, 8, 600) * 45
    frame["wind_speed"] = random.choice([0, 1.5, 4.1, 7.7, 999, np.nan], 600)
    return pd.concat([frame, frame[::50]]).sample(frac=1, random_state=0)


def test_a_table_that_was_read_is_checked_again_without_notes(network, caplog):
    obs = read_observations(network)
    with caplog.at_level(logging.INFO, "gridmos"):
        assert read_observations(obs).equals(obs) and not caplog.messages
    obs.loc[3, "speed"] = 999
    with pytest.warns(GridmosWarning, match="missing value code: 1"):
        assert read_observations(obs).equals(obs.drop(index=3).reset_index(drop=True))


def test_objects_and_paths_mix(network, tmp_path):
    obs = read_observations(network)
    a, b, rest = (obs[rows] for rows in (obs.station == "A", obs.station == "B", obs.station > "B"))
    a.to_csv(tmp_path / "a.csv", index=False)
    dataset = rest.set_index(["station", "time"]).to_xarray()
    pd.testing.assert_frame_equal(read_observations([tmp_path / "a.csv", b, dataset]), obs)
    listed = pd.DataFrame({"station": ["A", "B"], "lat": [1.0, 2.0], "lon": [3.0, 4.0]})
    mixed = read_stations([listed[:1], listed[1:].set_index("station").to_xarray()])
    pd.testing.assert_frame_equal(mixed[list(listed)], listed)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_compact_arrays_read_in_small_pieces_equal_the_table(
    network, tmp_path, monkeypatch, suffix
):
    obs = read_observations(network)
    good = network.dropna().query("wind_speed < 99").drop_duplicates()
    assert list(obs["speed"]) == list(good.sort_values(["station", "time"])["wind_speed"])
    getattr(network, f"to_{suffix}")(path := tmp_path / "obs", index=False)
    monkeypatch.setattr(checks, "BLOCK_ROWS", 200)
    monkeypatch.setattr(containers, "BATCH_ROWS", 100)
    monkeypatch.setitem(text_files.read_blocks.__kwdefaults__, "size", 3001)
    compact = compact_observations(path, ["C", "X", "A"], ["u", "speed", "gust"])
    expected = pd.concat([obs[obs["station"] == name] for name in "CA"])
    assert list(compact.station) == list(expected["station"].map({"C": 0, "A": 2}))
    assert list(pd.to_datetime(compact.seconds, unit="s")) == list(expected["time"])
    assert list(compact.values) == ["u", "speed"] and compact.values["u"].dtype == "float32"
    np.testing.assert_allclose(compact.values["u"], expected["u"], atol=1e-6)
    assert compact.dropped == obs.attrs["dropped"] and list(compact.observed) == list("ABCD")


@pytest.mark.parametrize(
    ("header", "cells", "speed"),
    [
        ("windspeedmph,winddir", "10,270", 4.4704),
        ("Avg Wind Speed @ 3m [m/s],Peak Wind Speed @ 3m [m/s],WindDir_D1_WVT", "5,9,270", 5),
        ("Wind Speed,Wind Direction", "10 kt,W", 10 * KNOT),
        ("wind_speed (0.1 m/s),wind_dir (10s deg)", "52,27", 5.2),
        ("wind_speed_tenths,wind_dir", "52,270", None),
        ("wind_speed_beaufort,wind_dir", "5,270", None),
        ("wind_speed,wind_to_direction", "5,90", None),
        ("max_wind_speed,wind_dir", "9,270", None),
    ],
)
def test_the_words_of_a_header_are_trusted_only_if_all_are_understood(saved, header, cells, speed):
    path = saved(f"station,time,{header}\nA,2020-01-31 12:00,{cells}")
    if speed is None:
        with pytest.raises(InputError, match="--column"):
            read_observations(path)
    else:
        assert read_observations(path)["u"][0] == pytest.approx(speed)


def test_odd_or_absent_gusts_do_not_cost_the_winds(saved):
    rows = [f"A,2020-01-31 0{hour}:00,270,{hour + 1}" for hour in range(5)]
    text = "\n".join(["station,time,dir,speed,gust", *rows])
    np.testing.assert_array_equal(read_observations(saved(text + ",9"))["gust"], [np.nan] * 4 + [9])
    with pytest.warns(GridmosWarning, match="without their gusts"):
        assert list(read_observations(saved(text + ",yes"))["speed"]) == [1, 2, 3, 4, 5]
