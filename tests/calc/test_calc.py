"""gridmos.calc against MetPy, SciPy, closed forms and the pipeline."""

import dask
import metpy.calc
import numpy as np
import pyproj
import pytest
import xarray as xr
from metpy.units import units
from numpy.testing import assert_allclose

import gridmos
from gridmos import calc
from tests.builders import OMEGA, G, R, grib_with, network, projected, weather

LAMBERT = f"+proj=lcc +lat_0=38.5 +lat_1=38.5 +lon_0=-97.5 +R={R}"
INNER = np.s_[..., 1:-1, 1:-1]


def waves(lon, lat):
    return 1500 + 60 * np.sin(np.deg2rad(3 * lon)) * np.cos(np.deg2rad(4 * lat)) - 5 * (lat - 40)


def on_lambert(function, **attrs):
    """Far enough east of the centre for the grid to be turned by 12 degrees."""
    dataset, lon, lat = projected(LAMBERT, (-78, 42), 40e3, (14, 17))
    points = {"latitude": (("y", "x"), lat), "longitude": (("y", "x"), lon)}
    array = xr.DataArray(function(lon, lat), dataset.coords, ("y", "x"), "field", attrs)
    return array.assign_coords(points)


def turning(array):
    return np.sin(np.deg2rad(38.5)) * np.deg2rad(array.longitude.values + 97.5)


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.fixture(scope="module")
def model():
    return weather(days=5)


def test_it_is_there_after_a_plain_import(monkeypatch):
    monkeypatch.delattr(gridmos, "calc")
    assert gridmos.calc.smooth is calc.smooth


def test_geostrophic_wind_and_vorticity_agree_with_metpy_on_a_sphere(model):
    sphere = pyproj.CRS(f"+proj=longlat +R={R}").to_cf()
    maps = model.isel(init_time=0, lead_time=0, drop=True).astype(float).metpy.assign_crs(sphere)
    expected = metpy.calc.geostrophic_wind(maps["height@850"])
    for ours, theirs in zip(calc.geostrophic_wind(maps["height@850"]), expected, strict=True):
        assert_allclose(ours, theirs.data.m_as("m/s"), atol=2e-3)
    u, v = (maps[f"{part}@10m"].assign_attrs(units="m/s") for part in "uv")
    expected = metpy.calc.vorticity(u, v).data.m_as("1/s")
    assert_allclose(calc.vorticity(u, v)[INNER], expected[INNER], atol=2e-8)
    knots = [part.metpy.convert_units("knot") for part in (u, v)]
    assert_allclose(calc.vorticity(*knots), calc.vorticity(u, v), atol=1e-9)
    expected = metpy.calc.wind_direction(u.values * units("m/s"), v.values * units("m/s"))
    assert_allclose(calc.wind_direction(u, v), expected.m, atol=1e-3)


def test_on_a_projection_it_is_metpys_wind_turned_to_true_north():
    height = on_lambert(waves, units="m")
    mapped = height.drop_vars("crs").metpy.assign_crs(pyproj.CRS(LAMBERT).to_cf())
    along_x, along_y = (part.data.m_as("m/s") for part in metpy.calc.geostrophic_wind(mapped))
    expected = (along_x + 1j * along_y) * np.exp(-1j * turning(height))
    bare = height.drop_vars(["crs", "latitude", "longitude"])
    for given, crs in (
        (height, None),
        (mapped.drop_vars(["latitude", "longitude"]), None),
        (height.drop_vars(["crs", "x", "y"]), None),
        (bare, LAMBERT),
    ):
        u, v = calc.geostrophic_wind(given, crs=crs)
        assert_allclose(u + 1j * v, expected, atol=0.01)
    with pytest.raises(gridmos.InputError, match=r"no map projection.*crs="):
        calc.geostrophic_wind(bare)


def test_every_function_agrees_with_the_pipeline(model):
    stations = network(8)
    u, v, height = (model[name] for name in ("u@10m", "v@10m", "height@850"))
    fields = {
        "geostrophic_u@850": calc.geostrophic_wind(height)[0],
        "geostrophic_v@850:smooth300km": calc.geostrophic_wind(height, smooth_km=300)[1],
        "vorticity@10m:smooth300km": 1e5 * calc.vorticity(u, v, smooth_km=300),
        "u@10m:smooth250km": calc.smooth(u, 250),
    }
    table = gridmos.extract(model, stations=stations, predictors=list(fields))
    for name, field in fields.items():
        assert_allclose(calc.at_stations(field, stations).values.ravel(), table[name], atol=1e-4)
    box = {"grid": (-100, 35, -95, 38), "resolution": 0.3}
    cube = gridmos.forecast(model, equations="raw", **box)
    assert_allclose(calc.regrid(u, **box), cube.u, atol=0.01)


