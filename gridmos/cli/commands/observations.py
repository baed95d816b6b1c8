"""Commands and options for observations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gridmos
from gridmos.cli import options as o
from gridmos.cli.options import Command, out

# fmt: off
READING = o.READING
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
