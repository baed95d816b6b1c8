"""Commands and options for observations."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.options import READING, Command, out

# fmt: off
COMMANDS = {
    "observations": Command("read_observations", "read and check observations", o.OBSERVATIONS._replace(key="files", required=True), (
        out("TABLE", ".csv, .parquet or .nc"), o.OVERWRITE, *READING,
    )),
}
# fmt: on
