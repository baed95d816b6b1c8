"""Commands and options for scores and pictures."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.commands.inputs import SELECT
from gridmos.cli.commands.modelling import FITTING
from gridmos.cli.options import READING, Command, Option, out, switch

# fmt: off
SCORES = (
    Option("block_days", "N", "the length of the bootstrap's blocks", int),
    out("TABLE", "the scores overall, by lead and by station")._replace(required=False),
    Option("report", "FILE.html", "a score page, with charts", path="out"),
    o.OVERWRITE,
)
COMMANDS = {
    "verify": Command("verify", "score forecasts against observations or an analysis", o.FORECASTS._replace(many="spaces", help="forecast tables or cubes"), (
        o.OBSERVATIONS, o.STATIONS, o.ANALYSIS._replace(help="a gridded analysis, to score a cube on its cells"),
        Option("gain_map", "PICTURE", "with --analysis, a map of the gain on the raw model", path="out"),
        o.INPUTS._replace(key="raw", required=False, help="the weather model's files, to score its raw wind too"),
        o.INPUTS._replace(key="analyses", required=False, help="analyses that verify a pressure change"),
        o.EQUATIONS._replace(required=False, help="the trained model, whose tables go on the score page"),
        Option("thresholds", "SPEEDS", "count hits, misses and false alarms above each, such as 10,34kt,50mph", many="commas"),
        *SCORES, o.WINDOW, *SELECT, *READING,
    )),
    "experiment": Command("experiment", "run Best's experiment, or Reilly and Ward's", o.INPUTS, (
        o.STATIONS.needed(), o.OBSERVATIONS, o.PERIOD._replace(required=True, help="the runs to train on"),
        o.PERIOD._replace(key="test_period", required=True, help="the runs to score"),
        Option("test_stations", "IDS", "the stations to withhold (all, a fold at a time)", many="commas"),
        Option("folds", "N", "of withheld stations (5)", int),
        *SCORES, *FITTING, *(one for one in SELECT if one is not o.PERIOD), *READING,
    )),
    "variance": Command("study_variance", "compare covariates of the error's variance (Gaver and Jacobs)", o.FORECASTS._replace(help="a table of forecasts or of predictors"), (
        o.OBSERVATIONS.needed(), Option("wind", "NAME", "in a table of predictors, the u to study, such as u@850"),
        Option("interval_hours", "H", "from one valid time to the one before (inferred)", float),
        Option("bins", "COUNTS", "of the binned rival (2,3)", int, "commas"),
        Option("seed", "N", "of the random split (0)", int), o.WINDOW, *SELECT, *READING,
    )),
    "map": Command("draw_map", "draw a cube or a bias field", o.CUBE, (
        out("PICTURE", ".png, .pdf, .svg, or .gif for a loop; {lead} in the name gives a picture for each lead"), o.OVERWRITE,
        Option("variable", "NAME", "what to shade (speed)"), *o.ONE_RUN, o.LEAD, o.SPEED_UNITS,
        Option("style", "STYLE", "how to show direction (barbs)", choices=("barbs", "streamlines", "none")),
        Option("extent", "BOX", "WEST,SOUTH,EAST,NORTH", float, "commas"),
        Option("title", "TEXT", "in place of the usual one"), switch("loop", "animate over the leads"),
        Option("levels", "EDGES", "a fixed scale, such as 0,10,20,34,48, in the map's units or in percent", float, "commas"),
        switch("hatching", "hatch the cells that have little support or no value (yes)", negatable=True),
        Option("timezone", "ZONE", "show the valid time in this zone, such as America/Chicago (UTC)", common=""),
        Option("relief", "FILE", "terrain, to draw as shadows", path="in"),
        o.STATIONS._replace(help="stations to mark", common=""),
        o.OBSERVATIONS._replace(help="their reports, to show those of the map's time", common=""),
        Option("observed_timezone", "ZONE", "of observed times that state none (UTC)", common="timezone"),
        o.INPUTS._replace(key="raw", required=False, help="the weather model's own files, to shade the forecast less their value", common=""),
        next(one for one in SELECT if one.key == "source"),
        *(one for one in READING if one.key not in ("units", "timezone")),
    )),
    "meteogram": Command("draw_meteogram", "draw one station's forecast", o.FORECASTS, (
        Option("station", "ID", "the station", required=True), out("PICTURE", ".png, .pdf or .svg"),
        o.OVERWRITE, o.STATIONS, o.OBSERVATIONS, *o.ONE_RUN, o.SPEED_UNITS,
        Option("display_timezone", "ZONE", "show the valid times in this zone (UTC)"),
        *(one for one in READING if one.key not in ("units", "station")),
    )),
}
# fmt: on
