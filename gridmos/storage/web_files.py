"""Plain http(s) URLs as a read-only file system, whose files are downloaded into the cache."""

from __future__ import annotations

import hashlib
import uuid
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from fsspec import AbstractFileSystem

from gridmos.core.errors import InputError
from gridmos.storage import cache, http

# Stands in for the version of a file that has none, so that no later run trusts the copy.
_THIS_PROCESS = uuid.uuid4().hex


class WebFiles(AbstractFileSystem):  # type: ignore[misc]
    """Unlike its base class, it never takes a failing server for a missing file."""

    protocol = ("http", "https")

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        size, version = http.describe(path)
        known = int(size) if size.isdecimal() else None
        return {"name": path, "type": "file", "size": known, "ETag": version or _THIS_PROCESS}

    def exists(self, path: str, **_: Any) -> bool:
        try:
            return bool(self.info(path))
        except http.NotFound:
            return False

    def isfile(self, path: str) -> bool:
        return self.exists(path)

    def local_copy(self, path: str) -> Path:
        """It is downloaded again only when its size or version has changed."""
        facts = self.info(path)
        key = hashlib.sha256(f"{path} {facts['size']} {facts['ETag']}".encode()).hexdigest()[:24]
        if not cache.has(copy := cache.cache_folder() / "files" / key):
            large = (facts["size"] or 0) >= cache.NOTABLE
            if large:
                cache.make_room(facts["size"], path.partition("?")[0])
            with cache.new_entry(copy) as draft:
                http.download(path, draft, size=facts["size"] if large else 0)
        return copy

    def isdir(self, path: str) -> bool:
        return False

    def get_file(self, rpath: str, lpath: str, **_: Any) -> None:
        http.download(rpath, Path(lpath))

    def put_file(self, lpath: str, rpath: str, **_: Any) -> NoReturn:
        raise InputError(f"{rpath} cannot be written. Write to a local path or an s3 URL.")

    def ls(self, path: str, detail: bool = True, **_: Any) -> NoReturn:
        raise InputError(f"{path} cannot be listed over HTTP. Name each file by its own URL.")

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        with self._open(path) as file:
            file.seek(start or 0)
            return file.read(-1 if end is None else end - (start or 0))

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            self.put_file("", path)
        return open(self.local_copy(path), "rb")
