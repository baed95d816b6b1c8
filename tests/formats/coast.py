"""A simulated coast with hills, whose stations' errors are alike over some 300 km.

It is made so that every part of a model acts: the analysis has a field to find, other places are
trusted, and the grid reaches sea, a mountain and empty land that no station speaks for.
"""

import numpy as np
import pandas as pd
import xarray as xr

import gridmos
from tests.builders import lat_lon, network

LAT, LON = np.arange(32, 45.0), np.arange(-101, -86.0)
SHORE = -92.0
LEADS = (0, 6)
EVERY = "60h"  # so that runs start at 00 and 12 UTC, and few of them span a year
PAST = pd.date_range("2020-01-01", periods=146, freq=EVERY)
RECENT = pd.date_range("2021-01-01", periods=12, freq=EVERY)
ORDINARY, STORM = pd.Timestamp("2021-02-05T12"), pd.Timestamp("2021-07-01")
MEMBERS = 3


def height(lon, lat):
    hills = 350 + 300 * np.sin(2.1 * lon) * np.cos(1.7 * lat)
    mountain = 1500 * np.exp(-((lon + 96) ** 2 + (lat - 39.8) ** 2) / 0.4)
    return np.round((hills + mountain) * np.clip(SHORE - lon, 0, 1))


def ground(lat, lon):
    """Terrain and a land mask."""
    x, y = np.meshgrid(lon, lat)
    fields = {
        "orog": (("lat", "lon"), height(x, y).astype("f4"), {"units": "m"}),
        "lsm": (("lat", "lon"), (x < SHORE).astype("f4"), {"units": "1"}),
    }
    return xr.Dataset(fields, {"lat": lat, "lon": lon})


def fine_ground():
    return ground(np.arange(32, 44.1, 0.25), np.arange(-101, -86.9, 0.25))


def stations():
    """Forty on land, and two buoys."""
    random = np.random.default_rng(1)
    lon, lat = np.meshgrid(np.linspace(-99, -92.4, 8), np.linspace(34, 38, 5))
    lon = np.append(lon.ravel() + random.uniform(-0.3, 0.3, lon.size), [-91.3, -91.1]).round(2)
    lat = np.append(lat.ravel() + random.uniform(-0.3, 0.3, lat.size), [35.0, 37.0]).round(2)
    elevation = height(lon, lat) + (lon < SHORE) * random.integers(0, 80, lon.size)
    ids = [f"K{k:02}" for k in range(lon.size)]
    return pd.DataFrame(
        {
            "station": ids,
            "name": [f"Field {one}" for one in ids],
            "lat": lat,
            "lon": lon,
            "elev_m": elevation,
            "region": np.where(lon < -95.5, "inland", "coast"),
        }
    )


def places():
    """Known stations, places 3 and 30 km from them, and places with little or no support."""
    known = stations().loc[[0, 11, 19, 23, 36, 40], ["station", "lat", "lon", "elev_m"]]
    some = known[1:4]
    near = some.assign(station=some.station + "+3km", lat=some.lat + 3 / 111.2)
    higher = near[:1].assign(station="3km-and-higher", elev_m=near.elev_m + 200)
    between = some.assign(station=some.station + "+30km", lat=some.lat + 30 / 111.2)
    remote = pd.DataFrame(
        [
            ("fading", 41.3, -98.0),
            ("far", 43.5, -99.0),
            ("slope", 39.3, -96.0),
            ("summit", 39.8, -96.0),
            ("offshore", 36.0, -90.6),
            ("open-sea", 36.0, -88.0),
        ],
        columns=["station", "lat", "lon"],
    )
    remote["elev_m"] = height(remote.lon, remote.lat)
    of_format_1 = network(12).query("lon > -100")[:3]
    return pd.concat([known, near, higher, between, remote, of_format_1], ignore_index=True).round(
        3
    )


