"""Forecasting: a cube on a grid, or a table at stations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Unpack, overload

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, note
from gridmos.cube.chunking import Chunking
from gridmos.cube.lazy import joined, lazy_cube
from gridmos.cube.reading import open_cube
from gridmos.cube.writing import refuse_target, write_cube
from gridmos.engine.applying import forecaster_at, reports_for, station_list
from gridmos.engine.blending import Blend, as_trained
from gridmos.engine.forecast_grid import plan_cube
from gridmos.engine.forecast_stations import labelled, station_forecasts
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.heights import applied_at, compare_stations
from gridmos.engine.observed import Observations
from gridmos.engine.prepare import check_valid_hours, matched, warn_of_training
from gridmos.engine.rows import as_table
from gridmos.engine.sources import (
    InputKeywords,
    StationInputs,
    Stations,
    holds_tables,
    open_grids,
    open_rows,
    selection_of,
)
from gridmos.equations.files import Equations, open_model
from gridmos.geometry.grid import Grid
from gridmos.ingest.bias import Bias, bias_at, read_bias
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.targets import Target, target_grid
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.names import RAW_PREFIX
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.model.stored.writing import inflated
from gridmos.observations.options import takes_reading
from gridmos.observations.reading import read_observations
from gridmos.predictors.names import OBSERVATIONS
from gridmos.runtime.memory import require_room
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved

TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".nc")


class _Keywords(InputKeywords, total=False):
    """Those that do not decide what `forecast` returns."""

    resolution: float | None
    height: float | None
    observations: Observations | None
    blend: Blend
    quantiles: Sequence[float]
    thresholds: Sequence[float | str]
    direction_probabilities: str | None
    raw: bool
    bias: Bias
    terrain: Terrain
    inflate: bool | None
    smooth_field: bool
    outside_domain: bool
    below_ground: bool | None
    out: PathLike | None
    overwrite: bool
    append: bool
    replace: bool
    keep_days: float | None
    cycle_hours: float | None
    overviews: int
    zarr_format: int
    tile_size: int
    codec: str


@overload
def forecast(
    inputs: StationInputs, *, equations: Equations, stations: Stations, **more: Unpack[_Keywords]
) -> pd.DataFrame: ...
@overload
def forecast(
    inputs: Inputs,
    *,
    equations: Equations,
    grid: Target = None,
    stations: None = None,
    **more: Unpack[_Keywords],
) -> xr.Dataset: ...
@overload
def forecast(
    inputs: pd.DataFrame, *, equations: Equations, stations: None = None, **more: Unpack[_Keywords]
) -> pd.DataFrame: ...
@takes_reading
def forecast(
    inputs: StationInputs,
    *,
    equations: Equations,
    grid: Target = None,
    resolution: float | None = None,
    height: float | None = None,
    stations: Stations | None = None,
    observations: Observations | None = None,
    blend: Blend = None,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float | str] = (),
    direction_probabilities: str | None = None,
    raw: bool = False,
    bias: Bias = None,
    terrain: Terrain = None,
    inflate: bool | None = None,
    smooth_field: bool = False,
    outside_domain: bool = False,
    below_ground: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    append: bool = False,
    replace: bool = False,
    keep_days: float | None = None,
    cycle_hours: float | None = None,
    overviews: int = 0,
    zarr_format: int = 2,
    tile_size: int = Chunking.tile_size,
    codec: str = Chunking.codec,
    **select: Unpack[InputKeywords],
) -> xr.Dataset | pd.DataFrame:
    """Apply a trained model or published equations on every cell of a grid, or at stations.

    Parameters
    ----------
    inputs
        The weather model's runs: files, folders, globs, a live source or Datasets; or a table of
        predictors at stations.
    equations
        A model from `train`, its file, an equation file, or "raw", "glahn1970", "best1980" or
        "glahn1970-stlouis".
    grid, resolution
        The cube's grid: "ndfd", "nbm", "hrrr", a file, a Dataset, or a box (west, south, east,
        north) with cells of `resolution` degrees. The default is the input's own.
    height
        For "raw": the wind's height in metres above ground. By default the station list's
        ``height_m``, or 10. Other equations hold only at their own.
    stations
        A station list. The result is then a table.
    observations
        Reports, for equations that take the latest observation as a predictor.
    blend
        The further models that the model was trained with, as ``{"hrrr": "hrrr/*.grib2"}``.
    quantiles
        Percents, such as ``[10, 90]``, which add ``speed_p10`` and so on.
    thresholds
        Speeds in m s-1, or with units as in ``"34kt"``, which add the probability of passing each.
    direction_probabilities
        "clipped" or "raw": add the probability of each of eight directions.
    raw
        Add the weather model's own wind to a table, as ``raw_speed`` and so on.
    bias
        A bias field to subtract, as `analyse` gives.
    terrain
        Terrain or a land mask, in place of that of the training or the input.
    inflate
        Whether to inflate speeds, for an equation file that states how.
    smooth_field
        Do not give the cells at a station that station's own corrections.
    outside_domain
        Also forecast beyond the area and the hours that the equations are stated for.
    below_ground
        Whether to flag the cells where the lowest pressure level used is below ground.
    out, overwrite, append
        Where to write the cube or table; whether to replace it; or to add these runs to the cube.
        A run that was cut short is resumed.
    replace, keep_days
        With `append`: write these runs anew if the cube has them; and drop the runs that start
        more than so many days before the newest.
    cycle_hours, overviews, zarr_format
        For a new cube: keep a slot for a run every so many hours; add coarser levels for web
        maps; and Zarr's format, 2 or 3.
    tile_size, codec
        For a new cube: the longest side of a chunk, in cells; and "lz4" or the smaller and slower
        "zstd". 256 and "zstd" suit a web map.
    **select
        Which runs to take (`source`, `init`, `period`, `leads`, `cycles`, `members`,
        `allow_gaps`), as in `open_fields`; and how to read the reports and the list (`columns`,
        `missing`, `layout`, `units`, `speed_units`, `direction_units`, `elevation_units`,
        `timezone`, `date_order`, `month`, `station`, `encoding`), as in `read_observations`.

    Returns
    -------
    xarray.Dataset or pandas.DataFrame
        A lazy cube; or at stations, and for a table, one row for each station, run and lead.

    Examples
    --------
    >>> cube = gridmos.forecast("gfs.nc", equations="model.nc", init="latest", quantiles=[90])
    >>> cube.speed_p90.dims
    ('init_time', 'lead_time', 'latitude', 'longitude')
    >>> table = gridmos.forecast("gfs.nc", equations="model.nc", stations="stations.csv")
    >>> list(table.columns[4:])
    ['u', 'v', 'speed', 'direction', 'support']
    """
    at_stations = stations is not None or (grid is None and holds_tables(inputs))
    chunking = Chunking(tile_size=tile_size, codec=codec)
    of_cube = {"--grid": grid is not None, "--append": append, "--overviews": overviews}
    of_cube |= {"--replace": replace, "--keep-days": keep_days is not None}
    if at_stations:
        if given := [name for name, value in of_cube.items() if value]:
            raise InputError(f"{given[0]} is for a cube, and --stations for a table. Give one.")
        check_table_output(out, overwrite=overwrite)
    elif raw:
        raise InputError("--raw is for a table. Give --stations; for a cube, --equations raw.")
    elif out is not None:
        _check_cube_options(out, zarr_format, overviews, cycle_hours)
        refuse_target(out, overwrite=overwrite, append=append, replace=replace, keep_days=keep_days)
    model = inflated(open_model(equations), inflate)
    products = Products(tuple(quantiles), tuple(thresholds), direction_probabilities)
    products.check(model)
    ground, selection = read_surface(terrain), selection_of(select)
    listed = station_list(model, stations) if at_stations else None
    main = (open_rows if at_stations else open_grids)(inputs, selection, model.terms)
    model = applied_at(model, height, main, listed)
    mark = "" if bias is None else model.fingerprint(updates=False)
    maps = None if bias is None else read_bias(bias, model.predictand, mark)
    main = matched(model, main)
    init, lead = main.times
    warn_of_training(model, init + lead)
    if not outside_domain:
        check_valid_hours(model, init + lead)
    source, absent = as_trained(model, main, blend, allow_gaps=selection.allow_gaps)
    at = partial(forecaster_at, model, source=source, terrain=ground, products=products)
    if listed is not None:
        compare_stations(model.predictand, listed)
        forecaster = at(listed, absent=absent, smooth=smooth_field)
        observed = None if observations is None else read_observations(observations)
        made = station_forecasts(
            forecaster,
            source,
            None if observed is None else reports_for(model, observed, listed).timeline(),
            bias=None if maps is None else bias_at(maps, forecaster.sites),
            outside_domain=outside_domain,
            raw=raw,
        )
        table = as_table([rows for _, rows in made], listed, ensemble=source.ensemble)
        table = labelled(table, model, main.origin.get("source_model", "unknown"))
        of_raw = {RAW_PREFIX + one.name: {"units": one.units} for one in model.predictand.variables}
        return saved(table, out, overwrite=overwrite, variables=forecaster.variables | of_raw)
    assert isinstance(main, GridRows)
    if observations is not None or any(OBSERVATIONS in one.needs for one in model.equations):
        note("A forecast on a grid uses no observations: only backup equations apply, if any.")
    layout, work = plan_cube(
        at(_target(grid, model, main, resolution, overviews), absent=absent, smooth=smooth_field),
        source,
        leads=selection.leads,
        bias=maps,
        terrain=ground,
        below_ground=below_ground,
        outside_domain=outside_domain,
    )
    if out is None:
        work.check_complete(layout.cases)
        sources = [(partial(joined, work.compute), work.batches(work.cases), layout.variables)]
        return lazy_cube(layout, sources, main.archive.chunks)
    attrs = {**layout.attrs, **({"cycle_hours": cycle_hours} if cycle_hours else {})}
    layout = dataclasses.replace(
        layout, attrs=attrs, zarr_format=zarr_format, overviews=overviews, chunking=chunking
    )
    require_room(layout.grid.shape, variables=len(layout.variables), maps=len(work.cases))
    write_cube(
        layout, work, out, overwrite=overwrite, append=append, replace=replace, keep_days=keep_days
    )
    return open_cube(out)


def _target(
    grid: Target, model: Model, source: GridRows, resolution: float | None, overviews: int
) -> Grid:
    """By default, the grid of the analysis that the model learnt from; or else the input's."""
    own = model.cells.grid if model.cells else source.archive.grid
    target = target_grid(grid, own, resolution)
    if min(target.shape) <= 2**overviews and overviews:
        raise InputError(
            f"--overviews {overviews} leaves one row or column of {target}. Use fewer."
        )
    return target


def _check_cube_options(
    out: PathLike, zarr_format: int, overviews: int, cycle: float | None
) -> None:
    if str(out).lower().endswith(TABLE_SUFFIXES):
        raise InputError(
            f"{out} is named like a table, but a forecast on a grid is a Zarr cube. End the name "
            "in .zarr (gridmos export converts it), or give --stations."
        )
    if zarr_format not in (2, 3):
        raise InputError(f"--zarr-format {zarr_format} does not exist. Use 2 or 3.")
    if overviews < 0 or (cycle is not None and not cycle > 0):
        raise InputError("--overviews and --cycle-hours cannot be negative. Give larger numbers.")
