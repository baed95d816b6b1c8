"""A live source as the further model of a blend."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from tests.builders import grib_with, lat_lon, network, observe, weather
from tests.ingest.live import products
from tests.ingest.live.servers import gfs_key

STATIONS, WINDS = network(8), ["u@10m", "v@10m", "speed@10m"]
BOX = {"Ni": 16, "Nj": 11, "iDirectionIncrementInDegrees": 2, "jDirectionIncrementInDegrees": 2}
BOX |= {"latitudeOfFirstGridPointInDegrees": 48, "latitudeOfLastGridPointInDegrees": 28}
BOX |= {"longitudeOfFirstGridPointInDegrees": 245, "longitudeOfLastGridPointInDegrees": 275}
LEAD = 60  # beyond those that the source takes by default
TODAY = lat_lon(
    {"u@10m": 1, "v@10m": 1}, range(30, 45), range(-110, -90), ["2026-06-02T06"], [LEAD]
)


@pytest.fixture(scope="module")
def model():
    """It takes the further model's wind for the truth."""
    main, other = (weather(40, [LEAD], seed, "2026-05-01T06") for seed in (0, 1))
    reports = observe(gridmos.extract(other, stations=STATIONS, predictors=WINDS), 1, noise=0.05)
    given = {"stations": STATIONS, "observations": reports, "blend": {"gfs": other}}
    return gridmos.train(main, predictors=WINDS, method="generalized", first_guess="none", **given)


def publish(server, init, u):
    lead = (pd.Timestamp("2026-06-02T06") - pd.Timestamp(init)) // pd.Timedelta("1h") + LEAD
    fields = [
        grib_with("regular_ll_sfc_grib2", np.full(16 * 11, value), shortName=name, **BOX)
        for name, value in (("10u", u), ("10v", 0.0))
    ]
    server.publish(gfs_key(init, lead), *products.ncep_file(fields, init, lead))


def forecast(model, **options):
    return gridmos.forecast(TODAY, equations=model, blend={"gfs": "gfs"}, **options)


def test_the_newest_published_run_by_issue_time_serves(server, model):
    publish(server, "2026-06-02T12", 9)
    with pytest.warns(UserWarning, match="gfs is late or absent"):
        assert (forecast(model, stations=STATIONS).backup == 1).all()
    for init, u in (("2026-06-02T00", 3), ("2026-06-02T06", 5)):
        publish(server, init, u)
        table = forecast(model, stations=STATIONS)
        assert (table.backup == 0).all()
        np.testing.assert_allclose(table.u, u, atol=0.1)
        cube = forecast(model, grid=(-102, 35, -98, 38), resolution=1)
        np.testing.assert_allclose(cube.u, u, atol=0.1)
    assert not [entry for entry in server.log if "t12z" in str(entry)]


def test_a_server_that_is_down_leaves_the_backup(server, model):
    server.fail("gfs", *[503] * 200)
    with pytest.warns(UserWarning, match="gfs is late or absent"):
        assert (forecast(model, stations=STATIONS).backup == 1).all()
