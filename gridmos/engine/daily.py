"""One day's learning, for `update` and for `replay`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gridmos.core.errors import InputError, note
from gridmos.core.times import span
from gridmos.engine.recent_faults import recent_checks
from gridmos.model.learning import Cases, Learning
from gridmos.model.running import RunningBias, fold_in
from gridmos.model.stored.reading import Model, Running
from gridmos.model.stored.station_checks import station_checks
from gridmos.training.daily import learnt, remembered

HALF_LIFE_DAYS = 14.0


def check_half_life(days: float | None) -> None:
    if days is not None and not days > 0:
        raise InputError(f"--half-life-days is {days:g}. Give a number above 0.")


def learn(
    model: Model,
    running: Running | None,
    cases: Cases,
    stations: pd.DataFrame,
    half_life_days: float | None,
    *,
    stuck: Mapping[str, str] | None = None,
    sound: Collection[str] = (),
) -> Running | None:
    """What has been learnt so far, with some more cases; or None if those change nothing.

    `stuck` has the faults that the reader found, and the user vouches for the `sound` stations.
    """
    half_life_days = half_life_days or (running.half_life_days if running else HALF_LIFE_DAYS)
    if not model.learns_slopes:
        assert not isinstance(running, Learning)
        return _biases(model, running, cases, stations, half_life_days)
    assert not isinstance(running, RunningBias)
    memory = remembered(model, running.memory if running else None, cases, stations, half_life_days)
    if memory is None:
        note("None of these errors is new, so nothing changes.")
        return None
    new = len(memory.cases) - (len(running.memory.cases) if running else 0)
    note(
        f"Learnt from {new:,} new errors. The model now has those of {memory.network.size:,} "
        f"stations, to {span([memory.cases.valid.max()])}."
    )
    earlier = running.checks if running and running.checks is not None else station_checks(model)
    checks = recent_checks(model, memory, stations, earlier=earlier, stuck=stuck or {}, sound=sound)
    return replace(learnt(model, memory, checks.index[checks["withheld"]]), checks=checks)


def _biases(
    model: Model,
    running: RunningBias | None,
    cases: Cases,
    stations: pd.DataFrame,
    half_life_days: float,
) -> RunningBias | None:
    errors = pd.DataFrame(cases.forecast - cases.observed, columns=list(model.predictand.outputs))
    ids = np.asarray(stations["station"])[cases.station]
    return fold_in(
        running,
        errors.assign(station=ids, valid=cases.valid, lead=cases.lead),
        stations,
        predictand=model.predictand,
        outputs=model.outputs,
        rule=model.constants.support,
        half_life_days=half_life_days,
    )
