import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.interpolate import RegularGridInterpolator

import gridmos
from gridmos.ingest import needs
from tests.builders import GFS, NAM, R, lat_lon, network, station_list, weather


def test_agrees_with_scipy_across_both_seams():
    random = np.random.default_rng(0)
    lat, lon = np.linspace(90, -90, 37), np.arange(0, 360, 5.0)
    values = random.normal(size=(37, 72))
    east = np.r_[random.uniform(-180, 180, 200), -0.1, 0, 179.9, -180, -2.5]
    north = np.r_[random.uniform(-90, 90, 203), 90, -90]
    table = gridmos.extract(
        lat_lon({"u@10m": values}, lat, lon),
        stations=station_list(east, north),
        predictors=["u@10m"],
    )
    closed = RegularGridInterpolator((lat, np.r_[lon, 360]), np.c_[values, values[:, 0]])
    np.testing.assert_allclose(table["u@10m"], closed((north, east % 360)), atol=1e-3)


def test_agrees_with_scipy_on_a_real_lambert_grid(data):
    stations, names = network(100), ["geostrophic_speed@850:smooth200km:smooth5", "v@10m"]
    table = gridmos.extract(data / NAM, stations=stations, predictors=names)
    whole = gridmos.open_fields(data / NAM, predictors=names)
    lambert = pyproj.Proj(f"+proj=lcc +lat_1=25 +lat_2=25 +lat_0=25 +lon_0=-95 +R={R}")
    for name in names:
        scipy = RegularGridInterpolator((whole.y.values, whole.x.values), whole[name].values[0, 0])
        np.testing.assert_allclose(
            table[name], scipy(lambert(stations.lon, stations.lat)[::-1]), atol=2e-3
        )


@pytest.mark.parametrize("centre", [0, 180, -100])
def test_a_window_of_the_globe_gives_what_the_whole_does(data, centre):
    names = ["geostrophic_vorticity@500:smooth900km:smooth5", "steering_u@500"]
    stations = station_list((centre + np.array([-7.5, 0, 5]) + 180) % 360 - 180, [45.0, 60, 50])
    table = gridmos.extract(data / GFS, stations=stations, predictors=names)
    whole = gridmos.open_fields(data / GFS, predictors=names).squeeze().compute()
    for row, place in zip(table[names].to_numpy(), stations.itertuples(), strict=True):
        cell = whole.sel(latitude=place.lat, longitude=place.lon)
        np.testing.assert_allclose(row, cell.to_array(), atol=2e-3)


def test_a_station_outside_keeps_its_rows_and_is_named():
    stations = station_list([-100, -79.9], [40, 40])
    with pytest.warns(gridmos.GridmosWarning, match="S001 lie outside"):
        table = gridmos.extract(weather(), stations=stations, predictors=["u@10m"])
    assert table.groupby("station")["u@10m"].count().tolist() == [6, 0]
    assert len(table) == 12


def test_swapped_coordinates_that_are_in_range_are_named():
    france = lat_lon({"u@10m": 1}, [40, 50], [0, 10])
    with pytest.warns(gridmos.GridmosWarning, match="lat and lon may be swapped"):
        gridmos.extract(france, stations=station_list([48.7], [2.4]), predictors=["u@10m"])


def test_a_missing_neighbour_with_no_weight_has_no_say():
    dataset = lat_lon({"u@10m": [[1, np.nan], [3, np.nan]]}, [40, 41], [10, 11])
    table = gridmos.extract(
        dataset, stations=station_list([10, 10.5], [40.5] * 2), predictors=["u@10m"]
    )
    np.testing.assert_array_equal(table["u@10m"], [2, np.nan])


def test_results_depend_on_neither_batches_nor_scheduler(monkeypatch):
    def table():
        names = ["geostrophic_u@850:smooth300km", "speed@10m:smooth5"]
        return gridmos.extract(weather(20), stations=network(), predictors=names)

    expected = table()
    for size, scheduler in ((1, "threads"), (7, "synchronous")):
        monkeypatch.setattr(needs, "BATCH_CASES", size)
        with dask.config.set(scheduler=scheduler):
            pd.testing.assert_frame_equal(table(), expected, check_exact=True)
