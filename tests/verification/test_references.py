import numpy as np
import pandas as pd
import pytest
from pytest import approx

from gridmos.core.errors import InputError
from gridmos.core.units import KNOT
from gridmos.verification.references import Climatology, adequacy


def climatology(observations, station, times):
    return Climatology.of(observations, station).forecast(station, times)


def record(station, times):
    """Westerlies whose speed spells out the month and the hour."""
    speed = times.month + times.hour / 100
    return pd.DataFrame({"station": station, "time": times, "u": speed, "v": 0.0, "speed": speed})


def test_climatology_follows_hour_and_month_in_request_order(caplog):
    caplog.set_level("INFO")
    year = record("A", pd.date_range("2019", "2019-12-31 23:00", freq="h"))
    times = pd.to_datetime(["2021-07-04 15:00", "2021-07-04 15:00", "2020-01-09 02:53"])
    forecast = climatology(year, ["A", "X", "A"], times)
    assert list(forecast.speed) == approx([7.15, np.nan, 1.03], nan_ok=True)
    assert list(forecast.direction) == approx([270, np.nan, 270], nan_ok=True)
    assert "No climatology for X" in caplog.text


def test_a_thin_record_falls_back_to_coarser_means():
    noons = record("A", pd.date_range("2019-01-01 12:00", "2019-03-31 12:00"))
    observations = pd.concat([noons, record("B", pd.to_datetime(["2019-02-01", "2019-04-01"]))])
    times = pd.to_datetime(["2020-02-10 12:00", "2020-04-10 12:00", "2020-09-10 03:00"])
    forecast = climatology(observations, ["A", "A", "B"], times)
    assert list(forecast.speed) == approx([2.12, 3.12, 3])


def test_climatology_of_no_observations_is_missing():
    times = pd.date_range("2020", periods=2)
    assert climatology(record("A", times)[:0], ["A", "A"], times).isna().all(axis=None)


def test_adequacy_overall_and_by_station(make_pairs):
    pairs = make_pairs({"generalized": 0, "single-station": 0, "poor": 0})
    pairs[["speed", "obs_speed"]] = 5.0
    pairs.loc[(pairs.method == "generalized") & (pairs.station == "A"), "speed"] += 1.5 * KNOT
    pairs.loc[(pairs.method == "generalized") & (pairs.station == "B"), "direction"] += 12
    pairs.loc[pairs.method == "poor", "direction"] += 11
    pairs = pairs[(pairs.method != "poor") | (pairs.station != "C")]
    good, poor = adequacy(pairs).to_numpy().tolist()
    assert good == ["generalized", approx(0.5), approx(4), True, 3, 2, 2, 1]
    assert poor == ["poor", 0, approx(11), False, 2, 2, 0, 0]


def test_adequacy_needs_its_control(make_pairs):
    with pytest.raises(InputError, match=r"'single-station'.*local, raw model"):
        adequacy(make_pairs())
