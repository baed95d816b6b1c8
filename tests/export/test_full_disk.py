"""However little room an export lacks, it fails and leaves the older file."""

import subprocess
import sys
from pathlib import Path

import pytest

# In a process of its own, since the limit on the size of a file holds for all that one writes.
SWEEP = """
import resource, sys
from pathlib import Path
import numpy as np, pandas as pd
import gridmos
from gridmos.geometry.grid import LAT_LON, Grid
from tests.cubes import made_up

cube = made_up(["speed"], Grid(LAT_LON, np.arange(512) / 10, np.arange(512)[::-1] / 10)).load()
# Noise cannot be compressed, so the limit strikes the GeoTIFF itself and not some draft of it.
noise = cube.copy(deep=True)
noise.speed.values.view("u4")[:] = np.random.default_rng(0).integers(2**32, size=(512, 512))
start = pd.Timestamp("2024-01-01")
table = pd.DataFrame(dict(station=["KDSM"], init_time=start, lead_hours=0, valid_time=start))

def write(out):
    if out.suffix == ".txt":
        gridmos.bulletin(table.assign(speed=5.0, direction=90.0), out=out, overwrite=True)
    else:
        gridmos.export_cube(noise if out.suffix == ".tif" else cube, out=out, overwrite=True)

unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for out in (Path(sys.argv[1], f"a.{suffix}") for suffix in ("tif", "nc", "grib2", "txt")):
    write(out)
    good = out.read_bytes()
    for short in (1, 100, 3_000, 12_000, 50_000, len(good) // 2):
        resource.setrlimit(resource.RLIMIT_FSIZE, (max(len(good) - short, 0), unlimited[1]))
        try:
            write(out)
        except gridmos.GridmosError as error:
            print(out.name in str(error), "Free some space" in str(error), out.read_bytes() == good)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_an_export_that_does_not_fit_replaces_nothing(tmp_path):
    command = [sys.executable, "-c", SWEEP, tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == ["True True True"] * 24
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.grib2", "a.nc", "a.tif", "a.txt"]
