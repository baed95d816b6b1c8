"""What daily learning on cells stores in a model."""

from __future__ import annotations

from typing import Any

import xarray as xr

from gridmos.model.cell_learning import CellLearning, term_count
from gridmos.model.cells import CellMaps
from gridmos.model.learning import DailyTerms

PREFIX = "running_cell_"
TERM, GRID = f"{PREFIX}term", ("cell_y", "cell_x")
# By field of `CellLearning`
MAPS = {
    "coefficients": (TERM, "cell_output", *GRID),
    "xx": (f"{PREFIX}pair", *GRID),
    "xy": (TERM, "cell_output", *GRID),
}
ARRAYS = {"seen": (f"{PREFIX}case", f"{PREFIX}key"), "width": (f"{PREFIX}scalar",)}
NUMBERS = ("case_weight", "analysis_weight", "half_life_days")
MAP_NAMES = [PREFIX + name for name in MAPS]
VARIABLES = tuple(PREFIX + name for name in (*MAPS, *ARRAYS, *NUMBERS))


def stored_cell_learning(learning: CellLearning) -> xr.Dataset:
    dims = MAPS | ARRAYS | dict.fromkeys(NUMBERS, ())
    return xr.Dataset(
        {PREFIX + name: (axes, getattr(learning, name)) for name, axes in dims.items()},
        {TERM: list(learning.terms.sizes)[: term_count(learning.cells)]},
    )


def read_cell_learning(stored: xr.Dataset, cells: CellMaps, terms: DailyTerms) -> CellLearning:
    fields: dict[str, Any] = {name: stored[PREFIX + name].variable for name in MAPS}
    fields |= {name: stored[PREFIX + name].values for name in ARRAYS}
    fields |= {name: stored[PREFIX + name].item() for name in NUMBERS}
    return CellLearning(cells=cells, terms=terms, **fields)
