"""NetCDF and Zarr from AI models and from converters: names, units, times and members."""

import base64
import json

import cftime
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import gridmos
from tests.builders import grib_with, projected
from tests.ingest.gribs import NAM_CRS, catalog, first_values, on_lambert
from tests.ingest.test_levels_and_times import DAY, PLACE, dataset, hours, maps, read

G = 9.80665


def bare(value, *dims):
    """A variable with no attributes at all."""
    return maps(value, *dims)[:2]


def runs_and_leads(given, **options):
    fields = gridmos.open_fields(given, **options)
    return pd.DatetimeIndex(fields.init_time).strftime("%d %H").tolist(), hours(fields)


@pytest.mark.filterwarnings("ignore:.*as its standard name says")
@pytest.mark.parametrize(
    ("name", "attrs", "u"),
    [
        ("wind_direction", {"standard_name": "wind_to_direction"}, 10),
        ("wdir", {"long_name": "Direction toward which the wind blows"}, 10),
        ("dd", {"standard_name": "wind_to_direction"}, 10),
        ("wind_direction", {"long_name": "Wind direction (from which blowing)"}, -10),
    ],
)
def test_a_direction_to_which_the_air_goes(name, attrs, u):
    variables = {"wind_speed": maps(10), name: maps(90, units="degree", **attrs)}
    assert read(variables, height=((), 10, {"units": "m"})) == {"u@10m": u, "v@10m": 0}


def test_a_standard_name_outranks_the_name_unless_it_is_only_less_exact():
    with pytest.warns(gridmos.GridmosWarning, match="standard name"):
        assert read({"si10": maps(9, standard_name="wind_speed_of_gust")}) == {"gust@10m": 9}
    assert read({"gust": maps(9, standard_name="wind_speed")}) == {"gust@10m": 9}
    with pytest.raises(gridmos.InputError, match="eastward_sea_water_velocity"):
        read({"u10": maps(1, standard_name="eastward_sea_water_velocity")})


@pytest.mark.parametrize(
    ("others", "attrs", "field"),
    [
        (["u150"], {}, "u@100"),
        (["u10m"], {}, "u@100"),
        (["u850"], {}, "u@100"),
        (["u10", "u850"], {}, "u@100m"),
        (["u10", "u200"], {}, "u@100m"),
        (["u80", "u150"], {}, "u@100m"),
        (["u150"], {"long_name": "100 metre U wind component"}, "u@100m"),
    ],
)
def test_the_names_beside_u100_say_what_it_is(others, attrs, field):
    assert read({"u100": maps(30, **attrs)} | dict.fromkeys(others, maps(1)))[field] == 30


@pytest.mark.parametrize(("units", "origin"), [("km", 400), ("km", 400_000), ("m", 400_000)])
def test_a_false_origin_has_the_units_of_its_axes(units, origin):
    mapping = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [46, 49]}
    mapping |= {"longitude_of_central_meridian": 13, "latitude_of_projection_origin": 47.5}
    mapping |= {"false_easting": origin, "false_northing": origin}
    axis = np.array([390, 400, 410]) * (1000 if units == "m" else 1)
    coords = {name: (name, axis, {"units": units}) for name in "xy"}
    t2m = ("y", "x"), np.full((3, 3), 280.0), {"units": "K"}
    fields = gridmos.open_fields(
        xr.Dataset({"t2m": t2m, "crs": ((), 0, mapping)}, coords), init=DAY
    )
    projection = pyproj.Proj(fields.spatial_ref.crs_wkt)
    np.testing.assert_allclose(projection(fields.x[1], fields.y[1], inverse=True), [13, 47.5])


def test_coordinates_may_be_packed_too(tmp_path):
    level, lead = ("level", [850.0], {"units": "hPa"}), ("step", [6.0, 12.0], {"units": "hours"})
    given = dataset({"u": maps([1, 2], "step")}, step=lead)
    given = given.expand_dims("level").assign_coords(level=level)
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": -999}
    given.to_netcdf(
        tmp_path / "a", encoding=dict.fromkeys(("lat", "lon", "level", "step"), packing)
    )
    xr.testing.assert_equal(gridmos.open_fields(tmp_path / "a"), gridmos.open_fields(given))


def northward_on_lambert(names, **attrs):
    """A wind of (0, 10), and the eastward part that it has if it lies along the grid."""
    given, lon, _ = projected(NAM_CRS, (-75, 40), 3e4, (5, 5), ascending=False)
    for name, value, label in zip(("u10", "v10"), (0.0, 10.0), names, strict=True):
        labels = {"units": "m/s", "standard_name": label} | attrs
        given[name] = ("y", "x"), np.full((5, 5), value), labels
    return given, 10 * np.sin(np.deg2rad((lon + 95) * np.sin(np.deg2rad(25))))


