"""A cube's cells as stations, and a gridded analysis as their reports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core import wind
from gridmos.core.errors import InputError, listing, note
from gridmos.cube.reading import grid_of
from gridmos.engine.analysis import open_analysis, require_overlap
from gridmos.engine.rows import as_table
from gridmos.geometry.grid import wrap
from gridmos.ingest.inputs import Inputs, is_live
from gridmos.model.names import GAIN
from gridmos.model.predictands import WIND, Predictand
from gridmos.sites.sites import Sites
from gridmos.verification.catalog import leading_errors, score_named

MOST_PAIRS = 2_000_000  # of a cell and a map; a larger cube is thinned
FEWEST_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of a cube that are scored: one row and column in every `step`."""

    name: str
    cube: xr.Dataset  # with only those cells
    step: int

    @classmethod
    def of(cls, name: str, cube: xr.Dataset, most_pairs: int = MOST_PAIRS) -> Lattice:
        grid = grid_of(cube)
        maps = math.prod(size for dim, size in cube.sizes.items() if dim not in grid.dims)
        step = math.ceil(math.sqrt(grid.size / max(most_pairs / maps, FEWEST_CELLS)))
        if step > 1:
            note(f"{name} is verified on one row and column in every {step}.")
        return cls(name, cube.isel(dict.fromkeys(grid.dims, slice(None, None, step))), step)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """Row by row. Each is named for its row and column in the whole cube."""
        grid = grid_of(self.cube)
        lon, lat = (one.ravel() for one in grid.to_lon_lat(*np.meshgrid(grid.x, grid.y)))
        ids = [f"{row * self.step},{column * self.step}" for row, column in np.ndindex(grid.shape)]
        columns = {"station": ids, "lat": lat, "lon": wrap(lon), "elev_m": np.nan, "name": ""}
        return pd.DataFrame(columns)


def few_cells(name: str, cube: xr.Dataset) -> pd.DataFrame:
    """For a pressure change: about `FEWEST_CELLS` cells as stations, named for their positions."""
    cells = Lattice.of(name, cube, most_pairs=0).stations
    places = zip(cells["lat"], cells["lon"], strict=True)
    return cells.assign(station=[f"{north:.2f}N {east:.2f}E" for north, east in places])


def analysed_reports(
    given: Inputs,
    lattice: Lattice,
    table: pd.DataFrame,
    predictand: Predictand,
    *,
    allow_gaps: bool,
) -> pd.DataFrame:
    """The analysis at the cells, at the valid times of a `table` of their forecasts."""
    analysis = open_analysis(
        given,
        predictand,
        valid=table["valid_time"].to_numpy("datetime64[s]").astype(np.int64),
        of=lattice.name,
        allow_gaps=allow_gaps,
        every_output=False,
    )
    stations = lattice.stations
    covered = Sites(stations).positions(analysis.grid).row >= 0
    require_overlap(analysis, covered, lattice.name, grid_of(lattice.cube))
    if not covered.all():
        note(f"{1 - covered.mean():.0%} of the cells lie beyond the analysis, and are not scored.")
    stations = stations[covered].reset_index(drop=True)
    rows = list(analysis.source.rows(Sites(stations), analysis.terms))
    found = as_table(rows, stations, ensemble=False)
    columns = dict.fromkeys((*WIND.outputs, "direction"), np.nan) | {
        predictand[output].column: found[term]
        for output, term in zip(analysis.outputs, analysis.terms, strict=True)
    }
    reports = pd.DataFrame({"station": found["station"], "time": found["valid_time"]} | columns)
    if predictand.vector:
        reports["direction"] = wind.direction(reports["u"], reports["v"])
    reports.attrs["dropped"] = {}
    return reports


def stated_inputs(cube: xr.Dataset, beside: Sequence[object]) -> list[str] | None:
    """The weather model's output that a cube names, if it is live or all lies `beside` a file."""
    names = np.atleast_1d(cube.attrs.get("inputs", [])).tolist()
    folders = [Path(one).parent for one in beside if isinstance(one, str | Path)]
    for folder in folders if names else ():
        paths = [name if is_live(name) else str(folder / name) for name in names]
        if all(is_live(path) or Path(path).exists() for path in paths):
            note(f"The raw model is {listing(paths)}, which the cube names. --raw gives another.")
            return paths
    note("To score the weather model beside the cube, give its files as --raw.")
    return None


def by_cell(scores: pd.DataFrame, lattice: Lattice) -> pd.DataFrame:
    """Scores by station, with the cells' positions."""
    positions = lattice.stations[["station", "lat", "lon"]]
    return positions.merge(scores, on="station").rename(columns={"station": "cell"})


def gain_of(
    scores: pd.DataFrame, lattice: Lattice, predictand: Predictand, first: str, rival: str
) -> xr.Dataset:
    """A map of how much of the `rival` method's error the `first` removes, from `by_cell`."""
    score = leading_errors(predictand)[0]
    errors = scores.pivot(index="cell", columns="method", values=score)
    if rival not in errors:
        raise InputError("A map of the gain needs the raw model. Give its files as --raw.")
    errors = errors.reindex(lattice.stations["station"])
    percent = 100 * (1 - errors[first] / errors[rival].where(errors[rival] > 0))
    grid, cube = grid_of(lattice.cube), lattice.cube
    title = f"{score_named(score).title}: the gain of '{first}' on the {rival}"
    values = percent.to_numpy(np.float32).reshape(grid.shape)
    coords = {name: cube[name].variable for name in (*grid.dims, "spatial_ref")}
    return xr.Dataset({GAIN: (grid.dims, values, {"long_name": title, "units": "%"})}, coords)
