"""Commands and options for whole pipelines."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.options import Command, Option, out, switch

# fmt: off
COMMANDS = {
    "run": Command("run_pipeline", "run a pipeline file", Option("pipeline", "PIPELINE.toml", "the pipeline file", required=True), (
        Option("variables", "NAME=VALUE", "set one of its variables", many="repeat", spelling="set"),
        switch("dry_run", "check the file, and say what would run and be downloaded"),
        switch("overwrite", "run every stage, and replace outputs that the pipeline did not make"),
    )),
    "demo": Command("demo", "run the whole chain offline, on simulated weather", None, (
        out("FOLDER", "where to work (demo)")._replace(required=False), o.OVERWRITE,
    )),
}
# fmt: on
