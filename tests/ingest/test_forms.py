"""One field, stored in many ways."""

import io

import eccodes
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmos
from gridmos.ingest.blosc_maps import has_blosc_maps, read_rows
from gridmos.ingest.stores import ZarrStore
from tests.builders import (
    R,
    grib_keys,
    grib_with,
    lat_lon,
    projected,
    station_list,
    weather,
)
from tests.ingest.gribs import on_lambert

LAMBERT = f"+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R={R}"


@pytest.fixture(scope="module")
def nam_height():
    return on_lambert("gh", 850, lambda lon, lat: 1500 + 80 * np.sin(lon / 9) - 3 * lat)


@pytest.mark.parametrize("mode", ["alternating", "columns", "southward"])
def test_scanning_modes(nam_height, tmp_path, mode):
    values, lon, lat = (
        a.reshape(65, 93) for a in grib_keys(nam_height, "values", "longitudes", "latitudes")
    )
    stored, keys = values.copy(), {"packingType": "grid_simple"}
    if mode == "alternating":
        stored[1::2], keys["alternativeRowScanning"] = values[1::2, ::-1], 1
    elif mode == "columns":
        stored, keys["jPointsAreConsecutive"] = values.T, 1
    else:
        stored, keys["jScansPositively"] = values[::-1], 0
        keys["latitudeOfFirstGridPointInDegrees"] = lat[-1, 0]
        keys["longitudeOfFirstGridPointInDegrees"] = lon[-1, 0]
    (tmp_path / "a").write_bytes(grib_with(nam_height, stored, **keys))
    (tmp_path / "b").write_bytes(nam_height)
    ours, plain = (gridmos.open_fields(tmp_path / name)["height@850"] for name in "ab")
    np.testing.assert_allclose(ours, plain, atol=0.1)
    np.testing.assert_allclose(ours.y, plain.y, atol=5)


@pytest.mark.parametrize("sample", ["regular_gg_pl_grib1", "regular_gg_pl_grib2"])
def test_gaussian_grib_with_a_bitmap(tmp_path, sample):
    (lat,) = grib_keys(grib_with(sample), "latitudes")
    values = np.where(lat > 80, 9999, 250 + lat / 3)
    message = grib_with(sample, values, shortName="t", level=850, bitsPerValue=16, bitmapPresent=1)
    (tmp_path / "a").write_bytes(message)
    ours = gridmos.open_fields(tmp_path / "a")["temperature@850"][0, 0, :, 0]
    np.testing.assert_allclose(ours, (250 + ours.latitude / 3).where(ours.latitude < 80), atol=0.01)


def test_mercator_grib_lies_where_eccodes_says(tmp_path):
    keys = {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6, "Ni": 20, "Nj": 10}
    keys |= {"latitudeOfFirstGridPointInDegrees": 18, "longitudeOfFirstGridPointInDegrees": 198}
    keys |= {"LaDInDegrees": 20, "DiInMetres": 5e4, "DjInMetres": 5e4, "jScansPositively": 1}
    message = grib_with(
        "regular_ll_pl_grib2", np.full(200, 280), **keys, orientationOfTheGridInDegrees=0
    )
    lon, lat = grib_keys(message, "longitudes", "latitudes")
    (tmp_path / "a").write_bytes(grib_with(message, lon + lat, bitsPerValue=20))
    level = grib_keys(message, "level")[0]
    places = station_list(lon[::7] - 360 * (lon[::7] > 180), lat[::7])
    table = gridmos.extract(tmp_path / "a", stations=places, predictors=[f"temperature@{level}"])
    np.testing.assert_allclose(table.iloc[:, -1], (lon + lat)[::7], atol=0.01)


def test_a_folder_of_runs_with_index_files_is_left_untouched(nam_height, tmp_path):
    for day in (1, 2, 3):
        for lead in (0, 6):
            message = grib_with(nam_height, dataDate=20200100 + day, forecastTime=lead)
            (tmp_path / f"{day}-{lead}.nc").write_bytes(message)  # the suffix is no guide
    (tmp_path / "1-0.nc.idx").write_text("1:0:d=2020010100:HGT:850 mb:anl:")
    assert gridmos.open_fields(tmp_path, period="2020-01-02/2020-01-03")["height@850"].shape[
        :2
    ] == (2, 2)
    assert len(list(tmp_path.iterdir())) == 7


