"""Hidden drafts beside an output. Each is named for its writer, which may be killed outright."""

from __future__ import annotations

import hashlib
import os
import re
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path

from gridmos.core.times import DAY
from gridmos.runtime.process import has_ended

_DRAFT = re.compile(r"\.gridmos-(?P<host>[0-9a-f]{6})-(?P<pid>\d{1,9})-[0-9a-f]{6}\..+")


def new_draft(folder: Path, name: str) -> Path:
    """A path that ends in `name`. The drafts that dead writers left in the folder are removed."""
    with suppress(OSError):  # a folder may be open to writing, and not to listing
        for found in filter(None, map(_DRAFT.fullmatch, os.listdir(folder))):
            with suppress(OSError):  # gone already, or another user's
                _remove_if_abandoned(folder / found[0], found["host"], int(found["pid"]))
    return folder / f".gridmos-{_this_host()}-{os.getpid()}-{uuid.uuid4().hex[:6]}.{name}"


def _remove_if_abandoned(draft: Path, host: str, pid: int) -> None:
    """A writer on another machine cannot be seen, but it is not idle for a day."""
    ended = host == _this_host() and has_ended({"host": socket.gethostname(), "pid": pid})
    if ended or time.time() - draft.stat().st_mtime > DAY:
        draft.unlink()


def _this_host() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:6]
