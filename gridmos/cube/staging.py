"""A cube's unfinished work, beside it in CUBE.partial, and the step that publishes it.

    CUBE.partial/JOB/cube/       the chunks, under their final keys
    CUBE.partial/JOB/done/N      task N is finished; the file says what it made
    CUBE.partial/JOB/plan.json   all is staged, and this is what remains to be done
    CUBE.published               JOB has published the cube, but its command has not yet ended

JOB is a hash of everything that decides the values, so one job never takes up another's work.

Until the plan is written, the cube is untouched. From then on, the plan and the staged chunks are
all that publishing needs, and it can be repeated from the top. So whichever writer comes next
finishes it before doing anything else.
"""

from __future__ import annotations

import base64
import hashlib
import json
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gridmos.core.errors import GridmosError, InputError, note
from gridmos.cube.folder import Folder, exchange
from gridmos.runtime.process import last_of_all
from gridmos.storage.files import make_folder
from gridmos.storage.lock import Confirm, locked

CONSOLIDATED = (".zmetadata", "zarr.json")  # a cube has one of them, and it is written last
PLAN = "plan.json"
NOT_YET_SWAPPED = ".staged"  # inside the new cube, which it tells from the old after a swap


@dataclass(frozen=True)
class Plan:
    """How a cube is changed, besides taking the staged chunks. Files are by their keys."""

    metadata: Mapping[str, bytes]  # written last, in this order
    stale: Sequence[str] | None  # the chunks to remove; None for all that is there
    relabels: bool  # keys change their meaning, so no reader may see the cube meanwhile
    withdrawal: Mapping[str, bytes] = field(default_factory=dict)  # written first


