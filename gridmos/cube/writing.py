"""Write a cube in parallel: stage its chunks, resume where a killed run stopped, publish last."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import Case
from gridmos.cube import appending
from gridmos.cube.chunks import Tiled, encode
from gridmos.cube.folder import Folder
from gridmos.cube.layout import GAP, UNFINISHED, WRITTEN, CubeLayout
from gridmos.cube.reading import is_cube, layout_of_cube
from gridmos.cube.staging import Staging
from gridmos.ingest.live.fetching import fetch_ahead
from gridmos.ingest.needs import Batch, Compute
from gridmos.model.predictands import predictand_in
from gridmos.runtime.parallel import run_tasks
from gridmos.storage.files import PathLike, refuse_existing
from gridmos.storage.lock import locked


@dataclass(frozen=True, eq=False)
class Work:
    """What fills a cube."""

    compute: Compute
    batches: Callable[[Sequence[Case]], list[Batch]]
    cases: Sequence[Case]  # those that the input can give
    why_absent: Callable[[Case], str]
    fingerprint: str  # of the inputs, the equations and the options
    allow_gaps: bool

    def check_complete(self, wanted: Iterable[Case]) -> None:
        if not (absent := sorted(set(wanted) - set(self.cases))):
            return
        others = f" ({len(absent) - 1} more maps are affected)" * (len(absent) > 1)
        if not self.allow_gaps:
            raise InputError(
                f"{self.why_absent(absent[0])}{others}. Add the missing input, choose --leads, "
                "or pass --allow-gaps to record a gap."
            )
        warn(f"Left as a gap: {self.why_absent(absent[0])}{others}.")


@dataclass
class _Report:
    """What went amiss in a task: by the case's number in its batch."""

    failed: list[tuple[int, str]] = field(default_factory=list)
    empty: list[int] = field(default_factory=list)
    extreme: list[int] = field(default_factory=list)


def refuse_target(out: PathLike, *, overwrite: bool, append: bool) -> None:
    """The checks that need no input, so that they come first."""
    if overwrite and append:
        raise InputError("--overwrite and --append contradict each other. Give one.")
    target = Folder.at(out)
    if Staging(target, "").is_left_over():
        return  # it may be half published: that is settled under the lock
    refuse_existing(out, overwrite=overwrite or append)
    if target.exists() and target.names():
        _require_store(out)


def _require_store(out: PathLike) -> None:
    if not is_cube(out):
        raise InputError(f"{out} is not a Zarr store, so it is left alone. Choose another name.")


def write_cube(
    layout: CubeLayout, work: Work, out: PathLike, *, overwrite: bool, append: bool
) -> None:
    target, new = Folder.at(out), layout
    with locked(target.path) as confirm_lock:
        Staging(target, "").recover()
        old = None
        if append and is_cube(target.path):
            old, old_status = layout_of_cube(target.path)
            layout, status = appending.merged(old, old_status, new, str(out))
        else:
            layout = appending.with_slots(new, str(out))
            status = np.full((len(layout.inits), len(layout.leads)), UNFINISHED, np.int8)
        slots = replace(layout, inits=new.inits).cases
        wanted = [c for c in slots if not (old and appending.holds(target, old, old_status, c))]
        work.check_complete(wanted)
        cases = sorted(set(wanted) & set(work.cases), key=lambda case: (case.lead, case))
        form = (layout.zarr_format, layout.overviews, layout.chunking)
        facts = (work.fingerprint, layout.inits, cases, form)
        staging = Staging(target, hashlib.sha256(repr(facts).encode()).hexdigest()[:16])
        if old and not cases:
            note(f"{out} already holds these runs: nothing to do.")
        elif not staging.is_published():
            _check_staging(staging, out, overwrite=overwrite, append=append, appending=bool(old))
            written = _compute(staging, layout, work, work.batches(cases))
            for case in wanted:
                status[layout.index(case)[0], layout.index(case)[-1]] = WRITTEN
            for case in set(wanted) - set(written):
                status[layout.index(case)[0], layout.index(case)[-1]] = GAP
            confirm_lock()
            if old:
                appending.publish_appended(staging, old, layout, status, written)
            else:
                staging.publish(layout.metadata(status))
        staging.finish()


