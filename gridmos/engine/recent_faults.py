"""The search for faulty stations among the cases that an update keeps."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pandas as pd

from gridmos.engine.applying import sites_for, window_of
from gridmos.engine.timeline import Timeline
from gridmos.model.learning import Memory
from gridmos.model.stored.reading import Model
from gridmos.model.stored.station_checks import station_checks
from gridmos.sites.surface import Surface
from gridmos.training.faults.findings import checked_stations, with_errors
from gridmos.training.faults.measures import Winds


def recent_checks(
    model: Model,
    memory: Memory,
    listed: pd.DataFrame,
    *,
    earlier: pd.DataFrame | None,
    stuck: Mapping[str, str],
    sound: Collection[str],
) -> pd.DataFrame:
    """Of the memory's stations, and then of any others that are `listed`."""
    predictand, cases, known = model.predictand, memory.cases, memory.network.table
    stations = pd.concat([known, listed[~listed["station"].isin(known["station"])]])
    sites = sites_for(model, stations.reset_index(drop=True), Surface(), Surface())
    # Where the weather model has no wind of its own, the trained model's stands in.
    guess = np.where(np.isnan(cases.raw) & predictand.follows_wind, cases.forecast, cases.raw)
    observed, raw = (
        dict(zip(predictand.outputs, x.T, strict=True)) for x in (cases.observed, guess)
    )
    time = cases.valid + cases.offset
    winds = Winds.of_cases(predictand, cases.station, time, observed, raw)
    columns = {predictand[name].column: values for name, values in observed.items()}
    reports = Timeline.of(cases.station, time, columns, window_of(model), 0)
    table = checked_stations(
        winds,
        partial(reports.winds, predictand),
        sites,
        stuck=stuck,
        sound=sound,
        earlier=earlier,
        trained=station_checks(model.without_updates()),
    )
    k = predictand.outputs.index(predictand.scalar)
    errors = {
        "station": cases.station,
        "error": cases.forecast[:, k] - cases.observed[:, k],
        "raw_error": cases.raw[:, k] - cases.observed[:, k],
    }
    return with_errors(table, pd.DataFrame(errors))
