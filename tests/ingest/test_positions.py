"""Where cells lie and which way winds point, when a file says it in part, wrongly or not at all."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import gridmos
from tests.builders import R, projected, station_list
from tests.geometry.test_rotated_and_equal_area import rotated
from tests.ingest.gribs import NAM_CRS, catalog

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
ALPS = "+proj=lcc +lat_1=46 +lat_2=49 +lat_0=47.5 +lon_0=13 +ellps=WGS84"
HRRR = f"+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R={R}"
UNSTATED = {
    "lambert": (f"+proj=lcc +lat_1=30 +lat_2=60 +lat_0=40 +lon_0=-100 +R={R}", (-75, 45)),
    "south": (f"+proj=lcc +lat_1=-35 +lat_2=-35 +lat_0=-35 +lon_0=150 +R={R}", (179, -40)),
    "polar": (f"+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 +R={R}", (20, 62)),
    "over the pole": (f"+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=10 +R={R}", (100, -89)),
    "mercator": (f"+proj=merc +lat_ts=20 +lon_0=-80 +R={R}", (-70, 45)),
    "ellipsoid": (ALPS, (5, 45)),
}


def placed(crs, centre, spacing=2e4, shape=(30, 40), **wind):
    """A temperature that counts the cells, a wind of 10 along +y, and 2-D coordinates."""
    dataset, lon, lat = projected(crs, centre, spacing, shape)
    dims = "y", "x"
    dataset.coords.update(
        {"longitude": (dims, lon.astype("f4")), "latitude": (dims, lat.astype("f4"))}
    )
    dataset["t2m"] = dims, 200.0 + np.add(*np.indices(shape)), {"units": "K"}
    for name, value, label in (("u10", 0, "eastward_wind"), ("v10", 10, "northward_wind")):
        attrs = {"units": "m/s", "standard_name": label, **wind}
        dataset[name] = dims, value + 0 * lon, attrs
    return dataset


def at_cell(dataset, predictors, place=None, **options):
    """At row 5 and column 7, by the dataset's own coordinates."""
    lon, lat = place or (dataset[name].values[5, 7] for name in ("longitude", "latitude"))
    table = gridmos.extract(
        dataset, stations=station_list([lon], [lat]), predictors=predictors, **options
    )
    return table[predictors].to_numpy()[0]


def turned(crs, dataset):
    lon, lat = (dataset[name].values[5, 7] for name in ("longitude", "latitude"))
    angle = np.deg2rad(pyproj.Proj(crs).get_factors(lon, lat).meridian_convergence)
    return pytest.approx([10 * np.sin(angle), 10 * np.cos(angle)], abs=0.01)


def test_x_and_y_that_count_from_the_corner_are_mended():
    dataset = placed(HRRR, (-80, 40))
    dataset = dataset.assign_coords(
        {a: dataset[a].copy(data=dataset[a] - dataset[a][0]) for a in "xy"}
    )
    with pytest.warns(gridmos.GridmosWarning, match="longitudes are followed"):
        assert at_cell(dataset, ["temperature@2m"]) == pytest.approx(212, abs=0.01)


def test_an_unstated_earth_is_found():
    dataset = placed(ALPS, (11, 47), 1e3, (90, 90))
    kept = ("grid_mapping_name", "standard_parallel", "latitude_of", "longitude_of_central")
    dataset.crs.attrs = {k: v for k, v in dataset.crs.attrs.items() if k.startswith(kept)}
    assert at_cell(dataset, ["temperature@2m"]) == pytest.approx(212, abs=0.01)


def test_a_projection_that_the_coordinates_contradict_is_refused_and_a_catalog_mends_it(tmp_path):
    dataset = placed(HRRR, (-80, 40))
    dataset.crs.attrs = pyproj.CRS(NAM_CRS).to_cf()
    with pytest.raises(gridmos.InputError, match="km from its own latitudes"):
        gridmos.open_fields(dataset)
    source = catalog(tmp_path, f'crs = "{HRRR}"')
    assert at_cell(dataset, ["temperature@2m"], source=source) == pytest.approx(212, abs=0.01)


@pytest.mark.parametrize("change", [lambda a: a.round(2), lambda a: 0 * a, lambda a: np.nan * a])
def test_rounded_or_dummy_coordinates_leave_the_projection_alone(change):
    dataset = placed(HRRR, (-80, 40), 1e3)
    place = dataset.longitude.values[5, 7], dataset.latitude.values[5, 7]
    dataset = dataset.assign_coords(
        longitude=change(dataset.longitude), latitude=change(dataset.latitude)
    )
    assert at_cell(dataset, ["temperature@2m"], place) == pytest.approx(212, abs=0.01)


@pytest.mark.parametrize("name", UNSTATED)
def test_an_unstated_projection_is_found_with_its_north(name):
    crs, centre = UNSTATED[name]
    dataset = placed(crs, centre, GRIB_uvRelativeToGrid=1).drop_vars(["crs", "x", "y"])
    temperature, *wind = at_cell(dataset, ["temperature@2m", "u@10m", "v@10m"])
    assert temperature == pytest.approx(212, abs=0.02)
    assert wind == turned(crs, dataset)