def _check_staging(
    staging: Staging, out: PathLike, *, overwrite: bool, append: bool, appending: bool
) -> None:
    others = staging.other_jobs()
    if not appending and not staging.is_publishing() and staging.target.names():
        refuse_existing(out, overwrite=overwrite)
        if not others:
            _require_store(out)
    if (
        staging.target.remote
        and append
        and any(Staging(staging.target, job).is_publishing() for job in others)
    ):
        raise InputError(f"{out} is half published. Run the command that was cut short again.")
    if others and not (overwrite or append):
        raise InputError(
            f"{staging.root.path} holds unfinished work from other inputs, equations or options, "
            "or from another version of gridmos. Run that command again to finish it, or pass "
            "--overwrite to discard it."
        )


def _compute(staging: Staging, layout: CubeLayout, work: Work, batches: list[Batch]) -> list[Case]:
    """Run the tasks that are not yet done, and return every case that has been written."""
    staging.open()
    reports = staging.finished_tasks()
    if reports:
        note(f"Resuming: {len(reports)} of {len(batches)} tasks are already done.")
    tasks = [(number, batch) for number, batch in enumerate(batches) if number not in reports]
    shared = (staging, layout, work.compute, work.allow_gaps)
    try:
        fetch_ahead(ref for _, batch in tasks for ref in batch.refs)
        results = run_tasks(_write_batch, shared, tasks, label="Forecasting", small=True)
        reports |= dict(zip((number for number, _ in tasks), results, strict=True))
    except InputError:
        if not staging.is_publishing():  # the input must change, so this job will never resume
            staging.discard()
        raise
    written, empty, extreme = [], [], []
    for number, batch in enumerate(batches):
        report = _Report(**json.loads(reports[number] or "{}"))
        for _, why in report.failed:
            warn(f"Left as a gap: {why}")
        gaps = {*dict(report.failed), *report.empty}
        written += [case for k, case in enumerate(batch.cases) if k not in gaps]
        extreme += [batch.cases[k] for k in report.extreme]
        empty += [batch.cases[k] for k in report.empty]
    if empty:
        warn(f"{len(empty)} maps have no values at all, and are gaps: {listing(empty, 4)}.")
    if extreme:
        warn(
            f"{len(extreme)} maps have implausibly large values: {listing(extreme, 4)}. "
            "Check the input's units and fill values."
        )
    return written


def _write_batch(
    shared: tuple[Staging, CubeLayout, Compute, bool],
    task: tuple[int, Batch],
) -> bytes:
    (staging, layout, compute, allow_gaps), (number, batch) = shared, task
    report, store, predictand = _Report(), staging.cube, predictand_in(layout.variables)
    assert predictand is not None

    def write(part: Batch, numbers: slice) -> None:
        shape, chunking = layout.grid.shape, layout.chunking
        maps = [{name: Tiled(shape, chunking) for name in layout.variables} for _ in part.cases]
        for rows, band in compute(part):
            for name in layout.variables:
                for one, rows_of_one in zip(maps, band[name], strict=True):
                    one[name].put(rows, rows_of_one)
        for k, (case, one) in enumerate(zip(part.cases, maps, strict=True)):
            peaks = {n: np.fmax.reduce(one[n].columns, axis=None) for n in predictand.scalars}
            if np.isnan(peaks[predictand.scalar]):
                report.empty.append(numbers.start + k)
                continue
            if any(peak > predictand[name].largest for name, peak in peaks.items()):
                report.extreme.append(numbers.start + k)
            for key, content in encode(layout, case, one):
                store.put(key, content)

    report.failed = list(batch.attempt(write, allow_gaps=allow_gaps).items())
    text = json.dumps(vars(report)).encode() if any(vars(report).values()) else b""
    staging.finish_task(number, text)
    return text