@pytest.mark.parametrize(
    ("names", "attrs"),
    [
        (("eastward_wind", "northward_wind"), {"code": 33, "table": 2}),
        (("eastward_wind", "northward_wind"), {"_earthkit": "{}"}),
        (("x_wind", "y_wind"), {"GRIB_PARAM": "GRIB2:d000c002n002"}),
    ],
)
def test_a_converter_s_label_is_no_evidence(names, attrs):
    with pytest.raises(gridmos.InputError, match='winds = "grid" or "earth"'):
        gridmos.open_fields(northward_on_lambert(names, **attrs)[0])


@pytest.mark.parametrize("along", [0, 1])
def test_the_flag_in_the_message_that_earthkit_keeps(along):
    message = grib_with(on_lambert("u", 850, np.minimum), uvRelativeToGrid=along)
    in_a_file = json.dumps({"message": {"__bytes_b64__": base64.b64encode(message).decode()}})
    for kept in (in_a_file, {"message": message}):
        given, turned = northward_on_lambert(("eastward_wind", "northward_wind"), _earthkit=kept)
        ours = gridmos.open_fields(given)["u@10m"][0, 0]
        np.testing.assert_allclose(ours, along * turned, atol=1e-3)


def test_wrf_s_winds_in_a_cf_file_are_turned_and_regridded_ones_are_asked_about(tmp_path):
    given, turned = northward_on_lambert(("", ""))
    with pytest.warns(gridmos.GridmosWarning, match="along the grid"):
        ours = gridmos.open_fields(given.rename(u10="U10", v10="V10").assign_attrs(MAP_PROJ=1))
    np.testing.assert_allclose(ours["u@10m"][0, 0], turned, atol=1e-3)
    regridded = dataset({"U10": maps(3)}).assign_attrs(MAP_PROJ=1)
    with pytest.raises(gridmos.InputError, match="regridded from WRF"):
        gridmos.open_fields(regridded)
    source = catalog(tmp_path, 'winds = "earth"')
    assert first_values(gridmos.open_fields(regridded, source=source)) == {"u@10m": 3}


@pytest.mark.parametrize("lead", ["prediction_timedelta", "lead_time", "step"])
@pytest.mark.parametrize("run", [slice(None), 0])
def test_selecting_one_lead_leaves_the_runs_as_they_were(lead, run):
    given = dataset({"u10": maps([1, 2], "time")}, time=pd.date_range(DAY, periods=2))
    one = given.expand_dims({lead: pd.to_timedelta([24], "h")}).isel({lead: 0, "time": run})
    runs, leads = runs_and_leads(one)
    assert (runs[0], leads) == ("01 00", [24])


def earth2studio(**variables):
    given = dataset({name: bare(value) for name, value in variables.items()})
    return given.expand_dims(["time"]).expand_dims(lead_time=pd.to_timedelta([6], "h"))


def test_earth2studio():
    given = earth2studio(
        u10m=1, u100m=2, u100=30, u50=20, z500=5500 * G, t2m=280, msl=101000, r850=60
    )
    assert first_values(gridmos.open_fields(given)) == {
        "u@10m": 1,
        "u@100m": 2,
        "u@100": 30,
        "u@50": 20,
        "height@500": 5500,
        "temperature@2m": 280,
        "pressure@msl": 1010,
        "humidity@850": 60,
    }


@pytest.mark.parametrize(
    ("variables", "asked"),
    [
        ({"z500": 5500, "z1000": 100}, "height@1000"),
        ({"r850": 0.6}, "humidity@850"),
        ({"msl": 1010}, "pressure@msl"),
        ({"t2m": 15}, "temperature@2m"),
        ({"u10m": 800}, "u@10m"),
    ],
)
def test_units_that_a_catalog_supplies_must_fit_the_values(variables, asked):
    with pytest.raises(gridmos.InputError, match=r"units.*source catalog"):
        gridmos.open_fields(earth2studio(v10m=1, **variables), predictors=[asked]).compute()


