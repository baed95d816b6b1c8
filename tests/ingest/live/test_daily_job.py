"""A month of pipelines/daily.toml, with what goes wrong in a month."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import gridmos
from tests.builders import KNOT, grib_with, network
from tests.ingest.live import products
from tests.ingest.live.servers import gfs_key

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")

ROOT = Path(__file__).parents[3]
STATIONS, FIRST, LEAD = network(12), pd.Timestamp("2026-05-01"), 12
LATE, MISSED, OUTAGE, RETRAINED = 5, 13, 9, 16  # days
WINDS = np.random.default_rng(0).normal(0, 4, (31, 2))  # each day's u and v, the same everywhere
BOX = {
    "Ni": 5,
    "Nj": 4,
    "latitudeOfFirstGridPointInDegrees": 45,
    "latitudeOfLastGridPointInDegrees": 30,
    "longitudeOfFirstGridPointInDegrees": 250,
    "longitudeOfLastGridPointInDegrees": 270,
    "iDirectionIncrementInDegrees": 5,
    "jDirectionIncrementInDegrees": 5,
}


def date(day):
    return FIRST + pd.Timedelta(days=day)


def publish_run(server, day):
    fields = [
        grib_with("regular_ll_sfc_grib2", np.full(20, wind), **BOX, shortName=name)
        for name, wind in zip(("10u", "10v"), WINDS[day], strict=True)
    ]
    level = {"typeOfLevel": "isobaricInhPa", "level": 850, "shortName": "gh"}
    fields.append(grib_with("regular_ll_pl_grib2", np.full(20, 1500.0), **BOX, **level))
    init = f"{date(day):%Y-%m-%dT%H}"
    server.publish(gfs_key(init, LEAD), *products.ncep_file(fields, init, LEAD))


def reports():
    """Half the weather model's wind, and some noise."""
    noise = np.random.default_rng(1).normal(0, 0.3, (31, len(STATIONS), 2))
    u, v = (0.5 * WINDS[:, None] + noise).reshape(-1, 2).T
    valid = pd.date_range(FIRST + pd.Timedelta(hours=LEAD), periods=31).repeat(len(STATIONS))
    found = {"drct": np.degrees(np.arctan2(-u, -v)) % 360, "sknt": np.hypot(u, v) / KNOT}
    found["gust"] = 1.5 * found["sknt"]
    return pd.DataFrame({"station": np.tile(STATIONS.station, 31), "valid": valid, **found})


def test_thirty_days(server, clock, tmp_path, monkeypatch):
    model, cube = tmp_path / "model.nc", tmp_path / "daily.zarr"
    variables = {"out": tmp_path, "network": "US_ASOS", "leads": LEAD, "hours": LEAD}
    variables |= {"grid": tmp_path / "grid.nc", "keep_days": 20}
    server.publish_mesonet("US_ASOS", STATIONS, reports())
    # Release 0.2.0 wrote both: the model, and a cube of its forecast from the run of day 0.
    shutil.copy(ROOT / "tests/formats/model-2.nc", model)
    shutil.unpack_archive(ROOT / "tests/formats/daily-cube-2.zip", tmp_path)
    trained = gridmos.load_model(model)
    slow = {name: getattr(gridmos, name) for name in ("draw_map", "verify")}

    def job(day, hour=6):
        clock.time = date(day).timestamp() + 3600 * hour
        # These leave nothing for the next day, so they run only on the days that could upset them.
        is_real = {"draw_map": day == 30, "verify": day in (1, MISSED + 1, RETRAINED + 1, 30)}
        for name, function in slow.items():
            monkeypatch.setattr(gridmos, name, function if is_real[name] else Mock(), False)
        done = gridmos.run_pipeline(ROOT / "pipelines/daily.toml", variables=variables)
        return dict(zip(done.command, done.outcome, strict=True))

    def runs():
        speed = gridmos.open_cube(cube).speed.mean(["lead_time", "latitude", "longitude"])
        return speed.to_series().dropna().rename(lambda start: (start - FIRST).days)

    publish_run(server, 0)
    clock.time = date(0).timestamp() + 3600 * 6
    gridmos.open_fields("gfs", leads=LEAD).to_netcdf(tmp_path / "grid.nc")
    first = runs()[0]
    for day in range(1, 31):
        if day == LATE:
            job(day)
            assert runs().index.max() == day - 1
        publish_run(server, day)
        if day == RETRAINED:
            updated = gridmos.load_model(model)
            assert updated.attrs["gridmos_model_format"] == 2 and "running_sum" in updated
            fixed = [name for name in trained.data_vars if not name.startswith("running_")]
            assert updated[fixed].equals(trained[fixed])
            before = runs()
            assert before[0] == first
            stations, observed = gridmos.fetch_mesonet(
                networks="US_ASOS", period="2026-05-01/2026-05-15"
            )
            given = {"stations": stations, "observations": observed, "cycles": 0, "leads": LEAD}
            given |= {"period": "2026-05-01/2026-05-15", "gust": True}
            gridmos.train("gfs", out=model, overwrite=True, **given)
        if day == OUTAGE:
            server.fail("geojson", *[503] * 100)
            with pytest.raises(gridmos.GridmosError, match="503"):
                job(day)
            server.faults.clear()
            assert runs().index.max() == day
        elif day != MISSED:
            outcomes = job(day, 9 if day == LATE else 6)
            assert outcomes["update"] == outcomes["forecast"] == outcomes["verify"] == "ran"

    kept = runs()
    assert list(kept.index) == [day for day in range(10, 31) if day != MISSED]
    pd.testing.assert_series_equal(kept.loc[: RETRAINED - 1], before.loc[10:])
    # The missed day's reports, and those of the outage, were learnt on the day after.
    assert updated.running_weight.max() == pytest.approx(sum(0.5 ** (k / 14) for k in range(15)))
    assert gridmos.load_model(model).running_case_valid.max() == date(29).timestamp() + 3600 * LEAD
    scores = pd.read_csv(tmp_path / "scores/2026-05-30.csv").query("scope == 'overall'")
    rmse = scores.set_index("method").vector_rmse
    assert rmse["daily"] < 0.7 < rmse["raw model"]
    assert (tmp_path / "daily.png").stat().st_size > 10_000