def test_an_unstated_pole_is_found():
    _, lon, lat = rotated()
    dims = "j", "i"
    coords = {
        "longitude": (dims, lon),
        "latitude": (dims, lat),
        "time": np.datetime64("2020-01-01"),
    }
    dataset = xr.Dataset(
        {"t2m": (dims, 200.0 + np.add(*np.indices(lon.shape)), {"units": "K"})}, coords
    )
    assert at_cell(dataset, ["temperature@2m"]) == pytest.approx(212, abs=0.01)


@pytest.mark.parametrize("alternating", [False, True])
def test_a_grid_that_cfgrib_gives_as_one_line_of_points(alternating):
    dataset = placed(*UNSTATED["mercator"])
    values = dataset.t2m.values.copy()
    values[1::2] = values[1::2, :: -1 if alternating else 1]
    coords = {name: ("values", dataset[name].values.ravel()) for name in ("longitude", "latitude")}
    attrs = {"units": "K", "GRIB_gridType": "mercator"}
    flat = xr.Dataset(
        {"t2m": ("values", values.ravel(), attrs)}, coords | {"time": dataset.time.values}
    )
    place = dataset.longitude.values[5, 7], dataset.latitude.values[5, 7]
    assert at_cell(flat, ["temperature@2m"], place) == pytest.approx(212, abs=0.02)


@pytest.mark.parametrize(
    ("crs", "on_wind", "on_file"),
    [
        (HRRR, {}, {"dataset_id": "noaa-hrrr-analysis"}),
        (NAM_CRS, {"GRIB_gridType": "lambert"}, {"GRIB_centre": "kwbc"}),
        (NAM_CRS, {"standard_name": ""}, {"History": "created by wgrib2"}),
    ],
)
def test_what_is_known_of_a_producer_turns_its_winds(tmp_path, crs, on_wind, on_file):
    dataset = placed(crs, (-70, 42), **on_wind).assign_attrs(on_file)
    assert at_cell(dataset, ["u@10m", "v@10m"]) == turned(crs, dataset)
    assert "grid" in dict(gridmos.inspect(dataset)["Input"].to_numpy())["recognised"]
    source = catalog(tmp_path, 'winds = "earth"')
    assert at_cell(dataset, ["u@10m", "v@10m"], source=source) == pytest.approx([0, 10])


def test_a_converter_s_eastward_label_is_not_believed_of_an_unknown_producer():
    dataset = placed(*UNSTATED["lambert"], GRIB_gridType="lambert").assign_attrs(GRIB_centre="kwbc")
    with pytest.raises(gridmos.InputError, match='winds = "grid" or "earth"'):
        gridmos.open_fields(dataset)


def wrf():
    crs = "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=30 +lon_0=-100 +R=6370000"
    _, lon, lat = projected(crs, (-80, 40), 2e4, (10, 12))
    dims, ones = ("Time", "south_north", "west_east"), np.ones((1, *lon.shape), "f4")
    values = {"XLONG": lon, "XLAT": lat, "U10": 0, "V10": 10, "WSPD10MAX": 17, "PBLH": 800}
    dataset = xr.Dataset(
        {name: (dims, (value * ones).astype("f4")) for name, value in values.items()}
    )
    dataset["Times"] = "Time", np.array([b"2020-01-01_06:00:00"])
    dataset["XTIME"] = "Time", [360.0], {"units": "minutes since 2020-01-01 00:00:00"}
    dataset.attrs = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -100.0}
    return crs, dataset.assign_attrs(START_DATE="2020-01-01_00:00:00")


WRF_CUTS = {
    "whole": lambda d: d,
    "one time": lambda d: d.isel(Time=0),
    "no Times": lambda d: d.drop_vars("Times"),
    "flat XLAT": lambda d: d.assign(XLAT=d.XLAT[0], XLONG=d.XLONG[0]),
    "no start": lambda d: d.drop_attrs(deep=False).assign_attrs(
        {k: v for k, v in d.attrs.items() if k != "START_DATE"}
    ),
    "decoded": lambda d: xr.decode_cf(d.drop_vars("Times")),
}


@pytest.mark.parametrize("cut", WRF_CUTS)
def test_wrf_after_other_tools_have_cut_it(tmp_path, cut):
    crs, dataset = wrf()
    WRF_CUTS[cut](dataset).to_netcdf(tmp_path / "a")
    cell = dataset.isel(Time=0).rename(XLONG="longitude", XLAT="latitude")
    place = station_list(cell.longitude.values[5:6, 7], cell.latitude.values[5:6, 7])
    table = gridmos.extract(
        tmp_path / "a", stations=place, predictors=["u@10m", "v@10m", "gust@10m"]
    )
    assert table[["u@10m", "v@10m"]].to_numpy()[0] == turned(crs, cell)
    assert (table.lead_hours[0], table["gust@10m"][0]) == (6, 17)


def test_wrf_averaged_over_time_is_dated_by_init():
    mean = wrf()[1].drop_vars(["Times", "XTIME"]).mean("Time", keep_attrs=True)
    with pytest.raises(gridmos.InputError, match="give its date"):
        gridmos.open_fields(mean)
    assert gridmos.open_fields(mean, init="2020-03-01").valid_time == np.datetime64("2020-03-01")
