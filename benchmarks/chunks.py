"""What a cube's tile size and codec cost and save: `python -m benchmarks.chunks`."""

import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

import eccodes
import numpy as np
import xarray as xr

import gridmos
from gridmos.cube.layout import map_coordinates
from gridmos.ingest.targets import target_grid

LEADS, REPEATS = 17, 5
CHOICES = [(1200, "lz4"), (256, "lz4"), (1200, "zstd"), (256, "zstd")]


def textured_winds(data):
    """HRRR's u, mirrored out to every cell of the NDFD grid. The same map, turned, is v."""
    with open(data / "grids/hrrr_u10_2023072206_f01.grib2", "rb") as file:
        message = eccodes.codes_grib_new_from_file(file)
    u = eccodes.codes_get_values(message).reshape(1059, 1799).astype(np.float32)
    eccodes.codes_release(message)
    grid = target_grid("ndfd", None)
    u = np.pad(u, [(0, more) for more in np.subtract(grid.shape, u.shape)], mode="reflect")
    times = {
        "time": [np.datetime64("2023-07-22T06", "ns")],
        "step": np.arange(LEADS) * np.timedelta64(3, "h").astype("m8[ns]"),
    }
    winds = {
        name: (
            (*times, *grid.dims),
            np.broadcast_to(values, (1, LEADS, *grid.shape)),
            {"standard_name": standard, "units": "m s-1", "grid_mapping": "spatial_ref"},
        )
        for name, standard, values in (
            ("u10", "eastward_wind", u),
            ("v10", "northward_wind", u[::-1, ::-1]),
        )
    }
    return xr.Dataset(winds, times | map_coordinates(grid))


def measure(winds, **options):
    """CPU seconds to write the cube, its megabytes and files, and the megabytes of a click."""
    with tempfile.TemporaryDirectory() as folder:
        out, start = Path(folder, "wind.zarr"), time.process_time()
        gridmos.forecast(winds, equations="raw", grid="ndfd", out=out, **options)
        seconds = time.process_time() - start
        sizes = [file.stat().st_size for file in out.rglob("*") if file.is_file()]
        tiles = [*(out / "speed").iterdir(), *(out / "direction").iterdir()]
        click = LEADS * max(tile.stat().st_size for tile in tiles)
    return seconds, sum(sizes) / 1e6, len(sizes), click / 1e6


if __name__ == "__main__":
    from benchmarks.scoring import DATA

    warnings.simplefilter("ignore", gridmos.GridmosWarning)
    winds = textured_winds(DATA)
    measure(winds)  # compiles the kernels
    rounds = [
        [measure(winds, tile_size=size, codec=codec) for size, codec in CHOICES]
        for _ in range(REPEATS)
    ]
    for choice, runs in zip(CHOICES, zip(*rounds, strict=True), strict=True):
        figures = map(median, zip(*runs, strict=True))
        print("{} {}: {:.1f} s, {:.0f} MB, {} files, {:.1f} MB a click".format(*choice, *figures))
