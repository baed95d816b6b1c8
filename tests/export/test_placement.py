"""Other software must find a marked cell where a closed form puts it."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.warp import transform
from rio_tiler.io import Reader, XarrayReader

from gridmos.stages.export import export_cube

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
LEVELS = {"cube": ("", 1), "overview_2": ("overview_2", 2), "overview_4": ("overview_4", 4)}
PRODUCTS = [*LEVELS, "tif", "nc"]


@pytest.fixture(scope="module")
def exported(marked, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    for suffix in ("tif", "nc"):
        export_cube(marked.path, out=folder / f"speed.{suffix}", variables=["speed"], lead=6)
    return folder


def gdal_name(marked, exported, product):
    if product in LEVELS:
        return f'ZARR:"{marked.path}":{f"/{LEVELS[product][0]}/speed".replace("//", "/")}:0:0'
    return f'NETCDF:"{exported}/speed.nc":speed' if product == "nc" else f"{exported}/speed.tif"


def as_array(marked, exported, product):
    if product == "tif":
        return rioxarray.open_rasterio(exported / "speed.tif").squeeze(drop=True)
    if product == "nc":
        dataset = xr.load_dataset(exported / "speed.nc", decode_coords="all")
    else:
        dataset = xr.open_zarr(marked.path, group=LEVELS[product][0], decode_coords="all")
    return dataset["speed"].isel(init_time=0, lead_time=0, drop=True).load()


def check_peak(marked, product, values, crs, affine):
    """The true position lies at the right spot of the fastest cell, which is a mean of speeds."""
    factor = LEVELS.get(product, ("", 1))[1]
    (x,), (y,) = transform("EPSG:4326", crs, [marked.lon], [marked.lat])
    place = np.array((~affine * (x, y))[::-1])
    peak = np.unravel_index(np.nanargmax(values), values.shape)
    np.testing.assert_allclose(
        place - peak, (np.mod(marked.cell, factor) + 0.5) / factor, atol=1e-3
    )
    assert values[peak] == 5 + 80 / factor**2


@pytest.mark.parametrize("product", PRODUCTS)
def test_rasterio(marked, exported, product):
    with rasterio.open(gdal_name(marked, exported, product)) as raster:
        check_peak(marked, product, raster.read(1), raster.crs, raster.transform)


@pytest.mark.parametrize("product", PRODUCTS)
def test_rioxarray(marked, exported, product):
    speed = as_array(marked, exported, product)
    check_peak(marked, product, speed.values, speed.rio.crs, speed.rio.transform(recalc=True))


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_web_map_tile(marked, exported, product):
    zoom, factor = 9, LEVELS.get(product, ("", 1))[1]
    north = np.arcsinh(np.tan(np.deg2rad(marked.lat))) / np.pi
    place = np.array([1 - north, 1 + marked.lon / 180]) / 2 * 2**zoom
    (row, column), pixel = place.astype(int).tolist(), tuple((place % 1 * 256).astype(int))
    if product == "tif":
        reader = Reader(str(exported / "speed.tif"))
    else:
        reader = XarrayReader(as_array(marked, exported, product))
    with reader:
        tile = reader.tile(column, row, zoom, tilesize=256).array[0]
    assert tile[pixel] == 5 + 80 / factor**2
    assert abs(np.argwhere(tile > 5) - pixel).max() < 20 * factor


@pytest.mark.parametrize("product", LEVELS)
def test_geozarr_attributes_agree_with_gdal(marked, exported, product):
    attrs = xr.open_zarr(marked.path, group=LEVELS[product][0]).attrs
    assets = {entry["asset"]: entry for entry in marked.cube.attrs["multiscales"]["layout"]}
    entry = assets[LEVELS[product][0] or ""]
    with rasterio.open(gdal_name(marked, exported, product)) as raster:
        for stated in (attrs, entry):
            np.testing.assert_allclose(stated["spatial:transform"], raster.transform[:6], atol=1e-6)
            assert tuple(stated["spatial:shape"]) == raster.shape
        np.testing.assert_allclose(attrs["spatial:bbox"], raster.bounds, atol=1e-6)
        assert rasterio.CRS.from_wkt(attrs["proj:wkt2"]) == raster.crs


def test_the_cubes_overviews_average_speed_itself(marked):
    coarse = xr.open_zarr(marked.path, group="overview_2").isel(init_time=0, lead_time=0)
    names = ("u", "v", "speed", "direction")
    assert [coarse[name].values[20, 20] for name in names] == [0, -4, 5, 0]
    np.testing.assert_array_equal(coarse["speed"].values[3, 3:5], [np.nan, 5])
