"""Fields that lie half a cell from the wind, as on a model's own staggered (Arakawa) grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, note
from gridmos.geometry.grid import Grid, Window, wrap
from gridmos.ingest.records import Reader, Record, Ref
from gridmos.ingest.vocabulary import STATIC


@dataclass(frozen=True, eq=False)
class _Shifted:
    """The mean of the stored cells around each cell of `grid`."""

    stored: Reader
    grid: Grid
    shift: tuple[float, float]  # the stored row and column of the first cell: -0.5, 0 or 0.5
    static: bool

    @property
    def path(self) -> str:
        return self.stored.path

    def read(self, positions: Sequence[Any], window: Window) -> Array:
        down, across = self.shift
        top, bottom = window.top + math.floor(down), window.bottom + math.ceil(down)
        left, right = window.left + math.floor(across), window.right + math.ceil(across)
        rows, columns = self.stored.grid.shape
        ends = (left, right) if self.grid.periodic else (max(left, 0), min(right, columns))
        held = Window(max(top, 0), min(bottom, rows), *ends)
        maps = self.stored.read(positions, held)
        beyond = (0, 0), (held.top - top, bottom - held.bottom), (ends[0] - left, right - ends[1])
        # Missing terrain would be taken as sea, so the ground goes on to the edge.
        maps = (
            np.pad(maps, beyond, "edge")
            if self.static
            else np.pad(maps, beyond, constant_values=np.nan)
        )
        maps = (maps[:, 1:] + maps[:, :-1]) / 2 if down else maps
        return (maps[..., 1:] + maps[..., :-1]) / 2 if across else maps


def on_the_winds_grid(records: list[Record]) -> list[Record]:
    """The same records on one grid, if only staggering keeps them apart; else as they are.

    That grid has the rows of u and the columns of v: the wind's own points where the two lie
    together, and the cells' centres where they lie on the faces.
    """
    fields = {record.ref.reader: record.field for record in records}
    grids = {field: reader.grid for reader, field in fields.items()}
    if not all(reader.grid.matches(grids[field]) for reader, field in fields.items()):
        return records
    first = next((grid for field, grid in grids.items() if field not in STATIC), None)
    u, v = (_grid_of(component, grids) or first for component in "uv")
    if u is None or v is None:
        return records
    target = u if u.matches(v) else Grid(u.definition, v.x, u.y)
    moved: dict[Reader, Reader] = {}
    for reader, field in fields.items():
        if not target.matches(reader.grid):
            shift = _shift(reader.grid, target)
            if shift is None or field.startswith("direction@"):  # angles have no plain mean
                return records
            moved[reader] = _Shifted(reader, target, shift, field in STATIC)
    names = listing(dict.fromkeys(fields[reader] for reader in moved), 4)
    note(f"The grid is staggered, so these fields are interpolated by half a cell: {names}.")
    return [
        record._replace(
            ref=Ref(moved.get(record.ref.reader, record.ref.reader), record.ref.position)
        )
        for record in records
    ]


def _grid_of(component: str, grids: dict[str, Grid]) -> Grid | None:
    """The grid of the wind's u or v, at 10 m if it is given there."""
    fields = [field for field in grids if field.removeprefix("grid_").startswith(f"{component}@")]
    return grids[min(fields, key=lambda field: not field.endswith("@10m"))] if fields else None


def _shift(stored: Grid, target: Grid) -> tuple[float, float] | None:
    """None unless the two are the same lattice, half a cell apart and with the same extent."""
    if (
        np.abs(np.subtract(stored.shape, target.shape)).max() > 1
        or stored.periodic != target.periodic
    ):
        return None
    rows, columns = np.array([0, target.y.size - 1]), np.array([0, target.x.size - 1])
    x, y = stored.from_lon_lat(*target.to_lon_lat(target.x[columns], target.y[rows]))
    east = x - (stored.x[0] + columns * stored.dx)
    across = (wrap(east) if stored.angular else east) / stored.dx
    exact = np.array([(y - stored.y[0]) / stored.dy - rows, across])  # (axis, corner)
    halves = np.round(2 * exact[:, :1]) / 2
    if not np.abs(exact - halves).max() < 0.025 or np.abs(halves).max() != 0.5:
        return None
    return float(halves[0, 0]), float(halves[1, 0])
