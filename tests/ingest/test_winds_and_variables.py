"""Gusts, speed and direction, variables of the user's own, and objects as input."""

import numpy as np
import pytest
import xarray as xr

import gridmos
from gridmos.geometry.grid import Window
from gridmos.ingest.inputs import open_archive
from gridmos.ingest.records import read_maps
from gridmos.ingest.selection import Selection
from tests.builders import grib_with, weather
from tests.ingest.gribs import CELLS, fields_of

TEN_METRES = {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
TEN_METRES |= {"scaledValueOfFirstFixedSurface": 10}


def wind_message(number, value, **keys):
    keys |= {"discipline": 0, "parameterCategory": 2, "parameterNumber": number}
    return grib_with("regular_ll_sfc_grib2", np.full(CELLS, value), **keys)


def maximum(value, start, hours, number=22):
    keys = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 2}
    keys |= {"forecastTime": start, "indicatorOfUnitForTimeRange": 1, "lengthOfTimeRange": hours}
    return wind_message(number, value, **keys, **TEN_METRES)


def maps(archive, name):
    refs = [archive.refs[name][case] for case in archive.cases]
    return read_maps(refs, Window.whole(archive.grid))


def test_a_gust_at_the_surface_is_the_gust_at_10_m(tmp_path):
    fields = fields_of(tmp_path, wind_message(22, 12, centre=7, typeOfFirstFixedSurface=1))
    assert (fields["gust@10m"] == 12).all()


def test_a_maximum_is_valid_at_the_end_of_its_period_and_the_shortest_is_taken(tmp_path):
    fields = fields_of(tmp_path, maximum(0, 0, 0), maximum(20, 0, 6), maximum(15, 5, 1))
    assert (fields.lead_time / np.timedelta64(1, "h")).values.tolist() == [0, 6]
    np.testing.assert_array_equal(fields["gust@10m"][0, :, 0, 0], [np.nan, 15])


def test_analyses_take_the_gust_of_the_forecast_for_their_time(tmp_path):
    sample, values = "regular_ll_sfc_grib1", np.ones(CELLS)
    period = {"timeRangeIndicator": 2, "P1": 5, "P2": 6}
    fields = fields_of(
        tmp_path,
        grib_with(sample, values, shortName="10u", dataTime=1200),
        grib_with(sample, 9 * values, indicatorOfParameter=49, dataTime=600, **period),
    )
    assert fields["gust@10m"].shape[:2] == (1, 1)
    assert (fields["gust@10m"] == 9).all()


def test_a_netcdf_gust_that_is_a_maximum():
    dataset = weather()
    attrs = {"standard_name": "wind_speed_of_gust", "units": "kt", "cell_methods": "time: maximum"}
    dataset["peak"] = xr.full_like(dataset["u@10m"], 36).assign_attrs(attrs)
    np.testing.assert_allclose(
        gridmos.open_fields(dataset)["gust@10m"][0, :, 0, 0], [np.nan, 18.52]
    )


def test_speed_and_direction_give_components_and_speed_alone_stays(tmp_path):
    speed, direction = wind_message(1, 10, **TEN_METRES), wind_message(0, 300, **TEN_METRES)
    fields = fields_of(tmp_path, speed, direction)
    assert list(fields) == ["u@10m", "v@10m"]
    np.testing.assert_allclose(fields.to_array()[:, 0, 0, 0, 0], [75**0.5, -5], rtol=1e-6)
    assert list(fields_of(tmp_path, speed)) == ["speed@10m"]


@pytest.mark.parametrize("form", ["memory", "netcdf", "zarr"])
def test_variables_of_ones_own_are_indexed_as_they_are(tmp_path, form):
    given = dataset = weather().drop_vars("height@850")
    dataset["Mine"] = (dataset["u@10m"] * 1e4).assign_attrs(units="furlong")
    dataset["rough"] = dataset["u@10m"][0, 0].drop_vars(["init_time", "lead_time"]).drop_attrs()
    dataset["index"] = "init_time", [1, 2, 3]
    if form != "memory":
        given = tmp_path / "a"
        dataset.to_netcdf(given) if form == "netcdf" else dataset.to_zarr(given, zarr_format=2)
    assert set(open_archive(given, Selection()).other_variables) == {"Mine", "rough"}
    archive = open_archive(given, Selection(variables=("Mine", "rough", "index")))
    assert archive.own_units == {"Mine": "furlong", "rough": "", "index": ""}
    np.testing.assert_array_equal(maps(archive, "Mine")[3, ::-1], dataset.Mine[1, 1])
    np.testing.assert_array_equal(archive.read_static("rough")[::-1], dataset.rough)
    assert maps(archive, "index")[:, 4, 5].tolist() == [1, 1, 2, 2, 3, 3]


def test_open_fields_gives_a_variable_of_ones_own_with_its_units():
    dataset = weather().assign(Mine=weather()["u@10m"].assign_attrs(units="furlong"))
    ours = gridmos.open_fields(dataset, predictors=["Mine"])["Mine"]
    np.testing.assert_array_equal(ours[..., ::-1, :], dataset.Mine)
    assert ours.units == "furlong"


def test_a_grib_variable_by_its_short_name(tmp_path):
    cape = grib_with("regular_ll_sfc_grib1", np.full(CELLS, 900), shortName="cape")
    (tmp_path / "a").write_bytes(cape)
    archive = open_archive(tmp_path / "a", Selection(variables=("cape",)))
    assert archive.own_units == {"cape": "J kg**-1"}
    assert (maps(archive, "cape") == 900).all()


def test_arrays_datasets_and_paths_mix_and_chunks_are_followed(tmp_path):
    dataset = weather(6)
    dataset[["height@850"]].to_netcdf(tmp_path / "z.nc")
    lazy = dataset.chunk(init_time=4)
    fields = gridmos.open_fields([lazy["u@10m"], lazy[["v@10m"]], tmp_path / "z.nc"])
    assert fields["u@10m"].chunks[:2] == ((4, 2), (2,))
    xr.testing.assert_equal(fields, gridmos.open_fields(dataset))
    with pytest.raises(gridmos.InputError, match="ndarray cannot be"):
        gridmos.open_fields([np.zeros((2, 2))])


def test_a_gust_from_its_components_unless_it_is_given_itself(tmp_path):
    east, north = maximum(-3, 0, 1, number=23), maximum(4, 0, 1, number=24)
    assert (fields_of(tmp_path, east, north)["gust@10m"] == 5).all()
    assert (fields_of(tmp_path, east, north, maximum(6, 0, 1))["gust@10m"] == 6).all()
    with pytest.raises(gridmos.InputError, match="two components"):
        fields_of(tmp_path, east)
