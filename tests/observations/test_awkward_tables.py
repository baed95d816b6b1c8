"""Tables that hide their header, units or zone. Each holds 5 m s-1 from 270 at noon UTC."""
# ruff: noqa: E501

import errno
import logging

import numpy as np
import pandas as pd
import pytest
from fsspec.implementations.local import LocalFileOpener

from gridmos.core.errors import GridmosWarning, InputError, Outage
from gridmos.observations import read_observations, read_stations
from gridmos.runtime import clock
from gridmos.tables.table import is_table

NOON = pd.Timestamp("2020-01-31 12:00")
ROW = "2020-01-31 12:00"
# fmt: off
TABLES = {
    "units of each column": f"time,Height_Units,Speed,Speed_Units(kph or kts),dir\n{ROW},feet,18,kph,270",
    "units after each column": f"time,temp,unit,speed,unit,dir,unit\n{ROW},3,C,18,km/h,4.712389,rad",
    "units in capitals": f"TIME,WINDSPEED,WINDSPEEDUNITS,DIR\n{ROW},18,KPH,270",
    "a period in brackets": f"time,Wind (10 minute) speed in km/h,wind_dir\n{ROW},18,270",
    "units after a dash": f"time,Wind Speed - km/h,wind_dir\n{ROW},18,270",
    "a zone's name": "time,tz_cd,speed,dir\n2020-01-31 07:00,EST,5,270",
    "a column called zone": "time,zone,speed,dir\n2020-01-31 21:00,Asia/Tokyo,5,270",
    "a district called zone": f"time,zone,speed,dir\n{ROW},West,5,270",
    "hours ahead": "time,utc_offset,speed,dir\n2020-01-31 17:30,5.5,5,270",
    "seconds ahead": "time,utc_offset_seconds,speed,dir\n2020-01-31 06:00,-21600,5,270",
    "the station's zone beside UTC": f"time (UTC),timezone,speed,dir\n{ROW},Asia/Tokyo,5,270",
    "a count of hours": "time (hours since 2020-01-30),speed,dir\n36,5,270",
    "a year of two digits": "YYMMDDhhmm,speed,dir\n2001311200,5,270",
    "a legend": f"date: - Date and Time (utc)\nws: - Wind speed\n\ndate,ws,wd\n{ROW},5,270",
    "a legend with commas": f"Has time, date, speed, dir, wind, and much, much more\ntime,ws,wd\n{ROW},5,270",
    "the station's details": f"id,lat,lon,year,month\n7,50,8,1990,1\n\ntime,ws,wd\n{ROW},5,270",
    "units above two lines": f"UTC,km/h,km/h,deg\nDate,Wind,Gust,Wind\nTime,Speed,Speed,Dir\n{ROW},18,36,270",
    "names told apart above": f",Gust,,Wind,\nTime,Speed,Dir,Speed,Dir\n{ROW},10,90,5,270",
}
# fmt: on


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TABLES)
def test_the_report_is_found(saved, name):
    (row,) = read_observations(saved(TABLES[name]), station="A").itertuples()
    assert row.time == NOON and (row.speed, row.direction) == pytest.approx((5, 270))


def test_a_header_over_two_rows_of_a_workbook(tmp_path):
    rows = [["", "Gust", "Wind", "Wind"], ["Time", "Speed", "Speed", "Dir"], [ROW, 10, 5, 270]]
    pd.DataFrame(rows).to_excel(tmp_path / "obs.xlsx", header=False, index=False)
    obs = read_observations(tmp_path / "obs.xlsx", station="A")
    assert (obs["speed"][0], obs["gust"][0]) == (5, 10)


def test_a_gust_has_its_own_column_of_units(saved):
    text = f"time,speed,speed_units,gust,gust_units,dir\n{ROW},18,km/h,1000,cm/s,270"
    obs = read_observations(saved(text), station="A")
    assert (obs["speed"][0], obs["gust"][0]) == (5, 10)


@pytest.mark.parametrize(
    ("header", "cell", "option"),
    [("unit_system", "metric", {"units": "m/s"}), ("timezone", "Zulu time", {"timezone": "UTC"})],
)
def test_a_column_of_units_or_zones_that_cannot_be_read_is_asked_about(saved, header, cell, option):
    path = saved(f"station,time,speed,dir,{header}\nA,{ROW},5,270,{cell}")
    with pytest.raises(InputError, match=rf"{header}.*--{next(iter(option))}"):
        read_observations(path)
    assert read_observations(path, **option)["u"][0] == 5


@pytest.mark.parametrize("date", ["YYYY,MM,DD", "Jahr,Monat,DD"])
def test_a_day_of_the_month_is_no_direction(saved, date):
    text = f"station,time,{date},speed\nA,{ROW},2020,1,31,5"
    with pytest.raises(InputError, match="no column known to be the direction") as refusal:
        read_observations(saved(text))
    assert "direction=DD" not in str(refusal.value)
    assert read_observations(saved(f"station,time,ff,dd\nA,{ROW},5,20"))["direction"][0] == 20


def test_a_logger_of_eight_columns_and_its_marks_for_a_missing_value(saved):
    text = f"""TOA5,Mast,CR1000,1,OS,CPU:wind.CR1,2,Ten
TIMESTAMP,RECORD,WS_ms_Avg,WD_Smp,WS_ms_Max,AirT,RH,Batt
TS,RN,m/s,deg,m/s,C,%,V
,,Avg,Smp,Max,Avg,Smp,Min
{ROW},1,5,-2147483648,32767,3,80,12
2020-01-31 13:00,2,6,270,9,3,80,12
"""
    obs = read_observations(saved(text), timezone="UTC")
    np.testing.assert_array_equal(obs.iloc[:, 4:], [[5, np.nan, np.nan], [6, 270, 9]])


