"""What an option is, and those that many commands share.

Its key is the Python keyword and the pipeline key; its flag follows from that.

Nothing heavy may be imported here: `gridmos --help` reads this module.
"""

from __future__ import annotations

from typing import Literal, NamedTuple


class Option(NamedTuple):
    """`many` says how a list is typed: by repeating the flag, with commas, or with spaces.

    `path` marks a file that is read or written, or a catalog whose entries may be named instead.
    """

    key: str
    metavar: str
    help: str
    kind: type = str
    many: Literal["repeat", "commas", "spaces"] | None = None
    path: Literal["in", "out", "equations", "grids", "sources", "live", "observations"] | None = (
        None
    )
    required: bool = False
    choices: tuple[str, ...] = ()
    spelling: str = ""  # of the flag, where it is not the key's
    named: bool = False  # each value is written NAME=PATH
    negatable: bool = False  # a switch whose default depends on the input also has --no-
    common: str | None = None  # the key of a pipeline's [common] that sets it, if not its own

    @property
    def flag(self) -> str:
        return "--" + (self.spelling or self.key).replace("_", "-")

    def needed(self) -> Option:
        return self._replace(required=True)


class Command(NamedTuple):
    """The public function that a command calls, its positional argument and its options."""

    function: str
    help: str
    subject: Option | None
    options: tuple[Option, ...]


def switch(key: str, help: str, *, negatable: bool = False) -> Option:
    return Option(key, "", help, bool, negatable=negatable)


def out(metavar: str, help: str) -> Option:
    return Option("out", metavar, help, path="out", required=True)


# fmt: off
INPUTS = Option("inputs", "INPUT", "a weather model's files, folders, globs, URLs, or a live source such as gfs", many="spaces", path="live", required=True)
CUBE = Option("cube", "CUBE", "a Zarr cube", path="in", required=True)
FORECASTS = Option("forecasts", "FORECASTS", "a forecast table or cube", path="in", required=True)
EQUATIONS = Option("equations", "NAME|FILE", "a trained model, an equation file, raw (the weather model's own wind), glahn1970, best1980 or glahn1970-stlouis", path="equations", required=True)
STATIONS = Option("stations", "FILE", "a station list", path="in")
OBSERVATIONS = Option("observations", "FILE", "observation files", many="spaces", path="in")
TERRAIN = Option("terrain", "FILE", "terrain or a land mask, in place of the weather model's", many="repeat", path="in")
ANALYSIS = Option("analysis", "INPUT", "a gridded analysis", many="spaces", path="live")
OVERWRITE = switch("overwrite", "replace existing output")
PERIOD = Option("period", "FROM/TO", "ISO dates of run starts, both days included")
INIT = Option("init", "TIME", "one run's start, or 'latest'; also dates an undated file")
LEADS = Option("leads", "HOURS", "such as 6,12 or 0-48/3")
WINDOW = Option("window_minutes", "N", "how far a report may lie from the valid time (30)", float)
PREDICTORS = Option("predictors", "NAME", "such as geostrophic_u@850:smooth5; 'auto', the default, is all that the input can give", many="repeat", spelling="predictor")
GRID = (
    Option("grid", "NAME|FILE|BOX", "ndfd, nbm, hrrr, a file, or WEST,SOUTH,EAST,NORTH", path="grids"),
    Option("resolution", "DEGREES", "of a bounding box", float),
)
ONE_RUN = (
    Option("init", "TIME", "the run (the latest)"),
    Option("member", "N", "the ensemble member", int),
)
LEAD = Option("lead", "HOURS", "the lead", float)
SPEED_UNITS = Option("units", "UNITS", "m/s, kt or mph")
# How observations and station lists are read: the keywords of `observations.Reading`.
READING = (
    Option("columns", "ROLE=HEADER", "which column is station, time, speed, direction, gust, u, v, pressure, lat, lon or elevation", many="repeat", spelling="column"),
    Option("missing", "TEXT", "a file's own mark for a missing value", many="repeat"),
    Option("layout", "NAME|FILE", "a producer's layout, shipped or your own (told from the header)", many="repeat", path="observations"),
    Option("units", "UNITS", "of observed speeds, such as kt or '0.1 m/s' (as the file says, else m s-1)"),
    Option("speed_units", "UNITS", "the same, for commands whose --units are those of a picture"),
    Option("direction_units", "UNITS", "of observed directions, such as '10 deg' or rad (deg)"),
    Option("elevation_units", "UNITS", "of the stations' elevations, such as ft (m)"),
    Option("timezone", "ZONE", "of observed times that state none (UTC)"),
    Option("date_order", "ORDER", "of dates such as 01/02/2024", choices=("dmy", "mdy", "ymd")),
    Option("month", "YYYY-MM", "of raw METAR reports"),
    Option("encoding", "NAME", "of observations and station lists that are not Unicode, such as cp932 (Windows-1252)"),
    Option("station", "ID", "of an observation file that has no ids"),
)
# These govern a whole run, so a pipeline's stages do not take them.
RUNNING = (
    Option("scheduler", "NAME|ADDRESS", "threads (default), synchronous, local, slurm, pbs, or a running scheduler"),
    Option("workers", "N", "threads, processes or batch jobs", int),
    Option("job", "KEY=VALUE", "an option of dask-jobqueue, such as queue=batch", many="repeat"),
    Option("wait_minutes", "N", "give up after so long with no worker (60)", float),
    Option("log_format", "FORMAT", "of messages on standard error (text)", choices=("text", "json")),
    Option("summary", "FILE.json", "write a summary of the run"),
    switch("quiet", "print only results, warnings and errors"),
    switch("verbose", "print every table, not a summary"),
)
# fmt: on
