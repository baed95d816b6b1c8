"""A folder on disk or in object storage, in which every file appears whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from gridmos.runtime.outages import reaching, retried
from gridmos.runtime.process import from_glibc
from gridmos.storage.files import PathLike, is_url, is_web, locate

# So few are removed one by one, since s3fs does not say if some of a bulk removal failed.
FEW = 3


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

    def contents(self) -> dict[str, bytes]:
        """Every file, for a folder of small ones."""
        system, inner = locate(self.path)
        keys = list(self.sizes())
        if not self.remote or not keys:
            return {key: self.get(key) or b"" for key in keys}
        found = system.cat([f"{inner}/{key}" for key in keys])
        return {key: bytes(found[f"{inner}/{key}"]) for key in keys}

    def put(self, key: str, data: bytes) -> None:
        path = f"{self.path}/{key}"
        if self.remote:
            system, inner = locate(path)
            system.pipe_file(inner, bytes(data))
        else:
            self._place(lambda draft: Path(draft).write_bytes(data), path)

    def put_all(self, files: Mapping[str, bytes]) -> None:
        """One after another."""
        for key, data in files.items():
            self.put(key, data)

    def take(self, source: Folder, keys: Sequence[tuple[str, str]]) -> None:
        """Copy (their key, our key), leaving the source as it is. On disk, by hard links."""
        if self.remote and keys:
            (system, inner), there = locate(self.path), locate(source.path)[1]
            system.copy(
                [f"{there}/{key}" for key, _ in keys], [f"{inner}/{key}" for _, key in keys]
            )
            return
        for theirs, ours in keys:
            self._place(partial(_link, f"{source.path}/{theirs}"), f"{self.path}/{ours}")

    def remove(self, keys: Iterable[str]) -> None:
        """Those that are not there are passed over. On disk, a folder goes with its last file."""
        system, inner = locate(self.path)
        keys = list(keys)
        if self.remote and len(keys) > FEW:
            with suppress(FileNotFoundError):  # S3 takes any keys; other stores stop at one
                system.rm([f"{inner}/{key}" for key in keys])
                return
        for key in keys:
            with suppress(FileNotFoundError):
                system.rm_file(f"{inner}/{key}")
        if not self.remote:
            folders = {folder for key in keys for folder in PurePosixPath(key).parents[:-1]}
            for folder in sorted(folders, reverse=True):
                with suppress(OSError):
                    os.rmdir(f"{self.path}/{folder}")

    def rename(self, other: Folder) -> None:
        """On disk only."""
        with reaching(other.path):
            os.rename(self.path, other.path)

    def delete(self, *, ignore_errors: bool = False) -> None:
        if self.remote:
            self.remove(self.sizes())
            return
        with suppress(FileNotFoundError):
            retried(lambda: shutil.rmtree(self.path, ignore_errors), self.path)

    def _place(self, make: Callable[[str], object], path: str) -> None:
        """Have `make` write a draft, and move that to `path`."""

        def attempt() -> None:
            draft = f"{self.scratch}/{uuid.uuid4().hex}"
            try:
                make(draft)
                _move(draft, path)
            except BaseException:
                Path(draft).unlink(missing_ok=True)
                raise

        retried(attempt, path)


def _link(path: str, draft: str) -> None:
    try:
        os.link(path, draft)
    except OSError:  # a file system with no hard links
        shutil.copyfile(path, draft)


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
