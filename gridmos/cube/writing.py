"""Write a cube: see what it lacks, stage that in parallel, and publish last."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridmos.core.errors import InputError, note
from gridmos.core.times import Case, span
from gridmos.cube import appending, staging
from gridmos.cube.admission import fitted
from gridmos.cube.appending import Contents
from gridmos.cube.filling import Outcome, Work, fill
from gridmos.cube.folder import Folder
from gridmos.cube.layout import DROPPED, FORMAT, GAP, HAS_MAPS, CubeLayout
from gridmos.cube.reading import is_cube, layout_of_cube, open_cube
from gridmos.cube.repairing import Repairs
from gridmos.cube.staging import Staging
from gridmos.storage.files import PathLike
from gridmos.storage.lock import Confirm, locked


def refuse_target(
    out: PathLike, *, overwrite: bool, append: bool, replace: bool, keep_days: float | None
) -> None:
    """What needs no input, and so comes first: checks, and a publishing that was cut short."""
    if overwrite and append:
        raise InputError("--overwrite and --append contradict each other. Give one.")
    if not append and (replace or keep_days is not None):
        flag = "--replace" if replace else "--keep-days"
        raise InputError(f"{flag} is for a cube that grows. Give --append too.")
    if keep_days is not None and not keep_days >= 0:
        raise InputError(f"--keep-days {keep_days:g} is not a span of time. Give 0 or more.")
    target = Folder.at(out)
    if staging.is_being_published(target):
        with locked(target.path):
            staging.recover(target)
    if target.exists() and not staging.is_left_over(target):  # else, settled under the lock
        _refuse_existing(target, str(out), may_change=overwrite or append)


def write_cube(
    layout: CubeLayout,
    work: Work,
    out: PathLike,
    *,
    overwrite: bool,
    append: bool,
    replace: bool = False,
    keep_days: float | None = None,
) -> None:
    """Write the runs of `layout` as a new cube, or `append` them to the one that is there."""
    target = Folder.at(out)
    with staging.claimed(target) as confirm_lock:
        old = Contents.empty(layout)
        if append and is_cube(target.path):
            stored, status = layout_of_cube(target.path)
            old = Contents(fitted(stored, layout, str(out), replacing=replace), status)
        writer = _Writer(
            target=target,
            name=str(out),
            old=old,
            new=_recent_runs(layout, old, keep_days),
            work=work,
            overwrite=overwrite,
            append=append,
            replace=replace,
            keep_days=keep_days,
            confirm_lock=confirm_lock,
        )
        writer.write()


@dataclass(frozen=True, eq=False)
class _Writer:
    """One command's write, under the lock."""

    target: Folder
    name: str  # as the user gave it
    old: Contents  # it has no runs unless they are appended to
    new: CubeLayout
    work: Work
    overwrite: bool
    append: bool
    replace: bool
    keep_days: float | None
    confirm_lock: Confirm

    def write(self) -> None:
        slots = dataclasses.replace(self.old.layout, inits=self.new.inits).cases
        before = {case: self.old.state_of(case, self.target) for case in slots}
        self.work.check_complete(case for case in slots if before[case] not in HAS_MAPS)
        repairs = Repairs(folder=self.target, old=self.old, new=self.new, replace=self.replace)
        cases = sorted(repairs.to_make(before, self.work), key=lambda case: (case.lead, case))
        if not cases and self.old.layout.inits:
            self._tidy()
            return
        cube = appending.with_room(self.old, self.new, self.name)
        job = self._job(cube.layout, cases)
        if not self.append and job.is_published():
            return
        self._refuse_obstacles(job)
        with job.discarded_if_refused():
            made = fill(job, cube.layout, self.work, cases)
            self.work.confirm_inputs()
            self._require_maps(made, before)
        verdict = repairs.judge(made, before)
        kept = {case: state for case, state in before.items() if state in HAS_MAPS}
        states = dict.fromkeys(slots, GAP) | kept | verdict.states
        cube = appending.recorded(cube, self.new, states, verdict.written, verdict.fullest)
        gaps = [case for case in slots if states[case] == GAP]
        self._publish(job, cube, list(verdict.written), gaps)

    def _tidy(self) -> None:
        """With no maps to make, there may still be runs to drop, or an old format to mend."""
        dropping = appending.without_old_runs(self.old, self.keep_days).status != self.old.status
        if dropping.any() or open_cube(self.target.path).attrs["gridmos_cube_format"] < FORMAT:
            self._publish(self._job(self.old.layout, []), self.old, [], [])
        else:
            note(f"{self.name} already holds these runs: nothing to do.")

    def _job(self, layout: CubeLayout, cases: Sequence[Case]) -> Staging:
        form = (layout.zarr_format, layout.overviews, layout.chunking, list(layout.variables))
        facts = (self.work.fingerprint, layout.inits, layout.members, layout.leads, cases, form)
        name = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
        return Staging(self.target, name, self.confirm_lock)

    def _refuse_obstacles(self, job: Staging) -> None:
        may_change = self.overwrite or self.append
        if self.target.names():
            _refuse_existing(self.target, self.name, may_change=may_change)
        if not may_change and any(other != job for other in staging.jobs_of(self.target)):
            raise InputError(
                f"{staging.partial_of(self.target).path} holds unfinished work from other inputs, "
                "equations or options, or from another version of gridmos. Run that command again "
                "to finish it, or pass --overwrite to discard it."
            )

    def _require_maps(self, made: Mapping[Case, Outcome], before: Mapping[Case, int]) -> None:
        """Nothing takes the place of something."""
        replaces_runs = self.replace and any(state in HAS_MAPS for state in before.values())
        if not made and (replaces_runs or (self.overwrite and is_cube(self.target.path))):
            raise InputError(
                f"The input gave no map with any values, so {self.name} stays as it is. "
                "Check that the input is whole."
            )

    def _publish(self, job: Staging, cube: Contents, written: list[Case], gaps: list[Case]) -> None:
        cube = appending.without_old_runs(cube, self.keep_days)
        written = [case for case in written if cube.status_of(case) != DROPPED]
        plan, moves = appending.plan_between(self.old, cube, written, gaps, self.target)
        job.publish(plan, [key for case in written for key in cube.layout.keys(case)], moves)


def _recent_runs(new: CubeLayout, old: Contents, keep_days: float | None) -> CubeLayout:
    """Without the runs that would be dropped at once."""
    oldest = appending.oldest_kept([*old.runs_with_maps, *new.inits], keep_days)
    too_old = [init for init in new.inits if init < oldest]
    if too_old:
        note(f"Left out {len(too_old)} runs that are older than --keep-days: {span(too_old)}.")
    counts = None if new.input_count is None else new.input_count[len(too_old) :]
    return dataclasses.replace(new, inits=new.inits[len(too_old) :], input_count=counts)


def _refuse_existing(target: Folder, name: str, *, may_change: bool) -> None:
    if not may_change:
        raise InputError(
            f"{name} already exists. Choose another name, pass --append to add these runs to it, "
            "or pass --overwrite if none of its runs is wanted."
        )
    if target.names() and not is_cube(target.path):
        raise InputError(f"{name} is not a Zarr store, so it is left alone. Choose another name.")
