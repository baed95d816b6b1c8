"""Grids whose north is not true north, against closed forms worked without a projection library."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import gridmos
from gridmos.geometry.grid import Grid, rotated_pole
from gridmos.plots.view import downwind
from tests.builders import R, grib_keys, grib_with, projected, station_list
from tests.geometry.test_geostrophic import WIND, closed_form, height

POLE = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
LAEA = f"+proj=laea +lat_0=54.9 +lon_0=-2.5 +R={R}"


def unrotated(x, y):
    """True longitude and latitude, by two turns of the sphere."""
    x, y, tilt = np.deg2rad(x), np.deg2rad(y), np.deg2rad(90 - 39.25)
    a, b, c = np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)
    a, c = a * np.cos(tilt) - c * np.sin(tilt), a * np.sin(tilt) + c * np.cos(tilt)
    return np.rad2deg(np.arctan2(b, a)) + 18, np.rad2deg(np.arcsin(c))


def rotated():
    x, y = np.arange(-20, -14, 0.125), np.arange(5, 10, 0.125)
    coords = {"rlon": x, "rlat": y, "time": np.datetime64("2020-01-01")}
    coords["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", **POLE}
    return xr.Dataset(coords=coords), *unrotated(*np.meshgrid(x, y))


def grid_north(x, y):
    earth = pyproj.Geod(a=R, b=R)
    return np.deg2rad(earth.inv(*unrotated(x, y), *unrotated(x, y + 1e-4))[0])


def test_geostrophic_wind_and_turned_wind_on_a_rotated_grid():
    dataset, lon, lat = rotated()
    dims = "rlat", "rlon"
    dataset["height@850"] = dims, height(lon, lat), {"units": "m"}
    for name, value in (("x_wind", 0), ("y_wind", 10)):
        attrs = {"units": "m/s", "standard_name": name}
        dataset["u10" if name == "x_wind" else "v10"] = dims, value + 0 * lon, attrs
    ours = gridmos.open_fields(dataset, predictors=[*WIND, "u@10m", "v@10m"])
    ours = ours.to_array().values[:, 0, 0, ::-1]
    np.testing.assert_allclose(ours[:2], closed_form(lon, lat), atol=0.02)
    angle = grid_north(*np.meshgrid(dataset.rlon, dataset.rlat))
    np.testing.assert_allclose(ours[2:], 10 * np.array([np.sin(angle), np.cos(angle)]), atol=1e-3)


def test_a_southerly_on_a_rotated_map_points_to_true_north():
    dataset = rotated()[0]
    grid = Grid(
        rotated_pole(-162, 39.25, f"+R={R}"), dataset.rlon.values, dataset.rlat.values[::-1]
    )
    x, y = grid.x[::10], grid.y[::8]
    across, up = downwind(grid, x, y, 0 * x, 10 + 0 * x)
    turn = grid_north(x, y)
    stretch = np.cos(np.deg2rad(y.mean())) / np.cos(np.deg2rad(y))  # true at its middle row
    np.testing.assert_allclose(across / up, -np.tan(turn) * stretch, atol=2e-3)


def test_vorticity_of_solid_body_rotation_on_an_equal_area_grid():
    dataset, _, lat = projected(LAEA, (25, 42), 12e3, (21, 31), ascending=False)
    for name, values in (
        ("eastward_wind", 40 * np.cos(np.deg2rad(lat))),
        ("northward_wind", 0 * lat),
    ):
        dataset[name] = ("y", "x"), values, {"units": "m/s", "standard_name": name}
    dataset.coords["level"] = (), 500, {"units": "hPa"}
    ours = gridmos.open_fields(dataset, predictors=["vorticity@500"])["vorticity@500"]
    np.testing.assert_allclose(ours[0, 0], 1e5 * 80 * np.sin(np.deg2rad(lat)) / R, atol=0.002)


@pytest.mark.parametrize("kind", ["rotated", "equal-area"])
def test_a_cube_holds_the_closed_form_and_reads_back(tmp_path, kind):
    dataset, lon, lat = (
        rotated() if kind == "rotated" else projected(LAEA, (25, 42), 12e3, (41, 51))
    )
    dims = ("rlat", "rlon") if kind == "rotated" else ("y", "x")
    dataset["height@850"] = dims, height(lon, lat), {"units": "m"}
    terms = (f'{{ predictor = "geostrophic_{c}@850", {c} = 1 }}' for c in ("u", "v", "speed"))
    (tmp_path / "e.toml").write_text(f'units = "m s-1"\nterms = [{", ".join(terms)}]')
    gridmos.forecast(dataset, equations=tmp_path / "e.toml", out=tmp_path / "cube.zarr")
    cube = xr.open_zarr(tmp_path / "cube.zarr")
    truth = closed_form(lon, lat)
    np.testing.assert_allclose([cube.u[0, 0, ::-1], cube.v[0, 0, ::-1]], truth, atol=0.03)
    again = cube[["u"]].rename(u="u10")
    places = station_list(lon[5::9, 7], lat[5::9, 7])
    table = gridmos.extract(again, stations=places, predictors=["u@10m"])
    np.testing.assert_allclose(table["u@10m"], truth[0][5::9, 7], atol=0.03)


ROTATED_KEYS = {"gridType": "rotated_ll", "Ni": 20, "Nj": 10, "jScansPositively": 1}
ROTATED_KEYS |= {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
ROTATED_KEYS |= {"latitudeOfFirstGridPointInDegrees": -4, "latitudeOfLastGridPointInDegrees": 5}
ROTATED_KEYS |= {"longitudeOfFirstGridPointInDegrees": 350, "longitudeOfLastGridPointInDegrees": 9}
ROTATED_KEYS |= {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
LAEA_KEYS = {"gridDefinitionTemplateNumber": 140, "shapeOfTheEarth": 5, "jScansPositively": 1}
LAEA_KEYS |= {"numberOfPointsAlongXAxis": 20, "numberOfPointsAlongYAxis": 10}
LAEA_KEYS |= {"standardParallelInDegrees": 54.9, "centralLongitudeInDegrees": -2.5}
LAEA_KEYS |= {"latitudeOfFirstGridPointInDegrees": 45, "longitudeOfFirstGridPointInDegrees": -15}
LAEA_KEYS |= {f"{axis}DirectionGridLengthInMillimetres": 10**8 for axis in "xy"}


@pytest.mark.parametrize(
    ("edition", "keys"), [(1, ROTATED_KEYS), (2, ROTATED_KEYS), (2, LAEA_KEYS)]
)
def test_grib_lies_where_eccodes_says(tmp_path, edition, keys):
    field = {"shortName": "t", "typeOfLevel": "isobaricInhPa", "level": 850}
    message = grib_with(f"regular_ll_pl_grib{edition}", np.full(200, 280), **keys, **field)
    lon, lat = grib_keys(message, "longitudes", "latitudes")
    lon = (lon + 180) % 360 - 180
    (tmp_path / "a").write_bytes(grib_with(message, 200 + lon + lat, bitsPerValue=20))
    places = station_list(lon[22:170:10], lat[22:170:10])
    table = gridmos.extract(tmp_path / "a", stations=places, predictors=["temperature@850"])
    np.testing.assert_allclose(table.iloc[:, -1], (200 + lon + lat)[22:170:10], atol=0.01)
