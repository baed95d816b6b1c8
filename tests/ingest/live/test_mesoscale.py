"""RTMA, URMA, NBM and RRFS give the true wind that was planted, however they store it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.ingest.terrain import read_surface
from tests.builders import lat_lon
from tests.ingest.live import mesoscale

pytestmark = pytest.mark.filterwarnings("ignore:.* missed")
# Far from the central meridian, where grid north is 10 degrees from true north
STATIONS = pd.DataFrame({"station": ["BOS", "SEA"], "lat": [42.4, 47.4], "lon": [-71.0, -122.3]})
WIND = ["u@10m", "v@10m", "speed@10m", "gust@10m"]


def at_stations(name, names=WIND, **select):
    return gridmos.extract(name, stations=STATIONS, predictors=names, **select)


@pytest.mark.parametrize(("source", "along_grid"), [("rtma", True), ("urma", False)])
def test_an_analysis_has_lead_0_of_every_hour(server, source, along_grid):
    for hour in (5, 6, 7):
        time = f"2026-06-02T{hour:02}"
        mesoscale.publish_analysis(server, source, time, 6, -8, along_grid=along_grid)
    with warnings.catch_warnings():
        warnings.simplefilter("error", gridmos.GridmosWarning)
        table = at_stations(source, period="2026-06-02T05/2026-06-02T07")
    np.testing.assert_allclose(table[WIND], [[6, -8, 10, 15]] * 6, atol=0.01)
    fields = gridmos.open_fields(source)
    assert fields["init_time"].values == [np.datetime64("2026-06-02T07")]
    assert fields["lead_time"].values == [np.timedelta64(0, "h")]


def test_an_analysis_lends_its_terrain(server):
    mesoscale.publish_analysis(server, "urma", "2026-06-02T07", 1, 1, terrain=lambda _, y: 10 * y)
    terrain = read_surface("urma").maps["terrain"]
    _, latitude = terrain.grid.to_lon_lat(*np.meshgrid(terrain.grid.x, terrain.grid.y))
    np.testing.assert_allclose(terrain.values, 10 * latitude, atol=0.05)


@pytest.mark.parametrize(
    ("along_grid", "flags", "truth"),
    [(True, mesoscale.ALONG_EARTH, "grid"), (False, mesoscale.ALONG_GRID, "earth")],
)
def test_a_flag_that_the_direction_belies_is_a_warning(server, tmp_path, along_grid, flags, truth):
    time = "2026-06-02T07"
    mesoscale.publish_analysis(server, "urma", time, 6, -8, along_grid=along_grid, flags=flags)
    with pytest.warns(gridmos.GridmosWarning, match=f"agrees with {truth}-relative"):
        at_stations("urma")
    (tmp_path / "source.toml").write_text(f'winds = "{truth}"')
    table = at_stations("urma", source=tmp_path / "source.toml")
    np.testing.assert_allclose(table[WIND], [[6, -8, 10, 15]] * 2, atol=0.01)


def test_the_blend_has_speed_and_direction_only(server, tmp_path):
    for lead in (1, 38):
        mesoscale.publish_nbm(server, "2026-06-02T13", lead, -3, 4)
    table = at_stations("nbm", leads="1,38")
    np.testing.assert_allclose(table[WIND], [[-3, 4, 5, 7.5]] * 4, atol=0.01)
    assert len(server.grib_requests()) == 2 * 3
    cube = gridmos.forecast("nbm", equations="raw", leads="1,38", out=tmp_path / "a.zarr")
    np.testing.assert_allclose(cube["direction"], 143.13, atol=0.1)


def test_rrfs_has_its_levels_in_a_second_file(server, clock):
    clock.time = pd.Timestamp("2026-09-01T17", tz="UTC").timestamp()
    for init, u in (("2026-09-01T06", 6), ("2026-09-01T12", 0)):
        mesoscale.publish_rrfs(server, init, 84, u, -8)
    del server.files["rrfs.20260901/12/rrfs.t12z.prslev.3km.f084.conus.grib2.idx"]
    names = [*WIND, "u@850", "v@850"]
    table = at_stations("rrfs", names, leads=84)
    np.testing.assert_allclose(table[names], [[6, -8, 10, 15, 12, -16]] * 2, atol=0.01)
    assert {"terrain", "land"} <= set(gridmos.open_fields("rrfs", leads=84).variables)


@pytest.mark.parametrize("source", mesoscale.PROCESSES)
def test_a_downloaded_file_has_the_name_of_its_live_source(tmp_path, source):
    (tmp_path / "a").write_bytes(mesoscale.message(source, "WIND", mesoscale.AT_10_M, 5))
    assert gridmos.open_fields(tmp_path / "a").attrs["source_model"] == source.upper()


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_a_model_learns_from_a_live_analysis(server):
    times = [f"2026-05-{day:02}T12" for day in range(1, 11)]
    winds = np.random.default_rng(0).normal(0, 5, (2, len(times)))
    for time, u, v in zip(times, *winds, strict=True):
        mesoscale.publish_analysis(server, "urma", time, 0.6 * u, 0.6 * v)
    fields = dict(zip(WIND, winds[..., None, None, None], strict=False))
    runs = lat_lon(fields, [35, 40, 45], [-105, -100, -95], times)
    cube = gridmos.forecast(runs, equations=gridmos.train(runs, analysis="urma"))
    assert cube.u.shape[-2:] == (65, 93)
    np.testing.assert_allclose(cube.u.mean(["lead_time", "y", "x"]), 0.6 * winds[0], atol=0.5)
