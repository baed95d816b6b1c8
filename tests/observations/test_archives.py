import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core.errors import InputError
from gridmos.observations import read_observations, read_stations

KNOT = 1852 / 3600
pytestmark = pytest.mark.filterwarnings("ignore:.*fifth of the rows")


def at(obs, station, time):
    return obs.set_index(["station", "time"]).loc[(station, pd.Timestamp(time))]


def read(folder, name, text, **options):
    (folder / name).write_text(text)
    return read_observations(folder / name, **options)


@pytest.mark.parametrize(
    ("name", "station", "time", "expected"),
    [
        ("iem_asos_19930312_network.csv", "YUM", "1993-03-12 06:00", [9 * KNOT, 330, 1014.8]),
        ("GHCNh_USW00024135_por.psv", "USW00024135", "2025-01-05 21:53", [1.5, 300, 1025]),
        ("GHCNh_USW00024135_por.psv", "USW00024135", "1931-04-06 15:00", [0, np.nan, np.nan]),
        ("isdlite_725300-2017.gz", "725300", "2017-01-01 01:00", [3.1, 260, 1011.7]),
        ("ndbc_44013_realtime.txt", "44013", "2022-06-05 12:40", [4, 280, 1015.2]),
        ("metar_20190701_1200.txt", "VIJU", "2019-07-01 12:30", [20 * KNOT, 20]),
        ("metar_20190701_1200.txt", "VISR", "2019-07-01 12:30", [2 * KNOT, np.nan]),
    ],
)
def test_real_reports(data, name, station, time, expected):
    obs = read_observations(data / "observations" / name)
    np.testing.assert_allclose(
        at(obs, station, time)["speed":].drop("gust", errors="ignore"), expected
    )
    assert obs.equals(obs.sort_values(["station", "time"]))


def test_isd_csv_agrees_with_the_metar_text_in_its_remarks(data):
    path = data / "observations/isd_global_hourly_00702699999.csv"
    obs = read_observations(path)
    text = pd.read_csv(path)["REM"].str.extract(r" (\d{3}|VRB)(\d\d)(?:G\d\d)?KT")
    knots, direction = text[1].astype(float), pd.to_numeric(text[0], errors="coerce")
    assert set(obs["station"]) == {"00702699999"}
    np.testing.assert_allclose(obs["speed"], knots * KNOT, atol=0.06)
    np.testing.assert_array_equal(obs["direction"], direction.where(knots > 0) % 360)


def test_isd_fixed_width(tmp_path):
    groups = ["2701N00511", "9999C99999", "9999V00151", "2701N00513", "2706N00511", "9999999999"]
    text = "".join(
        f"00007253009484620170101{hour:02}517+41995-087934FM-15+0201KORD V030{group}"
        f"220005NN0160935N5-00065-00725{'101105' if hour == 0 else '999999'}\n"
        for hour, group in enumerate(groups)
    )
    obs = read(tmp_path, "isd", text)
    np.testing.assert_allclose(
        at(obs, "72530094846", "2017-01-01 00:51"), [5.1, 0, 5.1, 270, 1011, np.nan], atol=1e-9
    )
    np.testing.assert_array_equal(obs["u"][1:], [0, np.nan])
    assert obs.attrs["dropped"] == {"failed quality check": 2, "no wind": 1}
    assert list(read_stations(tmp_path / "isd").iloc[0])[:4] == [
        "72530094846",
        41.995,
        -87.934,
        201,
    ]


def test_isd_lite_needs_a_station(tmp_path):
    text = "2017 01 01 00    -6   -72 -9999     0    15     2 -9999 -9999\n"
    obs = read(tmp_path, "725300-94846-2017", text)
    assert (obs["station"][0], obs["speed"][0]) == ("72530094846", 1.5) and np.isnan(obs["u"][0])
    with pytest.raises(InputError, match="--station"):
        read(tmp_path, "chicago", text)
    assert read(tmp_path, "chicago", text, station="KORD")["station"][0] == "KORD"


