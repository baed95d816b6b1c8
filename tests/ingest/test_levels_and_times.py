"""NetCDF and Zarr as their producers write them: levels, times, statistics and fills."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from tests.ingest.gribs import catalog, first_values

PLACE = {"lat": [40.0, 41.0, 42.0], "lon": [0.0, 1.0, 2.0]}
DAY = np.datetime64("2020-01-01", "ns")
HEIGHT, PRESSURE = ((), 10.0, {"units": "m"}), ((), 850.0, {"units": "hPa"})


def maps(value, *dims, **attrs):
    """A variable with one value, or one for each index of its first dimension."""
    values = np.reshape(value, (-1, 1, 1) if dims else (1, 1)) * np.ones((3, 3), "f4")
    return (*dims, "lat", "lon"), values, {"units": "m s-1"} | attrs


def dataset(variables, **coords):
    return xr.Dataset(variables, {"time": DAY} | PLACE | coords)


def read(variables, **coords):
    return first_values(gridmos.open_fields(dataset(variables, **coords)))


def hours(fields):
    return (fields.lead_time / np.timedelta64(1, "h")).values.tolist()


@pytest.mark.parametrize("attrs", [{}, {"GRIB_typeOfLevel": "isobaricInhPa"}])
def test_scalar_levels_that_a_merge_spread_over_every_variable(attrs):
    variables = {"u10": maps(1), "u": maps(8, **attrs), "gh": maps(1500, units="m")}
    ours = read(variables, heightAboveGround=HEIGHT, isobaricInhPa=PRESSURE)
    assert ours == {"u@10m": 1, "u@850": 8, "height@850": 1500}


@pytest.mark.parametrize("beside", ["u10", "si10"])
def test_a_wind_whose_own_level_was_overridden_is_not_used(beside):
    given = dataset({beside: maps(1), "u": maps(8, GRIB_shortName="u")}, heightAboveGround=HEIGHT)
    assert list(first_values(gridmos.open_fields(given)).values()) == [1]
    assert "another variable's" in dict(gridmos.inspect(given)["Input"].to_numpy())["not used"]


@pytest.mark.parametrize(
    ("name", "attrs", "field"),
    [
        ("x_wind_10m", {"standard_name": "x_wind"}, "u@10m"),
        ("UGRD_10maboveground", {}, "u@10m"),
        ("UGRD_850mb", {}, "u@850"),
        (
            "UGRD_30M0mbaboveground",
            {"standard_name": "x_wind", "level": "30-0 mb above ground"},
            "u@bl",
        ),
        ("U_10M", {}, "u@10m"),
        ("VAR_10V", {}, "v@10m"),
        ("u100", {"GRIB_typeOfLevel": "surface"}, "u@100m"),
        ("u100", {"long_name": "Zonal wind at 100 hPa"}, "u@100"),
        ("100m_v_component_of_wind", {}, "v@100m"),
        ("geopotential_height_850hpa", {"units": "m"}, "height@850"),
        ("uwnd", {"long_name": "u-wind at 10 m"}, "u@10m"),
        ("U10", {"long_name": "10m wind speed"}, "speed@10m"),
    ],
)
def test_a_level_that_stands_only_in_words(name, attrs, field):
    assert read({name: maps(3, **attrs)}, p0=((), 1e5, {"units": "Pa"})) == {field: 3}


@pytest.mark.parametrize("units", ["1", "hPa"])
def test_hybrid_levels_are_not_pressure_levels(units):
    attrs = {"units": units, "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate"}
    coords = {"lev": ("lev", [850, 992], attrs), "ap": ("lev", [2000, 0], {"units": "Pa"})}
    given = dataset({"u": maps([9, 4], "lev"), "u10": maps(3)}, **coords)
    assert list(gridmos.open_fields(given)) == ["u@10m"]
    with pytest.raises(gridmos.InputError, match="model levels"):
        gridmos.open_fields(given, predictors=["u@850"])


def test_a_type_of_level_in_thredds_s_words():
    attrs = {"abbreviation": "UGRD", "Grib2_Level_Type": "Specified height level above ground"}
    level = "height_above_ground4"
    coords = {level: (level, [10, 80], {"units": "m"})}
    assert read({"zonal": maps([1, 2], level, **attrs)}, **coords) == {"u@10m": 1, "u@80m": 2}


@pytest.mark.parametrize(
    ("on_time", "on_file", "leads"),
    [
        (
            {"reference_time": 1577836800.0, "reference_date": "", "reference_time_type": 3},
            {},
            [6, 12],
        ),
        ({"reference_time": 1577836800.0, "reference_date": "", "reference_time_type": 2}, {}, [0]),
        ({}, {"forecast_reference_time": "2020-01-01T00:00:00Z"}, [6, 12]),
        ({}, {"model_initialization_time": "2020-01-01_00:00:00"}, [6, 12]),
        ({}, {"forecast_reference_time": "2021-01-01"}, [0]),
    ],
)
def test_a_run_s_start_in_an_attribute(on_time, on_file, leads):
    time = "time", [6, 12], {"units": "hours since 2020-01-01"} | on_time
    given = dataset({"u10": maps([1, 2], "time")}, time=time).assign_attrs(on_file)
    assert hours(gridmos.open_fields(given)) == leads


@pytest.mark.parametrize("dated", [True, False])
def test_a_time_axis_of_leads(tmp_path, dated):
    leads = pd.to_timedelta([6, 12], "h")
    coords = {"time": leads} | ({"datetime": ("time", DAY + leads)} if dated else {})
    dataset({"10m_u_component_of_wind": maps([1, 2], "time")}, **coords).drop_attrs().to_netcdf(
        tmp_path / "a"
    )
    ours = gridmos.open_fields(tmp_path / "a", init=None if dated else "2020-01-01")
    assert (ours.init_time.values, hours(ours)) == ([DAY], [6, 12])
    assert ours["u@10m"].values[0, :, 0, 0].tolist() == [1, 2]


def test_cdo_s_absolute_time():
    time = "time", [20200101.0, 20200229.25], {"units": "day as %Y%m%d.%f"}
    ours = gridmos.open_fields(dataset({"u10": maps([1, 2], "time")}, time=time))
    assert ours.init_time.values[1] == np.datetime64("2020-02-29T06")


@pytest.mark.parametrize(
    "packing", [{}, {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}]
)
def test_era5_s_two_versions_are_joined(tmp_path, packing):
    values = np.reshape([1, np.nan, np.nan, 2], (2, 2, 1, 1)) * np.ones((3, 3))
    variable = ("time", "expver", "lat", "lon"), values, {"units": "m s**-1"}
    given = dataset({"u10": variable}, time=pd.date_range(DAY, periods=2), expver=[1, 5])
    given.to_netcdf(tmp_path / "a", encoding={"u10": packing})
    np.testing.assert_allclose(gridmos.open_fields(tmp_path / "a")["u@10m"][:, 0, 1, 1], [1, 2])


@pytest.mark.parametrize(
    ("attrs", "why"),
    [
        ({"GRIB_dataType": "es"}, "spread"),
        ({"GRIB_stepType": "avgua"}, "mean over time"),
        ({"cell_methods": "realization: standard_deviation"}, "standard deviation"),
        ({"long_name": "Monthly Mean of U-Wind"}, "monthly"),
        ({"cell_methods": "area: time: mean"}, "mean over 31 days"),
    ],
)
def test_statistics_are_not_the_weather_unless_a_catalog_vouches(tmp_path, attrs, why):
    given = dataset(
        {"u10": maps([1, 2], "time", **attrs)}, time=pd.date_range(DAY, periods=2, freq="MS")
    )
    with pytest.raises(gridmos.InputError, match=f"{why}.*source catalog"):
        gridmos.open_fields(given)
    source = catalog(tmp_path, '[variables]\nu10 = "u@10m"')
    assert first_values(gridmos.open_fields(given, source=source)) == {"u@10m": 1}


def test_an_ensemble_s_mean_is_not_its_control():
    mean = dataset({"u10": maps(5, GRIB_dataType="em")}, number=0)
    with pytest.warns(gridmos.GridmosWarning, match="ensemble mean"):
        ours = gridmos.open_fields([mean, dataset({"u10": maps([1, 2], "number")}, number=[1, 2])])
    assert ours.member.values.tolist() == [1, 2]


def test_a_gust_is_valid_at_the_end_of_its_bounds():
    time = "time", [0.5], {"units": "hours since 2020-01-01", "bounds": "ends"}
    gust = maps([9], "time", cell_methods="time: maximum")
    ours = gridmos.open_fields(
        dataset({"gust": gust, "ends": (("time", "two"), [[0, 1]])}, time=time)
    )
    assert ours.valid_time.values.ravel() == [np.datetime64("2020-01-01T01")]


@pytest.mark.parametrize(
    ("name", "units", "fill"),
    [("u10", "m/s", -99), ("u10", "kt", -99), ("v10", "m/s", 99.9), ("u850", "m/s", -99.9)],
)
def test_an_undeclared_fill_in_a_wind_is_caught(tmp_path, name, units, fill):
    given = dataset({name: maps(5, units=units)})
    given[name][1, 1] = fill
    with pytest.raises(gridmos.InputError, match=f"fill_value = {fill}"):
        gridmos.open_fields(given).compute()
    source = catalog(tmp_path, f"[variables]\n{name} = {{ fill_value = {fill} }}")
    assert np.isnan(gridmos.open_fields(given, source=source).to_array()).sum() == 1


def test_a_true_wind_of_99_is_kept():
    given = dataset({"u10": maps(-95, units="kt")})
    given.u10[1, 1] = -99
    assert gridmos.open_fields(given)["u@10m"].min().values == pytest.approx(-50.93)


def test_a_scalar_that_shares_a_dimension_s_name(tmp_path):
    dataset({"u10": maps([3], "surface")}).to_netcdf(tmp_path / "a")
    with netCDF4.Dataset(tmp_path / "a", "a") as file:
        file.createVariable("surface", "i4", ())
    assert first_values(gridmos.open_fields(tmp_path / "a")) == {"u@10m": 3}


@pytest.mark.parametrize("form", ["zarr", "netcdf"])
def test_nested_groups_with_the_level_in_their_path(tmp_path, form):
    groups = {}
    for level, value in (("10m_above_ground", 4), ("850mb", 9)):
        groups[f"{level}/UGRD"] = dataset({})
        groups[f"{level}/UGRD/{level}"] = xr.Dataset({"UGRD": maps(value)})
    tree = xr.DataTree.from_dict(groups)
    tree.to_zarr(tmp_path / "a", zarr_format=2) if form == "zarr" else tree.to_netcdf(
        tmp_path / "a"
    )
    assert first_values(gridmos.open_fields(tmp_path / "a")) == {"u@10m": 4, "u@850": 9}
