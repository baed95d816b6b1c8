"""Learning every day, by `replay`, beside the raw model, the frozen one and daily retraining."""

import pandas as pd

import gridmos
from benchmarks.scoring import at_stations, pairs, show

COLUMNS = {
    "n": "cases",
    "vector_rmse": "vector RMSE",
    "speed_mae": "speed MAE",
    "coverage_10_90": "10-90% cover",
}


def by_method(scores):
    return scores.set_index("method")[list(COLUMNS)].rename(columns=COLUMNS).to_dict("index")


def replayed(table, stations, observations, start):
    made = gridmos.replay(table, stations=stations, observations=observations, start=start)
    return by_method(pd.DataFrame(made.attrs["scores"]))


def daily_champaign():
    folder, stations, observations = pairs("champaign_gfs")
    table = at_stations(folder / "forecasts.csv.gz", stations).query("valid_time.dt.year >= 2019")
    for start in ("2019-02-01", "2019-07-01"):
        show(
            f"champaign_gfs, replayed from {start}", replayed(table, stations, observations, start)
        )


def daily_japan(start="2026-07-17"):
    folder, stations, observations = pairs("japan_gfs")
    table = at_stations(folder / "gfs.nc", stations)
    rows = replayed(table, stations, observations, start)
    later, retrained = table[table.init_time >= start], []
    for day, runs in later.groupby(later.init_time.dt.floor("D")):
        as_of = day - pd.Timedelta(hours=1)
        model = gridmos.train(table, stations=stations, observations=observations, as_of=as_of)
        retrained.append(gridmos.forecast(runs, equations=model, quantiles=[10, 90]))
    given = {"observations": observations, "stations": stations, "raw": table}
    overall = gridmos.verify({"retrained daily": pd.concat(retrained)}, **given)["Overall"]
    rows |= by_method(overall[:1])
    show(f"japan_gfs, replayed from {start}", rows)
