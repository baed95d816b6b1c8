"""Which variables, run, lead and member to take. `where` names the cube or table in an error."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, suggestion
from gridmos.cube.layout import DROPPED, GAP, HAS_MAPS, WRITTEN
from gridmos.cube.makers import credited
from gridmos.cube.reading import is_cube
from gridmos.tables.netcdf import from_dataset
from gridmos.tables.sheet import from_frame
from gridmos.tables.table import read_table, table_of

Init = str | date | np.datetime64 | None


def name_of(given: object, kind: str) -> str:
    """What a message calls an input, which may be a path or an object in memory."""
    return (
        f"The {kind}" if isinstance(given, xr.Dataset | xr.DataArray | pd.DataFrame) else str(given)
    )


def holds_maps(given: object) -> bool:
    """Whether a forecast, as a path or an object, is a cube and not a table at stations."""
    if isinstance(given, xr.Dataset):
        return "spatial_ref" in given.variables and "station" not in given.variables
    return isinstance(given, str | PurePath) and is_cube(given)


def station_table(given: Any) -> pd.DataFrame:
    """A table at stations, from a path or an object. One that gridmos made is taken as it is."""
    kinds = {"station": "OT", "init_time": "M", "lead_hours": "iuf", "valid_time": "M"}
    if isinstance(given, pd.DataFrame) and all(
        key in given and given[key].to_numpy().dtype.kind in kind for key, kind in kinds.items()
    ):
        return given
    if isinstance(given, xr.Dataset):
        return table_of(from_dataset(given, "The table"))
    if isinstance(given, pd.DataFrame):
        return table_of(from_frame(given, "The table"))
    return read_table(given)


def clock(time: Any) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC"


def lead_hours(cube: xr.Dataset) -> Array:
    return np.asarray(cube["lead_time"].values / np.timedelta64(1, "h"))


def map_names(cube: xr.Dataset, wanted: Sequence[str], *, where: str) -> list[str]:
    """The `wanted` variables, checked; or else every variable that is a map."""
    known = [str(name) for name, array in cube.data_vars.items() if array.ndim >= 2]
    if not known or "spatial_ref" not in cube.variables:
        raise InputError(f"{where} holds no maps. Give a cube that gridmos forecast made.")
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    if absent := [name for name in names if name not in known]:
        raise InputError(f"{where} has no variable '{absent[0]}'. {suggestion(absent[0], known)}")
    return names or known


def run_number(runs: Array, usable: ArrayLike, init: Init, *, where: str) -> int:
    """The place of `init` in the rising `runs`; by default, that of the latest usable run."""
    if init is None or str(init).lower() == "latest":
        if not np.any(usable):
            raise InputError(f"{where} holds no finished forecast. Run gridmos forecast again.")
        number = int(np.flatnonzero(usable)[-1])
        if len(runs) > 1:
            note(f"Took the latest run with values, {clock(runs[number])}; --init picks another.")
        return number
    text = f"{init}00" if str(init).isdigit() and len(str(init)) == 10 else str(init)
    try:
        if not text[:4].isdigit():
            raise ValueError(text)
        time = pd.to_datetime(text, utc=True).tz_localize(None)
    except ValueError as error:
        raise InputError(f"--init '{init}' is not a time. Write 2024-01-31T12:00.") from error
    if not (found := np.flatnonzero(pd.DatetimeIndex(runs) == time)).size:
        nearest = runs[abs(pd.DatetimeIndex(runs) - time).argmin()]
        raise InputError(
            f"{where} has no run at {clock(time)}. Give one of its {len(runs)}: the nearest is "
            f"{pd.Timestamp(nearest):%Y-%m-%dT%H:%M}."
        )
    return int(found[0])


def lead_number(cube: xr.Dataset, lead: float, *, where: str) -> int:
    hours = lead_hours(cube)
    if not (found := np.flatnonzero(abs(hours - lead) < 1 / 120)).size:
        known = listing((f"{one:g}" for one in hours), 30)
        raise InputError(f"{where} has no lead of {lead:g} h. Choose from {known}.")
    return int(found[0])


def member_number(members: Sequence[Any], member: int | None, *, where: str) -> int | None:
    """The place of `member`, which an ensemble must be given; None if there are no members."""
    if not members:
        if member is not None:
            raise InputError(f"{where} is not an ensemble. Leave out --member.")
        return None
    if member is None and len(members) == 1:
        return 0
    if str(member) not in (names := [str(one) for one in members]):
        cause = "is an ensemble" if member is None else f"has no member {member}"
        raise InputError(f"{where} {cause}. Give --member, one of {listing(names)}.")
    return names.index(str(member))


def members_of(cube: xr.Dataset) -> list[int]:
    return list(cube["member"].values.tolist()) if "member" in cube.dims else []


def written(cube: xr.Dataset, *, where: str) -> Array:
    """(run, lead): whether the maps are there."""
    if not {"init_time", "lead_time"} <= set(cube.dims) or "status" not in cube.variables:
        raise InputError(
            f"{where} lacks the init_time and lead_time axes of a cube. Give a whole cube, and "
            "choose from it with --init and --lead."
        )
    return np.isin(cube["status"].transpose("init_time", "lead_time").values, HAS_MAPS)


def one_run(
    cube: xr.Dataset, *, init: Init, lead: float | None = None, member: int | None, where: str
) -> xr.Dataset:
    """Every lead of one run and member. By default it is the latest run that has `lead`."""
    there = written(cube, where=where)
    usable = there.any(axis=1)
    if lead is not None and (at_lead := there[:, lead_number(cube, lead, where=where)]).any():
        usable = at_lead
    run = cube.isel(init_time=run_number(cube["init_time"].values, usable, init, where=where))
    number = member_number(members_of(cube), member, where=where)
    return credited(run if number is None else run.isel(member=number))


def one_time(
    cube: xr.Dataset, *, init: Init, lead: float | None, member: int | None, where: str
) -> xr.Dataset:
    """The maps of one run, lead and member; by default, the first lead that is written."""
    run = one_run(cube, init=init, lead=lead, member=member, where=where)
    first = int(np.argmax(np.isin(run["status"].values, HAS_MAPS)))
    maps = run.isel(lead_time=first if lead is None else lead_number(cube, lead, where=where))
    if cause := absence(maps):
        raise InputError(
            f"{where}: lead {lead_hours(maps):g} h of run {clock(maps['init_time'].values[()])} "
            f"is {cause}. Choose another --init or --lead, or forecast it again."
        )
    if lead is None and run.sizes["lead_time"] > 1:
        note(f"Took the first lead with values, {lead_hours(maps):g} h; --lead picks another.")
    return credited(maps)


def absence(maps: xr.Dataset) -> str:
    """Why the maps of one time are not there, or nothing if they are."""
    status = int(maps["status"]) if "status" in maps.variables else WRITTEN
    if status in HAS_MAPS:
        return ""
    return {GAP: "a gap in the input", DROPPED: "dropped"}.get(status, "unfinished")