@dataclass(frozen=True)
class Staging:
    target: Folder
    job: str
    confirm_lock: Confirm = field(default=lambda: None, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """The lock stays with the command. Its tasks only stage."""
        return Staging, (self.target, self.job)

    @property
    def own(self) -> Folder:
        path = f"{partial_of(self.target).path}/{self.job}"
        return Folder(path, f"{path}/drafts")

    @property
    def cube(self) -> Folder:
        return self.own / "cube"

    @property
    def out(self) -> Folder:
        return Folder(self.target.path, self.own.scratch)

    def open(self) -> None:
        if not self.target.remote:
            make_folder(Path(self.own.scratch))

    def finished_tasks(self) -> dict[int, bytes]:
        return {int(n): report for n, report in (self.own / "done").contents().items()}

    def finish_task(self, number: int, report: bytes) -> None:
        self.own.put(f"done/{number}", report)

    def is_published(self) -> bool:
        """Whether the cube is this job's own, from a command that did not end."""
        folder, name = _receipt_of(self.target)
        signature = _signature(self.target)
        return bool(signature) and folder.get(name) == f"{self.job} {signature}".encode()

    def publish(self, plan: Plan, keys: Collection[str], moves: Sequence[tuple[str, str]]) -> None:
        """Put the staged chunks with these `keys` into the cube.

        `moves` holds the old and the new key of each of the cube's own chunks that must move.
        """
        self.confirm_lock()
        self.open()
        self._keep_only(set(keys))
        self.cube.take(self.target, moves)
        if self._swaps(plan):
            self._make_whole(plan)
        self.own.put(PLAN, _packed(plan, _signature(self.target), len(self.cube.sizes())))
        self._apply(plan)
        self.finish()

    def take_up(self) -> None:
        """Finish publishing, if that had begun."""
        packed = self.own.get(PLAN)
        if packed is None:
            return
        plan, base, size = _unpacked(packed)
        now, final = _signature(self.target), _digest(plan.metadata)
        closed = plan.relabels and not now
        swapped = self._swaps(plan) and now == final and not (self.cube / NOT_YET_SWAPPED).exists()
        purged = not swapped and len(self.cube.sizes()) < size
        if purged and closed and base:
            raise InputError(
                f"{self.target.path} is half published, and files have gone from "
                f"{self.cube.path}. The two hold all that is left of its maps. Put those files "
                "back, or write to another name."
            )
        if purged or not (closed or now in (base, final)):  # or someone has put another cube there
            self.discard()
            return
        note(f"Finishing an earlier write of {self.target.path}, which was cut short.")
        self.open()
        self._apply(plan)
        self.finish()

    def finish(self) -> None:
        """Leave a receipt, and remove the work of every job."""
        folder, name = _receipt_of(self.out)
        self.open()
        folder.put(name, f"{self.job} {_signature(self.target)}".encode())
        for staging in jobs_of(self.target):
            staging.discard()

    def discard(self) -> None:
        """Remove this job's work. The records of it go first, so they never outlive the chunks."""
        if not self.target.remote:  # with nowhere to draft, tasks that still run write no more
            with suppress(FileNotFoundError):
                Folder(self.own.scratch).rename(self.own / uuid.uuid4().hex)
        (self.own / "done").delete()
        self.own.remove([PLAN])
        self.own.delete(ignore_errors=True)  # a worker may still have a file open there
        _remove_if_empty(partial_of(self.target))

    @contextmanager
    def discarded_if_refused(self) -> Iterator[None]:
        """After bad input, the input must change, so this job will never resume."""
        try:
            yield
        except InputError:
            self.discard()
            raise

    def _keep_only(self, keys: set[str]) -> None:
        staged = set(self.cube.sizes())
        if lost := keys - staged:
            self.discard()
            raise GridmosError(
                f"{len(lost)} finished chunks have gone from {self.cube.path}, so nothing was "
                "published. Run the same command again."
            )
        self.cube.remove(staged - keys)

    def _swaps(self, plan: Plan) -> bool:
        """On disk, a cube need never be closed: a whole new one can take its place."""
        return plan.relabels and not self.target.remote

    def _make_whole(self, plan: Plan) -> None:
        if plan.stale is not None:
            staying = {*self.target.sizes()} - {*plan.stale, *self.cube.sizes(), *plan.metadata}
            self.cube.take(self.target, [(key, key) for key in staying])
        self.cube.put_all({**plan.metadata, NOT_YET_SWAPPED: b""})

    def _apply(self, plan: Plan) -> None:
        if self._swaps(plan):
            self._swap()
            return
        if plan.relabels:
            self.out.remove([*CONSOLIDATED, ".zgroup"])
        self.out.put_all(plan.withdrawal)
        stale = self.out.sizes() if plan.stale is None else plan.stale
        self.out.remove(stale)
        if plan.relabels and not self.out.sizes().keys().isdisjoint(stale):
            raise GridmosError(
                f"Some chunks of {self.target.path} could not be removed. Check your access to "
                "it, and run the same command again."
            )
        self.out.take(self.cube, [(key, key) for key in self.cube.sizes()])
        self.out.put_all(plan.metadata)

    def _swap(self) -> None:
        if (self.cube / NOT_YET_SWAPPED).exists():
            if not self.target.exists():
                self.cube.rename(self.target)
            elif not exchange(self.cube.path, self.target.path):
                self.target.rename(self.own / "old")
                self.cube.rename(self.target)
        self.target.remove([NOT_YET_SWAPPED])


def partial_of(target: Folder) -> Folder:
    return Folder(f"{target.path}.partial")


def jobs_of(target: Folder) -> list[Staging]:
    return [Staging(target, job) for job in partial_of(target).names()]


def is_left_over(target: Folder) -> bool:
    """Whether any job has left something beside the cube."""
    folder, name = _receipt_of(target)
    return partial_of(target).exists() or (folder / name).exists()


def is_being_published(target: Folder) -> bool:
    return any((staging.own / PLAN).exists() for staging in jobs_of(target))


@contextmanager
def claimed(target: Folder) -> Iterator[Confirm]:
    """Be the one writer of a store, from where earlier ones left off. Gives what `locked` does."""
    with locked(target.path) as confirm_lock:
        recover(target)
        yield confirm_lock
    last_of_all(partial(_remove_receipt, target))


def recover(target: Folder) -> None:
    """Settle what writers that were cut short have left, but for work that can be resumed."""
    for staging in jobs_of(target):
        if (staging.own / "old").exists() and not target.exists():
            (staging.own / "old").rename(target)
        staging.take_up()
    for staging in jobs_of(target):
        if target.remote and (staging.own / "publishing").exists() and not _signature(target):
            raise InputError(
                f"gridmos 0.2.0 or earlier left {target.path} half published, and "
                f"{staging.cube.path} may hold the only copy of its maps. Keep that folder, and "
                "write to another name."
            )
        if not (staging.own / "done").names():
            staging.discard()
    _remove_if_empty(partial_of(target))


def _remove_receipt(target: Folder) -> None:
    folder, name = _receipt_of(target)
    folder.remove([name])


def _receipt_of(target: Folder) -> tuple[Folder, str]:
    folder, _, name = target.path.replace("\\", "/").rpartition("/")
    return Folder(folder, target.scratch), f"{name}.published"


def _remove_if_empty(folder: Folder) -> None:
    if not folder.names():
        folder.delete()


def _signature(target: Folder) -> str:
    """It changes whenever the cube's metadata does, and is empty if there is no cube."""
    return _digest({key: target.get(key) or b"" for key in CONSOLIDATED})


def _digest(files: Mapping[str, bytes]) -> str:
    content = b"".join(files.get(key, b"") for key in CONSOLIDATED)
    return hashlib.sha256(content).hexdigest() if content else ""


def _packed(plan: Plan, base: str, size: int) -> bytes:
    """With the signature of the cube that the plan was made for, and the count of staged files."""

    def texts(files: Mapping[str, bytes]) -> dict[str, str]:
        return {key: base64.b64encode(content).decode() for key, content in files.items()}

    files = {"metadata": texts(plan.metadata), "withdrawal": texts(plan.withdrawal)}
    return json.dumps(vars(plan) | files | {"base": base, "size": size}).encode()


def _unpacked(packed: bytes) -> tuple[Plan, str, int]:
    found: dict[str, Any] = json.loads(packed)
    base, size = found.pop("base"), found.pop("size")
    for name in ("metadata", "withdrawal"):
        found[name] = {key: base64.b64decode(text) for key, text in found[name].items()}
    return Plan(**found), base, size