def test_the_same_map_twice_must_agree(tmp_path):
    weather().to_netcdf(tmp_path / "a.nc")
    weather().to_netcdf(tmp_path / "b.nc")
    np.testing.assert_array_equal(
        gridmos.open_fields(tmp_path)["u@10m"][..., ::-1, :], weather()["u@10m"]
    )
    weather(seed=1).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(gridmos.InputError, match="different values"):
        gridmos.open_fields(tmp_path)["u@10m"].compute()


@pytest.mark.parametrize(
    "form", ["packed", "classic", "zarr2", "zarr3", "tiles", "transposed", "valid"]
)
def test_stored_forms(tmp_path, form):
    dataset, path = weather(), tmp_path / "input"
    dataset["u@10m"][0, 0, 3, 4] = np.nan
    named = dataset.rename({"u@10m": "u10", "v@10m": "v10", "height@850": "z"})
    named["z"] = (named.z * 9.80665).assign_attrs(units="m**2 s**-2").expand_dims(plev=[85000.0])
    named.plev.attrs["units"] = "Pa"
    if form == "packed":
        packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -32767}
        named.to_netcdf(path, encoding={"u10": packing})
    elif form == "classic":
        named.to_netcdf(path, format="NETCDF3_64BIT")
    elif form == "transposed":
        named.transpose("lon", "lead_time", "lat", ...).to_netcdf(path)
    elif form == "valid":
        named = named.assign_coords(valid_time=named.init_time + named.lead_time)
        named.rename(init_time="time", lead_time="step").to_netcdf(path)
    else:
        chunks = {"init_time": 1, "lead_time": 1} | (
            {"lat": 8, "init_time": 2} if form == "tiles" else {}
        )
        blosc = zarr.codecs.BloscCodec() if form == "zarr3" else numcodecs.Blosc()
        encoding = {name: {"compressors": blosc} for name in named}
        named.chunk(chunks).to_zarr(
            path, zarr_format=2 + (form == "zarr3"), encoding=encoding, consolidated=False
        )
    xr.testing.assert_allclose(gridmos.open_fields(path), gridmos.open_fields(dataset), atol=1e-3)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.integers(0, 299), st.integers(1, 300), st.sampled_from([0, 5]), st.sampled_from(["f4", "i2"])
)
def test_some_rows_of_a_blosc_chunk(start, count, level, dtype):
    values = np.random.default_rng(0).normal(0, 50, (300, 701)).round().astype(dtype)
    chunk = numcodecs.Blosc("lz4", level, 1, 2**14).encode(values)
    rows = slice(start, min(start + count, 300))
    np.testing.assert_array_equal(
        read_rows(io.BytesIO(chunk), values.shape, values.dtype, rows), values[rows]
    )


@pytest.mark.parametrize(
    ("dtype", "form", "quick"),
    [
        ("<f4", {"zarr_format": 2}, True),
        (">f4", {"zarr_format": 2}, True),
        ("<f4", {"zarr_format": 2, "order": "F"}, False),
        ("<i2", {}, True),
        ("<f4", {"serializer": zarr.codecs.BytesCodec(endian="big")}, False),
        (">f4", {"serializer": zarr.codecs.BytesCodec(endian="big")}, False),
        ("<f4", {"filters": [zarr.codecs.TransposeCodec(order=(0, 2, 1))]}, False),
    ],
)
def test_the_row_reader_gives_what_zarr_does(tmp_path, dtype, form, quick):
    blosc = numcodecs.Blosc() if "zarr_format" in form else zarr.codecs.BloscCodec()
    shape = {"shape": (3, 40, 50), "chunks": (1, 40, 50), "dtype": dtype, "fill_value": 7}
    array = zarr.create_array(tmp_path / "a", compressors=blosc, **shape, **form)
    array[:2] = np.random.default_rng(0).normal(0, 50, (2, 40, 50))  # the last is never written
    index = slice(0, 3), slice(5, 20), slice(10, 30)
    assert has_blosc_maps(zarr.open_array(tmp_path / "a")) == quick
    with ZarrStore.at(str(tmp_path)).variable("a", sparse=True) as fetch:
        np.testing.assert_array_equal(fetch(index), array[index])


@pytest.mark.parametrize("start", [-8, 0, 2**30])
def test_a_blosc_chunk_whose_block_lies_outside_it_is_refused(start):
    values = np.random.default_rng(0).normal(0, 50, (300, 701)).round().astype("f4")
    chunk = bytearray(numcodecs.Blosc("lz4", 5, 1, 2**14).encode(values))
    chunk[16:20] = start.to_bytes(4, "little", signed=True)
    with pytest.raises(ValueError, match="header"):
        read_rows(io.BytesIO(chunk), values.shape, values.dtype, slice(0, 5))


