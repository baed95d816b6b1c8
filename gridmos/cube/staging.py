"""A cube's unfinished work, beside it in CUBE.partial, and the step that publishes it.

    CUBE.partial/JOB/cube/        the chunks, under their final keys
    CUBE.partial/JOB/done/N       task N is finished; the file lists its gaps
    CUBE.partial/JOB/publishing   publishing has begun
    CUBE.published                JOB has published the cube, but its command has not yet ended

JOB is a hash of everything that decides the values, so one job never takes up another's work.
"""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gridmos.cube.folder import Folder, exchange
from gridmos.runtime.process import last_of_all
from gridmos.storage.files import make_folder

ROOT_FILES = (".zmetadata", "zarr.json", ".zgroup")


@dataclass(frozen=True)
class Staging:
    target: Folder
    job: str

    @property
    def root(self) -> Folder:
        return Folder(f"{self.target.path}.partial")

    @property
    def own(self) -> Folder:
        path = f"{self.root.path}/{self.job}"
        return Folder(path, f"{path}/drafts")

    @property
    def cube(self) -> Folder:
        return self.own / "cube"

    @property
    def out(self) -> Folder:
        return Folder(self.target.path, self.own.scratch)

    def is_left_over(self) -> bool:
        """Whether any job has left something beside the cube."""
        folder, name = self._receipt
        return self.root.exists() or (folder / name).exists()

    def other_jobs(self) -> list[str]:
        return [name for name in self.root.names() if name != self.job]

    def open(self) -> None:
        if not self.target.remote:
            make_folder(Path(self.own.scratch))

    def finished_tasks(self) -> dict[int, bytes]:
        done = self.own / "done"
        return {int(k): (size and done.get(k)) or b"" for k, size in done.sizes().items()}

    def finish_task(self, number: int, report: bytes) -> None:
        self.own.put(f"done/{number}", report)

    def is_publishing(self) -> bool:
        return self.own.get("publishing") is not None

    def is_published(self) -> bool:
        """Whether only the clearing up is left. The marker holds the staged folder's inode."""
        folder, name = self._receipt
        if (receipt := folder.get(name)) and receipt == self._signature():
            return True
        if self.target.remote or not self.target.exists():
            return False
        return self.own.get("publishing") == str(os.stat(self.target.path).st_ino).encode()

    def recover(self) -> None:
        """Put back an old cube that a killed run had moved aside."""
        for job in self.root.names() if not self.target.remote else ():
            if (aside := self.root / job / "old").exists() and not self.target.exists():
                os.rename(aside.path, self.target.path)

    def publish(self, metadata: dict[str, bytes]) -> None:
        """Make the staged cube the target: on disk at once, in an object store metadata last."""
        if self.target.remote:
            self.own.put("publishing", b"")
            self.out.remove(ROOT_FILES)
            self.out.delete()
            self.out.take(self.cube, [(key, key) for key in self.cube.sizes()])
        for key, content in metadata.items():
            (self.out if self.target.remote else self.cube).put(key, content)
        if self.target.remote:
            return
        self.own.put("publishing", str(os.stat(self.cube.path).st_ino).encode())
        if self.target.exists():
            if exchange(self.cube.path, self.target.path):
                return
            os.rename(self.target.path, (self.own / "old").path)
        os.rename(self.cube.path, self.target.path)

    def discard(self) -> None:
        """Remove this job's work. The record of it goes first, so it never outlives the chunks."""
        for part in ("done", "cube", "old", "drafts"):
            (self.own / part).delete()
        self.own.delete()
        if not self.root.names():
            self.root.delete()

    def finish(self) -> None:
        """Remove the work of every job. A receipt stays until the command ends, so that one
        which is killed before then can be run again."""
        folder, name = self._receipt
        self.open()
        folder.put(name, self._signature())
        for job in [*self.other_jobs(), self.job]:
            Staging(self.target, job).discard()
        last_of_all(partial(folder.remove, [name]))

    @property
    def _receipt(self) -> tuple[Folder, str]:
        folder, name = os.path.split(self.target.path)
        return Folder(folder, self.own.scratch), f"{name}.published"

    def _signature(self) -> bytes:
        metadata = b"".join(self.target.get(key) or b"" for key in ROOT_FILES)
        return f"{self.job} {hashlib.sha256(metadata).hexdigest()}".encode()
