import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.observations import ObservationIndex, require_overlap

START = pd.Timestamp("2020-01-01")
MINUTE = pd.Timedelta(minutes=1)


def at(minutes):
    return (START + pd.to_timedelta(list(minutes), unit="min")).as_unit("ns")


def observed(station, minutes, speed=1.0):
    return pd.DataFrame({"station": station, "time": at(minutes), "speed": speed})


def test_nearest_and_latest():
    index = ObservationIndex(observed(list("AAAB"), [50, 60, 65, 60], [1, np.nan, 3, np.nan]))
    stations, times = ["B", "A", "C", "A"], at([60, 60, 60, 200])
    nearest = index.nearest(stations, times, window=30 * MINUTE)
    assert list(nearest["station"]) == stations and nearest.index.equals(pd.RangeIndex(4))
    assert list(nearest["time"]) == [*at([60, 65]), pd.NaT, pd.NaT]
    latest = index.latest(stations, times, max_age=135 * MINUTE)
    np.testing.assert_array_equal(latest["speed"], [np.nan, 1, np.nan, 3])
    assert index.nearest([], [], window=MINUTE).empty


pairs = st.lists(st.tuples(st.sampled_from("ABC"), st.integers(0, 30)), unique=True, max_size=12)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(pairs, pairs, st.integers(0, 10))
def test_agrees_with_a_search_of_every_report(reports, requests, reach):
    minutes = [minute for _, minute in reports]
    index = ObservationIndex(observed([name for name, _ in reports], minutes, np.array(minutes)))
    asked = [name for name, _ in requests], at(minute for _, minute in requests)
    for found, after in (
        (index.nearest(*asked, window=reach * MINUTE), reach),
        (index.latest(*asked, max_age=reach * MINUTE), 0),
    ):
        expected = [
            min(
                (
                    (abs(t - time), t)
                    for s, t in reports
                    if s == name and -reach <= t - time <= after
                ),
                default=(0, np.nan),
            )[1]
            for name, time in requests
        ]
        np.testing.assert_array_equal(found["speed"], expected)


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("07005", "7005", "leading zeros"),
        ("KDSM", "DSM", "K prefix"),
        ("725300", "72530094846", "WBAN"),
        ("A", "B", "same ids"),
    ],
)
def test_no_station_in_common(ours, theirs, cause):
    with pytest.raises(InputError, match=f"are {ours}; .* from {theirs}.*{cause}"):
        require_overlap([ours], at([0]), observed(theirs, [0]))


def test_some_stations_misspelt():
    with pytest.warns(GridmosWarning, match="07005 and 7005, leading zeros"):
        require_overlap(["07005", "61980"], at([0]), observed(["7005", "61980"], [0, 0]))


def test_no_time_in_common():
    require_overlap(["A"], at([0]), observed("A", [-7]))
    with pytest.raises(InputError, match=r"from 2020-01-03 .* run from 2020-01-01"):
        require_overlap(["A"], at([2880]), observed(["A", "B"], [0, 2880]))
