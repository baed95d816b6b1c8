"""Commands and options for model input."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.options import Command, Option, switch

# fmt: off
SELECT = (
    Option("source", "NAME|FILE", "a source catalog, for what the files leave unsaid", path="sources"),
    o.PERIOD, o.INIT, o.LEADS,
    Option("cycles", "HOURS", "only the runs that start at these UTC hours"),
    Option("members", "NUMBERS", "only these ensemble members"),
    switch("allow_gaps", "record a missing or corrupt input as a gap, and go on"),
)
COMMANDS = {
    "inspect": Command("inspect", "say what an input holds, and what it can feed", o.INPUTS, SELECT),
}
# fmt: on
