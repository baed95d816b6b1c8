import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.observations import read_observations
from gridmos.tables.table import write_table

KNOT = 0.514444
NOON = pd.Timestamp("2020-01-31 12:00")
HEADER = "station,time,wind_dir,wind_speed\n"


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "obs.csv").write_text(text, encoding="utf-8")
        return read_observations(tmp_path / "obs.csv", **options)

    return call


def series(direction, speed, step="h", **others):
    time = pd.date_range("2020-01-01", periods=len(speed), freq=step)
    return pd.DataFrame(
        {"station": "A", "time": time, "wind_dir": direction, "wind_speed": speed, **others}
    )


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "007,2020-01-31 12:00,270,2.5",
        "Winds, all\n\nSTATION;Date Time;Wind Dir;Wind Speed\n;;;\n007;31.01.2020 12:00;W;2,5\n",
        "stid\tdate\ttime (EST)\twdir (°)\tspeed [km/h]\n007\t1/31/2020\t7:00 AM\twest\t9\n",
        "site,date,time,dir,wind_speed_kmh\n007,20200131,1200,270°,9",
        "id year month day hour wd ws\n007  2020 1 31 12  270 2.5",
        "station,time,u,v\n007,2020-01-31T13:00+01:00,2.5,0",
        "station,time,tz,dir,speed,units\n007,2020-01-31 13:00,Europe/Paris,270,250,cm/s",
        "station,time,dir,speed\n,EST,deg,km/h\n007,2020-01-31 07:00,270,9",
    ],
)
def test_one_report_in_many_spellings(read, text):
    (row,) = read(text).itertuples(index=False)
    assert row[:2] == ("007", NOON)
    assert row[2:] == pytest.approx((2.5, 0, 2.5, 270))


def test_synoptic(read):
    obs = read(
        "# STATION: WBB\n# STATION NAME: U of U\n# LATITUDE: 40.76623\n# STATE: UT\n"
        "Station_ID,Date_Time,pressure_set_1,wind_speed_set_1,wind_direction_set_1,"
        "sea_level_pressure_set_1d\n,,INHG,Miles/hour,Degrees,INHG\n"
        "WBB,11/03/2019 01:30 MDT,25.3,10,180,30.00\nWBB,11/03/2019 01:30 MST,25.3,5,90,30.00\n",
        date_order="mdy",
    )
    assert list(obs["time"].dt.hour) == [7, 8]
    assert obs.loc[0, ["v", "pressure"]].tolist() == pytest.approx([4.4704, 1015.917])


def test_calm_variable_missing_and_impossible(read):
    cells = [
        "0,0",
        "CALM,",
        "VRB,2",
        "999,3",
        "360,4",
        "90,",
        "90,999.9",
        "90,-1",
        "90,80",
        "400,5",
    ]
    text = "".join(f"A,2020-01-01 {hour:02}:00,{pair}\n" for hour, pair in enumerate(cells))
    with pytest.warns(GridmosWarning, match="fifth of the rows"):
        obs = read(HEADER + text + ",2020-01-01 00:00,90,5\nA,,90,5\n")
    nan = np.nan
    expected = [
        [0, 0, 0, nan],
        [0, 0, 0, nan],
        [nan, nan, 2, nan],
        [nan, nan, 3, nan],
        [0, -4, 4, 0],
    ]
    np.testing.assert_allclose(obs.iloc[:, 2:], expected, atol=1e-12)
    assert obs.attrs["dropped"] == {
        "no wind": 1,
        "missing value code": 1,
        "impossible speed": 2,
        "impossible direction": 1,
        "no station": 1,
        "no time": 1,
    }


def test_one_line_says_what_was_taken(read, caplog):
    with caplog.at_level(logging.INFO, "gridmos"):
        assert read(HEADER + "A,2020-01-31 12:00,270,10")["speed"][0] == 10
    (line,) = (message for message in caplog.messages if "'wind_speed'" in message)
    assert "m s-1, since the file states no units" in line and "'time' (UTC" in line


