"""A cube's health, for monitoring."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError
from gridmos.core.times import HOUR, Case
from gridmos.cube.folder import Folder
from gridmos.cube.layout import GAP, UNFINISHED, WRITTEN, CubeLayout, codec, tile_shape
from gridmos.cube.reading import layout_of_cube
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import PREDICTANDS
from gridmos.runtime.parallel import run_tasks
from gridmos.storage.files import PathLike

PLAUSIBLE = {"degree": (0, 360), "1": (-1, 2)}  # by units
PLAUSIBLE |= {one.units: (-int(one.largest), int(one.largest)) for one in PREDICTANDS.values()}
SPECIAL = {"speed": (0, PLAUSIBLE["m s-1"][1]), "pressure": (850, 1100)}
USUAL_SLACK = 0.01


def check(
    cube: PathLike,
    *,
    period: str | None = None,
    init: str | None = None,
    max_missing: float | None = None,
) -> pd.DataFrame:
    """One row for each map: its status, missing cells, implausible values, and any `problem`.

    A map may lack up to `max_missing` percent of its cells. By default it may lack one percent
    more than the cube's fullest map, since cells outside the domain are always missing.
    """
    folder = Folder.at(cube)
    if not folder.exists() and Folder(f"{folder.path}.partial").exists():
        return pd.DataFrame({"status": ["unfinished"], "problem": ["the cube is unfinished"]})
    layout, status = layout_of_cube(cube)
    taken = Selection.of(period=period, init=init).takes(*np.array(layout.cases).T)
    if not (cases := [case for case, take in zip(layout.cases, taken, strict=True) if take]):
        raise InputError(f"{cube} holds none of the runs asked for. Change --period or --init.")
    table = pd.DataFrame(
        run_tasks(_examine, (folder, layout), cases, label="Checking"),
        columns=["missing_percent", "implausible", "damaged_chunks"],
    )
    states = np.array([status[layout.index(c)[0], layout.index(c)[-1]] for c in cases])
    names = {UNFINISHED: "unfinished", WRITTEN: "written", GAP: "gap"}
    init_, lead, member = np.array(cases).T
    keys = {"init_time": init_.astype("datetime64[s]"), "lead_hours": lead / HOUR}
    keys |= {"member": member} if layout.members else {}
    table = pd.DataFrame(keys | {"status": [names[state] for state in states]}).join(table)
    missing = table["missing_percent"]
    most = min(missing.min() + 100 * USUAL_SLACK, 99.999) if max_missing is None else max_missing
    problems = {
        "not written": states != WRITTEN,
        "chunks lost or damaged": table["damaged_chunks"] > 0,
        "implausible values": table["implausible"] > 0,
        "too many cells missing": missing > most,
    }
    return table.assign(problem=np.select(list(problems.values()), list(problems), ""))


def _examine(shared: tuple[Folder, CubeLayout], case: Case) -> tuple[float, int, int]:
    folder, layout = shared
    missing, implausible, damaged = 0.0, 0, 0
    for name, attrs in layout.variables.items():
        values = np.full(layout.grid.shape, np.nan, np.float32)
        for key, rows, columns in layout.tiles(case, name, 0):
            content, part = folder.get(key) or b"", values[rows, columns]
            try:
                if len(content) < 16 or int.from_bytes(content[12:16], "little") != len(content):
                    raise ValueError("not the length that its Blosc header states")
                tile = np.frombuffer(codec().decode(content), "<f4")
                part[:] = tile.reshape(tile_shape(layout.grid.shape))[: len(part), : part.shape[1]]
            except (RuntimeError, ValueError):
                damaged += 1
        low, high = SPECIAL.get(name) or PLAUSIBLE[attrs["units"]]
        implausible += int(np.count_nonzero((values < low) | (values > high)))
        if name in ("u", "v", "speed", "pressure_change"):
            missing = max(missing, 100 * float(np.isnan(values).mean()))
    return missing, implausible, damaged