@pytest.mark.parametrize("dropped", [[], ["latitude", "longitude"]])
def test_nothing_is_computed_and_the_chunks_are_kept(dropped):
    times = {"time": np.arange(5)}
    height = on_lambert(waves, units="m").drop_vars(["time", *dropped]).expand_dims(times)
    u = (height / 200).assign_attrs(units="m s-1", standard_name="x_wind")

    def everything(height, u, v=u):
        return [
            *calc.geostrophic_wind(height, smooth_km=100),
            *calc.earth_relative(u, u),
            calc.vorticity(u, v),
            calc.wind_direction(u, u),
            calc.smooth(height, 100),
            calc.regrid(height, (-79, 41, -77, 43), resolution=0.5),
            calc.at_stations(height, network(1).assign(lat=42, lon=-78)),
        ]

    chunks = {"time": (2, 3), "y": 8}  # any latitudes and longitudes become lazy too
    with dask.config.set(scheduler=refuse):
        lazy = everything(height.chunk(chunks), u.chunk(chunks))
    for one, eager in zip(lazy, everything(height, u), strict=True):
        assert one.chunksizes["time"] == (2, 3)
        xr.testing.assert_identical(one.compute(), eager)
        assert np.isfinite(eager).all()
    assert lazy[0].chunksizes["y"] == (8, 6)


@pytest.mark.parametrize("lon", [np.arange(0, 360, 3.0), np.arange(180, -181, -3.0)])
def test_any_order_of_a_global_grid_and_geopotential(lon):
    lat = np.arange(-90, 91, 3.0)
    values = G * (5500 + 100 * np.sin(np.deg2rad(lon))[:, None] * np.cos(np.deg2rad(lat)))
    z = xr.DataArray(values, {"longitude": lon, "latitude": lat}, attrs={"units": "m**2 s**-2"})
    _, v = calc.geostrophic_wind(z)
    assert (v.dims, v.standard_name, v.units) == (z.dims, "geostrophic_northward_wind", "m s-1")
    f = 2 * OMEGA * np.sin(np.deg2rad(-45))
    assert_allclose(v.sel(latitude=-45), G / f * 100 * np.cos(np.deg2rad(lon)) / R, atol=2e-3)
    assert v.sel(latitude=[-90, 0, 9]).isnull().all()
    assert_allclose(calc.regrid(z, z).transpose(*z.dims), z, rtol=1e-6)


def test_sea_level_pressure_and_packed_values(model):
    height = model["height@850"]
    pressure = (1e5 + (height - 1500) * 1.225 * G).assign_attrs(units="Pa")
    assert_allclose(calc.geostrophic_wind(pressure)[0], calc.geostrophic_wind(height)[0], atol=0.01)
    packed = (height * 10).round().astype("int16").assign_attrs(scale_factor=0.1, _FillValue=-1)
    packed[0, 0, 0, 0] = -1
    unpacked = calc.smooth(packed, 0)
    assert unpacked.isnull().sum() == 1
    assert abs(unpacked - height).max() < 0.051
    assert "scale_factor" not in unpacked.attrs


def test_winds_are_turned_once():
    u = on_lambert(lambda lon, lat: 10 + 0 * lon, units="m s-1", standard_name="x_wind")
    east, north = calc.earth_relative(u, 0 * u)
    assert_allclose(east + 1j * north, 10 * np.exp(-1j * turning(u)), atol=1e-3)
    xr.testing.assert_identical(calc.earth_relative(east, north)[1], north)
    assert_allclose(calc.wind_direction(u, 0 * u), 270 + np.rad2deg(turning(u)), atol=1e-2)
    assert_allclose(calc.vorticity(east, north), calc.vorticity(u, 0 * u), atol=1e-9)
    mislabelled = u.assign_attrs(standard_name="eastward_wind")
    with pytest.warns(gridmos.GridmosWarning, match="not turned"):
        assert (calc.earth_relative(mislabelled, 0 * u)[0] == 10).all()
    assert_allclose(calc.earth_relative(mislabelled, 0 * u, winds="grid")[1], north)
    with pytest.warns(gridmos.GridmosWarning, match="Call earth_relative first"):
        calc.regrid(u, (-79, 41, -77, 43), resolution=1)
    with pytest.raises(gridmos.InputError, match="whole maps first"):
        calc.wind_direction(u[0, 0], u[0, 0])
    with pytest.raises(gridmos.InputError, match="does not say whether"):
        calc.vorticity(*[u.drop_attrs(deep=False).assign_attrs(units="m/s")] * 2)


