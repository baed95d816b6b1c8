"""`gridmos terrain`, against tiles of a sloping island on a loopback server."""

from functools import cache

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import gridmos
from gridmos.core import limits
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.ingest.live.elevation import Tile, box_around
from gridmos.ingest.targets import target_grid
from gridmos.ingest.terrain import read_surface
from tests.builders import cli

# Across the equator and the date line. The north-east tile is all sea.
TILES = [Tile(0, 179), Tile(-1, 179), Tile(-1, 180)]
BOX = "179.5,-0.5,-179.5,0.5"
LAKE = (179.7, 0.3)


def height(lon, lat):
    return 3000 + 1000 * (lon % 360 - 180) + 2000 * lat


@cache
def tile_files(tile):
    """As the archive has them: 1,200 rows, the first centred on the northern edge."""
    steps = np.arange(1200) / 1200
    lon, lat = np.meshgrid(tile.west + steps, tile.south + 1 - steps)
    lake = 2 * (np.hypot(lon - LAKE[0], lat - LAKE[1]) < 0.1)
    west = (tile.west + 180) % 360 - 180
    place = rasterio.Affine(1 / 1200, 0, west - 1 / 2400, 0, -1 / 1200, tile.south + 1 + 1 / 2400)
    profile = {"width": 1200, "height": 1200, "count": 1, "crs": "EPSG:4326", "transform": place}
    options = {"driver": "COG", "compress": "none", "resampling": "average", "overview_count": 2}
    stem, files = f"Copernicus_DSM_COG_30_{tile.name}", {}
    for key, values in (
        (f"{stem}_DEM/{stem}_DEM.tif", height(lon, lat).astype("float32")),
        (f"{stem}_DEM/AUXFILES/{stem}_WBM.tif", lake.astype("uint8")),
    ):
        with rasterio.MemoryFile() as file:
            with file.open(dtype=values.dtype, **profile, **options) as tiff:
                tiff.write(values, 1)
            files[key] = file.read()
    return files


