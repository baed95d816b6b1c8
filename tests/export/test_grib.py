"""GRIB2, as ecCodes, cfgrib, GDAL and gridmos read it."""

import re

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

import gridmos
from gridmos.cube.layout import GAP
from gridmos.geometry.grid import LAT_LON, Grid, rotated_pole
from gridmos.ingest.targets import target_grid
from tests.builders import R, grib_fields, grib_keys
from tests.cubes import WIND, made_up

CFGRIB = {"engine": "cfgrib", "indexpath": "", "decode_timedelta": True}
GAUSSIAN = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))[::-1]
TURNED = pyproj.CRS(f"+proj=ob_tran +o_proj=longlat +o_lat_p=36 +o_lon_p=30 +lon_0=-95 +R={R}")


def around(crs, lon, lat, step=20e3):
    x, y = pyproj.Proj(crs)(lon, lat)
    return Grid(crs, x + step * np.arange(-9, 12), y - step * np.arange(-7, 8))


def thinned(name):
    grid = target_grid(name, None)
    return Grid(grid.definition, grid.x[::64], grid.y[::-1][::64][::-1])


GRIDS = {
    "ndfd": thinned("ndfd"),
    "hrrr": thinned("hrrr"),
    "box": Grid(LAT_LON, np.arange(-100, -90, 0.5), np.arange(45, 38, -0.5)),
    "Greenwich": Grid("EPSG:4326", np.arange(-5, 5, 0.5), np.arange(5, -2, -0.25)),
    "date line": Grid(LAT_LON, np.arange(170.0, 189), np.arange(-10.0, -20, -1)),
    "global": Grid(LAT_LON, np.arange(-180.0, 180, 10), np.arange(90.0, -91, -10)),
    "Gaussian": Grid(LAT_LON, np.arange(-180, 180, 5.625), GAUSSIAN),
    "south cone": around(f"+proj=lcc +lat_1=-30 +lat_2=-45 +lat_0=-20 +lon_0=140 +R={R}", 150, -35),
    "scaled cone": around(f"+proj=lcc +lat_1=46 +lat_0=46 +k=0.98 +x_0=6e5 +lon_0=2 +R={R}", 0, 45),
    "Lambert-93": around("EPSG:2154", 3, 46),
    "north polar": around("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-150 +R=6371200", -160, 62),
    "south polar": around(f"+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=20 +R={R}", 100, -70),
    "scaled polar": around(f"+proj=stere +lat_0=90 +k=0.994 +lon_0=10 +R={R}", 15, 75),
    "Mercator": around("+proj=merc +lat_ts=20 +lon_0=-160 +R=6371200", -157, 21),
    "azimuthal": around("+proj=laea +lat_0=54.9 +lon_0=-2.5 +ellps=GRS80", -4, 52),
    "spherical azimuthal": around(f"+proj=laea +lat_0=52 +lon_0=10 +R={R}", 14, 50),
    "rotated": Grid(rotated_pole(-170, 40, f"+R={R}"), np.arange(-5.0, 9), np.arange(6.0, -4, -1)),
    "turned": Grid(TURNED.to_wkt(), np.arange(25.0, 39), np.arange(6.0, -4, -1)),
    "UTM": around("EPSG:32615", -92, 42),
    "Albers": around("EPSG:5070", -100, 40),
}
GDAL_ONLY = ("UTM", "Albers")  # ecCodes computes no positions for these


def distance_m(lon, lat, other_lon, other_lat):
    return pyproj.Geod(a=R).inv(lon, lat, other_lon, other_lat)[2]


def exported(tmp_path, cube, **options):
    gridmos.export_cube(cube, out=tmp_path / "a.grib2", overwrite=True, **options)
    return tmp_path / "a.grib2"


@pytest.mark.parametrize("name", GRIDS)
def test_every_reader_finds_the_values_at_their_positions(tmp_path, name):
    grid = GRIDS[name]
    cube = made_up(WIND, grid).load()
    path, u = exported(tmp_path, cube), cube.u.values[0, 0]
    lon, lat = grid.to_lon_lat(*np.meshgrid(grid.x, grid.y))
    with rasterio.open(path) as raster:
        crs = pyproj.CRS(raster.crs.to_wkt())
        x, y = np.reshape(raster.xy(*np.indices(grid.shape).reshape(2, -1)), (2, *grid.shape))
        found = pyproj.Transformer.from_crs(crs, crs.source_crs or crs, always_xy=True)
        if name != "Gaussian":  # GDAL spaces its rows evenly
            assert distance_m(lon, lat, *found.transform(x, y)).max() < 2
        np.testing.assert_array_equal(raster.read(1, masked=True).filled(np.nan), u)
    if name in GDAL_ONLY:
        return
    read = xr.load_dataset(path, **CFGRIB)
    rows = slice(None, None, 1 if grid.angular else -1)
    places = xr.broadcast(read.longitude, read.latitude)
    found = (one.transpose(*read.u10.dims).values.reshape(grid.shape)[rows] for one in places)
    assert distance_m(lon, lat, *found).max() < 2
    for theirs, ours in zip(("u10", "v10", "si10", "wdir10"), WIND, strict=True):
        values = read[theirs].values.reshape(grid.shape)[rows]
        np.testing.assert_array_equal(values, cube[ours][0, 0])
    own = gridmos.open_fields(path)
    np.testing.assert_array_equal(own["u@10m"][0, 0], u)
    assert distance_m(lon, lat, *_positions(own)).max() < 2


def _positions(fields):
    down, across = fields["u@10m"].dims[-2:]
    grid = Grid(fields.spatial_ref.crs_wkt, fields[across].values, fields[down].values)
    return grid.to_lon_lat(*np.meshgrid(grid.x, grid.y))


