"""What `local` carries from its stations to other places, when it corrects a model. Simulated."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from tests.builders import network

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
DAYS = 400


def winds(stations, days=DAYS, seed=0):
    """Four times a day, 4 to 12 m/s from any direction."""
    random, times = (
        np.random.default_rng(seed),
        pd.date_range("2020-01-01", periods=days, freq="6h"),
    )
    table = pd.merge(stations[["station"]], pd.DataFrame({"init_time": times}), how="cross")
    wind = random.uniform(4, 12, len(table)) * np.exp(2j * np.pi * random.random(len(table)))
    columns = {"u@10m": wind.real, "v@10m": wind.imag, "speed@10m": abs(wind)}
    return table.assign(lead_hours=0, valid_time=table.init_time, **columns)


def reports(table, speed, noise=0.3):
    """Of that speed, from the model's direction."""
    speed = speed + np.random.default_rng(1).normal(0, noise, len(table))
    u, v = (table[part] * speed / table["speed@10m"] for part in ("u@10m", "v@10m"))
    return pd.DataFrame({"station": table.station, "time": table.valid_time, "u": u, "v": v})


def sheltered(stations, shelter, **options):
    """A model of stations whose speed is 0.7 of the raw one, plus their `shelter` times u."""
    table = winds(stations)
    speed = 0.7 * table["speed@10m"] + np.repeat(shelter, DAYS) * table["u@10m"]
    return gridmos.train(table, stations=stations, observations=reports(table, speed), **options)


def shelter_at(model, stations):
    """The same factor, as the forecasts for a west wind and an east wind of 8 m/s show it."""
    table = winds(stations, 1).assign(**{"v@10m": 0.0, "speed@10m": 8.0})
    west, east = (
        gridmos.forecast(table.assign(**{"u@10m": u}), equations=model, stations=stations).speed
        for u in (8.0, -8.0)
    )
    return (west - east).to_numpy() / 16


def beside(stations):
    return stations.assign(station="near " + stations.station, lat=stations.lat + 0.2)


SHELTER = np.r_[0.25, 0.2, np.tile([0.05, -0.05], 5)]  # two stations make the mean 0.04


def test_a_stations_own_shelter_is_not_carried_to_other_places():
    stations = network(12)
    model = sheltered(stations, SHELTER)
    np.testing.assert_allclose(shelter_at(model, stations), SHELTER, atol=0.02)
    np.testing.assert_allclose(shelter_at(model, beside(stations)), 0, atol=0.01)


def test_a_direction_that_the_user_forces_is_shared():
    model = sheltered(network(12), SHELTER, force=["u@10m", "v@10m", "speed@10m"])
    pooled = model.coefficient.sel(term="u@10m", output="speed").item()
    assert pooled == pytest.approx(SHELTER.mean(), abs=0.01)


def test_a_lone_station_learns_its_own_shelter():
    stations = network(1)
    np.testing.assert_allclose(shelter_at(sheltered(stations, [0.2]), stations), 0.2, atol=0.02)


@pytest.mark.parametrize(("method", "excess"), [("local", np.log(2)), ("generalized", 1)])
def test_the_speed_is_the_median_but_the_reports_methods_keep_the_mean(method, excess):
    """Reports pass 0.6 of the raw speed by an exponential amount, whose mean is 1."""
    stations = network(12)
    table = winds(stations)
    speed = 0.6 * table["speed@10m"] + np.random.default_rng(2).exponential(1, len(table))
    observations = reports(table, speed, noise=0)
    model = gridmos.train(table, stations=stations, observations=observations, method=method)
    for places in (stations, beside(stations)):
        later = winds(places, 50, seed=3)
        made = gridmos.forecast(later, equations=model, stations=places)
        assert made.speed.mean() - 0.6 * later["speed@10m"].mean() == pytest.approx(
            excess, abs=0.06
        )


def test_one_long_record_does_not_set_the_correction_for_all():
    """Half of the cases are at one station. By cases, the pooled factor would be 0.75."""
    stations = network(21)
    table = pd.concat([winds(stations[:1], 2000), winds(stations[1:], 100, 1)], ignore_index=True)
    speed = np.where(table.station == "S000", 0.9, 0.6) * table["speed@10m"]
    given = {"observations": reports(table, speed), "predictors": ["u@10m", "v@10m", "speed@10m"]}
    model = gridmos.train(table, stations=stations, **given)
    long, short = 2000 / 2100, 20 * 100 / 200
    expected = (0.9 * long + 0.6 * short) / (long + short)
    pooled = model.coefficient.sel(term="speed@10m", output="speed").item()
    assert pooled == pytest.approx(expected, abs=0.015)


def test_the_daily_cycle_of_the_speed_is_carried_to_places_nearby():
    """The afternoon wind is 1 m/s stronger in the west of the network, and weaker in the east."""
    stations = network(40)
    table = winds(stations)
    lon = np.repeat(stations.lon.to_numpy(), DAYS)

    def afternoon(rows, lon):
        return np.cos(2 * np.pi * (rows.valid_time.dt.hour + lon / 15 - 15) / 24)

    speed = 0.7 * table["speed@10m"] - np.sign(lon + 100) * afternoon(table, lon)
    model = gridmos.train(table, stations=stations, observations=reports(table, speed))
    for side, sign in ((stations.lon < -104, 1), (stations.lon > -96, -1)):
        places = beside(stations[side])
        later = winds(places, 8, seed=3).sort_values(["init_time", "station"])
        made = later.merge(gridmos.forecast(later, equations=model, stations=places)).merge(places)
        slope = np.polyfit(afternoon(made, made.lon), made.speed - 0.7 * made["speed@10m"], 1)[0]
        assert 0.6 < sign * slope < 1.1
