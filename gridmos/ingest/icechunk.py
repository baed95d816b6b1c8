"""An Icechunk repository: Zarr with versions. One snapshot of it is read throughout."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from gridmos.core.errors import InputError, Outage, require
from gridmos.ingest.stores import ZarrLike, readable
from gridmos.runtime.outages import DOWN
from gridmos.storage.files import is_url, is_web, locate

# Icechunk has one class of error, whose text alone tells a failing disk or server from damage.
OUTAGE_WORDS = ("object store error", "i/o error", "dispatch failure", "timeout", "os error")


def is_icechunk(system: Any, inner: str) -> bool:
    if is_web(inner) or not system.isdir(inner):
        return False
    roots = ("refs/branch.main/ref.json", "repo")  # of its first format, and of its second
    has_root = any(system.isfile(f"{inner.rstrip('/')}/{key}") for key in roots)
    return has_root and bool(system.isdir(f"{inner.rstrip('/')}/snapshots"))


@dataclass(frozen=True, kw_only=True)
class IcechunkStore(ZarrLike):
    snapshot: str

    @classmethod
    def at(cls, path: str) -> IcechunkStore:
        """The newest snapshot of the branch `main`."""
        with _in_our_words(path):
            return cls(path=path, snapshot=_repository(path).lookup_branch("main"))

    def _root(self) -> Any:
        def session() -> Any:
            return _repository(self.path).readonly_session(snapshot_id=self.snapshot)

        return self.arrays.get(None, session).store

    def _open_array(self, name: str) -> Any:
        import zarr

        return zarr.open_array(self._root(), path=name, mode="r")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with _in_our_words(self.path):
            yield


def _library(path: str) -> ModuleType:
    return require("icechunk", extra="icechunk", purpose=f"{path} is an Icechunk store, and")


@contextmanager
def _in_our_words(path: str) -> Iterator[None]:
    icechunk = _library(path)
    with readable(path, "Icechunk"):
        try:
            yield
        except icechunk.IcechunkError as error:
            text = str(error).lower()
            cause = str(error).strip(" x×\n").partition("\n")[0]  # noqa: RUF001
            absent = any(word in text for word in ("not found", "no such", "nosuchkey"))
            if not absent and any(word in text for word in OUTAGE_WORDS):
                raise Outage(f"{path}: {cause}. {DOWN.remedy}", tries=DOWN.tries) from error
            raise ValueError(cause) from error


def _repository(path: str) -> Any:
    icechunk, (system, inner) = _library(path), locate(path)
    icechunk.set_logs_filter("error")  # it warns of commits at the same time, and we make none
    if not is_url(path):
        return icechunk.Repository.open(icechunk.local_filesystem_storage(inner))
    if not path.startswith("s3://"):
        raise InputError(f"{path} is an Icechunk store. Open it with xarray, and give the Dataset.")
    bucket, _, prefix = inner.partition("/")
    endpoint = system.endpoint_url or os.environ.get("AWS_ENDPOINT_URL")
    storage = icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix,
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1",
        endpoint_url=endpoint,
        allow_http=str(endpoint).startswith("http://"),
        force_path_style=bool(endpoint),
        anonymous=system.anon or None,
        from_env=not system.anon or None,
    )
    return icechunk.Repository.open(storage)
