"""Each command: the public function that it calls, and its options. The first is positional."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import gridmos
from gridmos.cli import options as o
from gridmos.cli.options import Option, out, switch


class Command(NamedTuple):
    function: str
    help: str
    subject: Option | None
    options: tuple[Option, ...]


# fmt: off
_OBSERVED = (o.OBSERVATIONS, *o.READING)
COMMANDS = {
    "inspect": Command("inspect", "say what an input holds, and what it can feed", o.INPUTS, o.SELECT),
    "extract": Command("extract", "interpolate predictors to stations", o.INPUTS, (
        o.STATIONS.needed(), o.PREDICTORS, out("TABLE", ".csv, .parquet or .nc"), o.OVERWRITE,
        o.TERRAIN, *o.SELECT, *_OBSERVED,
    )),
    "observations": Command("read_observations", "read and check observations", o.OBSERVATIONS._replace(key="files", required=True), (
        out("TABLE", ".csv, .parquet or .nc"), o.OVERWRITE, *o.READING,
    )),
    "mesonet": Command("fetch_mesonet", "fetch stations and observations from the Iowa Mesonet", None, (
        Option("networks", "NAME", "such as IA_ASOS", many="repeat", spelling="network"),
        Option("stations", "ID", "such as DSM", many="repeat", spelling="station"),
        o.PERIOD._replace(help="ISO dates, both days included"),
        out("TABLE", "the observations")._replace(required=False),
        Option("stations_out", "TABLE", "the station list", path="out"), o.OVERWRITE,
    )),
    "train": Command("train", "fit equations to observations", o.INPUTS, (
        o.STATIONS.needed(), o.OBSERVATIONS, out("MODEL.nc", "the model file"), o.OVERWRITE,
        Option("method", "NAME", "how stations differ from the pool (local)", choices=("local", "bias-field", "generalized", "single-station")),
        *o.FITTING, *o.SELECT, *o.READING,
    )),
    "describe": Command("describe_model", "print a model's equations and selection tables", o.EQUATIONS, ()),
    "analyse": Command("analyse", "save a model's bias field on a grid", o.EQUATIONS, (
        out("BIAS.nc", "the bias field"), o.OVERWRITE, *o.GRID, o.TERRAIN,
        Option("stratum", "NAME", "as gridmos describe prints it (all)"),
    )),
    "forecast": Command("forecast", "apply equations on a grid, or at stations", o.INPUTS, (
        o.EQUATIONS, out("CUBE.zarr|TABLE", "a cube; or with --stations, a table"), o.OVERWRITE,
        *o.GRID, o.STATIONS,
        Option("quantiles", "PERCENTS", "add speed quantiles, u_sd and v_sd, as in 10,50,90", float, "commas"),
        Option("thresholds", "SPEEDS", "add the probability of passing each, in m s-1", float, "commas"),
        Option("direction_probabilities", "FORM", "add REEP probabilities of the octants", choices=("clipped", "raw")),
        Option("bias", "FILE", "a bias field to subtract", path="in"), o.TERRAIN,
        switch("inflate", "inflate speeds (if the equation file states how)"),
        switch("outside_domain", "forecast outside the equation's stated domain too"),
        switch("below_ground", "flag cells where the lowest level used is below ground (if known)"),
        switch("append", "add these runs to the cube"),
        Option("cycle_hours", "H", "keep a slot in the cube for a run every H hours", float),
        Option("overviews", "N", "add N overview levels, each half as fine (0)", int),
        Option("zarr_format", "2|3", "of a new cube (2)", int),
        *o.SELECT, *_OBSERVED,
    )),
    "update": Command("update", "fold new errors into a model's running bias", o.INPUTS, (
        o.EQUATIONS, o.OBSERVATIONS, o.STATIONS,
        out("MODEL.nc", "the updated model (the model file itself)")._replace(required=False), o.OVERWRITE,
        Option("half_life_days", "DAYS", "of an error's weight (14)", float),
        switch("reset", "first forget all earlier updates"), *o.SELECT, *o.READING,
    )),
    "verify": Command("verify", "score forecasts against observations", o.FORECASTS._replace(many="spaces", help="forecast tables or cubes"), (
        o.OBSERVATIONS, o.STATIONS,
        o.INPUTS._replace(key="raw", required=False, help="the model's own files, to score its raw wind too"),
        o.INPUTS._replace(key="analyses", required=False, help="analyses that verify a pressure change"),
        o.EQUATIONS._replace(required=False, help="the model, whose tables go in the report"),
        *o.SCORES, o.WINDOW, *o.SELECT, *o.READING,
    )),
    "experiment": Command("experiment", "run Best's experiment, or Reilly and Ward's", o.INPUTS, (
        o.STATIONS.needed(), o.OBSERVATIONS, o.PERIOD._replace(required=True, help="the runs to train on"),
        o.PERIOD._replace(key="test_period", required=True, help="the runs to score"),
        Option("test_stations", "IDS", "the stations to withhold (all, a fold at a time)", many="commas"),
        Option("folds", "N", "of withheld stations (5)", int),
        *o.SCORES, *o.FITTING, *(one for one in o.SELECT if one is not o.PERIOD), *o.READING,
    )),
    "variance": Command("study_variance", "compare covariates of the error's variance (Gaver and Jacobs)", o.FORECASTS._replace(help="a table of forecasts or of predictors"), (
        o.OBSERVATIONS.needed(), Option("wind", "NAME", "in a table of predictors, the u to study, such as u@850"),
        Option("interval_hours", "H", "from one valid time to the one before (inferred)", float),
        Option("bins", "COUNTS", "of the binned rival (2,3)", int, "commas"),
        Option("seed", "N", "of the random split (0)", int), o.WINDOW, *o.SELECT, *o.READING,
    )),
    "map": Command("draw_map", "draw a cube or a bias field", o.CUBE, (
        out("PICTURE", ".png, .pdf, .svg, or .gif for a loop"), o.OVERWRITE,
        Option("variable", "NAME", "what to shade (speed)"), *o.ONE_RUN, o.LEAD, o.SPEED_UNITS,
        Option("style", "STYLE", "how to show direction (barbs)", choices=("barbs", "streamlines", "none")),
        Option("extent", "BOX", "WEST,SOUTH,EAST,NORTH", float, "commas"),
        Option("title", "TEXT", "in place of the usual one"), switch("loop", "animate over the leads"),
    )),
    "meteogram": Command("draw_meteogram", "draw one station's forecast", o.FORECASTS, (
        Option("station", "ID", "the station", required=True), out("PICTURE", ".png, .pdf or .svg"),
        o.OVERWRITE, o.STATIONS, o.OBSERVATIONS, *o.ONE_RUN, o.SPEED_UNITS,
    )),
    "export": Command("export_cube", "convert a cube to GeoTIFF or NetCDF", o.CUBE, (
        out("FILE", ".tif or .nc"), o.OVERWRITE,
        Option("variables", "NAMES", "only these", many="commas"), *o.ONE_RUN, o.LEAD,
    )),
    "bulletin": Command("bulletin", "print station forecasts as a MOS bulletin's wind lines", o.FORECASTS._replace(help="a forecast table"), (
        Option("stations", "IDS", "only these", many="commas"), o.ONE_RUN[0],
        out("FILE", "in place of printing")._replace(required=False), o.OVERWRITE,
    )),
    "check": Command("check", "report a cube's gaps, missing cells and implausible values", o.CUBE, (
        o.PERIOD, o.INIT._replace(help="one run's start, or 'latest'"),
        Option("max_missing", "PERCENT", "of a map's cells (1 more than in the fullest map)", float),
    )),
    "run": Command("run_pipeline", "run a pipeline file", Option("pipeline", "PIPELINE.toml", "the pipeline file", required=True), (
        Option("variables", "NAME=VALUE", "set one of its variables", many="repeat", spelling="set"),
        switch("dry_run", "check the file, and say what would run"),
        switch("overwrite", "run every stage, and replace outputs that the pipeline did not make"),
    )),
    "demo": Command("demo", "run the whole chain offline, on simulated weather", None, (
        out("FOLDER", "where to work (demo)")._replace(required=False), o.OVERWRITE,
    )),
}
# fmt: on


def call(name: str, given: Mapping[str, Any]) -> Any:
    """Run a command with the options that were given; the function supplies the defaults."""
    command, options = COMMANDS[name], dict(given)
    subject = [options.pop(command.subject.key)] if command.subject else []
    if o.READING[0] in command.options and name != "observations":
        reading = {one.key: options.pop(one.key) for one in o.READING if one.key in options}
        if reading and "observations" in options:
            options["observations"] = gridmos.read_observations(options["observations"], **reading)
    if name == "update":
        options.setdefault("out", options["equations"])
    return getattr(gridmos, command.function)(*subject, **options)
