"""A model's errors on past runs, for its running bias."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, warn
from gridmos.core.times import span
from gridmos.engine.applying import forecaster_at, reports_for, station_list
from gridmos.engine.blending import Blend, as_trained
from gridmos.engine.forecast_stations import station_forecasts
from gridmos.engine.observed import Observations, observations_of
from gridmos.engine.prepare import matched
from gridmos.engine.sources import StationInputs, Stations, open_rows
from gridmos.ingest.selection import Selection
from gridmos.model.network import with_ground
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.sites.surface import Surface
from gridmos.training.reduction import is_gross


def past_errors(
    model: Model,
    inputs: StationInputs,
    blend: Blend,
    observations: Observations | None,
    stations: Stations | None,
    selection: Selection,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors of the equations as they were trained, and the stations with their ground."""
    plain, predictand = model.without_updates(), model.predictand
    listed = station_list(model, stations)
    main = matched(plain, open_rows(inputs, selection, model.terms))
    source, absent = as_trained(plain, main, blend, allow_gaps=selection.allow_gaps)
    forecaster = forecaster_at(plain, listed, source, Surface(), Products(), absent=absent)
    observed = observations_of(predictand, observations, main, forecaster.sites)
    reports, valid = reports_for(model, observed, listed), np.add(*main.times)
    reports.require_overlap(valid)
    timeline = reports.timeline(predictand[predictand.scalar].column)
    timeline, _ = timeline.completed(
        predictand, listed["station"].tolist(), model.reporting_margins
    )
    parts, gross = [], 0
    for rows in station_forecasts(forecaster, source, timeline):
        truth = timeline.observed(predictand, rows, timeline.nearest(rows))
        errors = {name: rows.columns[name] - truth[name] for name in predictand.outputs}
        for name in predictand.scalars:
            is_false = is_gross(truth[name], rows.columns[name])
            errors[name][is_false] = np.nan
            gross += is_false.sum()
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
    source.confirm()
    return found, with_ground(forecaster.sites, model.constants.support)
