"""Observations, read and checked."""

from __future__ import annotations

import pandas as pd

from gridmos.engine.observed import Observations
from gridmos.observations import reading
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved


def read_observations(
    files: Observations,
    *,
    units: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    month: str | None = None,
    station: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Read and check reports of any known format, as `station`, `time`, `u`, `v`, `speed`,
    `direction` and any `pressure`. `attrs["dropped"]` counts the rows left out, by reason.

    The options serve files that do not state the matter themselves: see docs/observations.md.
    """
    check_table_output(out, overwrite=overwrite)
    table = reading.read_observations(
        files, units=units, timezone=timezone, date_order=date_order, month=month, station=station
    )
    return saved(table, out, overwrite=overwrite)