def labelled_wind(label):
    dataset, lon, _ = projected(LAMBERT, (-75, 40), 3e4, (5, 5), ascending=False)
    for name, value, standard in zip(("uu", "vv"), (0.0, 10.0), label, strict=True):
        dataset[name] = (
            ("y", "x"),
            np.full((5, 5), value),
            {"units": "m/s", "standard_name": standard},
        )
    dataset.coords["height"] = (), 10.0, {"units": "m"}
    return dataset, 10 * np.sin(np.deg2rad((lon + 97.5) * np.sin(np.deg2rad(38.5))))


def test_winds_are_turned_once_and_a_catalog_overrides_a_wrong_label():
    dataset, turned = labelled_wind(("x_wind", "y_wind"))
    once = gridmos.open_fields(dataset)
    for fields in (once, gridmos.open_fields(once)):
        np.testing.assert_allclose(fields["u@10m"][0, 0], turned, atol=1e-3)
    mislabelled, _ = labelled_wind(("eastward_wind", "northward_wind"))
    with pytest.warns(gridmos.GridmosWarning, match="mislabelled"):
        assert not gridmos.open_fields(mislabelled)["u@10m"].values.any()
    mended = gridmos.open_fields(mislabelled, source="hrrr-netcdf")
    np.testing.assert_allclose(mended["u@10m"][0, 0], turned, atol=1e-3)


def test_a_projected_wind_that_does_not_say_how_it_lies_is_refused():
    dataset = labelled_wind(("", ""))[0].rename(uu="u10", vv="v10")
    with pytest.raises(gridmos.InputError, match='winds = "grid" or "earth"'):
        gridmos.open_fields(dataset)


def test_a_catalog_of_a_few_lines(tmp_path):
    dataset = (
        lat_lon({"u@10m": [[10, -99]]}, [40, 41], [0, 1]).rename({"u@10m": "Zonal"}).drop_attrs()
    )
    (tmp_path / "mine.toml").write_text(
        '[variables]\nZonal = { field = "u@10m", units = "kt", fill_value = -99 }'
    )
    ours = gridmos.open_fields(dataset, source=tmp_path / "mine.toml")["u@10m"]
    np.testing.assert_allclose(ours[0, 0, 0], [5.14444, np.nan], rtol=1e-5)


def test_what_cfgrib_opens_is_understood(tmp_path):
    winds = on_lambert("u", 850, lambda lon, lat: lat / 3), on_lambert("v", 850, np.minimum)
    (path := tmp_path / "nam").write_bytes(b"".join(winds))
    keys = {
        "filter_by_keys": {"shortName": ["u", "v"], "typeOfLevel": "isobaricInhPa"},
        "indexpath": "",
    }
    theirs = xr.load_dataset(path, engine="cfgrib", **keys)
    eccodes.codes_grib_multi_support_off()
    ours, direct = (gridmos.open_fields(one)["u@850"] for one in (theirs, path))
    np.testing.assert_allclose(ours, direct, atol=1e-3)
    assert ours.valid_time == direct.valid_time


def test_a_time_beside_a_scalar_lead_is_the_valid_time():
    dataset = weather(2, leads=[24]).squeeze().rename(init_time="time", lead_time="forecast_period")
    assert (gridmos.open_fields(dataset).valid_time.values.ravel() == dataset.time.values).all()


def test_init_selects_from_dated_analyses_and_never_relabels_them():
    dataset = weather(3).isel(lead_time=0, drop=True).rename(init_time="time")
    fields = gridmos.open_fields(dataset, init="2020-01-02")
    np.testing.assert_array_equal(fields["u@10m"].squeeze()[::-1], dataset["u@10m"][1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign_coords(when=np.datetime64("1999-01-01")), "do not fit together"),
        (lambda d: d.assign_coords(lead_time=d.lead_time - np.timedelta64(9, "h")), "before the"),
        (lambda d: d.assign_coords(lead_time=np.array([0, "NaT"], "m8[h]")), "missing leads"),
        (
            lambda d: d["u@10m"].assign_attrs(cell_methods="time: maximum").to_dataset(),
            "maximum over",
        ),
    ],
)
def test_times_that_would_mislead_are_refused(change, message):
    with pytest.raises(gridmos.InputError, match=message):
        gridmos.open_fields(change(weather()))
