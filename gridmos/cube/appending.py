"""Adding runs to a cube that is being read."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.core.times import HOUR, Case, span
from gridmos.cube.folder import Folder
from gridmos.cube.layout import GAP, LISTED_INPUTS, UNFINISHED, WRITTEN, CubeLayout
from gridmos.cube.staging import Staging
from gridmos.model.names import SUPPORT

MOST_SLOTS = 1_000_000


def with_slots(layout: CubeLayout, path: str) -> CubeLayout:
    """If the cube states its cycle, give every run between the first and the last a place."""
    cycle, inits = round(layout.attrs.get("cycle_hours", 0) * HOUR), layout.inits
    if not cycle:
        return layout
    if (odd := [t for t in inits if (t - inits[0]) % cycle]) or inits[-1] - inits[
        0
    ] > MOST_SLOTS * cycle:
        raise InputError(
            f"{path} has a run every {cycle / HOUR:g} h, which {span(odd or inits)} does not fit. "
            "Write it to another cube, or change --cycle-hours."
        )
    return replace(layout, inits=tuple(range(inits[0], inits[-1] + 1, cycle)))


def merged(old: CubeLayout, status: Array, new: CubeLayout, path: str) -> tuple[CubeLayout, Array]:
    """The old cube with room for the new runs, and its status so far."""
    if SUPPORT in new.variables and SUPPORT not in old.variables:
        note(f"{path} was made without {SUPPORT}, so the new runs go without it too.")
        new = replace(new, variables={k: v for k, v in new.variables.items() if k != SUPPORT})
    _check_fit(old, new, path)
    recent = [*new.attrs["inputs"], *old.attrs["inputs"]]
    inputs = list(dict.fromkeys(recent))[:LISTED_INPUTS]
    attrs = {**old.attrs, **new.attrs, "inputs": inputs}
    layout = with_slots(
        replace(old, inits=tuple(sorted({*old.inits, *new.inits})), attrs=attrs), path
    )
    grown = np.full((len(layout.inits), len(layout.leads)), UNFINISHED, np.int8)
    grown[np.searchsorted(layout.inits, old.inits)] = status
    return layout, grown


def _check_fit(old: CubeLayout, new: CubeLayout, path: str) -> None:
    def hours(layout: CubeLayout) -> str:
        return listing((f"{lead / HOUR:g}" for lead in layout.leads), 60)

    def made_with(layout: CubeLayout) -> str:
        return f"{layout.attrs['equations']} ({layout.attrs['equations_hash']})"

    members = set(new.members) <= set(old.members) and bool(new.members) == bool(old.members)
    models = {old.attrs["source_model"], new.attrs["source_model"]}
    checks = (
        (
            "equations, bias and terrain",
            old.attrs["equations_hash"] == new.attrs["equations_hash"],
            made_with,
        ),
        ("source model", len(models - {"unknown"}) < 2, lambda it: str(it.attrs["source_model"])),
        ("grid", old.grid.matches(new.grid), lambda layout: str(layout.grid)),
        ("variables", {*old.variables} == {*new.variables}, lambda it: listing(it.variables, 60)),
        ("members", members, lambda layout: listing(layout.members)),
        ("leads", set(new.leads) <= set(old.leads), hours),
    )
    for what, fits, describe in checks:
        if not fits:
            raise InputError(
                f"{path} has {what} {describe(old)}, but this run has {describe(new)}. "
                "Use the options that made the cube, or write a new one."
            )


def holds(target: Folder, layout: CubeLayout, status: Array, case: Case) -> bool:
    """Whether a cube has a case's maps. A gap in an ensemble may lack only some members."""
    if case.init not in layout.inits:
        return False
    index = layout.index(case)
    if status[index[0], index[-1]] == GAP and layout.members:
        return all((target / key).exists() for key in layout.keys(case))
    return bool(status[index[0], index[-1]] == WRITTEN)


def publish_appended(
    staging: Staging, old: CubeLayout, layout: CubeLayout, status: Array, written: Collection[Case]
) -> None:
    """Add chunks first and metadata last, so that a reader sees the old cube or the new one."""
    metadata = layout.metadata(status)
    if layout.inits[: len(old.inits)] != old.inits:
        note(
            "A late run has no slot, so later runs move and open readers must open the cube "
            "again. --cycle-hours keeps a slot for every run."
        )
        there, fresh = staging.out.sizes(), set(written)
        moves = (zip(old.keys(c), layout.keys(c), strict=True) for c in old.cases if c not in fresh)
        staging.cube.take(
            staging.out, [pair for move in moves for pair in move if pair[0] in there]
        )
        staging.publish(metadata)
        return
    # A killed run may have left chunks beyond the end of the old cube.
    beyond = {*replace(layout, inits=layout.inits[len(old.inits) :]).cases} - {*written}
    staging.out.remove(key for case in beyond for key in layout.keys(case))
    staging.out.take(staging.cube, [(key, key) for case in written for key in layout.keys(case)])
    for key, content in metadata.items():
        staging.out.put(key, content)
