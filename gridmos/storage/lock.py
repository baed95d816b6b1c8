"""One writer at a time. A writer that dies does not leave its output locked."""

from __future__ import annotations

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from gridmos.core.errors import GridmosError
from gridmos.runtime.process import has_ended
from gridmos.storage.files import is_url, locate, make_folder

LEASE_SECONDS = 120.0
Confirm = Callable[[], None]


def locked(path: str) -> AbstractContextManager[Confirm]:
    """Hold the lock on `path`. What it gives raises if the lock has been lost in the meantime."""
    if is_url(path):
        return _lease(path)
    path = os.path.realpath(locate(path)[1])
    try:
        import fcntl
    except ImportError:  # as on Windows
        return _lease_on_disk(path)
    return _file_lock(path, fcntl)


def _busy(path: str) -> GridmosError:
    return GridmosError(f"Another run is writing {path}. Try again when it has finished.")


@contextmanager
def _file_lock(path: str, fcntl: ModuleType) -> Iterator[Confirm]:
    lock = Path(f"{path}.lock")
    make_folder(lock.parent)
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                raise _busy(path)  # its holder removed it just now, and a third may have a new one
        except (BlockingIOError, FileNotFoundError) as error:
            raise _busy(path) from error
        try:
            yield lambda: None
        finally:
            lock.unlink(missing_ok=True)


@contextmanager
def _lease_on_disk(path: str) -> Iterator[Confirm]:
    make_folder(folder := Path(f"{path}.lock"))
    try:
        with _lease(path) as confirm:
            yield confirm
    finally:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _lease(path: str) -> Iterator[Confirm]:
    """Object stores have no locks, but can create an object only if it does not exist.

    Leases are numbered, and the highest holds. Taking over means creating the next number, which
    only one contender can do. The holder renews its lease while it works.
    """
    system, folder = locate(f"{path}.lock")
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "id": uuid.uuid4().hex}
    renewing = threading.RLock()

    def leases() -> list[str]:
        return sorted(system.find(folder))

    def lease() -> bytes:
        return json.dumps(owner | {"renewed": time.time()}).encode()

    def confirm() -> None:
        with renewing:
            if leases()[-1:] != [mine] or json.loads(system.cat_file(mine))["id"] != owner["id"]:
                raise _busy(path)

    def renew() -> None:
        while not finished.wait(LEASE_SECONDS / 8):
            with renewing, suppress(OSError, GridmosError):
                confirm()
                system.pipe_file(mine, lease())

    try:
        earlier = leases()
        if earlier and not _lapsed(system, earlier[-1]):
            raise _busy(path)
        mine = f"{folder}/{int(earlier[-1][-9:]) + 1 if earlier else 0:09}"
        system.pipe_file(mine, lease(), mode="create")
    except (FileExistsError, FileNotFoundError) as error:
        raise _busy(path) from error
    finished, renewer = threading.Event(), threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        confirm()
        yield confirm
    finally:
        finished.set()
        renewer.join()
        system.rm([*earlier, mine])


def _lapsed(system: Any, name: str) -> bool:
    try:
        lease = json.loads(system.cat_file(name))
    except ValueError:  # on a disk, it can be seen half written
        return bool(time.time() - system.modified(name).timestamp() > LEASE_SECONDS)
    return has_ended(lease) or time.time() - lease["renewed"] > LEASE_SECONDS