@pytest.fixture(autouse=True)
def tiles(server, monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDMOS_MIRROR_COPERNICUS", server.url)
    monkeypatch.chdir(tmp_path)
    names = [f"Copernicus_DSM_COG_30_{tile.name}_DEM" for tile in TILES]
    server.files["tileList.txt"] = "\r\n".join(names).encode()
    for tile in TILES:
        server.files |= tile_files(tile)


def check_heights(terrain):
    on_tiles = (terrain.lat < 0) | (terrain.lon < 180)
    on_tiles &= (abs(terrain.lat) < 1) & (abs(terrain.lon - 180) < 1)
    expected = height(terrain.lon, terrain.lat).where(on_tiles, 0)
    assert abs(terrain.terrain - expected).where(abs(terrain.lat) > 0.001).max() < 1.1


def test_the_file_has_the_heights_the_lake_and_the_sea_and_is_read_as_terrain(server):
    assert cli("terrain", "--grid", BOX, "--resolution", "0.05", "--out", "terrain.nc") == 0
    terrain = xr.load_dataset("terrain.nc")
    check_heights(terrain)
    np.testing.assert_allclose(np.diff(terrain.lat), 30 / 3600)
    assert (
        45 < (terrain.lat.max() - 0.5) * 111.2 < 55 and 45 < (179.5 - terrain.lon[0]) * 111.2 < 55
    )
    lake = np.hypot(terrain.lon - LAKE[0], terrain.lat - LAKE[1])
    sea = (terrain.lat > 0) & (terrain.lon > 180)
    assert not terrain.land.where((lake < 0.095) | sea, 0).any()
    assert terrain.land.where((lake > 0.105) & ~sea, 1).all()
    fetched = sum(one.size for one in server.log if one.key.endswith("DEM.tif"))
    assert fetched < 0.15 * sum(len(body) for key, body in server.files.items() if "DEM.tif" in key)

    maps = read_surface("terrain.nc").maps
    np.testing.assert_array_equal(maps["terrain"].values, terrain.terrain[::-1])
    np.testing.assert_array_equal(maps["land"].values, terrain.land[::-1])
    weather = xr.Dataset(
        {"u@10m": (("init_time", "lat", "lon"), np.ones((1, 5, 5)), {"units": "m s-1"})},
        {"init_time": [pd.Timestamp("2025-01-01")], "lat": range(-2, 3), "lon": range(178, 183)},
    )
    stations = pd.DataFrame({"station": ["A"], "lat": [-0.25], "lon": [-179.75]})
    table = gridmos.extract(
        weather, stations=stations, predictors="elevation", terrain="terrain.nc"
    )
    assert table["elevation"][0] == pytest.approx(height(-179.75, -0.25), abs=2)


def test_a_fine_grid_gets_its_own_spacing_as_far_as_the_limit_allows(monkeypatch):
    fine = {"grid": (179.6, -0.55, 179.7, -0.5), "resolution": 0.001}
    terrain = gridmos.fetch_terrain(**fine)
    np.testing.assert_allclose(np.diff(terrain.lon), 3 / 3600)
    check_heights(terrain)
    monkeypatch.setattr(limits, "GRID_CELLS", 10_000)
    with pytest.warns(gridmos.GridmosWarning, match="so it is coarser"):
        terrain = gridmos.fetch_terrain(**fine)
    assert 5000 < terrain.terrain.size <= 10_000
    check_heights(terrain)


@pytest.mark.parametrize("fault", ["absent", "busy", "damaged", "no list"])
def test_an_outage_is_never_sea_and_the_next_run_resumes(server, capsys, tmp_path, fault):
    whole, (key, _) = dict(server.files), tile_files(TILES[0])
    if fault == "absent":
        del server.files[key]
    elif fault == "busy":
        server.fail(key, *[503] * 100)
    elif fault == "damaged":
        server.files[key] = whole[key][:100_000]
    else:
        server.files["tileList.txt"] = b"<html>Log in</html>"
    assert cli("terrain", "--grid", BOX, "--out", "terrain.nc") == 1
    assert server.url in capsys.readouterr().err and not (tmp_path / "terrain.nc").exists()
    server.files, server.faults = whole, []
    check_heights(gridmos.fetch_terrain(grid=BOX))
    server.files = {"tileList.txt": whole["tileList.txt"]}  # the tiles are in the cache now
    check_heights(gridmos.fetch_terrain(grid=BOX))


def test_bad_usage_is_refused_before_anything_is_fetched(server, tmp_path):
    (tmp_path / "old.nc").touch()
    for grid, out in ((BOX, "terrain.tif"), (BOX, "old.nc"), ("nfdd", "terrain.nc")):
        assert cli("terrain", "--grid", grid, "--out", out) == 2
    assert not server.log


def test_the_margin_surrounds_a_projected_grid():
    grid = target_grid("hrrr", None)
    west, south, east, north = box_around(grid, 45)
    lon, lat = grid.to_lon_lat(*np.meshgrid(grid.x[::29], grid.y[::23]))
    for bearing in range(0, 360, 45):
        far = pyproj.Geod(ellps="sphere").fwd(lon, lat, 0 * lon + bearing, 0 * lon + 45e3)
        assert west < far[0].min() and far[0].max() < east
        assert south < far[1].min() and far[1].max() < north
    assert east - west < 75 and north - south < 33


def test_a_grid_round_a_pole_or_the_world_takes_every_longitude():
    metres = np.arange(-1e6, 1.1e6, 1e5)
    polar = Grid("+proj=stere +lat_0=90 +R=6371229", metres, metres[::-1])
    tropics = Grid(LAT_LON, np.arange(0.0, 360, 0.25), np.array([0.25, 0]))
    assert box_around(polar, 45)[::2] == box_around(tropics, 45)[::2] == (-180, 180)
    assert box_around(polar, 45)[3] == 90
