"""What a scan of a file finds: which field lies where, and how to read it later."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from gridmos.core.arrays import Array
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window


class Reader(Protocol):
    """Reads one field of one file. It is small, picklable, and holds no open file."""

    @property
    def path(self) -> str: ...

    @property
    def grid(self) -> Grid: ...

    def read(self, positions: Sequence[Any], window: Window) -> Array:
        """A new float32 array (position, row, column): north up, in the field's working unit."""


class Ref(NamedTuple):
    reader: Reader
    position: Any


class Record(NamedTuple):
    field: str
    case: Case
    ref: Ref
    rank: int = 0  # where a file offers two forms of a field, the lower rank is taken


@dataclass
class Scan:
    """One input. Every variable in it ends up in `records`, `unusable` or `ignored`."""

    path: str
    stamp: str = ""  # changes when the content does
    model: str = "unknown"
    ensemble: bool = False
    records: list[Record] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # field -> why
    ignored: Counter[str] = field(default_factory=Counter)  # no predictor uses these
    notes: list[str] = field(default_factory=list)
