import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmos
from gridmos.predictors.names import KINDS, canonical
from tests.builders import NAM, OMEGA, G, R, lat_lon, station_list, weather

HERE = station_list([-100.0], [40.0], elev_m=[700.0])


def at(dataset, *names, stations=HERE, **options):
    return gridmos.extract(dataset, stations=stations, predictors=names, **options)[list(names)]


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_offsets_and_changes_stay_within_a_run():
    hours = np.add.outer([0, 24], [0, 12, 24])[..., None, None]
    dataset = lat_lon(
        {"u@850": hours + 100 * (hours[:, :1] > 0)},
        [39, 41],
        [-101, -99],
        ["2020-01-01", "2020-01-02"],
        [0, 12, 24],
    )
    table = at(dataset, "u@850:+12h", "u@850:change12h")
    np.testing.assert_array_equal(
        table.T, [[12, 24, np.nan, 136, 148, np.nan], [np.nan, 12, 12] * 2]
    )


def test_a_gap_in_the_record_gives_missing_trends_and_means():
    days = np.array([1, 2, 3, 4, 6, 7, 8, 9])
    times = pd.Timestamp("2019-12-31") + pd.to_timedelta(days, "D")
    dataset = lat_lon(
        {"height@500": 5500 + (days**2)[:, None, None, None]}, [39, 41], [-101, -99], times
    )
    trend, mean = at(dataset, "height@500:trend48h", "height@500:mean4d").to_numpy().T
    np.testing.assert_array_equal(trend, [np.nan, np.nan, 8, 12, 20, np.nan, 28, 32])
    np.testing.assert_array_equal(mean - 5500, [*[np.nan] * 3, 7.5, *[np.nan] * 3, 57.5])


def test_advection_of_a_translating_wave_and_values_upstream():
    lat, lon, speed = np.arange(20, 80.0), np.arange(360.0), 30.0
    sine = np.sin(np.deg2rad(lat))[:, None]
    z500 = 5800 - R * OMEGA * speed * sine**2 / G  # its geostrophic wind is speed x cos(latitude)

    def wave(east):
        return 280 + 10 * np.sin(np.deg2rad(4 * east))

    dataset = lat_lon({"height@500": z500, "temperature@850": wave(lon)}, lat, lon)
    stations = station_list([-178.0, 2, 100], [50.0, 45, 60])
    names = (
        "temperature@850:advect24h",
        "temperature@850:advect24h_step1h",
        "temperature@850:upstream30deg",
    )
    table = at(dataset, *names, "steering_u@500", stations=stations).to_numpy().T
    moved = np.rad2deg(speed / 2 * 86400 / R)
    for advected in table[:2]:
        np.testing.assert_allclose(
            advected, wave(stations.lon - moved) - wave(stations.lon), atol=0.03
        )
    np.testing.assert_allclose(table[2], wave(stations.lon - 30), atol=1e-3)
    np.testing.assert_allclose(table[3], speed / 2 * np.cos(np.deg2rad(stations.lat)), atol=0.02)


def test_the_vorticity_measure_of_a_spherical_harmonic():
    lat, lon = np.arange(0, 90.0, 0.5), np.arange(0, 360.0, 0.5)
    dataset = lat_lon({"height@500": 5500 + 900 * np.sin(np.deg2rad(lat))[:, None]}, lat, lon)
    sine = np.sin(np.deg2rad(40))
    truth = 900 * sine * (np.cos(782e3 / R) - 1) + (OMEGA * 782e3 * sine) ** 2 / (2 * G)
    assert at(dataset, "vorticity_measure@500").squeeze() == pytest.approx(truth, abs=0.02)


def test_the_space_mean_damps_a_wave_as_four_passes_should():
    lat, lon = np.arange(30, 51.0), np.arange(-120, -79.0)
    dataset = lat_lon({"height@500": 5500 + 100 * np.cos((lon + 100) * np.pi / 4)}, lat, lon)
    response = (1 - (1 - np.cos(np.pi / 4)) / 4) ** 4
    assert at(dataset, "space_mean_excess@500").squeeze() == pytest.approx(
        100 * (response - 1), abs=0.01
    )


def test_site_time_and_shape_terms():
    dataset = lat_lon(
        {"u@10m": 3, "v@10m": -4}, [39, 40, 41], [-102, -100, -98], ["2021-07-02T06"], [12]
    )
    ground = 500 + 100 * (dataset.lon + 100) + 0 * dataset.lat
    dataset["orog"] = ground.assign_attrs(units="m")
    expected = {
        "sector0@10m": 4,
        "sector90@10m": 0,
        "unit_u@10m": 3 / 8,
        "root_speed@10m": 5**0.5,
        "cos_doy": -1,
        "sin_hour": -1,
        "u@10m*lead_hours": 36,
        "longitude_west": 100,
        "height_above_terrain": 200,
        "upslope@10m": 3 * 100 / (111.2 * np.cos(np.deg2rad(40))),
        "sea_fraction": 0,
    }
    np.testing.assert_allclose(
        at(dataset, *expected).squeeze(), list(expected.values()), rtol=1e-3, atol=1e-3
    )
    assert (
        at(
            dataset.drop_vars("orog"),
            "sea_fraction",
            stations=station_list([-100.0, -40], [40.0, 40]),
        ).to_numpy()[1]
        == 1
    )


def test_below_ground_by_pressure_and_by_terrain(data):
    places = station_list([-106.5, -90.0], [39.0, 26.0])
    fields = gridmos.open_fields(data / NAM)
    for dataset in (fields, fields.drop_vars("pressure@surface")):
        assert at(dataset, "below_ground@850", stations=places).squeeze().tolist() == [1, 0]


def test_a_level_stands_in_for_the_boundary_layer_and_the_run_says_so(caplog):
    caplog.set_level("INFO", "gridmos")
    dataset = weather().rename({"u@10m": "u@925", "v@10m": "v@925"})
    np.testing.assert_array_equal(*at(dataset, "u@bl", "u@925").to_numpy().T)
    assert "925 hPa stands in" in caplog.text


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("geostrofic_u@850", "Did you mean 'geostrophic_u@850'"),
        ("u@850:smoth5", "Did you mean 'smooth5'"),
        ("u", "needs a level"),
        ("u@850" + ":smooth5" * 7, "limit"),
        ("u@850:smooth99999km", "limits"),
        ("u@850:mean60d:mean60d", "limit"),
        ("u@850:advect24h_step12h", "at most 6 h"),
        ("u@850*" * 40, "limit"),
        ("observed_u:+6h", "takes no such"),
        ("__import__('os').getcwd()", "Unknown predictor"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(gridmos.InputError, match=message):
        canonical(name)


WORDS = st.sampled_from(
    [*KINDS, "@", "850", "10m", ":", "*", "smooth5", "+6h", "-", " ", "MB", "."]
)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(WORDS | st.text(max_size=3), max_size=7).map("".join))
def test_any_name_is_refused_or_has_one_spelling(name):
    spelt = None
    with contextlib.suppress(gridmos.InputError):
        spelt = canonical(name)
    assert spelt is None or canonical(spelt) == spelt
