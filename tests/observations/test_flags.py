"""Three reports, of which the producer marks the second."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gridmos.core.errors import GridmosWarning
from gridmos.observations import read_observations

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*fifth of the rows"),
]
TIMES = pd.date_range("2020-01-31", periods=3, freq="h")


def reports(**flags):
    winds = {"wind_dir": 270, "wind_speed": [5, 6, 7], "wind_gust": [8, 9, 10]}
    return pd.DataFrame({"station": "A", "time": TIMES, **winds, **flags})


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("wind_speed_qc_agg", [1, 4, 2]),
        ("wind_speed_qartod_spike_test", [1.0, 3.0, np.nan]),
        ("wind_dir_qartod_rollup", ["1.0", "4E+00", "1"]),
        ("WS Flag", ["good", "bad", "good"]),
        ("Flag1", ["good", "bad", "good"]),
        ("WINDQC", ["good", "bad", "good"]),
        ("qc_wind_speed", ["good", "BAD", "probably_good"]),
        ("Quality of wind speed", ["", "suspect", "not suspect"]),
        ("WindFlag", ["ok", "failed", "0"]),
        ("status", ["valid", "invalid", "valid"]),
        ("source", ["obs", "fcst", "obs"]),
        ("data_type", ["observation", "forecast", "observation"]),
        ("is_forecast", [False, True, False]),
    ],
)
def test_a_marked_value_is_no_observation(header, cells):
    obs = read_observations(reports(**{header: cells}))
    assert list(obs["speed"]) == [5, 7] and obs.attrs["dropped"] == {"failed quality check": 1}


def test_a_flag_fails_only_its_own_value(saved):
    marks = ["good", "bad", "good"]
    frame = reports(wind_gust_qc=marks, temp_qc=marks, wind_speed_2=1, wind_speed_2_qc=marks, q=3)
    obs = read_observations(frame, columns={"speed": "wind_speed"})
    np.testing.assert_array_equal(obs[["speed", "gust"]], [[5, 8], [6, np.nan], [7, 10]])
    rows = "A,2020-01-31 00:00,9,bad,5,good,270,good\nA,2020-01-31 01:00,9,good,6,bad,270,good"
    obs = read_observations(saved("station,time,temp,qc,speed,qc,dir,qc\n" + rows))
    assert list(obs["speed"]) == [5]


def test_flags_of_components():
    frame = pd.DataFrame({"station": "A", "time": TIMES, "u": [5, 6, 7], "v": 0})
    assert list(read_observations(frame.assign(v_qc_agg=[1, 4, 1]))["u"]) == [5, 7]


def test_unknown_codes_are_named_and_the_advised_layout_explains_them(saved):
    frame = reports(wind_speed_flag=["0", "X", "0"])
    with pytest.warns(GridmosWarning, match=r"'wind_speed_flag' .* codes \(X\)") as said:
        assert len(read_observations(frame)) == 3
    layout = saved(str(said[0].message).partition("as in ")[2], "flags.toml")
    assert list(read_observations(frame, layout=layout)["speed"]) == [5, 7]


@pytest.mark.parametrize(
    ("codes", "attrs"),
    [
        ([7, 2, 7], {"flag_values": [2, 7], "flag_meanings": "bad_data good_data"}),
        ([0, 6, 2], {"flag_masks": [2, 4], "flag_meanings": "corrected sensor_failure"}),
        ([0, 1, 0], {"flag_masks": 1, "flag_meanings": "iced", "flag_assessments": "Bad"}),
        ([0, 4, 0], {"flag_method": "bit", "bit_3_assessment": "Bad"}),
        ([1, 4, 2], {"standard_name": "aggregate_quality_flag"}),
    ],
)
def test_cf_ancillary_variables(tmp_path, codes, attrs):
    described = {"standard_name": "wind_speed", "ancillary_variables": "check noise"}
    xr.Dataset(
        {
            "ff10": ("time", [5.0, 6, 7], described),
            "wind_dir": ("time", [270, 270, 270]),
            "check": ("time", codes, attrs),
            "noise": ("time", [0.1, 0.2, 0.3], {"standard_name": "wind_speed standard_error"}),
        },
        {"time": TIMES},
    ).to_netcdf(tmp_path / "obs.nc")
    obs = read_observations(tmp_path / "obs.nc", station="A", columns={"speed": "ff10"})
    assert list(obs["speed"]) == [5, 7]


def test_axes_of_length_one_and_two_marks_for_a_missing_value(tmp_path):
    dims, marks = ("time", "height", "lat", "lon"), {"_FillValue": 1e30, "missing_value": -5.0}
    speed = np.reshape([5, -5, 1e30], (3, 1, 1, 1))
    xr.Dataset(
        {"wind_speed": (dims, speed, marks), "wind_dir": (("time", "z"), np.full((3, 1), 270))},
        {"time": TIMES, "lat": [40.0], "lon": [-70.0]},
    ).to_netcdf(tmp_path / "obs.nc")
    obs = read_observations(tmp_path / "obs.nc", station="A")
    assert list(obs["u"]) == [5] and obs.attrs["dropped"] == {"no wind": 2}
