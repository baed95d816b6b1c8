"""Commands and options for servers and finished cubes."""

from __future__ import annotations

from gridmos.cli import options as o
from gridmos.cli.options import Command, Option, out

# fmt: off
COMMANDS = {
    "mesonet": Command("fetch_mesonet", "fetch stations and observations from the Iowa Mesonet", None, (
        Option("networks", "NAME", "such as IA_ASOS", many="repeat", spelling="network"),
        Option("stations", "ID", "such as DSM", many="repeat", spelling="station"),
        o.PERIOD._replace(help="ISO dates, both days included"),
        Option("hours", "HOURS", "keep only the reports near these UTC hours, such as 0-18/6"),
        out("TABLE", "the observations")._replace(required=False),
        Option("stations_out", "TABLE", "the station list", path="out"), o.OVERWRITE,
    )),
    "terrain": Command("fetch_terrain", "fetch heights and a land mask for a grid, for --terrain", None, (
        o.GRID[0].needed(), o.GRID[1], out("FILE", ".nc"), o.OVERWRITE,
    )),
    "export": Command("export_cube", "convert a cube to GRIB2, NetCDF or GeoTIFF", o.CUBE, (
        out("FILE", ".grib2, .nc or .tif"), o.OVERWRITE,
        Option("variables", "NAMES", "only these", many="commas"),
        o.ONE_RUN[0]._replace(help="only this run (all; in a GeoTIFF, the latest)"), o.ONE_RUN[1], o.LEAD,
        Option("centre", "N", "in GRIB2, the originating centre's WMO number (255, unstated)", int),
        Option("subcentre", "N", "in GRIB2, the office within that centre (0)", int),
        Option("process", "N", "in GRIB2, the centre's number for this product (255, unstated)", int),
    )),
    "bulletin": Command("bulletin", "print station forecasts as a MOS bulletin's wind and gust lines", o.FORECASTS._replace(help="a forecast table"), (
        Option("stations", "IDS", "only these", many="commas"), o.ONE_RUN[0],
        out("FILE", "in place of printing")._replace(required=False), o.OVERWRITE,
    )),
    "check": Command("check", "list a cube's gaps, missing cells and implausible values", o.CUBE, (
        o.PERIOD, o.INIT._replace(help="one run's start, or 'latest'"),
        Option("max_missing", "PERCENT", "of a map's cells (1 more than in the fullest map)", float),
        Option("max_age", "HOURS", "fail if the latest run started longer ago than this", float),
    )),
}
# fmt: on
