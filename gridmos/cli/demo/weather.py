"""Simulated weather: highs and lows that drift across a Lambert grid, and stations that feel them.

The airports and their elevations are real. The rest is invented, and is no evidence of skill.
"""

from __future__ import annotations

import airportsdata
import numpy as np
import pandas as pd
import pyproj

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.units import KNOT
from gridmos.geometry import stencils
from gridmos.geometry.bilinear import Interpolator
from gridmos.geometry.grid import LAT_LON, Grid, Window
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.sites.sites import Sites

# NCEP's grid 211
CRS = "+proj=lcc +lat_1=25 +lat_2=25 +lat_0=25 +lon_0=-95 +R=6371229"
FIRST_LON, FIRST_LAT, SPACING, NX, NY = 226.541, 12.19, 81271.0, 93, 65
START = np.datetime64("2025-03-01T00", "h")
SYSTEM_HOURS = 16  # a new high or low enters from the west this often
LEVELS = {1000: (110.0, 0.0), 850: (1480.0, 3e-5)}  # mean height, and its northward fall per metre
# The model slows the geostrophic wind to these shares, and knows one turn and one gust factor.
OVER_LAND, OVER_SEA, TURN_DEGREES, GUST_FACTOR = 0.45, 0.7, 20, 1.4
Field = tuple[str, int | None]  # its name in ecCodes, and its pressure level if it has one


def grid() -> Grid:
    x, y = pyproj.Proj(CRS)(FIRST_LON, FIRST_LAT)
    return Grid(CRS, x + SPACING * np.arange(NX), y + SPACING * np.arange(NY)[::-1])


def airports() -> pd.DataFrame:
    """Every airport of the conterminous United States that has a K identifier."""
    table = pd.DataFrame(airportsdata.load().values())
    table = table[table["icao"].str.fullmatch("K[A-Z]{3}") & table["lon"].between(-125, -66)]
    table = table.assign(station=table["icao"], elev_m=(table["elevation"] * 0.3048).round())
    return table[["station", "name", "lat", "lon", "elev_m"]].sort_values("station")