def test_what_cfgrib_and_herbie_return(tmp_path):
    keys = {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6, "Nx": 9, "Ny": 7}
    keys |= {"latitudeOfFirstGridPointInDegrees": 40, "longitudeOfFirstGridPointInDegrees": 280}
    keys |= dict.fromkeys(("LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"), 38.5)
    keys |= {"LoVInDegrees": 262.5, "DxInMetres": 3e4, "DyInMetres": 3e4, "jScansPositively": 1}
    keys |= {"resolutionAndComponentFlags": 8, "level": 850}
    values = {"u": np.full(63, 10), "v": np.arange(63) / 10, "gh": 1500 + np.arange(63)}
    messages = (grib_with("regular_ll_pl_grib2", v, **keys, shortName=k) for k, v in values.items())
    (path := tmp_path / "a.grib2").write_bytes(b"".join(messages))
    stations = network(1).assign(lat=40.7, lon=-78.5)
    names = ["u@850", "vorticity@850", "geostrophic_v@850"]
    expected = gridmos.extract(path, stations=stations, predictors=names)[names].iloc[0]
    opened = xr.open_dataset(path, engine="cfgrib", chunks={}, indexpath="", decode_timedelta=True)
    # Herbie adds the projection as a scalar coordinate
    herbie = opened.assign_coords(gribfile_projection=((), None, pyproj.CRS(LAMBERT).to_cf()))
    for name in values:
        herbie[name] = herbie[name].assign_attrs(grid_mapping="gribfile_projection")
    for ds in (opened, herbie):
        with dask.config.set(scheduler=refuse):
            east, balanced = calc.earth_relative(ds.u, ds.v)[0], calc.geostrophic_wind(ds.gh)[1]
            fields = east, 1e5 * calc.vorticity(ds.u, ds.v), balanced
        found = [calc.at_stations(field, stations).values.item() for field in fields]
        assert_allclose(found, expected, atol=2e-3)
        assert (east.GRIB_uvRelativeToGrid, balanced.isobaricInhPa.item()) == (0, 850)
        assert not {"GRIB_shortName", "GRIB_units", "GRIB_paramId"} & set(balanced.attrs)


def test_interpolation_agrees_with_scipy_and_leaves_outsiders_missing(model):
    u, stations = model["u@10m"], network(5)
    stations.loc[0, "lat"] = 29.9
    with pytest.warns(gridmos.GridmosWarning, match="S000 lie outside"):
        ours = calc.at_stations(u, stations)
    assert_allclose(ours, u.interp(lat=ours.lat, lon=ours.lon), atol=1e-5)
    assert ours.sel(station="S000").isnull().all()
    target = on_lambert(waves)
    moved = calc.regrid(u, target)
    assert_allclose(moved, u.interp(lat=target.latitude, lon=target.longitude), atol=1e-3)
    assert (moved.dims[2:], moved.grid_mapping, moved.units) == (("y", "x"), "crs", "m s-1")
    assert (moved.y == target.y).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: calc.smooth(m, 100), "must be a DataArray, not a Dataset"),
        (lambda m: calc.smooth(m["u@10m"], -1), "km=-1 is not a length"),
        (lambda m: calc.smooth(m["u@10m"].isel(lat=0), 100), "has no map"),
        (lambda m: calc.geostrophic_wind(m["height@850"].drop_attrs()), "states no units"),
        (lambda m: calc.vorticity(m["u@10m"], m["v@10m"][1:]), "not at the same points"),
        (lambda m: calc.smooth(calc.wind_direction(m["u@10m"], m["v@10m"]), 9), "cannot be aver"),
        (lambda m: calc.regrid(m["u@10m"], (0, 0, 9, 9)), "do not meet"),
    ],
)
def test_bad_input(model, call, message):
    with pytest.raises(gridmos.InputError, match=message):
        call(model)
