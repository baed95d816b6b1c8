"""Daily updating of a model's biases."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, warn
from gridmos.core.times import span
from gridmos.engine.forecast_stations import station_forecasts
from gridmos.engine.observed import Observations, observations_of
from gridmos.engine.prepare import matched, model_terms
from gridmos.engine.rows import StationInputs, Stations, open_rows
from gridmos.equations.files import Equations, load_model, save_model
from gridmos.equations.published import inflated
from gridmos.ingest.selection import Select, Selection
from gridmos.model.dataset import predictand_of
from gridmos.model.predictands import WIND
from gridmos.model.products import Products
from gridmos.model.running import fold_in, without_updates
from gridmos.stages.forecast import forecaster_at, reports_for, station_list
from gridmos.storage import catalog
from gridmos.storage.files import PathLike, locate, refuse_existing
from gridmos.storage.lock import locked

HALF_LIFE_DAYS = 14.0


def update(
    inputs: StationInputs,
    *,
    equations: Equations,
    observations: Observations | None = None,
    stations: Stations | None = None,
    half_life_days: float | None = None,
    reset: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[Select],
) -> xr.Dataset:
    """Forecast past runs again, and fold their errors into a decaying-average bias.

    Errors that the model has already seen change nothing. `out` may be the model's own file,
    which is replaced in one step. The half-life is 14 days, or the one that was last used.
    `reset` first forgets all earlier updates.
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
        model = inflated(load_model(equations), None)
        model = without_updates(model) if reset else model
        errors, listed = _errors(model, inputs, observations, stations, Selection.of(**select))
        half_life = half_life_days or model.attrs.get("running_half_life_days", HALF_LIFE_DAYS)
        updated = fold_in(model, errors, listed, half_life)
        if out is not None and not (in_place and updated is model):
            save_model(updated, out, overwrite=True)
    return updated


def _errors(
    model: xr.Dataset,
    inputs: StationInputs,
    observations: Observations | None,
    stations: Stations | None,
    selection: Selection,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors of the equations as they were trained, and the stations with their ground."""
    plain, predictand = without_updates(model), predictand_of(model)
    listed = station_list(model, stations)
    source = matched(plain, open_rows(inputs, selection, model_terms(model)))
    forecaster = forecaster_at(plain, listed, source, None, Products())
    observed = observations_of(predictand, observations, source, forecaster.sites)
    reports, valid = reports_for(model, observed, listed), np.add(*source.times)
    reports.require_overlap(valid)
    parts = []
    for rows in station_forecasts(forecaster, source, reports):
        truth = reports.predictand(predictand, rows)
        keys = {"station": listed["station"].array.take(rows.station), "valid": rows.valid}
        errors = {name: rows.columns[name] - truth[name] for name in predictand.outputs}
        parts.append(
            pd.DataFrame(
                keys | {"lead": rows.lead, "observed": truth[predictand.scalar]} | errors
            ).dropna(subset=predictand.scalar)
        )
    if not sum(map(len, parts)):
        times = observed["time"]
        raise InputError(
            f"No forecast from {source.name} (valid {span(valid)}) has an observation (they run "
            f"from {times.min()} to {times.max()}). Give runs that have been observed."
        )
    errors_ = pd.concat(parts)
    if predictand is WIND and len(errors_) >= 20:
        mean = errors_["observed"].mean()
        if not 0.6 < (ratio := (mean + errors_["speed"].mean()) / max(mean, 1e-9)) < 1.67:
            warn(
                f"The forecasts are {ratio:.2g} times the observed speeds. If the observations' "
                "units are wrong, feed them again with --units and --reset."
            )
    sites = forecaster.sites
    return errors_, listed.assign(elev_m=sites["elevation"], sea_fraction=sites["sea_fraction"])
