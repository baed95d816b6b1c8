import numpy as np
import pytest

from gridmos.numerics import interpolation
from gridmos.numerics.interpolation import Scales, error_variance, points, spread, station_weights
from gridmos.numerics.tuning import LeftOut, StationValues, buddy_check, tune
from tests.builders import R


def interpolate(stations, values, ratios, scales, to):
    return spread(stations, station_weights(stations, values, ratios, scales), scales, to)


def scatter(count, seed=0, rough=1):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(-105, -90, count), random.uniform(33, 45, count)
    return (
        points(lon, lat, rough * random.uniform(0, 900, count), rough * random.random(count)),
        lon,
        lat,
    )


def correlation(a, b):
    a, b = a.astype(float)[:, :, None], b.astype(float)[:, None]
    parts = (
        np.linalg.norm(a[:3] - b[:3], axis=0) / 1200,
        abs(a[3] - b[3]) / 2400,
        abs(a[4] - b[4]) / 2,
    )
    return np.prod(
        [np.maximum(1 - x, 0) ** p for x, p in zip(parts, (6, 4, 4), strict=True)], axis=0
    )


def biases(values, used=True):
    values = np.reshape(values, (-1, 1, 1))
    return StationValues(np.full(len(values), used), values, np.ones_like(values), values)


def test_agrees_with_the_textbook_solution():
    stations, places = scatter(120)[0], scatter(1000, 1)[0]
    values = np.random.default_rng(2).normal(size=(2, 120))
    gain = np.linalg.solve(
        correlation(stations, stations) + 0.3 * np.eye(120), correlation(stations, places)
    )
    ours = interpolate(stations, values, np.array([0.3, np.inf]), Scales(), places)
    np.testing.assert_allclose(ours[0], values[0] @ gain, atol=1e-4)
    assert not ours[1].any()
    left = 1 - (gain * correlation(stations, places)).sum(axis=0)
    np.testing.assert_allclose(error_variance(stations, 0.3, Scales(), places), left, atol=0.01)


def test_it_fades_to_zero_without_a_seam():
    stations = scatter(200, rough=0)[0]
    lon = np.arange(-100, -60, 0.01)
    line = points(lon, 0 * lon + 40, 0 * lon, 0 * lon)
    field = interpolate(stations, np.ones((1, 200)), np.array([0.5]), Scales(), line)[0]
    assert field[0] > 0.8
    assert np.abs(np.diff(field)).max() < 0.005
    assert not field[lon > -90 + np.rad2deg(1200e3 / R / np.cos(np.deg2rad(45)))].any()
    assert error_variance(stations, 0.5, Scales(), line)[-1] == 1


def test_a_station_speaks_less_for_another_height_or_for_the_sea():
    places = points(
        np.zeros(4), np.full(4, 45.0), np.array([0, 0, 1500, 0]), np.array([0, 0, 0, 1])
    )
    same, higher, sea = interpolate(
        places[:, :1], np.ones((1, 1)), np.array([0.25]), Scales(), places
    )[0, 1:]
    assert same == pytest.approx(0.8)
    assert max(higher, sea) < 0.06


def test_leaving_one_out_is_what_it_says():
    stations, values = scatter(30)[0], np.random.default_rng(0).normal(size=30)
    network = LeftOut(stations, np.ones(30, bool), Scales())
    quick, left = network.interpolated(values[:, None, None], 0.5), network.error_variance(0.5)
    for k in range(30):
        others, one = np.delete(stations, k, axis=1), stations[:, [k]].copy()
        slow = interpolate(others, np.delete(values, k)[None], np.array([0.5]), Scales(), one)
        assert quick[k].item() == pytest.approx(slow.item(), abs=1e-4)
        assert left[k] == pytest.approx(error_variance(others, 0.5, Scales(), one).item(), abs=1e-4)


def test_tuning_keeps_a_signal_rejects_a_wild_station_and_gives_up_on_noise():
    stations, lon, lat = scatter(500)
    noise = np.random.default_rng(3).normal(size=500)
    signal = np.sin(lon / 2) + np.cos(lat / 2) + 0.1 * noise
    signal[7] = 15
    accepted = buddy_check(stations, biases(signal)) & buddy_check(stations, biases(noise))
    assert np.flatnonzero(~accepted).tolist() == [7]
    scales, ratios = tune(stations, [biases(signal, accepted), biases(noise, accepted)], [1, 1])
    assert ratios[0] < 0.5
    assert ratios[1] >= 8
    assert scales.height_m > 600  # elevation plays no part in this signal


def test_a_large_network_is_solved_without_its_matrix_to_the_same_field(monkeypatch):
    stations, places = scatter(700)[0], scatter(300, 1)[0]
    values = np.random.default_rng(2).normal(size=(3, 700)) * [[1], [1e-3], [0]]
    given = stations, values, np.array([0.05, 0.05, 2]), Scales(), places
    dense = interpolate(*given)
    monkeypatch.setattr(interpolation, "DENSE_STATIONS", 100)
    for iterated, expected in zip(interpolate(*given), dense, strict=True):
        np.testing.assert_allclose(iterated, expected, atol=2e-4 * abs(expected).max())
