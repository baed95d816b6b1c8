"""Work that the tasks in one process share, and that is never sent to another."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from gridmos.core.arrays import Array

T = TypeVar("T")
Arrays = dict[str, Array]
# Gives what a function computes, perhaps from a store in which it is filed under some facts.
Keep = Callable[[Callable[[], Arrays], tuple[object, ...]], Arrays]


def compute_now(compute: Callable[[], Arrays], facts: tuple[object, ...]) -> Arrays:
    return compute()


def digest(*facts: object) -> str:
    """A hash of some arrays, and of the repr of anything else."""
    found = hashlib.sha256()
    for fact in facts:
        is_array = isinstance(fact, np.ndarray)
        found.update(np.ascontiguousarray(fact).data if is_array else repr(fact).encode())
    return found.hexdigest()


class Memo:
    """Computes each value once, however many threads ask. It pickles as an empty one."""

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._values: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._values:
                if len(self._values) == self._most:
                    del self._values[next(iter(self._values))]
                self._values[key] = compute()
            return cast(T, self._values[key])

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._most,)
