"""A forecast less the weather model's own value, for a map of what the calibration changed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, listing
from gridmos.cube.choosing import absence, clock, lead_hours
from gridmos.cube.reading import grid_of
from gridmos.engine.heights import best_guess, from_input, remark_on_derivation
from gridmos.engine.sources import open_grids
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import Select, Selection
from gridmos.model.heights import stated_height
from gridmos.model.predictands import PREDICTANDS, Guess
from gridmos.plots.quantities import DIFFERENCE
from gridmos.plots.view import regridded
from gridmos.stages.fields import open_fields
from gridmos.storage.files import PathLike


def less_raw(
    frames: Sequence[xr.Dataset], variable: str, raw: Inputs, *, source: PathLike | None
) -> list[xr.Dataset]:
    """The frames of one run, each with a further map: `DIFFERENCE`.

    The forecast of an ensemble as a whole is compared with the mean of its members.
    """
    start = frames[0]["init_time"].values[()]
    leads = [float(lead_hours(maps)) for maps in frames if not absence(maps)]
    select: Select = {"source": source, "init": pd.Timestamp(start).isoformat(), "leads": leads}
    guess = _raw_guess(frames[0][variable], raw, Selection.of(**select))
    fields = open_fields(raw, predictors=list(guess), **select).isel(init_time=0)
    if "member" in fields.dims and "member" in frames[0].coords:
        fields = fields.reindex(member=[frames[0]["member"].item()])

    def with_difference(maps: xr.Dataset) -> xr.Dataset:
        if absence(maps):
            return maps
        at_lead = fields.reindex(lead_time=[maps["lead_time"].values[()]])
        found = np.sum([weight * at_lead[term].values for term, weight in guess.items()], axis=0)
        members = found.reshape(-1, *found.shape[-2:])
        values = regridded(members.mean(axis=0), grid_of(fields), grid_of(maps))
        if np.isnan(values).all():
            raise InputError(
                f"--raw has no {listing(guess)} on this map at {lead_hours(maps):g} h of run "
                f"{clock(start)}. Give the files that the cube was made from."
            )
        return maps.assign({DIFFERENCE: maps[variable] - values})

    return [with_difference(maps) for maps in frames]


def _raw_guess(array: xr.DataArray, raw: Inputs, selection: Selection) -> Guess:
    name, height = str(array.name), stated_height([array.attrs])
    fullest_first = sorted(PREDICTANDS.values(), key=lambda one: -len(one.outputs))
    owners = {o: one for one in fullest_first for o in one.outputs if one[o].first_guess}
    if name not in owners:
        raise InputError(
            f"A weather model has no raw value of {name}. With --raw, choose from "
            f"{listing(owners)}."
        )
    if height is None:
        return owners[name].first_guesses(name)[0]
    source = open_grids(raw, selection)
    predictand = from_input(owners[name].at(height), source)
    remark_on_derivation(predictand, source)
    return best_guess(predictand, name, source)
