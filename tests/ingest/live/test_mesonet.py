import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosError, InputError
from gridmos.observations import read_observations, read_stations
from gridmos.stages.mesonet import fetch_mesonet
from tests.ingest.live.servers import ASOS

STATIONS = pd.DataFrame(
    {
        "station": ["DSM", "0V4", "OLD"],
        "lat": [41.53, 37.14, 40.0],
        "lon": [-93.65, -79.02, -90.0],
        "elev_m": [294.0, None, 100.0],
        "name": ["Des Moines", "Brookneal", "Closed"],
        "archive_end": [None, None, "1999-01-01"],
    }
)


def queries(server):
    return [one for one in server.log if one.key == ASOS]


def spans(server):
    return [(one.query["sts"][0][:10], one.query["ets"][0][:10]) for one in queries(server)]


@pytest.fixture
def iowa(server):
    times = pd.date_range("2025-12-30", "2026-06-02T12", freq="12h")
    reports = pd.DataFrame({"station": "DSM", "valid": times, "drct": 270.0, "sknt": 10.0})
    reports["gust"] = np.where(times.hour == 12, 20.0, np.nan)
    server.publish_mesonet("IA_ASOS", STATIONS, reports)
    server.publish_mesonet("AZOS", STATIONS[:2])


def test_real_reports_come_out_as_from_the_file(server, data, tmp_path):
    sample = data / "observations/iem_asos_19930312_network.csv"
    rows = pd.read_csv(sample, dtype={"station": str})
    rows = rows[rows["station"].str.fullmatch("[A-Z0-9_]{3,4}")]
    server.publish_mesonet("US", rows.drop_duplicates("station")[["station", "lat", "lon"]], rows)
    out, stations_out = tmp_path / "obs.parquet", tmp_path / "stations.csv"
    stations, found = fetch_mesonet(
        networks=["us"], period="1993-03-12/1993-03-13", out=out, stations_out=stations_out
    )
    pd.testing.assert_frame_equal(found, read_observations(rows), atol=1e-4)
    assert found["pressure"].notna().any() and len(pd.read_parquet(out)) == len(found)
    assert list(read_stations(stations_out)["station"]) == list(stations["station"])
    assert len(queries(server)) == -(-len(stations) // 200) > 1
    assert {one.status for one in server.log} == {200}


def test_a_station_list_alone(server, iowa):
    stations, observations = fetch_mesonet(networks="IA_ASOS")
    assert observations is None and queries(server) == []
    assert stations.iloc[0].tolist() == ["DSM", 41.53, -93.65, 294.0, "Des Moines"]
    assert np.isnan(stations["elev_m"][1])


def test_knots_icao_ids_and_times_in_the_period(iowa):
    stations, found = fetch_mesonet(stations=["kdsm"], period="2026-01-01T12/2026-01-02T00")
    assert list(stations["station"]) == ["DSM"]
    assert list(found["time"].astype(str)) == ["2026-01-01 12:00:00", "2026-01-02 00:00:00"]
    np.testing.assert_allclose(found[["u", "v"]], [[5.1444, 0]] * 2, atol=1e-4)
    np.testing.assert_allclose(found["gust"], [10.289, np.nan], atol=1e-3)
    noon = fetch_mesonet(stations=["DSM"], period="2026-01-01/2026-01-03", hours="12")[1]
    assert noon["time"].dt.hour.tolist() == [12] * 3


def test_requests_keep_within_the_rate_and_size_limits(server, clock, iowa):
    many = pd.DataFrame({"station": [f"S{n:03X}" for n in range(1100)], "lat": 40.0, "lon": -90.0})
    server.publish_mesonet("BIG", many)
    stations, found = fetch_mesonet(networks=["BIG", "IA_ASOS"], period="2025-12-31/2026-01-01")
    assert len(found) == 4 and len(stations) == 1102
    assert [one.status for one in queries(server)] == [200] * 12
    assert clock.waits == [1] * 13


def test_only_finished_days_are_cached(server, clock, iowa):
    first = fetch_mesonet(stations=["DSM"], period="2026-05-30/2026-06-30")[1]
    assert spans(server) == [("2026-05-30", "2026-06-01"), ("2026-06-01", "2026-06-03")]
    server.log.clear()
    second = fetch_mesonet(stations=["DSM"], period="2026-05-29/2026-06-30")[1]
    assert spans(server) == [("2026-05-29", "2026-05-30"), ("2026-06-02", "2026-06-03")]
    pd.testing.assert_frame_equal(second[2:].reset_index(drop=True), first)


def test_faults_are_retried_and_then_named(server, iowa, tmp_path):
    server.fail("asos", 429, 503, "cut")
    assert len(fetch_mesonet(stations=["DSM"], period="2026-01-01/2026-01-05")[1]) == 10
    server.fail("asos", *[503] * 6)
    with pytest.raises(GridmosError, match=r"asos\.py.* 503"):
        fetch_mesonet(stations=["DSM"], period="2026-02-01/2026-02-05", out=tmp_path / "o.csv")
    assert not (tmp_path / "o.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No stations were named"),
        ({"networks": ["XX_ASOS"]}, r"XX_ASOS\.geojson does not exist"),
        ({"networks": ["IA/ASOS"]}, "not a Mesonet name"),
        ({"stations": ["OLD"]}, "AZOS has no station OLD"),
        ({"stations": ["DSM"], "out": "obs.csv"}, "need period"),
        ({"stations": ["DSM"], "period": "2030-01-01/2030-01-02"}, "in the future"),
        ({"stations": ["0V4"], "period": "2026-01-01/2026-01-02"}, "no reports from 0V4"),
    ],
)
def test_refusals(iowa, options, message):
    with pytest.raises(InputError, match=message):
        fetch_mesonet(**options)
