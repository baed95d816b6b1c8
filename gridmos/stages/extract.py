"""Predictors at stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.engine.combining import Combined
from gridmos.engine.heights import at_stated_height, offered_for
from gridmos.engine.observed import Observations, Reports, values_of
from gridmos.engine.rows import Rows, as_table
from gridmos.engine.sources import InputKeywords, Stations, can_give, open_grids, selection_of
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.predictands import PREDICTANDS, WIND
from gridmos.observations import read_stations
from gridmos.observations.options import takes_reading
from gridmos.observations.reading import read_observations
from gridmos.predictors.names import canonical, ingredients, units_of
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved
from gridmos.training.candidates import AUTO, expand_sets, named_terms


@takes_reading
def extract(
    inputs: Inputs,
    *,
    stations: Stations,
    predictors: Sequence[str] = (AUTO,),
    height: float | None = None,
    terrain: Terrain = None,
    observations: Observations | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[InputKeywords],
) -> pd.DataFrame:
    """Interpolate predictors bilinearly to stations: one row for each station, run and lead.

    Parameters
    ----------
    inputs
        The weather model's runs: files, folders, globs, a live source or Datasets.
    stations
        The station list. A station outside the grid keeps its rows, with missing values.
    predictors
        Their names. "auto" stands for all that `train` would derive from the input.
    height
        For a wind at this height in metres, "auto" adds the winds, shear and stability round it.
        By default the station list's ``height_m``.
    terrain
        Terrain or a land mask, in place of the model's own.
    observations
        Reports, for predictors such as ``observed_speed``.
    out, overwrite
        A CSV, Parquet or NetCDF file for the table, and whether it may replace one.
    **select
        Which runs to take (`source`, `init`, `period`, `leads`, `cycles`, `members`,
        `allow_gaps`), as in `open_fields`; and how to read the reports and the list (`columns`,
        `missing`, `layout`, `units`, `speed_units`, `direction_units`, `elevation_units`,
        `timezone`, `date_order`, `month`, `station`, `encoding`), as in `read_observations`.

    Returns
    -------
    pandas.DataFrame
        A table that `train` and `forecast` take in place of the grids.

    Examples
    --------
    >>> table = gridmos.extract("gfs.nc", stations="stations.csv", predictors=["speed@10m"])
    >>> list(table.columns)
    ['station', 'init_time', 'lead_hours', 'valid_time', 'speed@10m']
    """
    check_table_output(out, overwrite=overwrite)
    predictors = [predictors] if isinstance(predictors, str) else predictors
    named = named_terms(predictors)
    listed = read_stations(stations)
    source = open_grids(inputs, selection_of(select), named)
    names = expand_sets(predictors, lambda term: can_give(source, term))
    # The model's gust is not among the candidates for wind, but it is the first guess of gusts.
    guesses = {one.first_guess for what in PREDICTANDS.values() for one in what.variables} - {""}
    usual = offered_for(at_stated_height(WIND, height, listed), source) if AUTO in names else []
    spare = [t for t in sorted(guesses - {*usual, *names}) if usual and can_give(source, t)]
    names = [term for name in names for term in (usual + spare if name == AUTO else [name])]
    terms = {name: canonical(name, columns=True) for name in names}
    Combined(source).require(list(terms.values()))
    if observations is None and (observed := ingredients(terms.values(), "observed")):
        raise InputError(f"Predictor {observed[0]} is an observation. Give --observations FILE.")
    timeline = (
        None
        if observations is None
        else Reports(read_observations(observations), listed).timeline()
    )
    surface = read_surface(terrain)
    if ingredients(terms.values(), "site"):
        surface = surface.over(source.surface())
    sites, parts = Sites(listed, surface), []
    for rows in source.sparing(spare).rows(sites, list(terms.values())):
        values = values_of(rows, partial(_at_rows, sites, rows), timeline)
        columns = {name: np.broadcast_to(values[t], (1, len(rows)))[0] for name, t in terms.items()}
        parts.append(replace(rows, columns=columns))
    table = as_table(parts, listed, ensemble=source.ensemble)
    table.attrs = source.origin | ({"units": dict(source.own_units)} if source.own_units else {})
    units = {name: units_of(term, source.own_units) for name, term in terms.items()}
    variables = {name: {"units": one} for name, one in units.items() if "unknown" not in one}
    return saved(table, out, overwrite=overwrite, variables=variables)


def _at_rows(sites: Sites, rows: Rows, name: str) -> Array:
    return np.asarray(sites[name][rows.station])
