"""What predicts the size of a wind forecast's error: the study of Gaver and Jacobs (1993)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from gridmos.cube.choosing import station_table
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports, observations_of
from gridmos.engine.pairs import Forecast, paired, selected
from gridmos.engine.references import raw_model
from gridmos.engine.sources import InputKeywords, selection_of
from gridmos.model.predictands import WIND
from gridmos.observations.options import takes_reading
from gridmos.sites.sites import Sites
from gridmos.studies.variance_models import variance_study


@takes_reading
def study_variance(
    forecasts: Forecast,
    *,
    observations: Observations,
    wind: str | None = None,
    interval_hours: float | None = None,
    bins: Sequence[int] = (2, 3),
    seed: int = 0,
    window_minutes: float = WINDOW_MINUTES,
    **select: Unpack[InputKeywords],
) -> dict[str, pd.DataFrame]:
    """Compare covariates for the variance of a wind's error, as Gaver and Jacobs (1993) did.

    The errors of u and v are taken as normal, with variance exp(alpha + beta x). Each covariate
    x, such as the forecast speed, is fitted on a random half of the cases and scored on the other.

    Parameters
    ----------
    forecasts
        A forecast table, or a table of predictors, as a path, DataFrame or Dataset.
    observations
        Files of reports, or a table of them.
    wind
        In a table of predictors, the u to study, such as ``"u@850"``. By default it is that of
        the wind nearest the ground.
    interval_hours
        The time from one valid time to the one before; by default the commonest step.
    bins
        The numbers of bins of the rival models, which give each bin of x its own variance.
    seed
        Fixes the random split.
    window_minutes
        How far a report may lie from the valid time.
    init, period, leads, cycles, members
        Use only this run, the runs in ``"FROM/TO"``, these leads in hours, the runs that start at
        these UTC hours, or these ensemble members.
    source, allow_gaps
        Accepted as by every function that reads model output. A table needs neither.
    columns, missing, layout, units, speed_units, direction_units, elevation_units
        How to read the observations and the station list, as in `read_observations`.
    timezone, date_order, month, encoding, station
        The same, for reports that lack a time zone, a plain date or an id.

    Returns
    -------
    dict of pandas.DataFrame
        "log_likelihoods", "estimates" (alpha and beta, with standard errors), "percent_gain" over
        a constant variance, and "moments" of the normalised errors.

    Examples
    --------
    >>> study = gridmos.study_variance("forecasts.csv", observations="obs.csv", leads=12)
    >>> list(study)
    ['log_likelihoods', 'estimates', 'percent_gain', 'moments']
    """
    frame = station_table(forecasts)
    ids = pd.DataFrame({"station": frame["station"].unique()})
    selection = selection_of(select)
    if wind is None and set(WIND.vector) <= set(frame.columns):
        table = selected(frame, selection, "The table")
    else:
        table = raw_model(frame, ids, selection, WIND, wind)
    observed = observations_of(WIND, observations, None, Sites(ids))
    pairs = paired({"forecast": table}, Reports(observed, ids, window_minutes), WIND)
    return variance_study(
        pairs, interval_hours=interval_hours, bins=tuple(map(int, bins)), seed=seed
    )