def test_percentiles_and_probabilities_have_their_own_templates(tmp_path, caplog):
    caplog.set_level("INFO", "gridmos")
    cube = made_up(runs=(0, 12), leads=(6, 9)).load()
    path = exported(tmp_path, cube)
    assert "Left out backup, support, u_sd" in caplog.text
    messages = grib_fields(path)
    keys = ("productDefinitionTemplateNumber", "parameterNumber", "level")
    assert [tuple(grib_keys(one, *keys)) for one in messages[:8]] == [
        *((0, number, 10) for number in (2, 3, 1, 0, 22)),
        (5, 22, 10),
        (6, 22, 10),
        (6, 1, 10),
    ]
    assert grib_keys(messages[2], "shortName", "uvRelativeToGrid") == ["10si", 0]
    assert [grib_keys(one, "percentileValue") for one in messages[6:8]] == [[10], [90]]
    limit = ("probabilityType", "scaledValueOfUpperLimit", "scaleFactorOfUpperLimit")
    assert grib_keys(messages[5], *limit) == [1, 17491, 3]
    assert grib_keys(messages[-1], "dataDate", "dataTime", "step") == [20240201, 0, 9]
    with rasterio.open(path) as raster:
        chance, high = raster.read([6, 8], masked=True).filled(np.nan)
    np.testing.assert_allclose(chance, 100 * cube.prob_gust_above_34kt[0, 0], atol=0.05)
    np.testing.assert_array_equal(high, cube.speed_p90[0, 0])
    read = xr.load_dataset(path, **CFGRIB)
    np.testing.assert_array_equal(read.si10, cube.speed)
    np.testing.assert_array_equal(read.valid_time, cube.valid_time)
    np.testing.assert_array_equal(gridmos.open_fields(path)["gust@10m"], cube.gust)


def test_members(tmp_path):
    cube = made_up(members=(0, 3)).load()
    path = exported(tmp_path, cube)
    read = xr.load_dataset(path, **CFGRIB)
    assert read.number.values.tolist() == [0, 3] and len(grib_fields(path)) == 10
    np.testing.assert_array_equal(read.u10, cube.u[0, :, 0])
    np.testing.assert_array_equal(gridmos.open_fields(path)["u@10m"], cube.u)
    with pytest.raises(gridmos.InputError, match="name no member"):
        exported(tmp_path, cube, variables=["speed_p90"])
    one = exported(tmp_path, cube, member=3)
    assert len(grib_fields(one)) == 8
    np.testing.assert_array_equal(xr.load_dataset(one, **CFGRIB).si10, cube.speed[0, 1, 0])


def test_gaps_calms_odd_leads_and_gusts_alone(tmp_path):
    cube = made_up(leads=(0.25, 6)).load()
    cube.status[0, 1], cube.direction[:], cube.speed[:] = GAP, np.nan, 0
    with pytest.warns(gridmos.GridmosWarning, match="no forecast valid at 2024-01-31 18:00"):
        path = exported(tmp_path, cube, variables=["speed", "direction"])
    read = xr.load_dataset(path, **CFGRIB)
    assert read.valid_time == np.datetime64("2024-01-31T12:15")
    assert (read.si10 == 0).all() and read.wdir10.isnull().all()
    with rasterio.open(path) as raster:
        assert not raster.read(1).any() and raster.read(2, masked=True).mask.all()
    assert len(grib_fields(exported(tmp_path, made_up(["gust", "gust_p10"])))) == 2


def test_pressure_is_in_pascals_and_valid_a_day_later(tmp_path):
    cube = made_up(["pressure_change", "pressure"])
    read = xr.load_dataset(exported(tmp_path, cube), **CFGRIB)
    assert read.step == np.timedelta64(30, "h")
    np.testing.assert_allclose(read.prmsl, 100 * cube.pressure[0, 0], atol=1)


@pytest.mark.parametrize(
    ("cube", "variables", "message"),
    [
        (made_up(), ["support"], "no such parameter"),
        (made_up(["speed", "speed_p2.5"]), ["speed_p2.5"], "whole numbers"),
        (made_up(WIND, around("+proj=sinu +R=6371229", 0, 40)), (), "GRIB2 cannot describe"),
        (made_up().isel(longitude=[0, 1, 5]), (), "unevenly spaced"),
        (made_up().isel(latitude=[0, 1, 5]), (), "not Gaussian"),
    ],
)
def test_what_grib_cannot_hold_is_refused(tmp_path, cube, variables, message):
    with pytest.raises(gridmos.InputError, match=message):
        exported(tmp_path, cube, variables=variables)
    assert not list(tmp_path.iterdir())


def test_a_product_states_its_origin_its_height_and_its_kind_of_member(tmp_path):
    cube = made_up(["speed"], members=(0, 4))
    cube.speed.attrs["height"] = 87.5
    gridmos.export_cube(cube, out=tmp_path / "a.grib2", centre=7, subcentre=14, process=201)
    with rasterio.open(tmp_path / "a.grib2") as raster:
        control, perturbed = raster.tags(1), raster.tags(2)
    assert re.match(r"CENTER=7\b.* SUBCENTER=14\b", control["GRIB_IDS"])
    assert control["GRIB_SHORT_NAME"].startswith("87.5")
    numbers = [one["GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES"].split() for one in (control, perturbed)]
    assert [(one[4], *one[-3:]) for one in numbers] == [("201", *"102"), ("201", *"342")]
    for name, options in (("b.grib2", {"process": 256}), ("b.nc", {"centre": 7})):
        with pytest.raises(gridmos.InputError, match="GRIB2"):
            gridmos.export_cube(cube, out=tmp_path / name, **options)
