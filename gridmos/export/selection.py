"""The part of a cube that is exported."""

from __future__ import annotations

import xarray as xr

from gridmos.core.errors import InputError, listing, warn
from gridmos.cube import choosing


def part_of(
    cube: xr.Dataset, init: choosing.Init, lead: float | None, member: int | None, *, where: str
) -> xr.Dataset:
    """The cube with all its axes, each cut to one value where one is given."""
    if lead is not None:
        cube = cube.isel(lead_time=[choosing.lead_number(cube, lead, where=where)])
    if init is not None:
        usable = choosing.written(cube, where=where).any(axis=1)
        number = choosing.run_number(cube["init_time"].values, usable, init, where=where)
        cube = cube.isel(init_time=[number])
    if member is not None:
        members = choosing.members_of(cube)
        cube = cube.isel(member=[choosing.member_number(members, member, where=where)])
    there = choosing.written(cube, where=where)
    if not there.any():
        raise InputError(f"{where} has only gaps or unfinished maps then. Choose another time.")
    if not there.all():
        absent = map(choosing.clock, cube["valid_time"].values[~there])
        warn(f"{where} has no forecast valid at {listing(absent, 3)}; those maps are missing.")
    return cube
