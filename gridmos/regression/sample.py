"""Training cases, kept on disk so that the archive need not fit in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridmos.core.arrays import Array
from gridmos.regression.products import add_products

BLOCK_ROWS = 1 << 15
FOLDS = 5
LONGEST_BLOCK_DAYS = 30
STATION, DAY = "#station", "#day"
Key = tuple[float, ...]


@dataclass
class Part:
    """A file of float32 rows, and running totals of its columns."""

    path: Path
    rows: int
    present: Array
    sums: Array
    first_day: float = np.inf
    last_day: float = -np.inf


@dataclass
class Spool:
    """Collects rows (station number, day number, values...), each under the key of its stratum."""

    folder: Path
    columns: list[str]
    stations: int
    parts: dict[Key, Part] = field(default_factory=dict)

    def add(self, keys: Array, rows: Array) -> None:
        """`keys` holds each row's stratum numbers, as (row, kind)."""
        if not keys.size:
            return self._append((), rows)
        distinct, which = np.unique(keys, axis=0, return_inverse=True)
        for number, key in enumerate(distinct.tolist()):
            self._append(tuple(key), rows[which.ravel() == number])

    def _append(self, key: Key, rows: Array) -> None:
        if key not in self.parts:
            totals = np.zeros((2, len(self.columns)))
            self.parts[key] = Part(self.folder / f"{len(self.parts)}.rows", 0, *totals)
        part = self.parts[key]
        with part.path.open("ab") as file:
            file.write(np.ascontiguousarray(rows, np.float32).data)
        part.rows += len(rows)
        part.present += np.isfinite(rows).sum(axis=0)
        part.sums += np.nansum(rows, axis=0, dtype=float)
        days = rows[:, self.columns.index(DAY)]
        part.first_day = min(part.first_day, float(days.min()))
        part.last_day = max(part.last_day, float(days.max()))

    def sample(self, keys: Sequence[Key]) -> Sample:
        return Sample(self.columns, self.stations, [self.parts[key] for key in keys])


@dataclass(frozen=True, eq=False)
class Sample:
    columns: list[str]
    stations: int
    parts: list[Part]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    def index(self, names: Sequence[str]) -> list[int]:
        return [self.columns.index(name) for name in names]

    def present(self, name: str) -> int:
        """How many rows have a value of `name`."""
        return int(sum(part.present[self.columns.index(name)] for part in self.parts))

    def means(self, names: Sequence[str]) -> Array:
        sums = np.sum([part.sums for part in self.parts], axis=0)[self.index(names)]
        return np.asarray(sums / [max(self.present(name), 1) for name in names])

    def blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """(rows, their stations, their folds).

        A fold is every fifth block of up to 30 days, at all stations, so that a case and its
        neighbours in time and space are withheld together.
        """
        first = min(part.first_day for part in self.parts)
        days = max(part.last_day for part in self.parts) - first + 1
        length = np.clip(days // (4 * FOLDS), 1, LONGEST_BLOCK_DAYS)
        station, day = self.index([STATION, DAY])
        for part in self.parts:
            with part.path.open("rb") as file:
                while (rows := np.fromfile(file, "f4", BLOCK_ROWS * len(self.columns))).size:
                    rows = rows.reshape(-1, len(self.columns))
                    folds = ((rows[:, day] - first) // length).astype(int) % FOLDS
                    yield rows, rows[:, station].astype(int), folds

    def products(
        self, names: Sequence[str], required: Sequence[str], fold: int | None = None
    ) -> Array:
        """Each station's products of `names`, centred on `means`, in cases with all required."""
        columns, needed, centre = self.index(names), self.index(required), self.means(names)
        total = np.zeros((self.stations, len(names) + 1, len(names) + 1))
        for rows, stations, folds in self.blocks():
            if fold is not None:
                rows, stations = rows[folds == fold], stations[folds == fold]
            complete = np.isfinite(rows)[:, needed].all(axis=1)
            values = rows[complete].take(columns, axis=1)
            values[np.isnan(values)] = 0
            add_products(total, values, centre, stations[complete])
        return total
