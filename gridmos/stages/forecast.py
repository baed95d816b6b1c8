"""Forecasting: a cube on a grid, or a table at stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, note
from gridmos.cube.lazy import joined, lazy_cube
from gridmos.cube.reading import open_cube
from gridmos.cube.writing import refuse_target, write_cube
from gridmos.engine.forecast_grid import plan_cube
from gridmos.engine.forecast_stations import station_forecasts
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports
from gridmos.engine.prepare import check_valid_hours, matched, model_terms
from gridmos.engine.rows import (
    GridRows,
    RowSource,
    StationInputs,
    Stations,
    as_table,
    holds_tables,
    open_grids,
    open_rows,
)
from gridmos.equations.files import Equations, load_model
from gridmos.equations.published import inflated
from gridmos.geometry.grid import Grid
from gridmos.ingest.bias import Bias, bias_at, read_bias
from gridmos.ingest.selection import Select, Selection
from gridmos.ingest.targets import Target, target_grid
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.corrections import sites_for
from gridmos.model.dataset import fingerprint, predictand_of, stations_of
from gridmos.model.forecaster import Forecaster
from gridmos.model.products import Products
from gridmos.observations import read_stations
from gridmos.observations.reading import as_observations
from gridmos.predictors.names import ingredients
from gridmos.predictors.pointwise import POSITION
from gridmos.sites.surface import Surface
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved

TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".nc")


def forecast(
    inputs: StationInputs,
    *,
    equations: Equations,
    grid: Target = None,
    resolution: float | None = None,
    stations: Stations | None = None,
    observations: Observations | None = None,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    direction_probabilities: str | None = None,
    bias: Bias = None,
    terrain: Terrain = None,
    inflate: bool | None = None,
    outside_domain: bool = False,
    below_ground: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    append: bool = False,
    cycle_hours: float | None = None,
    overviews: int = 0,
    zarr_format: int = 2,
    **select: Unpack[Select],
) -> Any:
    """Apply equations on every cell of `grid`, or at `stations`.

    It returns a DataFrame for stations, and otherwise a lazy Dataset. With `out`, the cube is
    first written in parallel, and a run that was cut short is resumed. docs/commands.md
    describes each option.
    """
    at_stations = stations is not None or (grid is None and holds_tables(inputs))
    of_cube = {"--grid": grid is not None, "--append": append, "--overviews": overviews}
    if at_stations:
        if given := [name for name, value in of_cube.items() if value]:
            raise InputError(f"{given[0]} is for a cube, and --stations for a table. Give one.")
        check_table_output(out, overwrite=overwrite)
    elif out is not None:
        _check_cube_options(out, zarr_format, overviews, cycle_hours)
        refuse_target(out, overwrite=overwrite, append=append)
    model = inflated(load_model(equations), inflate)
    products = Products(
        tuple(sorted(set(quantiles))), tuple(sorted(set(thresholds))), direction_probabilities
    )
    products.check(model)
    maps = (
        None
        if bias is None
        else read_bias(bias, predictand_of(model), fingerprint(model, updates=False))
    )
    terrain = read_surface(terrain)
    selection = Selection.of(**select)
    source = (open_rows if at_stations else open_grids)(inputs, selection, model_terms(model))
    source = matched(model, source)
    if not outside_domain:
        check_valid_hours(model, sum(source.times))  # type: ignore[arg-type]
    if at_stations:
        listed = station_list(model, stations)
        forecaster = forecaster_at(model, listed, source, terrain, products)
        made = station_forecasts(
            forecaster,
            source,
            None
            if observations is None
            else reports_for(model, as_observations(observations), listed),
            bias=None if maps is None else bias_at(maps, forecaster.sites),
            outside_domain=outside_domain,
        )
        table = as_table(list(made), listed, ensemble=source.ensemble)
        origin = source.origin.get("source_model", "unknown")
        table.attrs = {"equations": model.attrs["name"], "source_model": origin}
        return saved(table, out, overwrite=overwrite)
    assert isinstance(source, GridRows)
    if observations is not None or model["stratum_backup"].any():
        note("A forecast on a grid uses no observations: only backup equations apply, if any.")
    target = target_grid(grid, source.archive.grid, resolution)
    if min(target.shape) <= 2**overviews and overviews:
        raise InputError(
            f"--overviews {overviews} leaves one row or column of {target}. Use fewer."
        )
    layout, work = plan_cube(
        forecaster_at(model, target, source, terrain, products),
        source,
        leads=selection.leads,
        bias=maps,
        terrain=terrain,
        below_ground=below_ground,
        outside_domain=outside_domain,
    )
    if out is None:
        work.check_complete(layout.cases)
        compute = partial(joined, work.compute)
        sources = [(compute, work.batches(work.cases), layout.variables)]
        return lazy_cube(layout, sources, source.archive.chunks)
    attrs = {**layout.attrs, **({"cycle_hours": cycle_hours} if cycle_hours else {})}
    layout = replace(layout, attrs=attrs, zarr_format=zarr_format, overviews=overviews)
    write_cube(layout, work, out, overwrite=overwrite, append=append)
    return open_cube(out)


def station_list(model: xr.Dataset, stations: Stations | None) -> pd.DataFrame:
    """The user's stations, or else the model's own."""
    if stations is not None:
        return read_stations(stations)
    for dim in ("station", "running_station"):
        if len(own := stations_of(model, dim)):
            return own
    raise InputError(f"{model.attrs['name']} has no stations of its own. Give --stations FILE.")


def reports_for(model: xr.Dataset, observations: pd.DataFrame, stations: pd.DataFrame) -> Reports:
    """Observations, matched as they were in training."""
    window = model.attrs.get("window_minutes", WINDOW_MINUTES)
    return Reports(observations, stations, window, model.attrs.get("issue_delay_hours", 0))


def forecaster_at(
    model: xr.Dataset,
    where: Grid | pd.DataFrame,
    source: RowSource,
    terrain: Terrain,
    products: Products,
) -> Forecaster:
    ground = {site.quantity for site in ingredients(model_terms(model), "site")}
    ground -= set(POSITION)
    trained = "station" in model.dims
    own = source.surface() if ground or trained or "running_bias" in model else Surface()
    if trained:  # its sea fractions came from its own land mask, or from the built-in one
        own = Surface({name: one for name, one in own.maps.items() if name != "land"})
    sites = sites_for(model, where, read_surface(terrain), own)
    return Forecaster.at(model, sites, products, rounded=isinstance(where, Grid))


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