def test_ghcnh_by_year_with_quality_codes(tmp_path):
    header = (
        "STATION|DATE|wind_direction|wind_direction_Quality_Code|wind_speed|wind_speed_Quality_Code"
    )
    rows = ["090|1|4.1|", "VRB||1.0|5", "090|1|40.0|3", "090|s|4.0|1"]
    lines = [f"X|2024-01-01T0{hour}:00:00|{row}" for hour, row in enumerate(rows)]
    obs = read(tmp_path, "g.psv", "\n".join([header, *lines]), timezone="EST")
    np.testing.assert_allclose(obs[["u", "speed"]], [[-4.1, 4.1], [np.nan, 1]])
    assert obs["time"][0].hour == 0 and obs.attrs["dropped"] == {"failed quality check": 2}


def test_old_ndbc_has_sentinels_by_column(tmp_path):
    text = "YY MM DD hh WD  WSPD BAR\n96 01 02 03  99  5.0 9999.0\n96 01 02 04 999 99.0  999.0\n"
    obs = read(tmp_path, "buzm3h1996.txt", text)
    np.testing.assert_array_equal(at(obs, "BUZM3", "1996-01-02 03:00")["speed":], [5, 99, np.nan])
    np.testing.assert_array_equal(
        at(obs, "BUZM3", "1996-01-02 04:00")["speed":], [np.nan, np.nan, 999]
    )


def test_metar(tmp_path):
    text = """METAR KAAA 302355Z 27010G20KT 10SM=
METAR UUEE 010000Z 09005MPS 9999 TEMPO 18015MPS=
KBBB 010000Z 18030KT 10SM=
KBBB 010000Z COR 18003KT 10SM=
KCCC 010000Z AUTO /////KT 9999 BECMG 27020KT=
KDDD NIL=
TAF KEEE 010000Z 0100/0124 27020KT=
"""
    obs = read(tmp_path, "reports.txt", text, month="2019-07")
    assert obs["time"][0] == pd.Timestamp("2019-06-30 23:55")
    np.testing.assert_allclose(obs["speed"], [10 * KNOT, 3 * KNOT, 5])
    assert obs.attrs["dropped"] == {"corrected later": 1, "no wind": 1, "nil report": 1}
    with pytest.raises(InputError, match="--month"):
        read(tmp_path, "reports.txt", text)


def test_metar_of_several_months_needs_full_times(tmp_path):
    days = pd.date_range("2019-12-10 12:00", periods=25)
    lines = [f"METAR KAAA {day:%d%H%M}Z {day.day:02}010KT=" for day in days]
    with pytest.raises(InputError, match="Split it by month"):
        read(tmp_path, "a.txt", "\n".join(lines), month="2019-12")
    for form in ("%Y%m%d%H%M ", "%Y/%m/%d %H:%M\n"):
        stamped = "\n".join(f"{day:{form}}{line}" for day, line in zip(days, lines, strict=True))
        assert list(read(tmp_path, "a.txt", stamped)["time"]) == list(days)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.sampled_from(
        [
            "KAAA 011200Z 27010KT=\nKBBB 011200Z VRB02KT=\n",
            "2017 01 01 00 -6 -72 10110 270 51 2 0 0\n2017 01 01 01 -6 -72 10110 270 51 2 0 0\n",
            "#YY MM DD hh mm WDIR WSPD\n#yr mo dy hr mn degT m/s\n2022 06 05 13 00 280 3.0\n",
            'STATION,DATE,WND\n1,2017-02-10T14:04:00,"270,1,N,0051,1"\n',
            "station,date,time,dir,speed\nA,2020-01-31,12:00,W,2.5\n",
        ]
    ),
    st.integers(0, 80),
    st.text('09 ,"\nZ-', max_size=3),
)
def test_a_damaged_file_gives_possible_winds_or_a_refusal(tmp_path_factory, text, cut, noise):
    damaged = text[:cut] + noise + text[cut + 2 :]
    try:
        obs = read(tmp_path_factory.mktemp("cut"), "f", damaged, month="2019-07", station="A")
    except InputError:
        return
    assert obs["speed"].dropna().between(0, 75).all() and obs["time"].notna().all()
