"""One writer at a time. A writer that dies does not leave its output locked."""

from __future__ import annotations

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from gridmos.core.errors import GridmosError
from gridmos.storage.files import is_url, locate, make_folder

LEASE_SECONDS = 120.0
Confirm = Callable[[], None]


def locked(path: str) -> AbstractContextManager[Confirm]:
    """Hold the lock on `path`. What it gives raises if the lock has been lost in the meantime."""
    return _lease(path) if is_url(path) else _file_lock(os.path.realpath(locate(path)[1]))


def _busy(path: str) -> GridmosError:
    return GridmosError(f"Another run is writing {path}. Try again when it has finished.")


@contextmanager
def _file_lock(path: str) -> Iterator[Confirm]:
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
def _lease(path: str) -> Iterator[Confirm]:
    """Object stores have no locks, but can create an object only if it does not exist.

    Leases are numbered, and the highest holds. Taking over means creating the next number, which
    only one contender can do. The holder renews its lease while it works.
    """
    system, folder = locate(f"{path}.lock")
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "id": uuid.uuid4().hex}

    def leases() -> list[str]:
        return sorted(system.find(folder))

    def lease() -> bytes:
        return json.dumps(owner | {"renewed": time.time()}).encode()

    def confirm() -> None:
        if leases()[-1:] != [mine] or json.loads(system.cat_file(mine))["id"] != owner["id"]:
            raise _busy(path)

    def renew() -> None:
        while not finished.wait(LEASE_SECONDS / 8):
            with suppress(OSError, GridmosError):
                confirm()
                system.pipe_file(mine, lease())

    try:
        earlier = leases()
        if earlier and not _lapsed(json.loads(system.cat_file(earlier[-1]))):
            raise _busy(path)
        mine = f"{folder}/{int(earlier[-1][-9:]) + 1 if earlier else 0:09}"
        system.pipe_file(mine, lease(), mode="create")
    except FileExistsError as error:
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


def _lapsed(lease: dict[str, float]) -> bool:
    if str(lease["host"]) == socket.gethostname():
        try:
            os.kill(int(lease["pid"]), 0)
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return time.time() - lease["renewed"] > LEASE_SECONDS
