"""What a scan of a file finds: which field lies where, and how to read it later."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.files import InputFile, InputFolder
from gridmos.ingest.sources import Source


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


def read_maps(refs: Sequence[Ref | None], window: Window) -> Array:
    """A stack of maps, with one read for each file. A map that is absent is missing."""
    by_reader: dict[Reader, list[int]] = defaultdict(list)
    for number, ref in enumerate(refs):
        if ref:
            by_reader[ref.reader].append(number)
    out = None
    for reader, numbers in by_reader.items():
        maps = reader.read([ref.position for n in numbers if (ref := refs[n])], window)
        if len(numbers) == len(refs):
            return maps
        out = np.full((len(refs), *window.shape), np.nan, np.float32) if out is None else out
        out[numbers] = maps
    return np.full((len(refs), *window.shape), np.nan, np.float32) if out is None else out


TIMELESS = Case(0, 0)


class Record(NamedTuple):
    field: str
    case: Case
    ref: Ref
    rank: int = 0  # where a file offers two forms of a field, the lower rank is taken
    mean: bool = False  # of an ensemble
    negative: bool = False  # of a member whose perturbation was subtracted


@dataclass(frozen=True)
class Reading:
    """What the user has said of how to read the inputs."""

    source: Source | None = None
    init: int | None = None  # dates a file that has no date
    variables: tuple[str, ...] = ()  # to be indexed under their own names
    checked: Memo = field(default_factory=Memo)  # grids that need no second look


class NotUsed(Exception):
    """Why a recognised variable is passed over. It is `nameable` if a catalog can overrule that."""

    def __init__(self, why: str, *, nameable: bool = False) -> None:
        super().__init__(why)
        self.nameable = nameable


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
    declined: dict[str, str] = field(default_factory=dict)  # field or quantity -> why it is ignored
    nameable: bool = False  # a catalog could name something that is ignored
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    own_units: dict[str, str] = field(default_factory=dict)  # of the variables asked for by name
    supplied: set[str] = field(default_factory=set)  # fields whose units a catalog gave
    others: list[str] = field(default_factory=list)  # unrecognised, but could be asked for so
    chunks: tuple[int, int] | None = None  # runs and leads in one chunk of a Dask-backed input
    watched: InputFile | InputFolder | None = None  # to be confirmed when all has been read

    def unrecognised(self, name: str, why: str = "") -> None:
        self.ignored[f"{name} ({why})" if why else name] += 1
        self.nameable = True

    def decline(
        self, name: str, why: str, field: str | None = None, *, nameable: bool = False
    ) -> None:
        """Pass over a variable that might have been taken for `field`, and keep the reason."""
        self.ignored[f"{name} ({why})"] += 1
        remedy = "say what it is in a source catalog (--source)" if nameable else ""
        remedy = " or ".join(filter(None, ["Give a file that holds the field itself", remedy]))
        self.declined.setdefault(
            field or "", f"{self.path}: '{name}' is not used: {why}. {remedy}."
        )
