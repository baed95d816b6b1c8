"""A cube's health, for monitoring."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.times import HOUR, Case, span
from gridmos.cube.choosing import name_of
from gridmos.cube.folder import Folder
from gridmos.cube.health import SLACK, Health, examine
from gridmos.cube.layout import DROPPED, GAP, HAS_MAPS, PARTIAL, UNFINISHED, WRITTEN, CubeLayout
from gridmos.cube.reading import Cube, is_unfinished, layout_of_cube, whole_cube
from gridmos.cube.staging import is_being_published
from gridmos.ingest.selection import Selection
from gridmos.runtime import clock
from gridmos.runtime.parallel import run_tasks
from gridmos.storage.files import is_web

STATES = {
    UNFINISHED: "unfinished",
    WRITTEN: "written",
    GAP: "gap",
    DROPPED: "dropped",
    PARTIAL: "partial",
}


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
        The percent of its cells that a map may lack. By default, 1 more than the fullest map from
        the same model lacks, since cells outside the domain are always missing.
    max_age
        Hours. The newest of the runs checked fails if it started longer ago than this.

    Returns
    -------
    pandas.DataFrame
        One row for each run, lead and member: its ``status``, ``missing_percent``, the counts of
        ``implausible`` values and ``damaged_chunks``, and ``problem``, which is empty if all is
        well. ``detail`` names a damaged chunk, or an implausible value and its place. Dropped runs
        are left out, and a run that has not arrived is no problem unless it alone is asked for.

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
    if isinstance(source, Folder) and is_unfinished(source.path):
        return pd.DataFrame({"status": ["unfinished"], "problem": ["the cube is unfinished"]})
    layout, status = layout_of_cube(cube)
    cases = _cases(layout, status, Selection.of(period=period, init=init))
    if not cases:
        where = name_of(cube, "cube")
        raise InputError(f"{where} holds none of the runs asked for. Change --period or --init.")
    slots = tuple(np.array([layout.slot(case) for case in cases]).T)
    table = _examined(source, layout, cases, status[slots])
    # A slot that waits for its run is no fault, unless that very run is wanted, or a writer has
    # emptied the slot and not yet filled it.
    waiting = (status == UNFINISHED).all(axis=1)[slots[0]]
    if waiting.all() or (isinstance(source, Folder) and _is_half_published(source)):
        waiting[:] = False
    starts = np.array([case.init for case in cases])
    if waiting.any():
        absent = np.unique(starts[waiting])
        note(f"{len(absent)} runs have not arrived: {span(absent)}.")
    models = np.broadcast_to(layout.makers.model_number, status.shape)[slots]
    problems = _problems(table, models, max_missing)
    newest = starts[~waiting].max()
    age = (clock.now() - newest) / HOUR
    if init == "latest" or max_age:
        note(f"The latest run, {span([newest])} UTC, is {age:.1f} h old.")
    if max_age:
        problems[f"the run is over {max_age:g} h old"] = (starts == newest) & (age > max_age)
    problem = np.select(list(problems.values()), list(problems), "")
    detail = table.pop("detail")
    return table.drop(columns="calm").assign(problem=np.where(waiting, "", problem), detail=detail)


def _cases(layout: CubeLayout, status: Array, selection: Selection) -> list[Case]:
    """Those that are asked for. A dropped run must be asked for by its time."""
    if selection.init_seconds is None:
        kept = (status != DROPPED).any(axis=1)
        layout = replace(layout, inits=tuple(np.array(layout.inits)[kept].tolist()))
    cases = layout.cases
    taken = selection.takes(*np.array(cases, np.int64).reshape(-1, 3).T)
    return [case for case, take in zip(cases, taken, strict=True) if take]


def _examined(
    source: Folder | xr.Dataset, layout: CubeLayout, cases: list[Case], states: Array
) -> pd.DataFrame:
    """A row for each case. A slot with no maps has no chunks to lose."""
    has_maps = np.isin(states, HAS_MAPS)
    # Some members of a gap may be there.
    read = has_maps | ((states == GAP) & bool(layout.members))
    chosen = [case for case, wanted in zip(cases, read, strict=True) if wanted]
    results = run_tasks(examine, (source, layout), chosen, label="Checking")
    found = dict(zip(chosen, results, strict=True))
    health = pd.DataFrame([found.get(case, Health()) for case in cases])
    absent = ~has_maps & (health["missing_percent"] == 100)
    health.loc[absent, ["damaged_chunks", "detail"]] = [0, ""]
    start, lead, member = np.array(cases).T
    keys = {"init_time": start.astype("datetime64[s]"), "lead_hours": lead / HOUR}
    if layout.members:
        keys["member"] = member
    return pd.DataFrame(keys | {"status": [STATES[state] for state in states]}).join(health)


def _problems(table: pd.DataFrame, models: Array, max_missing: float | None) -> dict[str, Any]:
    """Each problem and the rows that have it, the gravest first."""
    missing, partial = table["missing_percent"], table["status"] == STATES[PARTIAL]
    if max_missing is None:
        too_sparse = missing > (missing.groupby(models).transform("min") + SLACK).clip(upper=99.999)
        too_sparse |= partial
    else:
        too_sparse = missing > max_missing
    return {
        "not written": ~partial & (table["status"] != STATES[WRITTEN]),
        "chunks lost or damaged": table["damaged_chunks"] > 0,
        "implausible values": table["implausible"] > 0,
        "no wind in any cell": table["calm"],
        "too many cells missing": too_sparse,
    }


def _is_half_published(folder: Folder) -> bool:
    return not is_web(folder.path) and is_being_published(folder)
