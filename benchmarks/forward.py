"""Winds, trained on the past and scored on what follows, beside the raw model and LightGBM."""

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

import gridmos
from benchmarks.scoring import (
    KEYS,
    WIND,
    at_stations,
    boosted,
    features,
    fifths,
    observed,
    pairs,
    scores,
    show,
    split,
    terrain_of,
)

METHODS = ("bias-field", "generalized", "single-station")
SETS = {
    "japan_gfs": ("gfs.nc", "2026-07-26"),
    "nordic_meps": ("meps.csv.gz", "2019-02-18T12"),
    "plains_hrrr": ("hrrr.nc", "2026-08-18T12"),
    "france": ("", "2006-01-01"),
}


def raw(table):
    return table[KEYS].assign(**{name: table[f"{name}@10m"] for name in WIND})


def compared(name, cut=None):
    """With another `cut`, only the known stations are scored."""
    folder, stations, observations = pairs(name)
    table = at_stations(folder / SETS[name][0], stations)
    past, later = split(table, cut or SETS[name][1])

    def mos(fit, scored, **more):
        more.setdefault("terrain", terrain_of(name))
        model = gridmos.train(past, stations=fit, observations=observations, **more)
        asked = {"stations": scored, "quantiles": [10, 90], "outside_domain": True}
        return gridmos.forecast(later, equations=model, **asked)

    made = {"raw model": raw(later)} if "u@10m" in later else {}
    made["known: local"] = mos(stations, stations)
    if not cut:
        for method in METHODS:
            made[f"known: {method}"] = mos(stations, stations, method=method, terrain=None)
        before, after = split(features(table, stations), SETS[name][1])
        made["known: LightGBM"] = boosted(before, after, observations, WIND, known=True)
        folds = fifths(stations)
        made["known: local, no terrain"] = mos(stations, stations, terrain=None)
        made["left out: local, no terrain"] = pd.concat(mos(*one, terrain=None) for one in folds)
        made["left out: local"] = pd.concat(mos(*fold) for fold in folds)
        made["left out: LightGBM"] = pd.concat(
            boosted(
                before[before.station.isin(fit.station)],
                after[after.station.isin(scored.station)],
                observations,
                WIND,
                known=False,
            )
            for fit, scored in folds
        )
    rows = {label: scores(one, observations) for label, one in made.items()}
    if "raw model" in made:
        cases = observed(made["raw model"], observations)
        strongest = cases.loc[cases.speed >= cases.speed.quantile(0.98), KEYS]
        for label, one in made.items():
            top = scores(one.merge(strongest), observations)
            rows[label] |= {f"top 2% {key}": top[key] for key in ("vector RMSE", "speed MAE")}
    show(f"{name}, scored from {cut or SETS[name][1]}", rows)


def japan():
    compared("japan_gfs")
    compared("japan_gfs", "2026-07-17")


def nordic():
    compared("nordic_meps")


def plains():
    compared("plains_hrrr")


def france():
    compared("france")


KYUSHU = [128.5, 30, 133, 35]


def typhoon():
    """Airports must not slow the sea or the summits. These are the days of a typhoon."""
    folder, stations, observations = pairs("japan_gfs")
    ground = terrain_of("japan_gfs")
    given = {"stations": stations, "observations": observations, "terrain": ground}
    model = gridmos.train(folder / "gfs.nc", period="2026-07-07/2026-07-22", **given)
    asked = {"period": "2026-08-03/2026-08-06", "grid": KYUSHU, "resolution": 0.025}
    ours, raw = (
        gridmos.forecast(folder / "gfs.nc", equations=one, **asked).speed.load()
        for one in (model, "raw")
    )
    grid, land = ground.maps["land"].grid, ground.maps["land"].values
    row = np.abs(grid.y[:, None] - ours.latitude.values).argmin(axis=0)[:, None]
    column = np.abs(grid.x[:, None] - ours.longitude.values).argmin(axis=0)
    offshore_km = distance_transform_edt(land < 0.5, sampling=(0.93, 0.78))[row, column]
    places = {
        "sea, 3 to 10 km out": (offshore_km >= 3) & (offshore_km <= 10),
        "sea, over 50 km out": offshore_km > 50,
        "above 800 m": ground.maps["terrain"].values[row, column] > 800,
    }
    rows = {}
    for name, cells in places.items():
        ratio = (ours / raw).values[(raw.values > 10) & cells]
        rows[name] = {"cases": ratio.size, "mean": ratio.mean(), "1%": np.percentile(ratio, 1)}
    show("Kyushu, where the raw wind is over 10 m/s: the speed over the raw model's", rows)
    return ours, raw


def cells():
    """France in 2006: each station's row of the table, beside its nearest cell of 0.025 degrees."""
    folder, stations, observations = pairs("france")
    table, rows = gridmos.extract(folder, stations=stations), {}

    def at_cells(model, scored):
        for one in scored.itertuples():
            lon, lat = (round(degrees / 0.025) * 0.025 for degrees in (one.lon, one.lat))
            box = [lon - 0.025, lat - 0.025, lon + 0.025, lat + 0.025]
            cube = gridmos.forecast(folder, equations=model, grid=box, resolution=0.025, **asked)
            cell = cube[WIND].isel(latitude=1, longitude=1).to_dataframe()
            yield cell.reset_index()[["valid_time", *WIND]].assign(station=one.station)

    asked = {"period": "2006-01-01/2006-12-31", "outside_domain": True}
    for label, folds in (("known", [(stations, stations)]), ("left out", fifths(stations))):
        given = {"observations": observations, "period": "2000-01-01/2005-12-31"}
        models = [(gridmos.train(table, stations=fit, **given), scored) for fit, scored in folds]
        tables = (gridmos.forecast(table, equations=m, stations=s, **asked) for m, s in models)
        rows[f"{label}: table"] = scores(pd.concat(tables), observations)
        rows[f"{label}: cell"] = scores(
            pd.concat(c for one in models for c in at_cells(*one)), observations
        )
    show("France in 2006, the table beside the nearest cell", rows)


def champaign():
    """Each month of 2019 from the three before it."""
    folder, stations, observations = pairs("champaign_gfs")
    table = at_stations(folder / "forecasts.csv.gz", stations).query("valid_time.dt.year == 2019")
    month, given = table.valid_time.dt.month, {"stations": stations, "observations": observations}
    made = (
        gridmos.forecast(
            table[month == k],
            equations=gridmos.train(table[month.between(k - 3, k - 1)], **given),
            quantiles=[10, 90],
        )
        for k in range(4, 13)
    )
    gfs = table[month >= 4].rename(columns={"u10": "u", "v10": "v", "wspd10": "speed"})
    rows = {"raw model": scores(gfs, observations), "local": scores(pd.concat(made), observations)}
    show("champaign_gfs, each month from the three before it", rows)
