import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.builders import NAM

ROOT = Path(__file__).parents[1]


@pytest.mark.install
@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_a_clean_install_runs_the_demo_and_a_real_forecast(data, tmp_path, version, origin):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    if (
        not shutil.which(python := f"python{version}")
        or run(python, "-m", "venv", "env").returncode
    ):
        pytest.skip(f"no {python} on the PATH")
    package = f"git+file://{ROOT}"
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT).check_returncode()
        (package,) = tmp_path.glob("dist/*.whl")
    gridmos = tmp_path / "env/bin/gridmos"
    for words in (
        (tmp_path / "env/bin/pip", "install", package),
        (gridmos, "demo"),
        (
            gridmos,
            "forecast",
            data / NAM,
            "--equations",
            "glahn1970",
            "--grid",
            "ndfd",
            "--out",
            "a.zarr",
        ),
        (gridmos, "map", "a.zarr", "--out", "a.png"),
    ):
        result = run(*words)
        assert result.returncode == 0, result.stderr
    refusal = run(gridmos, "export", "a.zarr", "--out", "a.tif")
    assert (refusal.returncode, ".[geotiff]" in refusal.stderr) == (2, True)


@pytest.mark.parametrize("home", ["writable", "not writable"])
def test_kernels_in_a_read_only_install(tmp_path, home):
    """A file where a cache folder would go stops even root from writing one."""
    shutil.copytree(
        ROOT / "gridmos", tmp_path / "gridmos", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "gridmos/model/__pycache__").touch()
    (tmp_path / "home").mkdir() if home == "writable" else (tmp_path / "home").touch()
    script = """
import numpy as np
from gridmos.model import summation
direction = summation.direction(np.float32([1]), np.float32([0]))
print(direction.round(), len(summation._direction.stats.cache_hits))"""
    environment = {
        k: v for k, v in os.environ.items() if k not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    }
    options = {"cwd": tmp_path, "env": environment | {"HOME": str(tmp_path / "home")}, "text": True}
    said = [subprocess.check_output([sys.executable, "-c", script], **options) for _ in range(2)]
    assert said == ["[270.] 0\n", f"[270.] {int(home == 'writable')}\n"]