def network(everywhere: pd.DataFrame) -> pd.DataFrame:
    """One airport in each two-degree box: O'Hare, or an international one where there is one."""
    boxes = [everywhere["lat"] // 2, everywhere["lon"] // 2]
    rank = everywhere["name"].str.contains("International") + 2 * (everywhere["station"] == "KORD")
    ranked = rank.groupby(boxes).idxmax()
    return everywhere.loc[ranked].sort_values("station").reset_index(drop=True)


def terrain(on: Grid, everywhere: pd.DataFrame) -> Array:
    """A smooth surface through the airports' elevations, which falls to sea level far from them."""
    x, y = on.from_lon_lat(everywhere["lon"].to_numpy(), everywhere["lat"].to_numpy())
    across, down = (np.exp(-(((a[:, None] - b) / 1.2e5) ** 2)) for a, b in ((on.x, x), (on.y, y)))
    weighted = (down * everywhere["elev_m"].to_numpy()) @ across.T
    return np.asarray(weighted / (down @ across.T + 1e-4), np.float32)


def heights(on: Grid, hour: int, level: int, *, lead: int = 0) -> Array:
    """The height of a level, `hour` hours after the start. A forecast misplaces each system."""
    mean, fall = LEVELS[level]
    field = mean - fall * (on.y[:, None] - on.y.mean()) + 0 * on.x
    for system in range(hour // SYSTEM_HOURS - 18, hour // SYSTEM_HOURS + 1):
        track, depth, size, pace = np.random.default_rng([1, system + 100]).random(4)
        miss = np.random.default_rng([2, system + 100, hour - lead]).normal(0, 5e3 * lead, 2)
        radius = 5e5 + 3e5 * size
        x = on.x[0] - 2e6 + (hour - system * SYSTEM_HOURS) * 3600 * (11 + 4 * pace) + miss[0]
        y = 9e5 + 2.4e6 * track + miss[1]
        bump = np.outer(
            *(np.exp(-(((a - b) / radius) ** 2) / 2) for a, b in ((on.y, y), (on.x, x)))
        )
        field += (70 + 90 * depth) * (0.7 if system % 2 else -1) * bump
    return np.asarray(field, np.float32)


def model_fields(on: Grid, hours: list[int], leads: list[int]) -> dict[Field, Array]:
    """Forecasts for (valid hour, lead) pairs. Winds lie along the grid."""
    mesh = Mesh(on, Window.whole(on))
    fields = {
        ("gh", level): np.array(
            [heights(on, h, level, lead=k) for h, k in zip(hours, leads, strict=True)]
        )
        for level in LEVELS
    }
    u, v = stencils.to_grid(*stencils.geostrophic_wind(fields["gh", 850], mesh), mesh)
    east, north = stencils.to_grid(*stencils.geostrophic_wind(fields["gh", 1000], mesh), mesh)
    share = OVER_LAND + (OVER_SEA - OVER_LAND) * Sites(on)["sea_fraction"].reshape(on.shape)
    low = share * (east + 1j * north) * np.complex64(np.exp(1j * np.deg2rad(TURN_DEGREES)))
    surface = {"10u": low.real, "10v": low.imag, "gust": 0.5 + GUST_FACTOR * np.abs(low)}
    return fields | {("u", 850): u, ("v", 850): v} | {(k, None): v for k, v in surface.items()}


def analysis(on: Grid, hours: list[int]) -> tuple[Grid, Array]:
    """A fine grid over Colorado, and its true winds as (hour, row, column), eastward + i northward.

    Invented ridges are windy, and the valleys between them lead the wind north or south.
    """
    fine = Grid(LAT_LON, np.linspace(-109, -102, 141), np.linspace(41, 37, 81))
    to_cells = Interpolator.to(on, Sites(fine).positions(on), Reach(everywhere=True))
    truth = np.array([heights(on, hour, 1000) for hour in hours])
    u, v = map(to_cells, stencils.geostrophic_wind(truth, to_cells.mesh))
    lon, lat = (one.ravel() for one in np.meshgrid(fine.x, fine.y))
    ridge = np.sin(7 * lon + 2 * np.sin(2 * lat)) * np.clip(-104 - lon, 0, 1)
    wind = (u + 1j * v) * OVER_LAND * np.exp(1j * np.deg2rad(TURN_DEGREES)) * (1 + 0.4 * ridge)
    wind -= 0.6 * np.maximum(-ridge, 0) * wind.real
    return fine, wind.reshape(len(hours), *fine.shape).astype(np.complex64)


def observations(on: Grid, stations: pd.DataFrame, hours: list[int]) -> pd.DataFrame:
    """The true geostrophic wind, slowed and turned in ways that training has to find.

    Coasts and plains are windier, high ground turns the wind more and is gustier, afternoons are
    windier and gustier, and each station has quirks of its own.
    """
    random, sites = np.random.default_rng(3), Sites(stations)
    to_stations = Interpolator.to(on, sites.positions(on), Reach(everywhere=True))
    truth = np.array([heights(on, hour, 1000) for hour in hours])
    u, v = map(to_stations, stencils.geostrophic_wind(truth, to_stations.mesh))
    lon, high = sites["longitude"], sites["elevation"] / 2000
    plains = np.exp(-(((lon + 100) / 6) ** 2))
    stretch = 0.3 + 0.35 * sites["sea_fraction"] + 0.2 * plains - 0.08 * high
    turn = np.deg2rad(25 + 25 * high - 15 * sites["sea_fraction"])
    factor = (stretch + random.normal(0, 0.03, lon.size)) * np.exp(
        1j * (turn + random.normal(0, 0.1, lon.size))
    )
    afternoon = np.cos(2 * np.pi * (np.array(hours)[:, None] + lon / 15 - 15) / 24)
    steady = factor * (u + 1j * v) * (1 + 0.2 * afternoon) + 1.2 * plains * 1j + high
    noise = random.normal(size=(2, *steady.shape)) * (0.7 + 0.1 * np.abs(steady))
    felt = steady + noise[0] + 1j * noise[1]
    knots = np.rint(np.abs(felt) / KNOT) * (np.abs(felt) > KNOT)
    excess = 0.5 + 0.25 * high - 0.2 * sites["sea_fraction"] + 0.12 * afternoon
    gust = np.abs(felt) + excess * (np.abs(steady) + 1) * random.lognormal(0, 0.25, felt.shape)
    tens = (np.rint(wind.direction(felt.real, felt.imag) / 10) - 1) % 36 + 1
    return pd.DataFrame(
        {
            "station": np.tile(stations["station"], len(hours)),
            "time": np.repeat(START + np.array(hours), len(stations)).astype("datetime64[s]"),
            "wind_dir": (10 * tens * (knots > 0)).ravel().astype(int),
            "wind_speed_kt": knots.ravel().astype(int),
            "wind_gust_kt": np.rint(gust / KNOT).ravel().astype(int),
        }
    )
