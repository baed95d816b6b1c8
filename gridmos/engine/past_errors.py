"""Past runs forecast again by a model as it was trained, beside their reports."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import AbsentInput, InputError, note, warn
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.applying import forecaster_at, reports_for, station_list, window_of
from gridmos.engine.blending import Blend, as_trained, live_source
from gridmos.engine.forecast_stations import station_forecasts
from gridmos.engine.heights import compare_stations
from gridmos.engine.observed import Observations, observations_of, values_of
from gridmos.engine.prepare import matched
from gridmos.engine.rows import Rows
from gridmos.engine.sources import RowSource, StationInputs, Stations, open_rows
from gridmos.engine.timeline import Timeline
from gridmos.ingest.selection import Selection
from gridmos.model.forecaster import Forecaster
from gridmos.model.learning import Cases, Learning
from gridmos.model.names import percentile
from gridmos.model.network import with_ground
from gridmos.model.predictands import Predictand
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Surface
from gridmos.training.daily import LATE_DAYS, LEVELS
from gridmos.training.reduction import is_gross

TOP_PERCENT = 100 * LEVELS[1]


def past_errors(
    model: Model,
    inputs: StationInputs,
    *,
    blend: Blend,
    observations: Observations | None,
    stations: Stations | None,
    selection: Selection,
    as_of: int | None,
) -> tuple[Cases, pd.DataFrame, dict[str, str]]:
    """The cases that have a report, the stations with their ground, and the reader's faults."""
    plain, predictand = model.without_updates(keep_cells=True), model.predictand
    listed = station_list(model, stations)
    compare_stations(predictand, listed)
    selection = replace(selection, remembers_dates=True)
    if observations is None:  # the input's own analyses may stand in
        main = open_rows(inputs, selection, model.terms)
        observed = observations_of(predictand, None, main, Sites(listed), as_of)
    else:
        observed = observations_of(predictand, observations, None, Sites(listed), as_of)
        main = _runs_that_meet(model, inputs, selection, _seconds(observed))
    source, absent = as_trained(
        plain, matched(model.without_updates(), main), blend, allow_gaps=selection.allow_gaps
    )
    forecaster = forecaster_at(plain, listed, source, Surface(), products_for(plain), absent=absent)
    valid = np.add(*main.times)
    reports_for(model, observed, listed).require_overlap(valid)
    _say_if_late(model, _seconds(observed))
    timeline = timeline_of(model, observed, listed)
    parts = [
        cases_of(forecaster, rows, made, timeline)
        for rows, made in station_forecasts(forecaster, source, timeline)
    ]
    cases = usable(predictand, Cases.joined(parts))
    if not len(cases):
        times = observed["time"]
        raise InputError(
            f"No forecast from {source.name} (valid {span(valid)}) has an observation (they run "
            f"from {times.min()} to {times.max()}). Give runs that have been observed."
        )
    _check_units(predictand, cases)
    source.confirm()
    ground = with_ground(forecaster.sites, model.constants.support)
    return cases, ground, observed.attrs.get("faulty", {})


def products_for(model: Model) -> Products:
    """What the forecasts in `cases_of` must carry."""
    return Products(quantiles=[TOP_PERCENT] if model.learns_slopes else [])


def timeline_of(model: Model, observed: pd.DataFrame, stations: pd.DataFrame) -> Timeline:
    predictand = model.predictand
    timeline = reports_for(model, observed, stations).timeline(predictand[predictand.scalar].column)
    return timeline.completed(predictand, stations["station"].tolist(), model.reporting_margins)[0]


