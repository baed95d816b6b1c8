"""Every option. Its key is the Python keyword and the pipeline key; its flag follows from that.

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
    path: Literal["in", "out", "equations", "grids", "sources", "live"] | None = None
    required: bool = False
    choices: tuple[str, ...] = ()
    spelling: str = ""  # of the flag, where it is not the key's

    @property
    def flag(self) -> str:
        return "--" + (self.spelling or self.key).replace("_", "-")

    def needed(self) -> Option:
        return self._replace(required=True)


def switch(key: str, help: str) -> Option:
    return Option(key, "", help, bool)


def out(metavar: str, help: str) -> Option:
    return Option("out", metavar, help, path="out", required=True)


# fmt: off
INPUTS = Option("inputs", "INPUT", "model files, folders, globs, URLs, or a live source such as gfs", many="spaces", path="live", required=True)
CUBE = Option("cube", "CUBE", "a Zarr cube", path="in", required=True)
FORECASTS = Option("forecasts", "FORECASTS", "a forecast table or cube", path="in", required=True)
EQUATIONS = Option("equations", "NAME|FILE", "glahn1970, best1980, glahn1970-stlouis, an equation file or a trained model", path="equations", required=True)
STATIONS = Option("stations", "FILE", "a station list", path="in")
OBSERVATIONS = Option("observations", "FILE", "observation files", many="spaces", path="in")
TERRAIN = Option("terrain", "FILE", "terrain or a land mask, in place of the model's", many="repeat", path="in")
OVERWRITE = switch("overwrite", "replace existing output")
PERIOD = Option("period", "FROM/TO", "ISO dates of run starts, both days included")
INIT = Option("init", "TIME", "one run's start, or 'latest'; also dates an undated file")
LEADS = Option("leads", "HOURS", "such as 6,12 or 0-48/3")
WINDOW = Option("window_minutes", "N", "how far a report may lie from the valid time (30)", float)
PREDICTORS = Option("predictors", "NAME", "such as geostrophic_u@850:smooth5; 'auto', the default, is all that the input can give", many="repeat", spelling="predictor")
SELECT = (
    Option("source", "NAME|FILE", "a source catalog, for what the files leave unsaid", path="sources"),
    PERIOD, INIT, LEADS,
    Option("cycles", "HOURS", "only the runs that start at these UTC hours"),
    Option("members", "NUMBERS", "only these ensemble members"),
    switch("allow_gaps", "record a missing or corrupt input as a gap, and go on"),
)
READING = (
    Option("units", "UNITS", "of observed speeds, where the file states none (m s-1)"),
    Option("timezone", "ZONE", "of observed times that state none (UTC)"),
    Option("date_order", "ORDER", "of dates such as 01/02/2024", choices=("dmy", "mdy", "ymd")),
    Option("month", "YYYY-MM", "of raw METAR reports"),
    Option("station", "ID", "of an observation file that has no ids"),
)
GRID = (
    Option("grid", "NAME|FILE|BOX", "ndfd, nbm, hrrr, a file, or WEST,SOUTH,EAST,NORTH", path="grids"),
    Option("resolution", "DEGREES", "of a bounding box", float),
)
FITTING = (
    Option("predictand", "NAME", "what to forecast (wind)", choices=("wind", "pressure-change")),
    PREDICTORS,
    Option("force", "NAME", "a predictor that must be in the equation", many="repeat"),
    Option("stratify", "KINDS", "separate equations by these", many="commas", choices=("lead", "cycle", "season", "half_year", "region", "surface", "speed")),
    Option("max_terms", "N", "the most terms to screen in (20; 12 for single-station)", int),
    Option("min_gain", "SHARE", "the least variance that a term must add (0.0005)", float),
    Option("f_enter", "F", "F to enter (Miller's critical F)", float),
    Option("f_remove", "F", "F to remove (4)", float),
    Option("tolerance", "SHARE", "the least of a candidate that the chosen terms must leave unexplained (0.005)", float),
    Option("min_cases", "N", "a stratum with fewer is pooled (200)", int),
    Option("min_station_cases", "N", "a station with fewer is pooled (30); 'local' shrinks instead", int),
    Option("vector_model", "1-4", "one of Glahn's models on the leading wind, in place of screening", int),
    switch("separate_speed", "screen speed on its own"),
    switch("direction_difference", "regress direction as a turn from the leading wind"),
    switch("direction_probabilities", "also fit REEP equations for the eight octants"),
    switch("inflate", "inflate speeds"),
    TERRAIN, WINDOW,
    Option("issue_delay_hours", "H", "from a run's start to the forecast's issue (0)", float),
)
SCORES = (
    Option("block_days", "N", "the length of the bootstrap's blocks", int),
    out("TABLE", "the scores overall, by lead and by station")._replace(required=False),
    Option("report", "FILE.html", "a self-contained report", path="out"),
    OVERWRITE,
)
ONE_RUN = (
    Option("init", "TIME", "the run (the latest)"),
    Option("member", "N", "the ensemble member", int),
)
LEAD = Option("lead", "HOURS", "the lead", float)
SPEED_UNITS = Option("units", "UNITS", "m/s, kt or mph")
# These govern a whole run, so a pipeline's stages do not take them.
RUNNING = (
    Option("scheduler", "NAME|ADDRESS", "threads (default), synchronous, local, slurm, pbs, or a running scheduler"),
    Option("workers", "N", "threads, processes or batch jobs", int),
    Option("job", "KEY=VALUE", "an option of dask-jobqueue, such as queue=batch", many="repeat"),
    Option("log_format", "FORMAT", "of messages on standard error (text)", choices=("text", "json")),
    Option("summary", "FILE.json", "write a summary of the run"),
    switch("quiet", "print only results, warnings and errors"),
)
# fmt: on
