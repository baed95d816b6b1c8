"""Reilly and Ward's statistical model on a simulated globe."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import gridmos
from tests.builders import lat_lon, station_list

PLANTED = "height@500:trend48h:upstream90deg"
GIVEN = {
    "predictand": "pressure-change",
    "predictors": ["reilly-ward-statistical"],
    "method": "generalized",
}


@pytest.fixture(scope="module")
def globe():
    """Each day's pressure change follows the 500-hPa trend 90 degrees to the west."""
    random, lat, lon = np.random.default_rng(0), np.arange(15, 86, 5.0), np.arange(0, 360, 5.0)

    def noise(size):
        field = gaussian_filter(
            random.normal(size=(60, 1, lat.size, lon.size)), (0, 0, 1, 1), mode="wrap"
        )
        return size * field / field.std()

    z500 = 5900 - 8 * lat[:, None] + noise(40)
    change = 0.02 * np.roll(z500 - np.roll(z500, 2, axis=0), 18, axis=-1) + noise(1)
    pressure = 1010 + np.cumsum(change, axis=0) - change
    fields = {
        "height@500": z500,
        "height@850": 1500 + noise(20),
        "height@1000": noise(20),
        "pressure@msl": pressure,
    }
    return lat_lon(fields, lat, lon, pd.date_range("1962-10-20", periods=60))


def test_screening_finds_the_planted_signal_among_all_28(globe):
    belt = station_list(np.arange(-180, 180, 15.0), [50.0] * 24)
    model = gridmos.train(globe, stations=belt, stratify=["surface"], **GIVEN)
    assert model.sizes["candidate"] == 28
    assert model.stratum.values.tolist() == ["land", "ocean", "all"]
    assert model.term.values.tolist() == ["constant", PLANTED]
    np.testing.assert_allclose(model.coefficient.sel(term=PLANTED), 0.02, atol=0.002)
    assert gridmos.describe_model(model)["Selection"]["critical F"].between(9.7, 10).all()


def test_upstream_candidates_off_a_regional_grid_are_left_out_aloud(globe):
    stations = station_list([100.0, 105], [50.0, 50])
    with pytest.warns(gridmos.GridmosWarning, match="16 candidates are left out.*upstream120deg"):
        model = gridmos.train(globe.sel(lon=slice(0, 130)), stations=stations, **GIVEN)
    assert PLANTED in model.term
