"""What a command leaves out to start sooner must not change what it makes."""

import subprocess
import sys

import pytest

from tests.builders import IDENTITY, files_of, weather

# Runs a command as the console script does, then names the costly modules that it imported.
COMMAND = """
import sys, numba
from gridmos import jit
from gridmos.cli import main
if sys.argv.pop(1) == "unknown":
    jit.KNOWN_RELEASE = None
status = main()
print(jit.KNOWN_RELEASE == numba.version_info.short)
print(*(name for name in ("dask.array", "numba.np.linalg", "pint") if name in sys.modules))
sys.exit(status)
"""


@pytest.fixture
def forecast(tmp_path):
    weather().to_netcdf(tmp_path / "in.nc")
    smooth = '    { predictor = "geostrophic_u@850:smooth200km:smooth5", u = 0.1 },\n]\n'
    (tmp_path / "mine.toml").write_text(IDENTITY.removesuffix("]\n") + smooth)

    def run(out, release="known"):
        words = ["forecast", "in.nc", "--equations", "mine.toml", "--quiet", "--out", out]
        line = [sys.executable, "-c", COMMAND, release, *words]
        quick, imported = subprocess.check_output(line, cwd=tmp_path, text=True).splitlines()[-2:]
        return files_of(tmp_path / out), quick == "True", imported.split()

    return run


def test_cached_kernels_load_without_the_compiler_and_give_the_same_cube(forecast):
    ordinary, quick, imported = forecast("ordinary.zarr", "unknown")
    assert (quick, imported) == (False, ["numba.np.linalg"])
    cube, quick, imported = forecast("quick.zarr")
    assert cube == ordinary
    assert imported == ([] if quick else ["numba.np.linalg"])


def test_xarray_still_knows_dask_arrays_after_they_were_hidden():
    script = """
from gridmos.process import spare_xarray_imports
spare_xarray_imports()
import numpy as np, xarray as xr
lazy = xr.DataArray(np.arange(4.0)).chunk(2).where(lambda x: x > 0).mean()
print(lazy.chunks is not None, lazy.to_numpy())"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True 2.0\n"
