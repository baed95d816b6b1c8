"""Observations, read and checked."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from gridmos import observations
from gridmos.model.predictands import PREDICTANDS
from gridmos.observations import Reading, Sources
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved


def read_observations(
    files: Sources,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Read and check reports of the wind, from any producer's files.

    Most files need no option. Every function that takes observations or a station list also takes
    the keywords from ``columns`` on.

    Parameters
    ----------
    files
        A file, folder, glob or URL, a DataFrame or a Dataset, or a list of those.
    out
        Also write the table, as ``.csv``, ``.parquet`` or ``.nc``.
    overwrite
        Replace ``out`` if it exists.
    columns
        Which header holds ``station``, ``time``, ``speed``, ``direction``, ``gust``, ``u``, ``v``,
        ``pressure`` or ``metar``, as in ``{"speed": "WS_Avg", "time": ["Date", "Hour"]}``.
        The header ``"none"`` says that the file has no such column.
    missing
        The file's own mark for a missing value, or a list of them.
    layout
        The name of a shipped layout, or a layout file of your own. By default the header tells.
    units, speed_units
        The units of speeds and gusts, such as ``"kt"`` or ``"0.1 m/s"``. The second name serves
        in functions whose ``units`` are those of a picture.
    direction_units
        ``"deg"``, ``"10 deg"`` or ``"rad"``.
    elevation_units
        The units of elevations, such as ``"ft"``.
    timezone
        The zone of times that state none, such as ``"America/Chicago"`` or ``"UTC-06:00"``.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates such as 01/02/2024.
    month
        The month of raw METAR reports, such as ``"2019-07"``.
    encoding
        Of text that is not Unicode, such as ``"cp932"``. By default Windows-1252.
    station
        The id for a file that holds one station and does not name it.

    Returns
    -------
    pandas.DataFrame
        ``station``, ``time`` (UTC), ``u``, ``v``, ``speed`` (m s-1) and ``direction`` (degrees that
        the wind blows from), sorted by station and time; and ``pressure`` (hPa, at sea level) and
        ``gust`` (m s-1) if the files have them. Calm has no direction, and a variable wind has only
        a speed. ``attrs["dropped"]`` counts the rows left out, by reason.

    Examples
    --------
    >>> list(gridmos.read_observations("obs.csv"))[:6]
    ['station', 'time', 'u', 'v', 'speed', 'direction']
    >>> logger = pd.DataFrame({"when": ["2020-06-01 07:00"], "F": [52], "D": [27]})
    >>> gridmos.read_observations(
    ...     logger,
    ...     columns={"time": "when", "speed": "F", "direction": "D"},
    ...     units="0.1 m/s",
    ...     direction_units="10 deg",
    ...     timezone="America/Chicago",
    ...     station="MAST",
    ... )[["station", "time", "speed", "direction"]]
      station                time  speed  direction
    0    MAST 2020-06-01 12:00:00    5.2      270.0
    """
    check_table_output(out, overwrite=overwrite)
    variables = {
        one.name: {"units": one.units} for what in PREDICTANDS.values() for one in what.variables
    }
    table = observations.read_observations(files, **reading)
    return saved(table, out, overwrite=overwrite, variables=variables)
