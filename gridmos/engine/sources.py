"""Open whatever gives cases: model grids, or a table of predictors at stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias, cast

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.table_rows import TableRows
from gridmos.ingest.inputs import Inputs, as_paths, open_archive
from gridmos.ingest.needs import offsets_of
from gridmos.ingest.selection import Select, Selection
from gridmos.ingest.table import open_table
from gridmos.observations.options import Reading
from gridmos.predictors.names import FROM_INPUT, ingredients
from gridmos.storage.files import PathLike
from gridmos.tables.table import is_table

StationInputs: TypeAlias = Inputs | pd.DataFrame | Sequence[pd.DataFrame]
Stations: TypeAlias = PathLike | pd.DataFrame | xr.Dataset
RowSource = GridRows | TableRows


class InputKeywords(Select, Reading, total=False):
    """Which runs to take, and how to read the reports and the station list."""


def selection_of(keywords: InputKeywords) -> Selection:
    """For a function under `takes_reading`, which has already taken out the `Reading` ones."""
    return Selection.of(**cast("Select", keywords))


def holds_tables(inputs: StationInputs) -> bool:
    first = inputs[0] if isinstance(inputs, list | tuple) and inputs else inputs
    if isinstance(first, xr.Dataset):
        return {"station", "init_time", "lead_hours"} <= set(first.variables)
    return isinstance(first, pd.DataFrame) or any(map(is_table, as_paths(first)))


def open_grids(inputs: StationInputs, selection: Selection, terms: Sequence[str] = ()) -> GridRows:
    """`terms` tell a live source which other leads and runs to offer."""
    if holds_tables(inputs):
        first = inputs[0] if isinstance(inputs, list | tuple) else inputs
        name = "The input" if isinstance(first, pd.DataFrame | xr.Dataset) else first
        raise InputError(
            f"{name} is a table at stations, not a grid. Give model files, or --stations."
        )
    offsets = offsets_of(ingredients(terms, *FROM_INPUT))
    own = tuple(dict.fromkeys(part.quantity for part in ingredients(terms, "own")))
    archive = open_archive(inputs, replace(selection, offsets=offsets, variables=own))
    if not archive.cases:
        raise InputError(f"{archive.name} holds only terrain or a land mask. Give model files.")
    return GridRows(archive, selection.allow_gaps)


def open_rows(inputs: StationInputs, selection: Selection, terms: Sequence[str] = ()) -> RowSource:
    if holds_tables(inputs):
        return TableRows(open_table(inputs, selection))
    return open_grids(inputs, selection, terms)


class Source(Protocol):
    def require(self, terms: Sequence[str]) -> object: ...


def can_give(source: Source, term: str) -> bool:
    try:
        source.require([term])
    except InputError:
        return False
    return True
