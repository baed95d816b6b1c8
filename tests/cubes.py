"""Cubes of made-up maps, on any grid and with any variables, without a forecast."""

from functools import partial

import numpy as np

from gridmos.core.times import HOUR
from gridmos.cube.filling import Work
from gridmos.cube.layout import CubeLayout
from gridmos.cube.lazy import joined, lazy_cube
from gridmos.cube.writing import write_cube
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.ingest.needs import Batch

START = 1_706_702_400  # 2024-01-31T12
BOX = Grid(LAT_LON, np.arange(-100.0, -84), np.arange(45.0, 33, -1))
WIND = ("u", "v", "speed", "direction")
EVERY = (
    *WIND,
    "gust",
    "u_sd",
    "speed_p90",
    "gust_p10",
    "prob_gust_above_34kt",
    "support",
    "backup",
)


def maps_of(grid, case):
    """Smooth, different at every time, and missing in the north-west corner."""
    rows, columns = np.indices(grid.shape)
    u = np.rint(64 * (9 * np.sin(columns / 7) + case.lead / HOUR / 6 + case.member)) / 64
    v = np.rint(64 * (7 * np.cos(rows / 5) - columns % 3 + (case.init > START))) / 64
    u[:2, :3] = v[:2, :3] = np.nan
    speed = np.ceil(64 * np.hypot(u, v)) / 64
    share = np.rint(1024 * np.tanh(speed / 20)) / 1024
    direction = np.rint(8 * np.degrees(np.arctan2(-u, -v))) / 8 % 360
    made = {"u": u, "v": v, "speed": speed, "direction": direction, "u_sd": 1 + 0 * u}
    made |= {"gust": speed + 70, "gust_p10": speed + 69, "speed_p90": speed + 2}
    made |= {"speed_p2.5": speed, "pressure_change": u, "pressure": 1000 + u}
    return made | dict.fromkeys(("prob_gust_above_34kt", "support", "backup"), share)


def made_up(names=EVERY, grid=BOX, *, runs=(0,), leads=(6,), members=(), out=None, **options):
    """Lazy; or, with `out`, written there. `runs` and `leads` are hours."""
    steps = {"direction": 1 / 8} | dict.fromkeys(EVERY[-3:], 1 / 1024)
    variables = {name: {"precision": steps.get(name, 1 / 64)} for name in names}
    attrs = {"inputs": [], "equations": "", "equations_hash": "", "source_model": "unknown"}
    attrs |= options.pop("attrs", {})
    times = [START + run * HOUR for run in runs], members, [round(h * HOUR) for h in leads]
    how = {"overwrite": False, "append": False, "replace": False, "keep_days": None}
    how = {key: options.pop(key, usual) for key, usual in how.items()}
    layout = CubeLayout(grid, *map(tuple, times), variables, attrs, **options)

    def compute(batch):
        maps = maps_of(grid, batch.cases[0])
        yield slice(0, grid.shape[0]), {name: np.float32([maps[name]]) for name in names}

    def batches(cases):
        return [Batch([case], {}) for case in cases]

    if out is None:
        return lazy_cube(layout, [(partial(joined, compute), batches(layout.cases), names)])
    work = Work(compute, batches, layout.cases, str, "", allow_gaps=False)
    write_cube(layout, work, out, **how)
    return out
