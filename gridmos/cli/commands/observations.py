"""Commands and options for observations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gridmos
from gridmos.cli import options as o
from gridmos.cli.options import Command, Option, out

# fmt: off
READING = (
    Option("units", "UNITS", "of observed speeds, where the file states none (m s-1)"),
    Option("timezone", "ZONE", "of observed times that state none (UTC)"),
    Option("date_order", "ORDER", "of dates such as 01/02/2024", choices=("dmy", "mdy", "ymd")),
    Option("month", "YYYY-MM", "of raw METAR reports"),
    Option("station", "ID", "of an observation file that has no ids"),
)
COMMANDS = {
    "observations": Command("read_observations", "read and check observations", o.OBSERVATIONS._replace(key="files", required=True), (
        out("TABLE", ".csv, .parquet or .nc"), o.OVERWRITE, *READING,
    )),
}
# fmt: on


def with_files_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """Another command's options, after those for reading have been applied to its files."""
    rest = dict(options)
    reading = {one.key: rest.pop(one.key) for one in READING if one.key in rest}
    if reading and "observations" in rest:
        rest["observations"] = gridmos.read_observations(rest["observations"], **reading)
    return rest
