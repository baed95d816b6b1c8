"""One writer at a time. A writer that dies does not leave its output locked."""

from __future__ import annotations

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gridmos.core.errors import GridmosError, warn
from gridmos.runtime.outages import reaching
from gridmos.runtime.process import has_ended
from gridmos.storage.files import is_url, locate, make_folder

LEASE_SECONDS = 120.0
Confirm = Callable[[], None]
# What a file system that has no locks answers, as Lustre does when it is mounted without them
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_given_up: set[str] = set()  # this process's past leases, in case one could not be removed


def locked(path: str) -> AbstractContextManager[Confirm]:
    """Hold the lock on `path`. What it gives raises if the lock has been lost in the meantime."""
    if is_url(path):
        return _lease(path)
    return _on_disk(os.path.realpath(locate(path)[1]))


def _busy(path: str) -> GridmosError:
    return GridmosError(f"Another run is writing {path}. Try again when it has finished.")


@contextmanager
def _on_disk(path: str) -> Iterator[Confirm]:
    """A locked file; or else a folder of leases, under the same name."""
    lock = Path(f"{path}.lock")
    make_folder(lock.parent)
    with ExitStack() as held:
        with reaching(lock), suppress(IsADirectoryError):  # another writer had no locks
            file = held.enter_context(lock.open("a"))
            if _flock(file, lock, path):
                held.callback(lock.unlink, missing_ok=True)
            else:
                held.close()
                lock.unlink(missing_ok=True)
                lock.mkdir(exist_ok=True)
        if lock.is_dir():
            held.callback(_remove_if_empty, lock)
            yield held.enter_context(_lease(path))
        else:
            yield lambda: None


def _flock(file: IO[str], lock: Path, path: str) -> bool:
    """Take the lock. False if the system has none."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
            raise _busy(path)  # its holder removed it just now, and a third may have a new one
    except ImportError:  # as on Windows
        return False
    except (BlockingIOError, FileNotFoundError) as error:
        raise _busy(path) from error
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def _remove_if_empty(folder: Path) -> None:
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

    def is_mine() -> bool:
        return bool(_holder(system, mine).get("id") == owner["id"])

    def confirm() -> None:
        with renewing:
            if leases()[-1:] != [mine] or not is_mine():
                raise _busy(path)

    def renew() -> None:
        while not finished.wait(LEASE_SECONDS / 8):
            with renewing, suppress(Exception):  # whatever it was, the next try may succeed
                confirm()
                system.pipe_file(mine, lease())

    def release() -> None:
        finished.set()
        with renewing:
            _given_up.add(str(owner["id"]))
            try:
                system.rm([*earlier, mine])
            except (OSError, GridmosError) as error:
                warn(f"The lock on {path} is left to lapse, in {LEASE_SECONDS:g} s: {error}")

    finished = threading.Event()
    try:
        earlier = leases()
        if earlier and not _lapsed(system, earlier[-1]):
            raise _busy(path)
        mine = f"{folder}/{int(earlier[-1][-9:]) + 1 if earlier else 0:09}"
        if is_url(path):
            system.pipe_file(mine, lease(), mode="create")
        else:
            with reaching(mine), open(mine, "xb") as file:
                file.write(lease())
    except FileNotFoundError as error:
        raise _busy(path) from error
    except FileExistsError as error:
        if not is_mine():  # it is, if the answer to a first try was lost
            raise _busy(path) from error
    except BaseException:
        _given_up.add(str(owner["id"]))  # it may have been stored all the same
        raise
    threading.Thread(target=renew, daemon=True).start()
    try:
        confirm()
        yield confirm
    finally:
        release()


def _holder(system: Any, name: str) -> dict[str, Any]:
    """What a lease says. On a disk it can be seen half written, and then says nothing."""
    try:
        return dict(json.loads(system.cat_file(name)))
    except ValueError:
        return {}


def _lapsed(system: Any, name: str) -> bool:
    lease = _holder(system, name)
    if not lease:
        return bool(time.time() - system.modified(name).timestamp() > LEASE_SECONDS)
    old = time.time() - lease["renewed"] > LEASE_SECONDS
    return old or lease["id"] in _given_up or has_ended(lease)