def test_unknown_names_under_other_tables_and_beside_notes(saved):
    rows = [f"2020-01-31;{hour}:00;270;G;{hour - 7}" for hour in range(12, 18)]
    text = "Ett;Två;Tre;Fyra;Fem\n1;2;3;4;5\n\nDag;Klocka;Vinkel;Kod;Fart;;Obs:\n"
    path = saved(text + "\n".join([rows[0] + ";;en not", *rows[1:]]))
    for columns in (["time=Dag,Klocka", "speed=Fart"], ["time=1,2", "speed=5"]):
        obs = read_observations(path, station="A", columns=[*columns, "direction=3"])
        assert list(obs["u"]) == [5, 6, 7, 8, 9, 10]


def test_two_numbers_are_two_columns(saved):
    path = saved(" ".join(["A", "20200131", "1200", *["0"] * 18, "5", "270"]) + "\n")
    columns = ["station=1", "time=2,3", "speed=22", "direction=23"]
    assert read_observations(path, columns=columns)["time"][0] == NOON


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_observations(path, **options)
    return str(caught.value)


def test_only_options_that_gave_sound_reports_are_printed(saved):
    rows = [
        f"2020-01-31,{hour}00 UTC,{101000 + 7 * hour + n},{900 + hour},{hour - 7},270,m{n}"
        for n in (1, 2)
        for hour in range(12, 18)
    ]
    header = "Dia,Hora,Druk,Spd raw,Spd cal,Dir,Naam\n"
    advice = refusal(saved(header + "\n".join(rows))).partition("would probably read it: ")[2]
    assert advice == "--column time=Dia,Hora --column 'speed=Spd cal' --column station=Naam"
    # With no column of ids, the pressure alone tells the rows apart.
    said = refusal(saved(header[:-6] + "\n" + "\n".join(row[:-3] for row in rows)))
    assert "would probably" not in said and "--column station=HEADER" in said


def test_a_refusal_names_what_the_advised_columns_will_need(saved):
    said = refusal(saved(f"In knots\nstation,time,Geschw,dir\nA,{ROW},10,270\nB,{ROW},kA,270"))
    assert "read it: --column speed=Geschw\n" in said
    assert "--units knots" in said and "--missing kA" in said


def test_units_outrank_a_letter_in_advice(saved):
    said = refusal(saved(f"station,time,D,F,A (m/s),B (deg)\nA,{ROW},1,1,5,270"))
    assert said.endswith("--column 'speed=A (m/s)' --column 'direction=B (deg)'")


def test_a_zone_above_the_header_is_asked_for(saved):
    assert "--timezone" in refusal(saved(f"Time Zone: -7\nstation,time,ws,wd\nA,{ROW},5,270"))


def test_no_zone_is_suggested_by_a_position_that_is_not_in_degrees(saved):
    text = f"station,local_time,speed,dir,lat,lon\nA,{ROW},5,270,5540.0,00130.0"
    assert "suggests" not in refusal(saved(text))
    assert "suggests --timezone UTC+09:00" in refusal(saved(text.replace("5540", "35")))


@pytest.mark.parametrize(("encoding", "word"), [("cp932", "風速"), ("cp1251", "Скорость")])
def test_encoding(tmp_path, saved, encoding, word):
    path = tmp_path / "obs.csv"
    path.write_bytes(f"station,time,{word},dir\n{word},{ROW},5,270".encode(encoding))
    with pytest.warns(GridmosWarning):
        assert "--encoding NAME" in refusal(path, columns={"speed": word})
    obs = read_observations(path, encoding=encoding, columns={"speed": word})
    assert (obs["station"][0], obs["u"][0]) == (word, 5)
    in_utf8 = saved(f"station,lat,lon\n{word},35,139", "list.csv")
    assert read_stations(in_utf8, encoding=encoding)["station"][0] == word
    assert "not valid ascii" in refusal(path, encoding="ascii")
    assert "'hex' is not known" in refusal(path, encoding="hex")


def test_a_folder_gets_one_line_for_each_kind_of_file(saved, tmp_path, caplog):
    for day in range(1, 8):
        units, comments = "kt" if day == 7 else "m/s", "#,,,\n" * day
        rows = f"A,2020-01-0{day} 12:00,5,270\n{comments}"
        saved(f"station,time,speed ({units}),dir\n{rows}", f"day{day}.csv")
    with caplog.at_level(logging.INFO, "gridmos"):
        assert len(read_observations(tmp_path)) == 7
    skipped, usual, odd, _total = caplog.messages
    assert skipped.endswith("in 6 more files.)") and usual.endswith("in 5 more files.)")
    assert "day7.csv" in odd and "(kt)" in odd


def test_a_failing_disk_is_tried_again_and_is_no_bad_input(saved, monkeypatch):
    path, faults = saved(f"station,time,speed,dir\nA,{ROW},5,270"), [errno.ESTALE]

    def read(file, size):
        if faults:
            raise OSError(faults.pop(), "Stale file handle")
        return file.f.read(size)

    monkeypatch.setattr(clock, "sleep", lambda seconds: None)
    monkeypatch.setattr(LocalFileOpener, "read", read)
    assert read_observations(path)["u"][0] == 5
    faults += [errno.EIO] * 100
    for reader in (read_observations, read_stations, is_table):
        with pytest.raises(Outage, match=r"obs\.csv"):
            reader(path)
