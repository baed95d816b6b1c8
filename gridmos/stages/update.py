"""Daily updating of a model."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from typing import Unpack

import xarray as xr

from gridmos.core.errors import InputError
from gridmos.engine.applying import window_of
from gridmos.engine.blending import Blend
from gridmos.engine.daily import check_half_life, learn
from gridmos.engine.daily_cells import learn_cells
from gridmos.engine.observed import Observations
from gridmos.engine.past_errors import past_errors
from gridmos.engine.sources import InputKeywords, StationInputs, Stations, selection_of
from gridmos.equations.files import Equations, open_model, sole_writer, write_model
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import parse_as_of
from gridmos.model.stored.writing import inflated, with_cell_learning, with_running
from gridmos.observations.options import takes_reading
from gridmos.storage import catalog
from gridmos.storage.files import PathLike, locate, refuse_existing
from gridmos.training.faults.findings import sound_among


@takes_reading
def update(
    inputs: StationInputs,
    *,
    equations: Equations,
    observations: Observations | None = None,
    stations: Stations | None = None,
    analysis: Inputs | None = None,
    blend: Blend = None,
    half_life_days: float | None = None,
    reset: bool = False,
    sound_stations: Sequence[str] = (),
    as_of: str | date | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[InputKeywords],
) -> xr.Dataset:
    """Forecast past runs again, and learn from their errors, with old days fading.

    The model learns each station's bias and slopes, and the width of its intervals. Reports up to
    7 days older than the newest may come late, twice or out of order, with the same result. When
    no new ones come, what was learnt halves with every half-life.

    Published equations, and models trained before release 0.3, learn a bias only.

    Parameters
    ----------
    inputs
        Runs of the weather model, as for `forecast`. Unless `period` or `init` says otherwise,
        those are taken that can meet the reports.
    equations
        A trained model, its file, or published equations.
    observations
        The reports for those runs' valid times.
    stations
        A station list. The default is the model's own. New stations join the model.
    analysis
        Recent analyses, for a model that was trained on an analysis with that grid. Its cells
        learn from them, before any stations learn from their reports.
    blend
        The further models that the model was trained with.
    half_life_days
        Of an error's weight: 14, or the one that was last used.
    sound_stations
        The ids of stations whose reports are right even if they look faulty, or "all".
    reset
        First forget all earlier updates.
    as_of
        Use nothing that was observed after this time; a bare date means its 00 UTC.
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
        The model, with the variable ``running_bias``: the mean recent error at each station, as
        far as it is corrected.

    Examples
    --------
    >>> model = gridmos.update("gfs.nc", equations="model.nc", observations="obs.csv")
    >>> model.running_bias.dims
    ('running_station', 'output')
    """
    check_half_life(half_life_days)
    last = parse_as_of(as_of)
    in_place = False
    if out is not None:
        if not isinstance(equations, xr.Dataset):
            in_place = locate(catalog.find("equations", equations))[1] == locate(out)[1]
        if str(out).lower().endswith(".toml") or str(out).lower() in catalog.names("equations"):
            raise InputError(f"{out} is an equation file, and stays as it is. Give --out MODEL.nc.")
        refuse_existing(out, overwrite=overwrite or in_place)
    # From before the model is read, so that no newer one can come between and be lost.
    with nullcontext(lambda: None) if out is None else sole_writer(out) as confirm_lock:
        model = inflated(open_model(equations), None)
        model = model.without_updates() if reset else model
        if last is not None and (model.updated_through or last) > last + window_of(model):
            raise InputError(
                f"{model.name} has already learnt from reports after --as-of {as_of}. Give a later "
                "time, or --reset."
            )
        updated, selection = model, selection_of(select)
        if analysis is not None:
            cells = learn_cells(
                model,
                inputs,
                analysis,
                blend=blend,
                selection=selection,
                as_of=last,
                half_life_days=half_life_days,
            )
            updated = with_cell_learning(model, cells) if cells else model
        if analysis is None or observations is not None:
            cases, listed, stuck = past_errors(
                updated,
                inputs,
                blend=blend,
                observations=observations,
                stations=stations,
                selection=selection,
                as_of=last,
            )
            sound = sound_among(sound_stations, listed["station"])
            running = learn(
                model, model.running, cases, listed, half_life_days, stuck=stuck, sound=sound
            )
            updated = with_running(updated, running) if running else updated
        if out is not None and (updated is not model or not in_place):
            return write_model(updated.dataset, out, confirm_lock, overwrite=True)
    return updated.dataset
