"""A forecast less the weather model's own value, for a map of what the calibration changed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, listing
from gridmos.cube.choosing import absence, clock, lead_hours
from gridmos.cube.reading import grid_of
from gridmos.ingest.inputs import Inputs
from gridmos.model.predictands import PREDICTANDS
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
    predictor = _raw_predictor(frames[0][variable])
    start = frames[0]["init_time"].values[()]
    leads = [float(lead_hours(maps)) for maps in frames if not absence(maps)]
    fields = open_fields(
        raw,
        predictors=[predictor],
        source=source,
        init=pd.Timestamp(start).isoformat(),
        leads=leads,
    ).isel(init_time=0)
    if "member" in fields.dims and "member" in frames[0].coords:
        fields = fields.reindex(member=[frames[0]["member"].item()])

    def with_difference(maps: xr.Dataset) -> xr.Dataset:
        if absence(maps):
            return maps
        found = fields[predictor].reindex(lead_time=[maps["lead_time"].values[()]])
        members = found.values.reshape(-1, *found.shape[-2:])
        values = regridded(members.mean(axis=0), grid_of(fields), grid_of(maps))
        if np.isnan(values).all():
            raise InputError(
                f"--raw has no {predictor} on this map at {lead_hours(maps):g} h of run "
                f"{clock(start)}. Give the files that the cube was made from."
            )
        return maps.assign({DIFFERENCE: maps[variable] - values})

    return [with_difference(maps) for maps in frames]


def _raw_predictor(array: xr.DataArray) -> str:
    variables = (one for predictand in PREDICTANDS.values() for one in predictand.variables)
    guesses = {one.name: one.first_guess for one in variables if one.first_guess}
    if array.name not in guesses:
        raise InputError(
            f"A weather model has no raw value of {array.name}. With --raw, choose from "
            f"{listing(guesses)}."
        )
    return guesses[str(array.name)].replace("@10m", f"@{array.attrs.get('height', 10):g}m")
