"""Predictors at stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError
from gridmos.engine.observed import Observations, Reports, values_of
from gridmos.engine.rows import Stations, as_table, can_give, open_grids
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import Select, Selection
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.observations import read_stations
from gridmos.observations.reading import as_observations
from gridmos.predictors.names import canonical, ingredients
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved
from gridmos.training.candidates import SETS, expand_sets

AUTO = "auto"


def extract(
    inputs: Inputs,
    *,
    stations: Stations,
    predictors: Sequence[str] = (AUTO,),
    terrain: Terrain = None,
    observations: Observations | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[Select],
) -> pd.DataFrame:
    """Interpolate predictors bilinearly to stations: one row for each station, run and lead.

    "auto" stands for all that `train` would take from the input. A station outside the grid
    keeps its rows, with missing values. `observations` are only for observed predictors.
    """
    check_table_output(out, overwrite=overwrite)
    predictors = [predictors] if isinstance(predictors, str) else predictors
    named = named_terms(predictors)
    listed = read_stations(stations)
    source = open_grids(inputs, Selection.of(**select), named)
    names = expand_sets(predictors, lambda term: can_give(source, term))
    names = [term for name in names for term in (source.offered() if name == AUTO else [name])]
    terms = {name: canonical(name) for name in names}
    if observations is None and (observed := ingredients(terms.values(), "observed")):
        raise InputError(f"Predictor {observed[0]} is an observation. Give --observations FILE.")
    reports = None if observations is None else Reports(as_observations(observations), listed)
    surface = read_surface(terrain)
    if ingredients(terms.values(), "site"):
        surface = surface.over(source.surface())
    sites, parts = Sites(listed, surface), []
    for rows in source.rows(sites, list(terms.values())):
        values = values_of(rows, sites.__getitem__, reports)
        columns = {name: np.broadcast_to(values[t], (1, len(rows)))[0] for name, t in terms.items()}
        parts.append(replace(rows, columns=columns))
    table = as_table(parts, listed, ensemble=source.ensemble)
    table.attrs = source.origin
    return saved(table, out, overwrite=overwrite)


def named_terms(predictors: Sequence[str], *, columns: bool = False) -> list[str]:
    """The terms that a list names or may stand for. A bad name is refused before any reading."""
    names = (term for name in predictors if name != AUTO for term in SETS.get(name.lower(), [name]))
    return [canonical(name, columns=columns) for name in names]
