"""Adds cubes of the current format, from simulated weather: `python -m tests.formats.make`.

A sample that exists is never made again: it stands for what users have stored.
"""

from pathlib import Path

import gridmos
from gridmos.cube.layout import FORMAT as CUBE_FORMAT
from tests.builders import weather

HERE = Path(__file__).parent

if __name__ == "__main__":
    grids = weather(120, shape=(5, 6))
    for zarr_format in (2, 3):
        if not (cube := HERE / f"cube-{CUBE_FORMAT}-zarr{zarr_format}.zarr").exists():
            gridmos.forecast(
                grids,
                equations=HERE / "equation-1.toml",
                init="2020-01-01",
                leads=0,
                out=cube,
                zarr_format=zarr_format,
            )
