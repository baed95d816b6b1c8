import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.observations import read_stations


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "stations.csv").write_text(text, encoding="utf-8")
        return read_stations(tmp_path / "stations.csv")

    return call


def test_plain_list_and_frame(data):
    path = data / "pairs/france/stations.csv"
    stations, plain = read_stations(path), pd.read_csv(path, dtype={"station": str})
    assert list(stations) == ["station", "lat", "lon", "elev_m", "name"]
    pd.testing.assert_frame_equal(stations, plain[list(stations)], check_dtype=False)
    pd.testing.assert_frame_equal(read_stations(stations.set_index("station")), stations)


def test_isd_history(data):
    with pytest.warns(GridmosWarning, match="no position: 00701899999"):
        stations = read_stations(data / "observations/isd-history.csv").set_index("station")
    assert list(stations.loc["72530094846"])[:2] == pytest.approx([41.98, -87.92], abs=0.03)
    assert stations["elev_m"].min() == -388


def test_mdl_table_is_in_feet_and_hemispheres(data):
    stations = read_stations(data / "observations/mdl_mos_stations.tbl").set_index("station")
    assert len(stations) == 3001
    assert list(stations.loc["KIML"])[:3] == pytest.approx([40.5167, -101.6167, 997.61], abs=0.001)


def test_positions_in_observation_rows(data, read):
    stations = read_stations(data / "observations/iem_asos_19930312_network.csv")
    assert list(stations.iloc[0])[:3] == ["YUM", 32.6566, -114.606]
    assert stations["station"].is_unique and stations["elev_m"].isna().all()
    synoptic = read(
        "# STATION NAME: U of U\n# LATITUDE: 40.5\n# LONGITUDE: -111.5\n# ELEVATION [ft]: 5000\n"
        "Station_ID,Date_Time,wind_speed_set_1\n,,m/s\nWBB,2020-01-01T00:00:00Z,1\n"
    )
    assert list(synoptic.iloc[0]) == ["WBB", 40.5, -111.5, 1524, "U of U"]


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,lon,elev_m\n01,40.125,255.5,304.8",
        "ID;Latitude;Longitude;Elevation (ft)\n01;40,125;-104,500;1000",
        "station,lon,lat,elev\n01,W104.5,40.125 N,304.8",
        "station\tlat\tlon\telev\n01\t40°07'30\"N\t104°30'W\t304.8",
        "station,lat,lon (deg W),elev\n01,40.125,104.5,304.8",
    ],
)
def test_spellings(read, text):
    assert list(read(text).iloc[0]) == ["01", 40.125, -104.5, pytest.approx(304.8), ""]


def test_region_unknown_elevation_and_repeats(read):
    stations = read("station,lat,lon,elev_m,region\nB,1,2,-999,01\nA,3,4,5,west\nB,1,2,,01\n")
    assert list(stations["region"]) == ["01", "west"] and np.isnan(stations["elev_m"][0])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,-104.5,40", "line 2.*look swapped"),
        ("A,4.5E,40N", "look swapped"),
        ("A,40,400", "not a longitude"),
        ("A,40,-104W", "a sign and a letter"),
        ("A,40,-104\nA,41,-104", "more than one position for A"),
        ("A,0,0", "no station with a position"),
        (",40,-104", "no station id"),
    ],
)
def test_refusals(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("station,lat,lon\n" + rows)


def test_a_swap_that_stays_in_range(read):
    with pytest.warns(GridmosWarning, match="swapped"):
        read("station,lat,lon\nMIA,-80.3,25.8\nBOS,-71.0,42.4")