def test_the_user_outranks_a_header_unless_the_option_serves_other_files(tmp_path):
    for name, header in (("A", "speed_ms"), ("B", "speed"), ("C", "speed (m/s)")):
        (tmp_path / name).write_text(f"station,time,dir,{header}\n{name},2020-01-31 12:00,270,10")
    for names, expected, said in (
        ("A", [10 * KNOT], "--units kt was applied"),
        ("AC", [10 * KNOT] * 2, "--units kt was applied"),
        ("AB", [10, 10 * KNOT], "--units kt was not applied"),
    ):
        with pytest.warns(GridmosWarning, match=said):
            obs = read_observations([tmp_path / name for name in names], units="kt")
        assert list(obs["speed"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Speeds in knots\n" + HEADER + "A,2020-01-31 12:00,270,10", "--units knots"),
        ("station,time,dir,speed (Bft)\nA,2020-01-31 12:00,270,4", "unknown units 'Bft'"),
        ("station,local_time,dir,speed\nA,2020-01-31 12:00,270,4", "--timezone"),
        (HEADER + "A,01/02/2020 12:00,270,4", "--date-order"),
        ("station,time,wind_speed,X\nA,2020-01-31 12:00,4,90", "--column direction=HEADER"),
        ("time,dir,speed\n2020-01-31 12:00,270,4", "--station"),
        (HEADER + "A,2020-01-31 12:00,270,4,5", "line 2 has 5 cells"),
        ("#Time Zone -> America/Chicago\n" + HEADER + "A,2020-01-31 12:00,270,4", "--timezone"),
        (HEADER, "no rows"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"obs\.csv.*{message}"):
        read(text)


def test_warnings_of_likely_misreadings(read):
    steps = np.arange(72)
    with pytest.warns(GridmosWarning, match="tens of degrees"):
        read_observations(series(steps % 36 + 1, steps % 7 + 1))
    with pytest.warns(GridmosWarning, match="pass --units"):
        read_observations(series(steps * 5, steps % 30 + 5))
    with pytest.warns(GridmosWarning, match="where the wind blows from"):
        read_observations(series([90], [5], u=5, v=0))
    with pytest.warns(GridmosWarning, match="no time of day"):
        read(HEADER + "A,2020-01-31,270,4")


def test_duplicates():
    first = series([270, 270, np.nan, 270] + [10, 20] * 4, [5] * 12, mslp=1000)
    second = series([270, 90, 180, np.nan], [5, 5, 5, np.nan])
    obs = read_observations([first, second])
    np.testing.assert_array_equal(obs["direction"][:4], [270, np.nan, 180, 270])
    assert (obs["pressure"] == 1000).all()
    assert obs.attrs["dropped"] == {"duplicate": 3, "conflicting duplicate": 1}
    assert obs.attrs["blanked"] == {"conflicting duplicate": 1}


@pytest.mark.parametrize(
    ("direction", "speed", "count", "step", "is_stuck"),
    [
        (270, 5, 25, "h", True),
        (270, 5, 24, "h", False),
        (270, 5, 100, "min", False),
        (270, 5, 11, "D", False),
        (0, 0, 73, "h", True),
        (0, 0, 40, "6h", False),
    ],
)
def test_stuck_sensors(recwarn, direction, speed, count, step, is_stuck):
    obs = read_observations(series([10] + [direction] * count, [1] + [speed] * count, step))
    assert obs.attrs["dropped"] == ({"stuck sensor": count} if is_stuck else {})
    assert any("stuck sensor's" in str(warning.message) for warning in recwarn) == is_stuck


def test_pressure_alone_and_station_pressure(read):
    obs = read("station,time,slp\nA,2020-01-31 12:00,101325\n")
    assert obs["pressure"][0] == 1013.25 and np.isnan(obs["speed"][0])
    with pytest.warns(GridmosWarning) as caught:
        obs = read_observations(series(np.arange(60) * 6, np.arange(60) % 9, pressure=900))
    assert "pressure" not in obs and "too low to be at sea level" in str(caught[0].message)


def test_cf_time_series(tmp_path):
    dims = ("station", "time")
    xr.Dataset(
        {
            "ff10": (dims, [[10.0], [20.0]], {"standard_name": "wind_speed", "units": "knots"}),
            "dd10": (dims, [[90.0], [180.0]], {"standard_name": "wind_from_direction"}),
            "code": ("station", np.array([b"01", b"02"]), {"cf_role": "timeseries_id"}),
        },
        {"time": [NOON]},
    ).to_netcdf(tmp_path / "obs.nc", format="NETCDF3_CLASSIC")
    obs = read_observations(tmp_path / "obs.nc")
    assert list(obs["station"]) == ["01", "02"]
    np.testing.assert_allclose(obs[["u", "v"]], [[-10 * KNOT, 0], [0, 20 * KNOT]], atol=1e-4)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_own_output_reads_back_unchanged(data, tmp_path, suffix):
    obs = read_observations(data / "observations/iem_asos_19930312_network.csv")
    write_table(obs, tmp_path / f"obs.{suffix}")
    for source in (tmp_path / f"obs.{suffix}", tmp_path, f"{tmp_path}/o*"):
        pd.testing.assert_frame_equal(read_observations(source), obs, check_exact=True)


@pytest.mark.parametrize(
    "name",
    [
        "france/obs.csv.gz",
        "champaign_gfs/obs.csv.gz",
        "us_east_pressure/obs.parquet",
        "us_january_1996/obs.csv.gz",
    ],
)
def test_no_real_wind_is_lost(data, name):
    path = data / "pairs" / name
    raw = pd.read_parquet(path) if "parquet" in name else pd.read_csv(path, dtype={"station": str})
    obs = read_observations(path)
    raw = raw.sort_values(["station", "time"])
    np.testing.assert_array_equal(obs["speed"].dropna(), raw["wind_speed"].dropna())
    assert len(obs) + sum(obs.attrs["dropped"].values()) == len(raw)
    if "mslp_pa" in raw:
        np.testing.assert_allclose(obs["pressure"].dropna(), raw["mslp_pa"].dropna() / 100)


def test_zero_is_north_unless_the_file_writes_north_as_360():
    assert read_observations(series([0, 360], [1, 2]))["direction"].tolist() == [0, 0]
    obs = read_observations(series([0] + [360] * 5, [1, 2, 3, 4, 5, 6]))
    assert obs["speed"][0] == 1 and np.isnan(obs["v"][0]) and obs["v"][1] == -2


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(st.lists(st.tuples(st.integers(1, 360), st.integers(0, 25)), min_size=1, max_size=10))
def test_units_row_order_and_components_leave_the_result_alone(winds):
    direction, speed = np.array(winds).T
    obs = read_observations(series(direction, speed))
    in_kmh = read_observations(series(direction, speed * 3.6)[::-1], units="km/h")
    pd.testing.assert_frame_equal(in_kmh, obs)
    vector = read_observations(obs[["station", "time", "u", "v"]])
    pd.testing.assert_frame_equal(vector, obs)
    pd.testing.assert_frame_equal(read_observations(vector), vector, check_exact=True)
