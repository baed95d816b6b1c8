"""A current GDAL, which is newer than rasterio's, finds a marked cell's value at its place."""

import os
import subprocess
from pathlib import Path

import pytest

import gridmos
from tests.export.marked import lambert, lat_lon, marked_cube

pytestmark = [pytest.mark.gdal, pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")]
GDAL = Path(__file__).parents[2] / ".gdal"
FOLDERS = {"PROJ_DATA": "share/proj", "GDAL_DATA": "share/gdal"}


def value_at(name, lon, lat):
    environment = os.environ | {key: str(GDAL / folder) for key, folder in FOLDERS.items()}
    command = [GDAL / "bin/gdallocationinfo", "-valonly", "-b", "1", "-wgs84", name, lon, lat]
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "ERROR" not in done.stderr, done.stderr
    return float(done.stdout)


@pytest.mark.parametrize("suffix", ["nc", "tif", "grib2"])
def test_an_export(marked, tmp_path, suffix):
    out = tmp_path / f"speed.{suffix}"
    gridmos.export_cube(marked.path, out=out, variables=["speed"], lead=12)
    name = f'NETCDF:"{out}":speed' if suffix == "nc" else out
    assert value_at(name, marked.lon, marked.lat) == 170


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("grid", [lambert, lat_lon])
def test_a_cube_and_its_overview(tmp_path, grid, zarr_format):
    marked = marked_cube(grid, tmp_path, zarr_format=zarr_format, tile_size=256, codec="zstd")
    for array, value in (("speed", 170), ("overview_2/speed", 10 + 160 / 4)):
        assert value_at(f'ZARR:"{marked.path}":/{array}:0:1', marked.lon, marked.lat) == value
