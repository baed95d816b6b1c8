"""What a cube holds before and after some runs are written to it, and the plan between the two.

A run keeps its place on the time axis for good, even when it is dropped, since an open reader
knows a chunk only by that place. The one exception is a late run that has no slot.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note
from gridmos.core.times import DAY, HOUR, Case, span
from gridmos.cube import makers
from gridmos.cube.folder import Folder
from gridmos.cube.layout import (
    DROPPED,
    GAP,
    HAS_MAPS,
    LISTED_INPUTS,
    NO_COUNT,
    NO_MODEL,
    PARTIAL,
    UNFINISHED,
    WRITTEN,
    CubeLayout,
    Makers,
)
from gridmos.cube.staging import Plan

MOST_SLOTS = 1_000_000
# The members of an ensemble share a status, which is the last of these that any of them has.
_WORSENING = (WRITTEN, GAP, PARTIAL)


@dataclass(frozen=True, eq=False)
class Contents:
    """A cube's layout, and its status by run and lead."""

    layout: CubeLayout
    status: Array

    @classmethod
    def empty(cls, like: CubeLayout) -> Contents:
        """What a new cube starts from."""
        layout = replace(like, inits=(), attrs={**like.attrs, "models": "[]"}, input_count=None)
        return cls(layout, np.zeros((0, len(like.leads)), np.int8))

    @cached_property
    def _runs(self) -> frozenset[int]:
        return frozenset(self.layout.inits)

    def status_of(self, case: Case) -> int:
        return int(self.status[self.layout.slot(case)]) if case.init in self._runs else UNFINISHED

    def state_of(self, case: Case, folder: Folder) -> int:
        """The status of one member's maps. Where some members are gaps, the others have chunks."""
        status = self.status_of(case)
        if not self.layout.members or status not in (GAP, PARTIAL):
            return status
        if not all((folder / key).exists() for key in self.layout.keys(case)):
            return GAP
        return WRITTEN if status == GAP else PARTIAL

    @property
    def runs_with_maps(self) -> list[int]:
        has_maps = np.isin(self.status, HAS_MAPS).any(axis=1)
        return [self.layout.inits[run] for run in np.flatnonzero(has_maps)]

    def stored_cases(self, runs: Collection[int]) -> list[Case]:
        """The cases of these runs that may have chunks."""
        cases = replace(self.layout, inits=tuple(runs)).cases
        return [case for case in cases if self.status_of(case) not in (UNFINISHED, DROPPED)]

    @cached_property
    def models(self) -> list[dict[str, Any]]:
        return makers.models_of(self.layout.attrs)

    def maker_of(self, case: Case) -> int:
        """The number of the model that made a stored map."""
        return int(np.asarray(self.layout.makers.model_number)[self.layout.slot(case)])

    def least_missing(self, model: int | None) -> float:
        """The percent of its cells that the fullest map from a model lacks; 100 if not known."""
        return 100.0 if model is None else float(self.models[model].get(makers.FULLEST, 100))


def oldest_kept(runs: Collection[int], keep_days: float | None) -> float:
    """The start of the oldest run that `keep_days` spares."""
    return max(runs) - keep_days * DAY if runs and keep_days is not None else -np.inf


def with_room(old: Contents, new: CubeLayout, path: str) -> Contents:
    """The cube with a slot for each new run, and for those between if it states its cycle."""
    attrs = dict(old.layout.attrs)
    if "cycle_hours" in new.attrs:
        attrs["cycle_hours"] = new.attrs["cycle_hours"]
    inits = _slots(sorted({*old.layout.inits, *new.inits}), attrs.get("cycle_hours", 0), path)
    places = np.searchsorted(inits, old.layout.inits)

    def grown(values: Any, blank: float) -> Array:
        array = np.full((len(inits), len(old.layout.leads)), blank)
        array[places] = values
        return array

    made_by = Makers(
        model_number=grown(old.layout.makers.model_number, NO_MODEL),
        model_update=grown(old.layout.makers.model_update, np.nan),
    )
    counts = None if new.input_count is None else grown(NO_COUNT, NO_COUNT)
    if old.layout.input_count is not None:
        counts = grown(old.layout.input_count, NO_COUNT)
    layout = replace(old.layout, inits=inits, attrs=attrs, makers=made_by, input_count=counts)
    return Contents(layout, grown(old.status, UNFINISHED))


def _slots(inits: list[int], cycle_hours: float, path: str) -> tuple[int, ...]:
    cycle = round(cycle_hours * HOUR)
    if not cycle:
        return tuple(inits)
    odd = [init for init in inits if (init - inits[0]) % cycle]
    if odd or inits[-1] - inits[0] > MOST_SLOTS * cycle:
        raise InputError(
            f"{path} has a run every {cycle_hours:g} h, which {span(odd or inits)} does not fit. "
            "Write it to another cube, or change --cycle-hours."
        )
    return tuple(range(inits[0], inits[-1] + 1, cycle))


