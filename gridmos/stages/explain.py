"""Explaining one forecast."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, suggestion
from gridmos.engine.applying import forecaster_at, reports_for, station_list
from gridmos.engine.blending import Blend, as_trained
from gridmos.engine.explaining import at_cell, explained
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.heights import applied_at
from gridmos.engine.observed import Observations
from gridmos.engine.prepare import matched
from gridmos.engine.sources import StationInputs, Stations, open_grids, open_rows
from gridmos.equations.files import Equations, open_model
from gridmos.ingest.bias import Bias, bias_at, read_bias
from gridmos.ingest.selection import Selection
from gridmos.ingest.targets import Target, target_grid
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.products import Products
from gridmos.model.stored.writing import inflated
from gridmos.observations.options import StationReading, options_of, takes_reading
from gridmos.observations.reading import read_observations
from gridmos.storage.files import PathLike


@takes_reading
def explain(
    inputs: StationInputs,
    *,
    equations: Equations,
    station: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    init: str = "latest",
    lead: float | None = None,
    member: int | None = None,
    stations: Stations | None = None,
    grid: Target = None,
    resolution: float | None = None,
    observations: Observations | None = None,
    blend: Blend = None,
    bias: Bias = None,
    terrain: Terrain = None,
    inflate: bool | None = None,
    smooth_field: bool = False,
    source: PathLike | None = None,
    **reading: Unpack[StationReading],
) -> dict[str, pd.DataFrame]:
    """Show one forecast as the weather model's own value plus each part of its correction.

    Parameters
    ----------
    inputs, equations
        The weather model's runs and the model to apply, as for `forecast`.
    station, stations
        The station's id, and a list that has it. The default list is the model's own.
    lat, lon, grid, resolution
        In place of a station: a point, and the grid whose cell there is explained. The default
        grid is that of `forecast`.
    init, lead, member
        The run's start (the latest), the lead in hours, and the member of an ensemble. The last
        two are needed where the input has several.
    observations, blend, bias, terrain, inflate, smooth_field, source
        As they were given to `forecast`.
    **reading
        How the observations and the station list are read, as in `read_observations`: `columns`,
        `missing`, `layout`, `units`, `speed_units`, `direction_units`, `elevation_units`,
        `timezone`, `date_order`, `month` and `encoding`.

    Returns
    -------
    dict of pandas.DataFrame
        "Parts" has a row for the raw model and for each correction. These add up to its last row,
        the forecast. "Terms" divides the stations' corrections by term, the largest first.
        ``["Parts"].attrs`` has the ``case``, and ``remarks`` on what held the corrections back.

    Examples
    --------
    >>> tables = gridmos.explain("gfs.nc", equations="model.nc", lat=39, lon=-100, lead=12)
    >>> parts = tables["Parts"].set_index("part")
    >>> bool(abs(parts.speed[:-1].sum() - parts.speed["forecast"]) < 1e-3)
    True
    """
    options_of(reading)  # any keyword that is still here is unknown
    of_cell = [value is not None for value in (lat, lon, grid, resolution)]
    if any(of_cell) if station is not None else not all(of_cell[:2]):
        raise InputError("Give either --station ID, or --lat and --lon for a cell of the grid.")
    selection = Selection.of(source=source, init=init, leads=lead, members=member)
    model = inflated(open_model(equations), inflate)
    listed = None if station is None else _only(station_list(model, stations), str(station))
    main = (open_grids if listed is None else open_rows)(inputs, selection, model.terms)
    model = applied_at(model, None, main, listed)
    rows, absent = as_trained(model, matched(model, main), blend, allow_gaps=False)
    if listed is None:
        assert isinstance(main, GridRows)
        usual = model.cells.grid if model.cells else main.archive.grid
        where = target_grid(grid, usual, resolution)
    forecaster = forecaster_at(
        model,
        where if listed is None else listed,
        rows,
        read_surface(terrain),
        Products(),
        absent=absent,
        smooth=smooth_field,
    )
    sites, timeline, field = forecaster.sites, None, None
    if lat is not None and lon is not None:
        forecaster, sites = at_cell(forecaster, lon, lat)
    elif observations is not None and listed is not None:
        timeline = reports_for(model, read_observations(observations), listed).timeline()
    if bias is not None:
        maps = read_bias(bias, model.predictand, model.fingerprint(updates=False))
        field = np.asarray(bias_at(maps, sites))
    return explained(forecaster, sites, rows, timeline, field)


def _only(stations: pd.DataFrame, station: str) -> pd.DataFrame:
    ids = stations["station"]
    if not (ids == station).any():
        raise InputError(f"There is no station '{station}'. {suggestion(station, ids)}")
    return stations[ids == station].reset_index(drop=True)
