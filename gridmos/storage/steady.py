"""An fsspec file system that outlasts short outages, and never takes one for a missing file."""

from __future__ import annotations

import errno
from dataclasses import dataclass
from functools import partial
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from gridmos.runtime.outages import kind_of, retried


@dataclass(frozen=True)
class Steady:
    """Has the methods of `system`. Each call is retried, and then raises `Outage`.

    fsspec's own `exists`, `isfile` and `isdir` answer False to any error, and on a disk its `find`
    leaves out a folder that it cannot list.
    """

    system: Any

    def __getattr__(self, name: str) -> Any:
        if name == "system":  # not set yet, as when unpickling
            raise AttributeError(name)
        found = getattr(self.system, name)
        return partial(self._call, found) if callable(found) else found

    def exists(self, path: str) -> bool:
        return self._type(path) is not None

    def isfile(self, path: str) -> bool:
        return self._type(path) == "file"

    def isdir(self, path: str) -> bool:
        return self._type(path) == "directory"

    def find(self, path: str, **options: Any) -> Any:
        system = _Disk() if isinstance(self.system, LocalFileSystem) else self.system
        return self._call(system.find, path, **options)

    def _type(self, path: str) -> str | None:
        try:
            return str(self.info(path)["type"])
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        except OSError as error:
            if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
                return None
            raise

    def _call(self, method: Any, *arguments: Any, **options: Any) -> Any:
        paths = arguments[0] if arguments else ""
        name = str(paths[0] if isinstance(paths, list) and paths else paths)
        if name and not name.startswith("/"):
            name = self.system.unstrip_protocol(name)
        return retried(partial(method, *arguments, **options), name)


class _Disk(LocalFileSystem):  # type: ignore[misc]
    def walk(self, path: str, maxdepth: int | None = None, **options: Any) -> Any:
        """fsspec does not pass `on_error` on to the folders inside, so each is given it here."""
        return super().walk(path, maxdepth, **(options | {"on_error": _raise_outage}))


def _raise_outage(error: OSError) -> None:
    if kind_of(error):
        raise error
