"""Whole stages on live sources."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from gridmos.core.errors import GridmosWarning
from gridmos.core.units import KNOT
from gridmos.stages.extract import extract
from gridmos.stages.forecast import forecast
from gridmos.stages.mesonet import fetch_mesonet
from gridmos.stages.train import train
from tests.ingest.live import products
from tests.ingest.live.servers import GFS_SAMPLE, gfs_key

pytestmark = pytest.mark.filterwarnings("ignore:.* missed")
RUN = "2026-06-01T12"
STATIONS = pd.DataFrame(
    {
        "station": [f"S{n:02}" for n in range(40)],
        "lat": np.tile(np.linspace(32, 46, 5), 8),
        "lon": np.repeat(np.linspace(-115, -82, 8), 5),
    }
)


def publish_winds(server, data, init, lead, scale):
    sample = products.fields_of(data / GFS_SAMPLE)
    winds = [one for one in sample if products.ncep_words(one)[1] == "10 m above ground"]
    fields = [products.changed(one, scale) for one in winds]
    server.publish(gfs_key(init, lead), *products.ncep_file(fields, init, lead))


def test_training_on_gfs_and_the_mesonet_finds_the_planted_factor(server, data):
    for day in range(1, 7):
        publish_winds(server, data, f"2026-05-0{day}T00", 12, 0.7 + day / 10)
    select = {"period": "2026-05-01/2026-05-06", "cycles": 0, "leads": 12}
    winds = ["u@10m", "v@10m", "speed@10m"]
    model = extract("gfs", stations=STATIONS, predictors=winds, **select)
    reports = model[["station"]].assign(
        valid=model["valid_time"],
        drct=np.degrees(np.arctan2(-model["u@10m"], -model["v@10m"])) % 360,
        sknt=0.8 * np.hypot(model["u@10m"], model["v@10m"]) / KNOT,
    )
    server.publish_mesonet("US_ASOS", STATIONS, reports)
    stations, observed = fetch_mesonet(networks=["US_ASOS"], period=select["period"])
    equations = train(
        "gfs",
        stations=stations,
        observations=observed,
        predictors=winds,
        method="generalized",
        **select,
    )
    made = forecast("gfs", equations=equations, stations=stations, **select)
    # The interpolated speed is not the length of the interpolated wind, so its equation is not
    # exact; and a vector gives way to its speed.
    factor = np.minimum(0.8, made["speed"] / np.hypot(model["u@10m"], model["v@10m"]))
    np.testing.assert_allclose(made["u"], factor * model["u@10m"], atol=0.05)
    assert equations.coefficient.sel(term="u@10m", output="u") == pytest.approx(0.8, abs=0.01)


def test_a_time_offset_reads_another_lead(server, data):
    publish_winds(server, data, RUN, 0, 1)
    publish_winds(server, data, RUN, 6, 2)
    table = extract("gfs", stations=STATIONS, predictors=["u@10m", "u@10m:+6h"], leads=0)
    assert set(table["lead_hours"]) == {0}
    np.testing.assert_allclose(table["u@10m:+6h"], 2 * table["u@10m"], atol=0.02)


def test_a_mismatched_file_is_a_gap_and_never_a_value(server, data):
    for lead in (0, 3):
        publish_winds(server, data, RUN, lead, 1)
    server.files[gfs_key(RUN, 0)] = server.files[gfs_key(RUN, 3)]
    with pytest.warns(GridmosWarning, match="Left as a gap.*does not match its index"):
        table = extract("gfs", stations=STATIONS, predictors="u@10m", leads="0,3", allow_gaps=True)
    assert table.groupby("lead_hours")["u@10m"].count().to_dict() == {0: 0, 3: 40}


def test_on_a_cluster(server, data):
    publish_winds(server, data, RUN, 0, 1)
    with Client(
        processes=False,
        n_workers=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ):
        live = extract("gfs", stations=STATIONS, predictors="u@10m", leads=0)
    direct = extract(data / GFS_SAMPLE, stations=STATIONS, predictors="u@10m")
    np.testing.assert_array_equal(live["u@10m"], direct["u@10m"])


def test_a_url_as_input_and_as_station_list(server, data):
    publish_winds(server, data, RUN, 0, 1)
    server.files["stations.csv"] = STATIONS.to_csv(index=False).encode()
    url, listed = f"{server.url}/{gfs_key(RUN, 0)}", f"{server.url}/stations.csv"
    direct = extract(data / GFS_SAMPLE, stations=STATIONS, predictors="u@10m")
    table = extract(url, stations=listed, predictors="u@10m")
    np.testing.assert_array_equal(table["u@10m"], direct["u@10m"])
