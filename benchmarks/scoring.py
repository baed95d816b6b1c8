"""The real pairs, the scores, and the rival that the skill benchmarks share.

The sample data are found through GRIDMOS_SAMPLE_DATA, as in the tests.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import gridmos
from gridmos.ingest.terrain import read_surface
from gridmos.tables.table import read_table

DATA = Path(os.environ.get("GRIDMOS_SAMPLE_DATA", Path(__file__).parents[2] / "shared" / "data"))
PERCENTS = list(range(2, 100, 2))
KEYS = ["station", "init_time", "lead_hours", "valid_time"]
WIND = ["u", "v", "speed"]
TERRAIN = {
    "japan_gfs": "japan_korea",
    "nordic_meps": "nordic",
    "plains_hrrr": "conus",
    "france": "france_germany",
    "germany_gusts": "france_germany",
}


def pairs(name):
    folder = DATA / "pairs" / name
    observations = gridmos.read_observations(next(folder.glob("obs.*")))
    return folder, gridmos.read_stations(folder / "stations.csv"), observations


@cache
def terrain_of(name):
    """The 30-second terrain under a set of pairs."""
    return read_surface(DATA / "static" / f"terrain_30s_{TERRAIN[name]}.nc")


def at_stations(path, stations):
    table = read_table(path) if path.suffix == ".gz" else gridmos.extract(path, stations=stations)
    return table.assign(valid_time=table.init_time + pd.to_timedelta(table.lead_hours, "h"))


def split(table, cut):
    return table[table.valid_time < cut], table[table.valid_time >= cut]


def fifths(stations):
    """The stations to train on and those left out, five times, by row order."""
    fold = np.arange(len(stations)) % 5
    return [(stations[fold != k], stations[fold == k]) for k in range(5)]


def observed(table, observations, scalar="speed"):
    keys = {"left_on": ["station", "valid_time"], "right_on": ["station", "time"]}
    both = table.merge(
        observations.add_suffix("_obs").rename(
            columns={"station_obs": "station", "time_obs": "time"}
        ),
        **keys,
    )
    return both.dropna(subset=f"{scalar}_obs")


def crps(both, scalar):
    miss = (
        both[[f"{scalar}_obs"]].to_numpy() - both[[f"{scalar}_p{p}" for p in PERCENTS]].to_numpy()
    )
    levels = np.array(PERCENTS) / 100
    return 2 * np.maximum(levels * miss, (levels - 1) * miss).mean()


def scores(table, observations, scalar="speed"):
    both = observed(table, observations, scalar).dropna(subset=scalar)
    row, seen = {"cases": len(both)}, both[f"{scalar}_obs"]
    if scalar == "speed" and "u" in both:
        row["vector RMSE"] = ((both.u - both.u_obs) ** 2 + (both.v - both.v_obs) ** 2).mean() ** 0.5
    row[f"{scalar} MAE"] = (both[scalar] - seen).abs().mean()
    if f"{scalar}_p10" in both:
        row["10-90% cover"] = (
            100 * seen.between(both[f"{scalar}_p10"], both[f"{scalar}_p90"]).mean()
        )
    if f"{scalar}_p2" in both:
        row["CRPS"] = crps(both, scalar)
    return row


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string(na_rep='')}", flush=True)


def features(table, stations):
    """The input's columns, with the place, the lead, the solar hour and the day of the year."""
    cases = table.merge(stations[["station", "lat", "lon", "elev_m"]])
    solar = 2 * np.pi * (cases.valid_time.dt.hour + cases.lon / 15) / 24
    cases = cases.assign(cos=np.cos(solar), sin=np.sin(solar), lead=cases.lead_hours)
    if np.ptp(cases.valid_time) > pd.Timedelta(days=365):
        cases["day"] = cases.valid_time.dt.dayofyear
    if "terrain" in cases:
        cases["above"] = cases.elev_m - cases.terrain
    number = pd.Index(stations.station).get_indexer(cases.station)
    return cases.assign(number=pd.Categorical(number, range(len(stations))))


def boosted(past, later, observations, outputs, *, known):
    """LightGBM on the departure from the raw model, if there is one. The number of trees is that
    which does best on the last fifth of the training times. It has the ids of `known` stations."""
    import lightgbm

    columns = [name for name in later if name not in KEYS and (known or name != "number")]
    past, made = observed(past, observations, outputs[-1]), {}
    for output in outputs:
        cases = past.dropna(subset=f"{output}_obs")
        x, y = cases[columns], cases[f"{output}_obs"] - cases.get(f"{output}@10m", 0)
        weight = 1 / cases.groupby(["station", "time"]).time.transform("size")
        early = cases.time < cases.time.quantile(0.8)
        settings = {"learning_rate": 0.05, "verbose": -1, "seed": 0, "num_threads": 1}
        settings["objective"] = "l2" if output in ("u", "v") else "huber"

        def data(rows, x=x, y=y, weight=weight):
            return lightgbm.Dataset(
                x[rows].set_axis(range(x.shape[1]), axis=1), y[rows], weight=weight[rows]
            )

        stop = [lightgbm.early_stopping(30, verbose=False)]
        trial = lightgbm.train(settings, data(early), 1000, [data(~early)], callbacks=stop)
        trees = lightgbm.train(settings, data(early | True), trial.best_iteration)
        made[output] = trees.predict(later[columns]) + later.get(f"{output}@10m", 0)
    return later[KEYS].assign(**made)
