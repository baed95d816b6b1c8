"""Daily updating of a model's biases."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Unpack

import xarray as xr

from gridmos.core.errors import InputError
from gridmos.engine.blending import Blend
from gridmos.engine.observed import Observations
from gridmos.engine.past_errors import past_errors
from gridmos.engine.sources import InputKeywords, StationInputs, Stations, selection_of
from gridmos.equations.files import Equations, open_model, save_model
from gridmos.model.running import fold_in
from gridmos.model.stored.writing import inflated, with_running
from gridmos.observations.options import takes_reading
from gridmos.storage import catalog
from gridmos.storage.files import PathLike, locate, refuse_existing
from gridmos.storage.lock import locked

HALF_LIFE_DAYS = 14.0


@takes_reading
def update(
    inputs: StationInputs,
    *,
    equations: Equations,
    observations: Observations | None = None,
    stations: Stations | None = None,
    blend: Blend = None,
    half_life_days: float | None = None,
    reset: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[InputKeywords],
) -> xr.Dataset:
    """Forecast past runs again, and fold their errors into a decaying-average bias.

    Errors that the model has already seen change nothing. When no new ones come, the bias halves
    with every half-life.

    Parameters
    ----------
    inputs
        Recent runs of the weather model, as for `forecast`.
    equations
        A trained model, its file, or published equations.
    observations
        The reports for those runs' valid times.
    stations
        A station list. The default is the model's own.
    blend
        The further models that the model was trained with.
    half_life_days
        Of an error's weight: 14, or the one that was last used.
    reset
        First forget all earlier updates.
    out, overwrite
        A file for the updated model, and whether it may replace one. The model's own file is
        replaced in one step.
    **select
        Which runs to take (`source`, `init`, `period`, `leads`, `cycles`, `members`,
        `allow_gaps`), as in `open_fields`; and how to read the reports and the list (`columns`,
        `missing`, `layout`, `units`, `speed_units`, `direction_units`, `elevation_units`,
        `timezone`, `date_order`, `month`, `station`, `encoding`), as in `read_observations`.

    Returns
    -------
    xarray.Dataset
        The model, with the variable ``running_bias``.

    Examples
    --------
    >>> model = gridmos.update("gfs.nc", equations="model.nc", observations="obs.csv")
    >>> model.running_bias.dims
    ('running_station', 'output')
    """
    if half_life_days is not None and not half_life_days > 0:
        raise InputError(f"--half-life-days is {half_life_days:g}. Give a number above 0.")
    in_place = False
    if out is not None:
        if not isinstance(equations, xr.Dataset):
            in_place = locate(catalog.find("equations", equations))[1] == locate(out)[1]
        if str(out).lower().endswith(".toml") or str(out).lower() in catalog.names("equations"):
            raise InputError(f"{out} is an equation file, and stays as it is. Give --out MODEL.nc.")
        refuse_existing(out, overwrite=overwrite or in_place)
    with locked(str(out)) if in_place else nullcontext():
        model = inflated(open_model(equations), None)
        model = model.without_updates() if reset else model
        errors, listed = past_errors(
            model, inputs, blend, observations, stations, selection_of(select)
        )
        last_used = model.running.half_life_days if model.running else HALF_LIFE_DAYS
        running = fold_in(
            model.running,
            errors,
            listed,
            predictand=model.predictand,
            outputs=model.outputs,
            rule=model.constants.support,
            half_life_days=half_life_days or last_used,
        )
        updated = with_running(model, running) if running else model
        if out is not None and (running or not in_place):
            save_model(updated.dataset, out, overwrite=True)
    return updated.dataset
