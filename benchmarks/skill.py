"""Skill on the real pairs, beside gradient boosting: `python -m benchmarks.skill [PART...]`.

The sample data are found through GRIDMOS_SAMPLE_DATA, as in the tests.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import gridmos
from gridmos.tables.table import read_table

DATA = Path(os.environ.get("GRIDMOS_SAMPLE_DATA", Path(__file__).parents[2] / "shared" / "data"))
TRAIN, TEST = "2000-01-01/2005-12-31", "2006-01-01/2008-12-31"
PERCENTS = list(range(2, 100, 2))
KEYS = ["station", "init_time", "lead_hours", "valid_time"]


def pairs(name):
    folder = DATA / "pairs" / name
    observations = gridmos.read_observations(next(folder.glob("obs.*")))
    return folder, gridmos.read_stations(folder / "stations.csv"), observations


def observed(table, observations):
    keys = {"left_on": ["station", "valid_time"], "right_on": ["station", "time"]}
    return table.merge(observations, suffixes=("", "_obs"), **keys).dropna(subset="speed_obs")


def crps(quantiles, speed):
    miss = speed.to_numpy()[:, None] - quantiles
    levels = np.array(PERCENTS) / 100
    return 2 * np.maximum(levels * miss, (levels - 1) * miss).mean()


def scores(table, observations):
    both = observed(table, observations).dropna(subset="speed")
    squares = (both.u - both.u_obs) ** 2 + (both.v - both.v_obs) ** 2
    error = both.speed_obs - both.speed
    row = {
        "cases": len(both),
        "vector RMSE": squares.mean() ** 0.5,
        "speed MAE": error.abs().mean(),
    }
    if "speed_p10" in both:
        # The rival is as strong as a constant spread can be: it knows these errors' quantiles.
        constant = both.speed.to_numpy()[:, None] + np.percentile(error, PERCENTS)
        row["10-90% cover"] = 100 * both.speed_obs.between(both.speed_p10, both.speed_p90).mean()
        row["CRPS"] = crps(both[[f"speed_p{p}" for p in PERCENTS]].to_numpy(), both.speed_obs)
        row["CRPS, constant"] = crps(np.maximum(constant, 0), both.speed_obs)
    return row


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string(na_rep='')}", flush=True)


def boosted(fit, scored, columns):
    def predict(output):
        cases = fit.dropna(subset=output)
        kinds = ["number"] if "number" in columns else None
        model = HistGradientBoostingRegressor(
            max_iter=300, categorical_features=kinds, random_state=0
        )
        return model.fit(cases[columns], cases[output]).predict(scored[columns])

    return scored[KEYS].assign(**{output: predict(output) for output in ("u", "v", "speed")})


def france(terrain=None):
    """With a terrain file only `local` is run, since boosting takes most of half an hour."""
    folder, stations, observations = pairs("france")
    table = gridmos.extract(folder, stations=stations)

    def mos(method, fit, scored, **more):
        given = {"observations": observations, "period": TRAIN, "terrain": terrain}
        model = gridmos.train(table, stations=fit, method=method, **given, **more)
        asked = {"stations": scored, "period": TEST, "quantiles": PERCENTS, "outside_domain": True}
        return model, gridmos.forecast(table, equations=model, **asked)

    known, left_out = {}, {}
    for method in (
        ("local",) if terrain else ("generalized", "bias-field", "single-station", "local")
    ):
        model, forecasts = mos(method, stations, stations)
        known[method] = scores(forecasts, observations)
        if method != "single-station":
            each = [mos(method, stations.drop(k), stations.loc[[k]])[1] for k in stations.index]
            left_out[method] = scores(pd.concat(each), observations)
    columns = list(model["candidate"].values)
    if not terrain:
        known["local, inflated"] = scores(
            mos("local", stations, stations, inflate=True)[1], observations
        )
        cases = gridmos.extract(folder, stations=stations, predictors=columns)
        cases = cases.merge(
            observations, left_on=["station", "valid_time"], right_on=["station", "time"]
        )
        cases["number"] = pd.Index(stations.station).get_indexer(cases.station)
        early, late = cases[cases.init_time < "2006"], cases[cases.init_time >= "2006"]
        known["boosting"] = scores(boosted(early, late, [*columns, "number"]), observations)
        each = [
            boosted(early[early.number != k], late[late.number == k], columns)
            for k in stations.index
        ]
        left_out["boosting"] = scores(pd.concat(each), observations)
    ground = f"{len(columns)} candidates, {'with' if terrain else 'no'} terrain file"
    show(f"France, known stations ({ground})", known)
    show(f"France, each station left out in turn ({ground})", left_out)


def france_terrain():
    france(DATA / "static" / "etopo5_france.nc")


def reports():
    """The checks on Glahn's Model 3, and on Reilly and Ward's two models."""
    folder, stations, observations = pairs("us_east_pressure")
    given = {"stations": stations, "observations": observations, "method": "generalized"}
    rows = {}
    for hour in (12, 18):
        tables = gridmos.describe_model(gridmos.train(folder, vector_model=3, cycles=hour, **given))
        turning = next(table for title, table in tables.items() if title.startswith("Stretch"))
        rows[f"{hour} UTC"] = turning.iloc[0, 1:].astype(float)
    show("Model 3, eastern US", rows)

    folder = DATA / "pairs" / "france"
    points = pd.DataFrame({"station": list("ABCD"), "lat": 49.5, "lon": [1, 4, 7, 10]})
    dynamic = ["thickness@1000-500:advect24h", "space_mean_excess@500:advect24h"]
    table = gridmos.extract(
        folder, stations=points, predictors=[*dynamic, "pressure@msl"], period=TRAIN
    )
    change = table.groupby("station")["pressure@msl"].diff().shift(-len(points))
    show(
        "Pressure change, France",
        {name: {"correlation": change.corr(table[name])} for name in dynamic},
    )
    models = {
        "dynamic": dynamic,
        "dynamic, 1-h steps": [f"{name}_step1h" for name in dynamic],
        "statistical": [*dynamic, "height@500:trend48h", "height@500:mean4d"],
    }
    given = {
        "stations": points,
        "period": TRAIN,
        "test_period": TEST,
        "predictand": "pressure-change",
    }
    tables = {
        k: gridmos.experiment(folder, predictors=v, **given)["Shrinkage"] for k, v in models.items()
    }
    show(
        "Pressure change, France",
        {k: table.iloc[0, 1:].astype(float) for k, table in tables.items()},
    )


def short_records():
    folder, stations, observations = pairs("us_east_pressure")
    rows = {}
    for method in ("generalized", "single-station", "local"):
        given = {"stations": stations, "observations": observations, "method": method}
        model = gridmos.train(folder, period="1991-01-01/2001-12-31", **given)
        table = gridmos.forecast(
            folder, equations=model, stations=stations, period="2002-01-01/2005-12-31"
        )
        rows[method] = scores(table, observations)
    show("Eastern US, short records (1991-2001 to train, 2002-05 to score)", rows)


def champaign():
    folder, stations, observations = pairs("champaign_gfs")
    table = read_table(folder / "forecasts.csv.gz").query("init_time.dt.year == 2019")
    odd = table.init_time.dt.month % 2 == 1
    raw = table[~odd].rename(columns={"u10": "u", "v10": "v", "wspd10": "speed"})
    model = gridmos.train(table[odd], stations=stations, observations=observations)
    rows = {"raw GFS": raw, "local": gridmos.forecast(table[~odd], equations=model)}
    show(
        "Champaign GFS (odd months to train, even to score)",
        {k: scores(v, observations) for k, v in rows.items()},
    )

    # The same model, given winds 20% stronger from 1 July. Each run uses only errors known by then.
    winds = [name for name in table if name[0] in "uvw" and name[-1].isdigit()]
    later = table[table.init_time >= "2019-07-01"]
    stepped = later.assign(**{name: 1.2 * later[name] for name in winds})
    daily, updated = [], model
    for init, run in stepped.groupby("init_time"):
        if len(past := observations[observations.time <= init]) and init > pd.Timestamp(
            "2019-07-03"
        ):
            recent = stepped[stepped.valid_time.between(init - pd.Timedelta(days=9), init)]
            if recent.valid_time.isin(past.time).any():
                updated = gridmos.update(recent, equations=updated, observations=past)
        daily.append(gridmos.forecast(run, equations=updated))
    tables = {
        "no step": gridmos.forecast(later, equations=model),
        "step": gridmos.forecast(stepped, equations=model),
        "step, updated daily": pd.concat(daily),
    }
    rows = {}
    for name, forecasts in tables.items():
        both = observed(forecasts, observations)
        day = (both.init_time - pd.Timestamp("2019-07-01")).dt.days
        spans = {f"days {a}-{b}": day.between(a, b) for a, b in ((0, 29), (30, 59), (60, 179))}
        rows[name] = {
            title: (both.speed - both.speed_obs)[within].mean() for title, within in spans.items()
        }
    show("Champaign GFS, speed bias after a 20% step in the model's winds", rows)


PARTS = {
    part.__name__: part for part in (france, france_terrain, short_records, champaign, reports)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gridmos.GridmosWarning)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
