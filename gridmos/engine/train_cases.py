"""Training cases: predictors and observations side by side, spooled to disk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.times import DAY
from gridmos.engine.observed import Reports, values_of
from gridmos.engine.rows import GridRows, RowSource
from gridmos.model import strata
from gridmos.model.predictands import OCTANT_OUTPUTS, TURNING
from gridmos.predictors.values import Values
from gridmos.regression.sample import DAY as DAY_COLUMN
from gridmos.regression.sample import STATION, Spool
from gridmos.sites.sites import Sites
from gridmos.training.recipe import Recipe


def fill_spool(
    spool: Spool,
    recipe: Recipe,
    source: RowSource,
    sites: Sites,
    reports: Reports,
    kinds: list[str],
    regions: list[str],
) -> dict[str, Array]:
    """Spool every case that has an observation. Returns the stations, runs and leads seen."""
    stations = reports.stations
    region = pd.Index(regions).get_indexer(stations["region"].astype(str)) if regions else None
    seen = {
        "stations": np.zeros(len(stations), bool),
        "inits": np.empty(0, int),
        "leads": np.empty(0, int),
        "valid": np.empty(0, int),
    }
    on_grid = np.ones(len(stations), bool)
    if isinstance(source, GridRows):
        on_grid = sites.positions(source.archive.grid).row >= 0

    def site(name: str) -> Array:
        return np.asarray(region) if name == "region" else sites[name]

    for rows in source.rows(sites, [*recipe.candidates, *recipe.leading_wind]):
        rows = rows[reports.may_have(rows) & on_grid[rows.station]]
        truth = reports.predictand(recipe.predictand, rows)
        taken = np.isfinite(truth[recipe.predictand.scalar])
        if not len(rows := rows[taken]):
            continue
        values = values_of(rows, site, reports)
        truth = _with_direction_outputs({k: v[taken] for k, v in truth.items()}, recipe, values)
        known = {STATION: rows.station, DAY_COLUMN: rows.valid // DAY, **truth}
        block = np.empty((len(spool.columns), len(rows)), np.float32)
        for column, name in zip(block, spool.columns, strict=True):
            column[:] = known[name] if name in known else values[name]
        keys = np.zeros((len(kinds), len(rows)))
        for key, kind in zip(keys, kinds, strict=True):
            key[:] = strata.numbers(kind, values, recipe.leading_wind)
        spool.add(keys.T, block.T)
        seen["stations"][rows.station] = True
        seen["inits"] = np.union1d(seen["inits"], [rows.init.min(), rows.init.max()])
        seen["valid"] = np.union1d(seen["valid"], rows.valid)
        seen["leads"] = np.union1d(seen["leads"], rows.lead)
    if not spool.parts:
        init, lead = source.times
        raise reports.none_match("a forecast at a station on the grid", source.name, init + lead)
    return seen


def _with_direction_outputs(
    truth: dict[str, Array], recipe: Recipe, values: Values
) -> dict[str, Array]:
    direction = truth.pop("direction", None)
    if direction is not None and recipe.direction_difference:
        u, v = (values[term][0] for term in recipe.leading_wind[:2])
        turning = wind.turn(direction, wind.direction(u, v))
        truth[TURNING] = np.where(np.abs(turning) <= 90, turning, np.nan)
    if direction is not None and recipe.direction_probabilities:
        octant = (direction + 22.5) % 360 // 45
        truth |= {name: (octant == k) + 0 * octant for k, name in enumerate(OCTANT_OUTPUTS)}
    return truth
