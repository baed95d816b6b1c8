"""Skill on the real pairs: `python -m benchmarks.skill [PART...]`."""

import sys
import warnings

import pandas as pd

import gridmos
from benchmarks import ablation, analysis, daily, faults, forward, hub, products
from benchmarks.scoring import DATA, pairs, scores, show

TRAIN, TEST = "2000-01-01/2005-12-31", "2006-01-01/2008-12-31"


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


PARTS = {
    part.__name__: part
    for part in (
        *(forward.japan, forward.nordic, forward.plains, forward.france),
        *(forward.champaign, forward.typhoon, forward.cells, analysis.southwest, ablation.ablation),
        *(products.gusts, products.metar_gusts, products.ensemble, products.blend),
        *(hub.hub_height, short_records, reports),
        *(daily.daily_champaign, daily.daily_japan),
        *(faults.spoilt_stations, faults.named_stations),
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gridmos.GridmosWarning)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
