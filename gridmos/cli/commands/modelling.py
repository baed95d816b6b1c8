"""Commands and options for training and forecasting."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.commands.inputs import SELECT
from gridmos.cli.options import READING, Command, Option, out, switch

# fmt: off
BLEND = Option("blend", "NAME=INPUT", "a further weather model to blend in, such as hrrr=hrrr/*.grib2", many="repeat", spelling="with", path="live", named=True)
HEIGHT = Option("height", "M", "of the wind, in metres above ground (the station list's height_m, or 10)", float)
SOUND = Option("sound_stations", "IDS", "stations whose reports are right even if they look faulty, or all", many="commas")
AS_OF = Option("as_of", "TIME", "use nothing that was observed after this, such as 2024-01-31T12")
HALF_LIFE = Option("half_life_days", "DAYS", "of an error's weight (14)", float)
BIAS = Option("bias", "FILE", "a bias field to subtract", path="in")
INFLATE = switch("inflate", "inflate speeds (if the equation file states how)", negatable=True)
SMOOTH_FIELD = switch("smooth_field", "do not give a station's cell that station's own corrections")
FITTING = (
    Option("predictand", "NAME", "what to forecast, such as speed, gust or pressure-change (wind)"),
    HEIGHT,
    Option("first_guess", "NAME", "auto corrects the weather model's own value; none is a free regression", choices=("auto", "none")),
    o.PREDICTORS,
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
    switch("direction_probabilities", "also fit the probabilities of eight directions"),
    switch("inflate", "inflate speeds"),
    o.TERRAIN, o.WINDOW,
    Option("issue_delay_hours", "H", "from a run's start to the forecast's issue (0)", float),
)
COMMANDS = {
    "extract": Command("extract", "interpolate predictors to stations", o.INPUTS, (
        o.STATIONS.needed(), o.PREDICTORS, out("TABLE", ".csv, .parquet or .nc"), o.OVERWRITE,
        HEIGHT._replace(help="with auto: add the winds, shear and stability round this height in metres (the station list's height_m)"),
        o.TERRAIN, *SELECT, o.OBSERVATIONS, *READING,
    )),
    "train": Command("train", "learn corrections from observations or a gridded analysis", o.INPUTS, (
        o.STATIONS, o.OBSERVATIONS, o.ANALYSIS._replace(help="a gridded analysis to learn every cell from, such as urma"),
        out("MODEL.nc", "the model file; with --analysis, MODEL.zarr"), o.OVERWRITE,
        Option("method", "NAME", "how stations differ from the pool (local)", choices=("local", "bias-field", "generalized", "single-station")),
        switch("gust", "add gusts to a wind model"),
        switch("ensemble", "make one forecast from the members' mean and spread"), BLEND, SOUND,
        *FITTING, AS_OF, *SELECT, *READING,
    )),
    "describe": Command("describe_model", "print a trained model's scores, terms, equations and stations", o.EQUATIONS, ()),
    "analyse": Command("analyse", "save a trained model's bias field on a grid", o.EQUATIONS._replace(metavar="MODEL.nc", help="a model with station corrections or updates"), (
        out("BIAS.nc", "the bias field"), o.OVERWRITE, *o.GRID, o.TERRAIN,
        Option("stratum", "NAME", "as gridmos describe prints it (all)"),
    )),
    "forecast": Command("forecast", "apply equations on a grid, or at stations", o.INPUTS, (
        o.EQUATIONS, out("CUBE.zarr|TABLE", "a cube; or with --stations, a table"), o.OVERWRITE,
        *o.GRID, o.STATIONS, BLEND,
        HEIGHT._replace(help="with --equations raw: the wind's height in metres above ground (the station list's height_m, or 10)"),
        Option("quantiles", "PERCENTS", "add quantiles of speed and gust, u_sd and v_sd, as in 10,50,90", float, "commas"),
        Option("thresholds", "SPEEDS", "add the probability of passing each, such as 10,34kt,50mph", many="commas"),
        Option("direction_probabilities", "FORM", "add the probabilities of eight directions", choices=("clipped", "raw")),
        switch("raw", "add the weather model's own wind to a table"),
        BIAS, o.TERRAIN, INFLATE, SMOOTH_FIELD,
        switch("outside_domain", "forecast outside the equation's stated domain too"),
        switch("below_ground", "flag cells where the lowest level used is below ground (if known)", negatable=True),
        switch("append", "add these runs to the cube"),
        switch("replace", "with --append: write these runs anew if the cube has them"),
        Option("keep_days", "N", "with --append: drop the runs more than N days before the newest", float),
        Option("cycle_hours", "H", "keep a slot in the cube for a run every H hours", float),
        Option("overviews", "N", "add N overview levels, each half as fine (0)", int),
        Option("zarr_format", "2|3", "of a new cube (2)", int),
        Option("tile_size", "CELLS", "the longest side of a new cube's chunks (1200; 256 suits a web map)", int),
        Option("codec", "NAME", "of a new cube; zstd is smaller and slower (lz4)", choices=("lz4", "zstd")),
        *SELECT, o.OBSERVATIONS, *READING,
    )),
    "explain": Command("explain", "show one forecast as the raw wind plus each part of its correction", o.INPUTS, (
        o.EQUATIONS, Option("station", "ID", "the station"), o.STATIONS,
        Option("lat", "DEGREES", "with --lon, in place of a station: the cell of the grid that holds this point", float),
        Option("lon", "DEGREES", "east of Greenwich", float), *o.GRID, *o.ONE_RUN, o.LEAD,
        BLEND, BIAS, o.TERRAIN, INFLATE, SMOOTH_FIELD, SELECT[0], o.OBSERVATIONS,
        *(one for one in READING if one.key != "station"),
    )),
    "update": Command("update", "learn from the newest reports, with old days fading", o.INPUTS, (
        o.EQUATIONS, o.OBSERVATIONS, o.STATIONS, o.ANALYSIS._replace(help="the newest analyses, for a model that was trained on them"), BLEND,
        out("MODEL.nc", "the updated model (the model file itself)")._replace(required=False), o.OVERWRITE,
        HALF_LIFE, switch("reset", "first forget all earlier updates"), SOUND, AS_OF, *SELECT, *READING,
    )),
}
# It takes those of `train`'s options that it does not set itself, and these of `forecast`'s.
COMMANDS["replay"] = Command("replay", "train, then update and forecast day by day, and score that", o.INPUTS, (
    o.STATIONS.needed(), o.OBSERVATIONS.needed(),
    Option("start", "TIME", "train on what was observed before this, and forecast the runs from then on", required=True),
    out("TABLE", "the forecasts")._replace(required=False), HALF_LIFE,
    Option("quantiles", "PERCENTS", "add these quantiles (10,90)", float, "commas"),
    *(one for one in COMMANDS["forecast"].options if one.key in ("thresholds", "direction_probabilities", "outside_domain")),
    *(one for one in COMMANDS["train"].options if one.key not in ("stations", "observations", "out", "direction_probabilities", "as_of", "analysis", "init")),
))
# fmt: on
