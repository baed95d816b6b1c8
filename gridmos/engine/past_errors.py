"""A model's errors on past runs, for its running bias."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, warn
from gridmos.core.times import span
from gridmos.engine.applying import forecaster_at, reports_for, station_list
from gridmos.engine.blending import Blend, as_trained
from gridmos.engine.forecast_stations import station_forecasts
from gridmos.engine.observed import Observations, observations_of
from gridmos.engine.prepare import matched, model_terms
from gridmos.engine.sources import StationInputs, Stations, open_rows
from gridmos.ingest.selection import Selection
from gridmos.model.dataset import predictand_of, texts
from gridmos.model.products import Products
from gridmos.model.running import without_updates
from gridmos.sites.surface import Surface
from gridmos.training.reduction import is_gross


def past_errors(
    model: xr.Dataset,
    inputs: StationInputs,
    blend: Blend,
    observations: Observations | None,
    stations: Stations | None,
    selection: Selection,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors of the equations as they were trained, and the stations with their ground."""
    plain, predictand, terms = without_updates(model), predictand_of(model), model_terms(model)
    listed, main = (
        station_list(model, stations),
        matched(plain, open_rows(inputs, selection, terms)),
    )
    source, absent = as_trained(plain, main, blend, terms, allow_gaps=selection.allow_gaps)
    forecaster = forecaster_at(plain, listed, source, Surface(), Products(), absent=absent)
    observed = observations_of(predictand, observations, main, forecaster.sites)
    reports, valid = reports_for(model, observed, listed), np.add(*main.times)
    reports.require_overlap(valid)
    known = None
    if "station_reporting_margin" in model:
        known = dict(
            zip(texts(model["station"]), model["station_reporting_margin"].values, strict=True)
        )
    timeline = reports.timeline(predictand[predictand.scalar].column)
    timeline, parts, gross = (
        timeline.completed(predictand, listed["station"].tolist(), known)[0],
        [],
        0,
    )
    for rows in station_forecasts(forecaster, source, timeline):
        truth = timeline.observed(predictand, rows, timeline.nearest(rows))
        errors = {name: rows.columns[name] - truth[name] for name in predictand.outputs}
        for name in predictand.scalars:
            errors[name][false := is_gross(truth[name], rows.columns[name])] = np.nan
            gross += false.sum()
        keys = {"station": listed["station"].array.take(rows.station), "valid": rows.valid}
        part = pd.DataFrame(
            keys | {"lead": rows.lead, "observed": truth[predictand.scalar]} | errors
        )
        parts.append(part.dropna(subset=predictand.scalar))
    if gross:
        warn(f"{gross} reports are left out, as they are far beyond any error of the forecast.")
    if not sum(map(len, parts)):
        times = observed["time"]
        raise InputError(
            f"No forecast from {source.name} (valid {span(valid)}) has an observation (they run "
            f"from {times.min()} to {times.max()}). Give runs that have been observed."
        )
    found = pd.concat(parts)
    if predictand.lowest == 0 and len(found) >= 20:
        mean = found["observed"].mean()
        if not 0.6 < (ratio := (mean + found[predictand.scalar].mean()) / max(mean, 1e-9)) < 1.67:
            warn(
                f"The forecasts are {ratio:.2g} times the observed speeds. If the observations' "
                "units are wrong, feed them again with --units and --reset."
            )
    sites = forecaster.sites
    return found, listed.assign(elev_m=sites["elevation"], sea_fraction=sites["sea_fraction"])