def recorded(
    cube: Contents,
    new: CubeLayout,
    states: Mapping[Case, int],
    written: Mapping[Case, int],
    least_missing: float,
) -> Contents:
    """The cube, from `with_room`, once the model of `new` has `written` some cases, each from so
    many of the input's maps.

    `states` has the state that every case of the new runs is then in, and any other that changes.
    """
    layout, status = cube.layout, cube.status.copy()
    models = makers.models_of(layout.attrs)
    number = makers.number_in(models, new.attrs)
    if number is None:
        number = len(models)
        models.append(makers.described(new.attrs))
    models[number][makers.FULLEST] = least_missing
    numbers, updates = (np.array(values) for values in layout.makers)
    by_slot: dict[tuple[int, int], set[int]] = {}
    for case, state in states.items():
        by_slot.setdefault(layout.slot(case), set()).add(state)
    fresh: dict[tuple[int, int], int] = {}  # the least count among the members
    for case, count in written.items():
        fresh[layout.slot(case)] = min(count, fresh.get(layout.slot(case), count))
    counts = None if layout.input_count is None else layout.input_count.copy()
    for slot, found in by_slot.items():
        status[slot] = max(found, key=_WORSENING.index)
        if slot in fresh or numbers[slot] == NO_MODEL:
            numbers[slot], updates[slot] = number, new.makers.model_update
        if slot in fresh and counts is not None:
            counts[slot] = fresh[slot]
    attrs = _attrs_after(layout.attrs, new.attrs) | {"models": json.dumps(models)}
    layout = replace(layout, attrs=attrs, makers=Makers(numbers, updates), input_count=counts)
    return Contents(layout, status)


def _attrs_after(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    attrs = {**makers.redescribed(old, new), **new}
    attrs["inputs"] = list(dict.fromkeys([*new["inputs"], *old["inputs"]]))[:LISTED_INPUTS]
    if new["source_model"] == "unknown":
        attrs["source_model"] = old["source_model"]
    return attrs


def without_old_runs(cube: Contents, keep_days: float | None) -> Contents:
    """Only a run that has maps counts as the newest, so a run of gaps drives out none."""
    too_old = np.array(cube.layout.inits) < oldest_kept(cube.runs_with_maps, keep_days)
    return Contents(cube.layout, np.where(too_old[:, None], DROPPED, cube.status))


def plan_between(
    old: Contents, new: Contents, written: Collection[Case], gaps: Collection[Case], folder: Folder
) -> tuple[Plan, list[tuple[str, str]]]:
    """The plan that makes the `old` cube the `new`; and each chunk that moves, as two keys."""
    metadata = new.layout.metadata(new.status)
    if not old.layout.inits:
        return Plan(metadata, stale=None, relabels=True), []
    places = np.searchsorted(new.layout.inits, old.layout.inits)
    inits = np.array(old.layout.inits)
    dropping = (new.status[places] == DROPPED) & (old.status != DROPPED)
    dropped = old.stored_cases(inits[dropping.any(axis=1)].tolist())
    if dropped:
        runs = sorted({case.init for case in dropped})
        note(f"Dropping {len(runs)} old runs: {span(runs)}.")
    moved = old.stored_cases(inits[places != np.arange(len(inits))].tolist())
    stale = [key for case in {*dropped, *moved} for key in old.layout.keys(case)]
    # A killed writer of an earlier release may have left chunks where there is now a gap.
    stale += [key for case in gaps for key in new.layout.keys(case)]
    if places[-1] != len(inits) - 1:
        note(
            "A late run has no slot, so later runs move and open readers must open the cube "
            "again. --cycle-hours keeps a slot for every run."
        )
        there = folder.sizes()
        moves = [
            (old_key, new_key)
            for case in set(moved) - {*dropped, *written}
            for old_key, new_key in zip(old.layout.keys(case), new.layout.keys(case), strict=True)
            if old_key in there
        ]
        return Plan(metadata, stale=sorted(stale), relabels=True), moves
    # Maps are disowned before they change, so that no status vouches for a mixture.
    meanwhile = np.where(dropping, DROPPED, old.status)
    for case in written:
        if old.status_of(case) in HAS_MAPS:
            meanwhile[old.layout.slot(case)] = UNFINISHED
    withdrawal = {}
    if (meanwhile != old.status).any():
        files = old.layout.metadata(meanwhile)
        withdrawal = {key: files[key] for key in files if "status" in key.split("/")}
    return Plan(metadata, stale=sorted(stale), relabels=False, withdrawal=withdrawal), []
