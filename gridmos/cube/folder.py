"""A folder on disk or in object storage, in which every file appears whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gridmos.runtime.process import from_glibc
from gridmos.storage.files import PathLike, is_url, is_web, locate


@dataclass(frozen=True)
class Folder:
    """On disk, files are drafted in `scratch` and renamed; an object store needs no draft."""

    path: str
    scratch: str = ""

    @classmethod
    def at(cls, path: PathLike) -> Folder:
        return cls(str(path).rstrip("/") if is_url(path) else os.path.realpath(locate(path)[1]))

    @property
    def remote(self) -> bool:
        return is_url(self.path)

    def __truediv__(self, name: str) -> Folder:
        return Folder(f"{self.path}/{name}", self.scratch)

    def exists(self) -> bool:
        system, inner = locate(self.path)
        return bool(system.exists(inner))

    def names(self) -> list[str]:
        """What lies directly inside."""
        system, inner = locate(self.path)
        found = system.ls(inner, detail=False) if system.exists(inner) else []
        return sorted(name.rstrip("/").rpartition("/")[2] for name in found)

    def sizes(self) -> dict[str, int]:
        """Every file at any depth."""
        system, inner = locate(self.path)
        found = system.find(inner, detail=True)
        return {name[len(inner) + 1 :]: info["size"] for name, info in found.items()}

    def get(self, key: str) -> bytes | None:
        system, inner = locate(f"{self.path}/{key}")
        if is_web(inner) and not system.exists(inner):
            return None
        try:
            return bytes(system.cat_file(inner))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, data: bytes) -> None:
        if self.remote:
            system, inner = locate(f"{self.path}/{key}")
            system.pipe_file(inner, bytes(data))
            return
        draft = f"{self.scratch}/{uuid.uuid4().hex}"
        try:
            with open(draft, "wb") as file:
                file.write(data)
            _move(draft, f"{self.path}/{key}")
        except BaseException:
            Path(draft).unlink(missing_ok=True)
            raise

    def take(self, source: Folder, keys: Sequence[tuple[str, str]]) -> None:
        """Copy (their key, our key), leaving the source as it is. On disk, by hard links."""
        pairs = [(f"{source.path}/{theirs}", f"{self.path}/{ours}") for theirs, ours in keys]
        if self.remote and pairs:
            system = locate(self.path)[0]
            system.copy(*([locate(path)[1] for path in side] for side in zip(*pairs, strict=True)))
            return
        for theirs, ours in pairs:
            draft = f"{self.scratch}/{uuid.uuid4().hex}"
            try:
                os.link(theirs, draft)
            except OSError:
                shutil.copyfile(theirs, draft)
            _move(draft, ours)

    def remove(self, keys: Iterable[str]) -> None:
        paths = [f"{self.path}/{key}" for key in keys]
        if self.remote and paths:
            with suppress(FileNotFoundError):
                locate(self.path)[0].rm([locate(path)[1] for path in paths])
            return
        for path in paths:
            Path(path).unlink(missing_ok=True)

    def delete(self) -> None:
        if self.remote:
            self.remove(self.sizes())
        else:
            shutil.rmtree(self.path, ignore_errors=True)


def _move(draft: str, path: str) -> None:
    try:
        os.replace(draft, path)
    except FileNotFoundError:
        if not os.path.exists(draft):  # the job is over, and its folders must not come back
            raise
        os.makedirs(os.path.dirname(path), exist_ok=True)
        os.replace(draft, path)


def exchange(first: str, second: str) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    here, swap = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE
    rename = from_glibc("renameat2")
    return bool(rename and rename(here, os.fsencode(first), here, os.fsencode(second), swap) == 0)
