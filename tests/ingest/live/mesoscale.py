"""Made-up RTMA, URMA, NBM and RRFS files, on a coarse Lambert grid of the United States.

A field is a number, or a function of longitude and latitude. Winds are given eastward and
northward, and stored as each product stores them.
"""

from datetime import datetime

import numpy as np

from tests.builders import grib_keys, grib_with
from tests.ingest.gribs import NAM_GRID
from tests.ingest.live import products

ALONG_GRID, ALONG_EARTH = 56, 48  # GRIB's resolution and component flags
PROCESSES = {"rtma": 109, "urma": 118, "nbm": 104, "rrfs": 134}
CODES = {name: code for code, name in products.NCEP_NAMES.items()}
SURFACE, AT_10_M = (1, 0), (103, 10)
BLANK = grib_with("regular_ll_pl_grib2", np.zeros(93 * 65), centre=7, **NAM_GRID)
LON, LAT = grib_keys(BLANK, "longitudes", "latitudes")


def on_grid(field):
    return np.zeros(LON.size) + (field(LON, LAT) if callable(field) else field)


def message(source, name, level, field, flags=ALONG_EARTH):
    names = ("discipline", "parameterCategory", "parameterNumber")
    keys = dict(zip(names, CODES[name], strict=True))
    keys |= {"typeOfFirstFixedSurface": level[0], "scaleFactorOfFirstFixedSurface": 0}
    keys |= {"scaledValueOfFirstFixedSurface": level[1], "resolutionAndComponentFlags": flags}
    keys |= {"generatingProcessIdentifier": PROCESSES[source], "bitsPerValue": 20}
    return grib_with(BLANK, on_grid(field), **keys)


def turned_to_grid(u, v):
    """On a tangent cone, the meridians turn by the sine of its latitude times their longitude."""
    angle = np.sin(np.deg2rad(25)) * np.deg2rad(LON - 265)
    u, v = on_grid(u), on_grid(v)
    return u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)


def speed_and_direction(u, v):
    u, v = on_grid(u), on_grid(v)
    return np.hypot(u, v), np.rad2deg(np.arctan2(-u, -v)) % 360


def publish_analysis(server, source, time, u, v, *, terrain=300, along_grid=True, flags=None):
    """`source` is "rtma" or "urma". The gust is 1.5 times the speed."""
    flags = flags or (ALONG_GRID if along_grid else ALONG_EARTH)
    speed, direction = speed_and_direction(u, v)
    u, v = turned_to_grid(u, v) if along_grid else (u, v)
    winds = {"UGRD": u, "VGRD": v, "WDIR": direction, "WIND": speed, "GUST": 1.5 * speed}
    fields = [message(source, "HGT", SURFACE, terrain, flags)]
    fields += [message(source, name, AT_10_M, field, flags) for name, field in winds.items()]
    at = datetime.fromisoformat(time)
    key = f"{source}2p5.{at:%Y%m%d}/{source}2p5.t{at:%H}z.2dvaranl_ndfd.grb2_wexp"
    server.publish(key, *products.ncep_file(fields, time, 0))


def publish_nbm(server, init, lead, u, v):
    """As in the real index, other lines of WIND stand beside the forecast's."""
    speed, direction = speed_and_direction(u, v)
    winds = [("WIND", 70)] * 3 + [("WDIR", direction), ("WIND", speed), ("GUST", 1.5 * speed)]
    fields = [message("nbm", name, AT_10_M, field) for name, field in winds]
    content, index = products.ncep_file(fields, init, lead)
    lines = index.decode().splitlines()
    lines[0] += "ens std dev"
    lines[1] += "90% level"
    lines[2] = lines[2].replace("10 m above", "surface - 610 m above")
    at = datetime.fromisoformat(init)
    key = f"blend.{at:%Y%m%d/%H}/core/blend.t{at:%H}z.core.f{lead:03}.co.grib2"
    server.publish(key, content, "\n".join(lines).encode())


def publish_rrfs(server, init, lead, u, v, *, terrain=300):
    """The wind at 850 hPa is twice that at 10 m."""
    u, v = turned_to_grid(u, v)
    ground = [("HGT", SURFACE, terrain), ("LAND", SURFACE, 1), ("GUST", SURFACE, 15)]
    files = {
        "2dfld": [*ground, ("UGRD", AT_10_M, u), ("VGRD", AT_10_M, v)],
        "prslev": [("UGRD", (100, 85000), 2 * u), ("VGRD", (100, 85000), 2 * v)],
    }
    at = datetime.fromisoformat(init)
    for part, fields in files.items():
        key = f"rrfs.{at:%Y%m%d/%H}/rrfs.t{at:%H}z.{part}.3km.f{lead:03}.conus.grib2"
        messages = [message("rrfs", *field, ALONG_GRID) for field in fields]
        server.publish(key, *products.ncep_file(messages, init, lead))
