import numpy as np
import pytest
import xarray as xr

from gridmos.core import wind
from gridmos.cube.layout import WRITTEN, CubeLayout
from gridmos.geometry.grid import LAT_LON, Grid

RUN = 1_704_067_200  # 2024-01-01 00:00 UTC
IOWA = Grid(LAT_LON, np.arange(-110, -79.0), np.arange(50, 29.0, -1))


@pytest.fixture
def make_cube():
    """A cube in memory, with runs a day apart. Values are broadcast to its shape."""

    def make(grid=IOWA, *, u=3.0, v=4.0, runs=1, leads=(6,), members=(), status=WRITTEN, **more):
        inits = tuple(RUN + 86400 * k for k in range(runs))
        layout = CubeLayout(grid, inits, members, tuple(3600 * h for h in leads), {}, {})
        stored = layout.coordinates(np.broadcast_to(status, (runs, len(leads))))
        cube = xr.decode_cf(xr.Dataset(coords=stored), decode_timedelta=True)
        maps = {"u": u, "v": v, "speed": np.hypot(u, v), "direction": wind.direction(u, v)} | more
        for name, values in maps.items():
            units = {"dire": "degree", "pres": "hPa", "prob": "1", "belo": "1", "supp": "1"}.get(
                name[:4]
            )
            full = np.broadcast_to(np.float32(values), (*layout.outer_shape, *grid.shape))
            cube[name] = layout.dims, full.copy(), {"units": units or "m s-1"}
        return cube.assign_attrs(equations="mine", source_model="Toy (simulated)")

    return make


@pytest.fixture
def words():
    return lambda figure: "\n".join(text.get_text() for text in figure.texts)