def test_aurora_s_batch_of_two_times():
    surface = ("batch", "history", "lat", "lon"), np.reshape([1, 2], (2, 1, 1, 1)) * np.ones((3, 3))
    aloft = ("batch", "history", "level", "lat", "lon"), np.full((2, 1, 1, 3, 3), 1500 * G)
    coords = {"time": pd.date_range("2020-01-01T12", periods=2), "rollout_step": 2, "level": [850]}
    given = dataset({"surf_10u": surface, "atmos_z": aloft, "static_z": bare(10 * G)}, **coords)
    assert runs_and_leads(given) == (["01 00", "02 00"], [12])
    fields = gridmos.open_fields(given)
    assert first_values(fields) == {"height@850": 1500, "u@10m": 1, "terrain": 10}
    assert fields["u@10m"][1].max() == 2


@pytest.mark.parametrize("labels", [{}, {"sample": [0, 1]}, {"sample": ["a", "b"]}])
def test_members_along_sample(labels):
    given = dataset({"10m_u_component_of_wind": bare([1, 2], "sample")}, **labels)
    assert gridmos.open_fields(given)["u@10m"].values[0, :, 0, 0, 0].tolist() == [1, 2]


@pytest.mark.parametrize("counts", [[20, 24, 28, 28, 24, 20], [24] * 6])
def test_anemoi_s_line_of_points(tmp_path, counts):
    lat = np.repeat([75, 45, 15, -15, -45, -75], counts).astype("f4")
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts]).astype("f4")
    u = lat / 10 + np.cos(np.deg2rad(lon))
    variables = {"latitude": ("values", lat), "longitude": ("values", lon)}
    variables["10u"] = ("time", "values"), [u, 2 * u]
    time = "time", [21600, 43200], {"units": "seconds since 2020-01-01 06:00:00"}
    xr.Dataset(variables, {"time": time}).to_netcdf(tmp_path / "a")
    for given in (tmp_path / "a", xr.load_dataset(tmp_path / "a")):
        assert runs_and_leads(given) == (["01 06"], [6, 12])
        ours = gridmos.open_fields(given)["u@10m"][0, 0]
        assert ours.shape == (6, max(counts))
        true = ours.latitude / 10 + np.cos(np.deg2rad(ours.longitude))
        np.testing.assert_allclose(ours, true, atol=0.015)


def test_a_catalog_names_axes_and_patterns(tmp_path):
    coords = {"n": [1, 2], "cycle": ((), 1, {"units": "days since 2020-01-01"})}
    given = xr.Dataset({"east_a": bare([1, 2], "n")}, PLACE | coords).expand_dims(draw=3)
    text = """[axes]
    n = { role = "lead", units = "3 hours" }
    cycle = { role = "run" }
    draw = { role = "member" }
    [variables]
    "east_*" = { field = "u@10m", units = "m/s" }"""
    assert runs_and_leads(given, source=catalog(tmp_path, text)) == (["02 00"], [3, 6])
    assert gridmos.open_fields(given, source=catalog(tmp_path, text)).sizes["member"] == 3


@pytest.mark.parametrize(
    "time",
    [
        ([6], {"units": "hours since 2020-01-01 00:00:00", "calendar": "JULIAN"}),
        ([6], {"units": "Hours Since 2020-01-01_00:00:00", "calendar": "GREGORIAN"}),
        ([6], {"units": "hrs after 2020-1-1 0:0:0"}),
        ([737426.25], {"units": "days since 1-1-1 00:00:0.0"}),
        ([cftime.DatetimeJulian(2020, 1, 1, 6)], {}),
        ([b"2020-01-01_06:00:00  "], {}),
        (["2020-01-01T07:00+01:00"], {}),
    ],
)
@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
def test_spellings_of_a_time(time):
    given = dataset({"u10": maps([1], "time")}, time=("time", *time))
    assert runs_and_leads(given) == (["01 06"], [0])


def test_a_calendar_with_other_days_is_refused():
    time = "time", [6], {"units": "hours since 2020-01-01", "calendar": "360_day"}
    with pytest.raises(gridmos.InputError, match="360_day"):
        read({"u10": maps([1], "time")}, time=time)
    ground = xr.decode_cf(dataset({"orog": maps([9], "time", units="m")}, time=time))
    assert "terrain" in gridmos.inspect(ground)["Fields"].field.tolist()  # which needs no date


@pytest.mark.parametrize(
    "attrs",
    [
        *(
            {"units": units}
            for units in ("m s^{-1}", "m·s⁻¹", "meter second-1", "metres per second")
        ),
        {"units": "", "long_name": "** 10 m above ground u-component of wind [m/s] "},
    ],
)
def test_spellings_of_a_unit(attrs):
    assert read({"ugrd10m": maps(3, **attrs)}) == {"u@10m": 3}


