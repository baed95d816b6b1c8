"""A cube's health, for monitoring."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, note
from gridmos.core.times import HOUR, span
from gridmos.cube.choosing import name_of
from gridmos.cube.folder import Folder
from gridmos.cube.health import Health, examine
from gridmos.cube.layout import GAP, UNFINISHED, WRITTEN
from gridmos.cube.reading import Cube, layout_of_cube, whole_cube
from gridmos.ingest.selection import Selection
from gridmos.runtime import clock
from gridmos.runtime.parallel import run_tasks

USUAL_SLACK = 1  # percent of the cells
STATES = {UNFINISHED: "unfinished", WRITTEN: "written", GAP: "gap"}


def check(
    cube: Cube,
    *,
    period: str | None = None,
    init: str | None = None,
    max_missing: float | None = None,
    max_age: float | None = None,
) -> pd.DataFrame:
    """Read every map of a cube, and say what is wrong with it.

    Parameters
    ----------
    cube
        A cube's path, or a cube as a Dataset. Only with a path are lost chunks told apart from
        missing cells.
    period
        Only the runs that start in ``"FROM/TO"``, both days included.
    init
        Only this run: its start, or ``"latest"``.
    max_missing
        The percent of its cells that a map may lack. By default, 1 more than the fullest map
        lacks, since cells outside the domain are always missing.
    max_age
        Hours. The newest of the runs checked fails if it started longer ago than this.

    Returns
    -------
    pandas.DataFrame
        One row for each run, lead and member: its ``status``, ``missing_percent``, the counts of
        ``implausible`` values and ``damaged_chunks``, and ``problem``, which is empty if all is
        well.

    Examples
    --------
    >>> health = gridmos.check("wind.zarr")
    >>> set(health["status"]), set(health["problem"])
    ({'written'}, {''})
    >>> set(gridmos.check("wind.zarr", max_age=12)["problem"])
    {'the run is over 12 h old'}
    """
    if max_age is not None and not max_age > 0:
        raise InputError(f"--max-age {max_age:g} is not a span of time. Give hours, such as 12.")
    source = whole_cube(cube) if isinstance(cube, xr.Dataset | xr.DataArray) else Folder.at(cube)
    staged = isinstance(source, Folder) and Folder(f"{source.path}.partial").exists()
    if staged and not source.exists():
        return pd.DataFrame({"status": ["unfinished"], "problem": ["the cube is unfinished"]})
    layout, status = layout_of_cube(cube)
    taken = Selection.of(period=period, init=init).takes(*np.array(layout.cases).T)
    if not (cases := [case for case, take in zip(layout.cases, taken, strict=True) if take]):
        where = name_of(cube, "cube")
        raise InputError(f"{where} holds none of the runs asked for. Change --period or --init.")
    found = run_tasks(examine, (source, layout), cases, label="Checking")
    states = [STATES[status[layout.index(c)[0], layout.index(c)[-1]]] for c in cases]
    start, lead, member = np.array(cases).T
    keys = {"init_time": start.astype("datetime64[s]"), "lead_hours": lead / HOUR}
    keys |= {"member": member} if layout.members else {}
    table = pd.DataFrame(keys | {"status": states}).join(
        pd.DataFrame(found, columns=Health._fields)
    )
    missing, age = table["missing_percent"], (clock.now() - start.max()) / HOUR
    most = min(missing.min() + USUAL_SLACK, 99.999) if max_missing is None else max_missing
    problems = {
        "not written": table["status"] != STATES[WRITTEN],
        "chunks lost or damaged": table["damaged_chunks"] > 0,
        "implausible values": table["implausible"] > 0,
        "too many cells missing": missing > most,
    }
    if init == "latest" or max_age:
        note(f"The latest run, {span([start.max()])} UTC, is {age:.1f} h old.")
    if max_age:
        problems[f"the run is over {max_age:g} h old"] = (start == start.max()) & (age > max_age)
    return table.assign(problem=np.select(list(problems.values()), list(problems), ""))