def cases_of(forecaster: Forecaster, rows: Rows, made: Rows, timeline: Timeline) -> Cases:
    """Those of some rows of predictors, and of the forecasts `made` of them, that have a report."""
    model, predictand = forecaster.model, forecaster.model.predictand
    reports = timeline.nearest(rows)
    rows, made, reports = rows[reports >= 0], made[reports >= 0], reports[reports >= 0]
    truth = timeline.observed(predictand, rows, reports)
    values = values_of(rows, forecaster.take(rows.station).places.site, timeline)
    reach = np.full((len(rows), len(predictand.scalars)), np.nan, np.float32)
    for k, name in enumerate(predictand.scalars if model.learns_slopes else ()):
        reach[:, k] = made.columns[percentile(name, TOP_PERCENT).name] - made.columns[name]
    return Cases(
        station=rows.station,
        valid=rows.valid,
        lead=rows.lead,
        member=rows.member,
        offset=timeline.times(reports) - rows.valid,
        raw=forecaster.first_guess(values, (1, len(rows)))[:, 0].T,
        forecast=np.transpose([made.columns[name] for name in predictand.outputs]),
        observed=np.transpose([truth[name] for name in predictand.outputs]),
        reach=reach,
    )


def usable(predictand: Predictand, cases: Cases) -> Cases:
    """Without gross reports, and without the cases that then have no error of the main scalar."""
    observed, gross = cases.observed.copy(), 0
    for k in map(predictand.outputs.index, predictand.scalars):
        is_false = is_gross(observed[:, k], cases.forecast[:, k])
        observed[is_false, k] = np.nan
        gross += is_false.sum()
    if gross:
        warn(f"{gross} reports are left out, as they are far beyond any error of the forecast.")
    k = predictand.outputs.index(predictand.scalar)
    return replace(cases, observed=observed)[np.isfinite(observed[:, k] - cases.forecast[:, k])]


def _seconds(observed: pd.DataFrame) -> Array:
    return np.asarray(observed["time"].to_numpy("datetime64[s]").astype(np.int64))


def _summed_until(model: Model) -> float:
    """Reports from before this second can no longer be taken."""
    return model.running.memory.sums.until if isinstance(model.running, Learning) else -np.inf


def _runs_that_meet(
    model: Model, inputs: StationInputs, selection: Selection, times: Array
) -> RowSource:
    """Unless the user chose the runs, only those that can meet a report which is still taken."""
    longest = max(selection.leads or (), default=None)
    if longest is None and model.learns_slopes and model.training.leads is not None:
        longest = round(model.training.leads.max() * HOUR)
    if selection.period or selection.init or longest is None or not times.size:
        return open_rows(inputs, selection, model.terms)
    is_live, last = bool(live_source(inputs)), int(times.max())
    first = max(times.min(), min(_summed_until(model), last))
    if is_live:  # where a long record of reports would start a long download
        first = max(first, (last // DAY - LATE_DAYS) * DAY)
    shortest, window = min(selection.leads or (0,)), window_of(model)
    period = int(first) - longest - window, last - shortest + window + 1
    try:
        return open_rows(inputs, replace(selection, period=period), model.terms)
    except AbsentInput:
        if is_live:
            raise
    return open_rows(inputs, selection, model.terms)  # for an error that shows both sides' times


def _say_if_late(model: Model, times: Array) -> None:
    is_late = times < _summed_until(model)
    if is_late.any():
        (warn if is_late.all() else note)(
            f"{is_late.sum():,} reports from before {span([int(_summed_until(model))])} are passed "
            f"over, as they are more than {LATE_DAYS} days older than the newest that {model.name} "
            "has learnt. If it never had them, feed all the days again with --reset."
        )


def _check_units(predictand: Predictand, cases: Cases) -> None:
    if predictand.lowest != 0 or len(cases) < 20:
        return
    k = predictand.outputs.index(predictand.scalar)
    ratio = cases.forecast[:, k].mean() / max(cases.observed[:, k].mean(), 1e-9)
    if not 0.6 < ratio < 1.67:
        warn(
            f"The forecasts are {ratio:.2g} times the observed speeds. If the observations' "
            "units are wrong, feed them again with --units and --reset."
        )
