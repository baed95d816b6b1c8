import metpy.calc
import numpy as np
import pyproj
import pytest
import xarray as xr
from metpy.units import units

import gridmos
from tests.builders import GFS, NAM, OMEGA, G, R, grib_fields, grib_keys, lat_lon, projected

WIND = ["geostrophic_u@850", "geostrophic_v@850"]
PROJECTIONS = {
    "lambert": (f"+proj=lcc +lat_1=30 +lat_2=60 +lat_0=40 +lon_0=-100 +R={R}", (-75, 45)),
    "southern lambert": (
        f"+proj=lcc +lat_1=-35 +lat_2=-35 +lat_0=-35 +lon_0=140 +R={R}",
        (170, -40),
    ),
    "polar": (f"+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 +R={R}", (20, 62)),
    "south polar": (f"+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=0 +R={R}", (100, -62)),
    "mercator": (f"+proj=merc +lat_ts=20 +lon_0=-80 +R={R}", (-70, 45)),
    "equal-area": (f"+proj=laea +lat_0=54.9 +lon_0=-2.5 +R={R}", (25, 42)),
}


def height(lon, lat):
    lon, lat = np.deg2rad(lon), np.deg2rad(lat)
    return 1500 + 400 * np.cos(lat) * np.sin(3 * lon) - 300 * np.sin(lat) ** 2


def closed_form(lon, lat):
    lon, lat = np.deg2rad(lon), np.deg2rad(lat)
    factor = G / (2 * OMEGA * np.sin(lat) * R)
    by_lat = -400 * np.sin(lat) * np.sin(3 * lon) - 600 * np.sin(lat) * np.cos(lat)
    return -factor * by_lat, factor * 1200 * np.cos(3 * lon)


def wind_of(dataset, names=WIND):
    result = gridmos.open_fields(dataset, predictors=names)
    return result, [result[name].values[0, 0] for name in names]


@pytest.mark.parametrize(
    ("shape", "ascending"), [((41, 51), True), ((241, 251), False)], ids=["exact", "lattice"]
)
@pytest.mark.parametrize("name", PROJECTIONS)
def test_closed_form_on_each_projection(name, shape, ascending):
    crs, centre = PROJECTIONS[name]
    dataset, lon, lat = projected(crs, centre, 12e3, shape, ascending)
    dataset["height@850"] = ("y", "x"), height(lon, lat), {"units": "m"}
    result, wind = wind_of(dataset)
    truth = closed_form(*pyproj.Proj(crs)(*np.meshgrid(result.x, result.y), inverse=True))
    np.testing.assert_allclose(wind, truth, atol=0.02)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("gaussian", [False, True])
def test_closed_form_on_the_globe_and_across_its_seam(order, first, gaussian):
    lat = np.linspace(-90, 90, 361)
    if gaussian:
        lat = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(320)[0]))
    lat, lon = lat[::order], first + np.arange(720) / 2
    result, wind = wind_of(lat_lon({"height@850": height(lon, lat[:, None])}, lat, lon))
    usable = (np.abs(result.latitude) >= 10) & (np.abs(result.latitude) <= 89)
    truth = closed_form(*np.meshgrid(result.longitude, result.latitude[usable]))
    np.testing.assert_allclose(np.array(wind)[:, usable], truth, atol=0.02)
    assert np.isnan(np.array(wind)[:, ~usable]).all()


def test_sea_level_pressure_stands_in_with_a_fixed_density():
    lat, lon = np.arange(35, 55.0, 0.5), np.arange(0, 20.0, 0.5)
    pressure = 1000 + (height(lon, lat[:, None]) - 1500) * 1.225 * G / 100
    names = [name.replace("850", "1000") for name in WIND]
    result, wind = wind_of(lat_lon({"pressure@msl": pressure}, lat, lon), names)
    np.testing.assert_allclose(wind, closed_form(*np.meshgrid(lon, result.latitude)), atol=0.02)


def real_field(path, name, level):
    for message in grib_fields(path):
        if grib_keys(message, "shortName", "typeOfLevel", "level") == [
            name,
            "isobaricInhPa",
            level,
        ]:
            *arrays, nx = grib_keys(message, "values", "longitudes", "latitudes", "Ni")
            return [array.reshape(-1, nx) for array in arrays]


def test_metpy_and_rotation_agree_on_nam(data):
    z, lon, lat = real_field(data / NAM, "gh", 850)
    factors = pyproj.Proj(f"+proj=lcc +lat_1=25 +lat_2=25 +lon_0=-95 +R={R}").get_factors(lon, lat)
    grid = {"dx": 81271 * units.m, "dy": 81271 * units.m}
    grid |= {"parallel_scale": factors.parallel_scale, "meridional_scale": factors.meridional_scale}
    along = [
        w.m for w in metpy.calc.geostrophic_wind(z * units.m, latitude=lat * units.deg, **grid)
    ]
    model = [real_field(data / NAM, name, 850)[0] for name in "uv"]
    angle = np.deg2rad(lon - 265) * np.sin(np.deg2rad(25))
    _, ours = wind_of(data / NAM, [*WIND, "u@850", "v@850", "vorticity@850"])
    ours = np.array(ours)[:, ::-1]
    for (x, y), result in ((along, ours[:2]), (model, ours[2:4])):
        turned = (x + 1j * y) * np.exp(-1j * angle)
        np.testing.assert_allclose(result, [turned.real, turned.imag], atol=0.05)
    vorticity = metpy.calc.vorticity(*(w * units("m/s") for w in model), **grid).m
    np.testing.assert_allclose(ours[4], 1e5 * vorticity, atol=0.1)
    box = (lat >= 30) & (lat <= 50) & (lon >= 265) & (lon <= 295)
    assert np.corrcoef(along[1][box], model[1][box])[0, 1] == pytest.approx(0.90, abs=0.01)


def test_metpy_agrees_on_gfs(data):
    z, lon, lat = real_field(data / GFS, "gh", 850)
    coords = {"lat": ("lat", lat[1:-1, 0], {"units": "degrees_north"})}
    coords["lon"] = "lon", lon[0], {"units": "degrees_east"}
    field = xr.DataArray(z[1:-1], coords, attrs={"units": "m"})
    field = field.metpy.assign_crs(grid_mapping_name="latitude_longitude", earth_radius=R)
    result, _ = wind_of(data / GFS)
    for name, theirs in zip(WIND, metpy.calc.geostrophic_wind(field), strict=True):
        theirs = theirs.metpy.dequantify()[1:-1, 1:-1]
        theirs = theirs[np.abs(theirs.lat) >= 10]
        ours = result[name][0, 0].sel(latitude=theirs.lat, longitude=(theirs.lon + 180) % 360 - 180)
        np.testing.assert_allclose(ours, theirs, atol=0.05)


def test_vorticity_of_solid_body_rotation():
    lat, lon = np.arange(-80, 81.0), np.arange(360.0)
    fields = {"u@500": 40 * np.cos(np.deg2rad(lat))[:, None], "v@500": 0}
    result, (vorticity,) = wind_of(lat_lon(fields, lat, lon), ["vorticity@500"])
    truth = 1e5 * 80 * np.sin(np.deg2rad(result.latitude.values)) / R
    np.testing.assert_allclose(vorticity, np.tile(truth[:, None], 360), atol=0.005)