def test_runs_and_leads_that_stand_outside_the_time_axis():
    since = {"units": "hours since 2020-01-01"}
    plain = dataset({"u10": maps([1, 2], "time")}, time=("time", [13, 14], since))
    offset = "time", [1, 2], since | {"standard_name": "forecast_period"}
    run = "time", [12, 12], since | {"standard_name": "forecast_reference_time"}
    thredds = plain.assign_coords(time_offset=offset, time_run=run)
    ufs = plain.assign_coords(
        grid_xt=0, time=("time", [1, 2], {"units": "hours since 2020-1-1 12:00"})
    )
    for given in (
        thredds,
        xr.decode_cf(thredds),
        plain.assign_attrs(base_date=20200101, base_time=1200),
        plain.assign(base_date=("time", [20200101] * 2), base_time=("time", [1200] * 2)),
        ufs.assign_attrs(source="FV3GFS"),
        xr.decode_cf(ufs, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True)).assign_attrs(
            source="FV3GFS"
        ),
    ):
        assert runs_and_leads(given) == (["01 12"], [1, 2])


def test_ncl_s_attributes():
    said = {
        "initial_time": "05/02/2017 (00:00)",
        "forecast_time": 6,
        "forecast_time_units": "hours",
    }
    height = {"level": 10.0, "level_type": "Specified height level above ground (m)"}
    layer = {"units": "Pa", "long_name": "Level at specified pressure difference from ground"}
    variables = {
        "UGRD_P0_L103_GLL0": maps(3, **said, **height),
        "UGRD_P0_L100_GLL0": maps(8, **said, level=85000, level_type="Isobaric surface (Pa)"),
        "UGRD_P0_L108_GLL0": maps([5], "lv_SPDL2", **said),
    }
    given = xr.Dataset(variables, PLACE | {"lv_SPDL2": ("lv_SPDL2", [3000], layer)})
    assert first_values(gridmos.open_fields(given)) == {"u@10m": 3, "u@850": 8}
    assert runs_and_leads(given) == (["02 00"], [6])


def test_names_that_only_their_producer_explains():
    msm = {"u": maps(3), "psea": maps(101000, units="Pa", standard_name="air_pressure")}
    assert read(msm) == {"u@10m": 3, "pressure@msl": 1010}
    assert read({"gust10": maps(14, standard_name="gust10")}) == {"gust@10m": 14}
    assert read({"x_wind_gust_10m": maps(-3), "y_wind_gust_10m": maps(4)}) == {"gust@10m": 5}


def plane(lon, lat):
    return np.cos(np.deg2rad(lon)) + lat / 10


def staggered(lon, lat, shifts):
    """Each variable on its own axes, moved by (north, east) degrees."""
    given = xr.Dataset(coords={"time": DAY})
    for name, (north, east) in shifts.items():
        y = xr.Variable(f"y_{name}", lat + north, {"units": "degrees_north"})
        x = xr.Variable(f"x_{name}", lon + east, {"units": "degrees_east"})
        values = plane(x.values, y.values[:, None]) + (1000 if name == "msl" else 0)
        given = given.assign_coords({y.dims[0]: y, x.dims[0]: x})
        given[name] = (*y.dims, *x.dims), values, {"units": "hPa" if name == "msl" else "m/s"}
    return given


@pytest.mark.parametrize("lon", [np.arange(10.0), np.arange(360.0)])
@pytest.mark.parametrize(("u", "v"), [((0.5, 0.5), (0.5, 0.5)), ((0, 0.5), (-0.5, 0))])
def test_winds_half_a_cell_from_the_pressure(lon, u, v):
    given = staggered(lon, np.arange(40.0, 48), {"msl": (0, 0), "u10": u, "v10": v})
    fields = gridmos.open_fields(given).squeeze()
    assert fields.latitude.min() == 40 + u[0]
    true = plane(fields.longitude, fields.latitude).T
    inside = {"latitude": slice(1, -1), "longitude": slice(None) if lon.size > 10 else slice(1, -1)}
    for ours in (fields["u@10m"], fields["v@10m"], fields["pressure@msl"] - 1000):
        np.testing.assert_allclose(ours[inside], true[inside], atol=2e-4)
        assert not (abs(ours - true) > 2e-4).any()  # an edge is right, or missing


def test_a_third_of_a_cell_is_another_grid():
    given = staggered(np.arange(10.0), np.arange(40.0, 48), {"msl": (0, 0), "u10": (0.3, 0.3)})
    with pytest.raises(gridmos.InputError, match="different grids"):
        gridmos.open_fields(given)