def runs(times, seed):
    """The main model, an ensemble, and a further model that sees what the main one misses."""
    random = np.random.default_rng(seed)
    strength = np.where(times == STORM, 4.0, 1.0)[:, None, None, None]

    def field(size):
        a, b, c = random.normal(size=(3, len(times), 1, 1, 1))
        a = a + 0.3 * random.normal(size=(len(times), len(LEADS), 1, 1))
        return size * (a + 0.5 * b * np.sin(LAT / 2)[:, None] + 0.5 * c * np.cos(LON / 3))

    def dataset(fields):
        return lat_lon({k: v.round(2) for k, v in fields.items()}, LAT, LON, times, LEADS)

    u, v = field(3.5) + 7 * (strength - 1), field(3.5) * strength
    main = dataset(
        {
            "u@10m": u,
            "v@10m": v,
            "height@850": 1500 + field(15) * strength,
            "height@500": 5600 + field(30),
            "temperature@2m": 285 + field(5) * strength,
            "pressure@msl": 1012 + field(3),
        }
    )
    gust = (1.3 * np.hypot(u, v) + np.abs(field(1.5))).round(2).astype("f4")
    gust[:, 0] = np.nan  # as in many models, lead 0 has none
    main["gust@10m"] = main["u@10m"].dims, gust, {"units": "m s-1"}
    main["mixing"] = main["u@10m"].dims, field(1).round(2).astype("f4"), {"units": "km"}
    doubt = random.choice([0.3, 1.6], (len(times), 1, 1, 1))

    def member():
        return dataset({"u@10m": u + doubt * field(1), "v@10m": v + doubt * field(1)})

    ensemble = xr.concat(
        [member() for _ in range(MEMBERS)], pd.Index(range(MEMBERS), name="member")
    )
    return main.merge(ground(LAT, LON)), ensemble, member()


def reports(main, further, listed, seed, drift=0.0):
    """What the stations measure. `drift` adds a bias that the training did not see."""
    random = np.random.default_rng(seed)
    names = ["u@10m", "v@10m", "temperature@2m", "height@500", "pressure@msl", "mixing"]
    rows = gridmos.extract(main, stations=listed, predictors=names)
    truer = gridmos.extract(further, stations=listed, predictors=names[:2])
    site = listed.set_index("station").loc[rows.station]
    lon, lat, elevation = (site[name].to_numpy() for name in ("lon", "lat", "elev_m"))
    wave = np.sin(1.1 * lon) * np.cos(0.9 * lat)
    own = 0.09 * np.sin(977 * lon + 613 * lat)  # what no neighbour shares
    hour, day = rows.valid_time.dt.hour.to_numpy(), rows.valid_time.dt.dayofyear.to_numpy()
    factor = 0.7 + 0.2 * wave + own + 0.4 * (elevation > 450) + 0.25 * (lon > SHORE)
    factor += 0.08 * np.cos((hour - 20) * np.pi / 12) + 0.06 * np.cos(day * np.pi / 183)
    factor += 0.012 * (rows["temperature@2m"].to_numpy() - 285) + 0.05 * rows.mixing.to_numpy()
    raw = rows["u@10m"].to_numpy() + 1j * rows["v@10m"].to_numpy()
    better = truer["u@10m"].to_numpy() + 1j * truer["v@10m"].to_numpy()
    wind = factor * np.exp(0.25j + 0.2j * wave) * (0.4 * raw + 0.6 * better)
    wind += 0.8 * np.cos(0.8 * lon + lat) + drift * (1 + wave + 1j * np.sin(lon))
    lasting = random.normal(size=len(rows))[rows.groupby(["station", "init_time"]).ngroup()]
    noise = [1, 1j] @ random.normal(size=(2, len(rows)))
    wind += 0.7 * lasting + (0.3 + 0.04 * np.abs(raw)) * (1 + 4 * own) * noise
    gust = np.abs(wind) * (1.45 + 0.15 * wave) + np.abs(random.normal(size=len(rows)))
    unreported = (lon < -97) & (gust - np.abs(wind) < 3.5)  # these report only strong gusts
    now = pd.DataFrame(
        {
            "station": rows.station,
            "time": rows.valid_time,
            "u": wind.real,
            "v": wind.imag,
            "gust": np.where(unreported, np.nan, gust),
            "pressure": rows["pressure@msl"],
        }
    )
    change = (0.05 + 0.02 * wave) * (rows["height@500"] - 5600) + wave + drift + 0.4 * noise.real
    tomorrow = now[["station"]].assign(
        time=now.time + pd.Timedelta("24h"), pressure=now.pressure + change
    )
    both = pd.concat([now, tomorrow], ignore_index=True)
    return both.round(dict.fromkeys(["u", "v", "gust", "pressure"], 1))
