"""`--terrain` as GeoTIFF. The ground rises to the east and north of a point in Kansas."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio

import gridmos
from gridmos.core import limits
from gridmos.ingest.terrain import read_surface
from tests.builders import weather

LON, LAT = -98.0, 39.0
STATIONS = pd.DataFrame({"station": ["A"], "lat": [LAT + 0.1], "lon": [LON - 0.2]})


def height(lon, lat):
    return 1000 + 300 * (lon - LON) + 700 * (lat - LAT)


def write(path, bands=(height,), crs="EPSG:4326", step=0.02, south_up=False, **attributes):
    to_map = pyproj.Transformer.from_crs(4326, crs or 4326, always_xy=True)
    (x, y), dy = to_map.transform(LON, LAT), step if south_up else -step
    place = rasterio.Affine(step, 0, x - 40 * step, 0, dy, y - 30 * dy)
    centres = np.meshgrid(x + step * (np.arange(80) - 39.5), y + dy * (np.arange(60) - 29.5))
    lon, lat = to_map.transform(*centres, direction="INVERSE")
    profile = {"width": 80, "height": 60, "count": len(bands), "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, **profile) as tiff:
        tiff.write(np.stack([band(lon, lat) for band in bands]))
        for name, value in attributes.items():
            setattr(tiff, name, value)
    return path


def terrain_at_station(path):
    table = gridmos.extract(weather(1), stations=STATIONS, predictors="elevation", terrain=path)
    return table["elevation"][0]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"south_up": True},
        {"crs": "EPSG:32614", "step": 2000},
        {"bands": [lambda *at: height(*at) / 0.3048], "units": ["ft"]},
        {"bands": [lambda *at: 10 * height(*at) - 50], "scales": [0.1], "offsets": [5]},
        {"bands": [lambda lon, lat: lon < 0, height], "descriptions": ["land", "elevation"]},
    ],
)
def test_heights_lie_where_the_file_puts_them(tmp_path, form):
    assert terrain_at_station(write(tmp_path / "dem", **form)) == pytest.approx(1010, abs=0.5)


def test_too_many_cells_are_averaged(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "GRID_CELLS", 1200)
    terrain = read_surface(write(tmp_path / "dem.tif")).maps["terrain"]
    assert terrain.grid.shape == (30, 40)
    expected = height(*np.meshgrid(terrain.grid.x, terrain.grid.y))
    np.testing.assert_allclose(terrain.values, expected, atol=0.01)


def test_a_mask_beside_heights_with_voids(tmp_path):
    heights = write(tmp_path / "dem.tif", [lambda lon, lat: np.where(lon < LON, -32768, 500)])
    mask = write(tmp_path / "mask.tif", [lambda lon, lat: lon > LON - 0.6])
    with pytest.warns(gridmos.GridmosWarning, match="terrain is missing in 50%"):
        maps = read_surface([heights, mask]).maps
    assert (maps["terrain"].values.mean(), maps["land"].values.mean()) == (250, 7 / 8)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"crs": None}, "does not say where it lies"),
        ({"crs": "EPSG:3419", "step": 5000}, "axes in US survey foot"),
        ({"bands": [height] * 3}, "has 3 bands"),
        ({"bands": [lambda *at: 20 * height(*at)]}, "no height in metres"),
        ({"bands": [lambda lon, lat: lon < LON - 0.7]}, "1 on land"),
    ],
)
def test_refusals(tmp_path, form, message):
    with pytest.raises(gridmos.InputError, match=rf"dem\.tif.*{message}"):
        read_surface(write(tmp_path / "dem.tif", **form))


def test_a_file_that_is_cut_short_or_absent(tmp_path):
    path = write(tmp_path / "dem.tif")
    path.write_bytes(path.read_bytes()[:9000])
    for bad in (path, tmp_path / "none.tif"):
        with pytest.raises(gridmos.InputError, match=bad.name):
            read_surface(bad)
