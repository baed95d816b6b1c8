"""How a file stores the weather must not change the forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmos
from tests.builders import GFS, KNOT, G, station_list

EQUATION = """units = "m s-1"
terms = [
    { predictor = "geostrophic_u@850:smooth600km", u = 0.3, v = 0.1 },
    { predictor = "vorticity@850:smooth5", v = 0.1 },
    { predictor = "speed@850", speed = 0.5 },
    { predictor = "longitude", u = 0.01 },
]"""
PLACES = station_list([-179.5, -1, 0.3, 100], [45, -50, 60, 30.0])


@pytest.fixture(scope="module")
def case(data, tmp_path_factory):
    (path := tmp_path_factory.mktemp("equation") / "mine.toml").write_text(EQUATION)
    fields = gridmos.open_fields(data / GFS)[["height@850", "u@850", "v@850"]].compute()
    return (
        path,
        fields,
        gridmos.forecast(fields, equations=path).compute(),
        gridmos.forecast(fields, equations=path, stations=PLACES),
    )


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    flip=st.tuples(*[st.booleans()] * 4),
    shift=st.integers(0, 143),
    turns=st.integers(-1, 1),
    chunk=st.integers(20, 144),
)
def test_flipping_shifting_converting_and_rechunking(case, flip, shift, turns, chunk):
    path, fields, cube, table = case
    fields = fields.roll(longitude=shift, roll_coords=True)
    fields["longitude"] = np.unwrap(fields.longitude, period=360) + 360 * turns
    fields = fields.isel(
        latitude=slice(None, None, 1 - 2 * flip[0]), longitude=slice(None, None, 1 - 2 * flip[1])
    )
    if flip[2]:
        fields = fields.transpose("longitude", ...)
    if flip[3]:
        fields["u@850"] = (fields["u@850"] / KNOT).assign_attrs(units="knots")
        fields["height@850"] = (fields["height@850"] * G).assign_attrs(units="m2 s-2")
    fields = fields.chunk(longitude=chunk)
    names = ["u", "v", "speed"]
    xr.testing.assert_allclose(
        gridmos.forecast(fields, equations=path)[names], cube[names], atol=flip[3] / 63, rtol=0
    )
    pd.testing.assert_frame_equal(
        gridmos.forecast(fields, equations=path, stations=PLACES)[names], table[names], atol=1e-3
    )
