"""Stores a model of every method and kind: `python -m tests.formats.make_models`.

A sample that exists is never made again: it stands for what users have stored. Each is named for
its format, so a new format gets a new set. Those of formats 1 and 2 hold what release 0.2.0 gave.
"""

import json
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import gridmos
from tests.formats import coast
from tests.formats.samples import HERE, RESULTS, Inputs, Use, cube_of, result

WIND = ["u@10m", "v@10m", "speed@10m"]
SPREAD = {"quantiles": [10, 90], "thresholds": [8]}
PLAIN = Use(products=SPREAD)
OF_THE_GROUND = ["upslope@10m", "speed@10m*height_above_model", "speed@10m*height_above_terrain"]
FEW = [0, 3, 7, 11, 14, 19, 23, 25, 29, 32, 36, 40]  # too few for other places to be fully trusted
PRESSURE = ["height@500", "thickness@1000-500:advect6h", "space_mean_excess@500"]
# By name: the keywords of `train`, and how the model is applied
RECIPES = {
    "local": ({}, PLAIN),
    "terrain": ({"terrain": coast.fine_ground(), "predictors": [*WIND, *OF_THE_GROUND]}, PLAIN),
    "updated": ({"predictors": WIND}, PLAIN),
    "three-stations": ({"predictors": WIND, "stations": coast.stations().loc[[0, 11, 19]]}, PLAIN),
    "few-stations": ({"predictors": WIND, "stations": coast.stations().loc[FEW]}, PLAIN),
    "ragged": ({"predictors": WIND}, PLAIN),
    "cells": ({"stations": None, "observations": None}, PLAIN),
    "cells-and-stations": ({"predictors": WIND}, PLAIN),
    "bias-field": ({"method": "bias-field"}, PLAIN),
    "generalized": ({"method": "generalized", "predictors": ["auto", "mixing"]}, PLAIN),
    "single-station": (
        {"method": "single-station", "max_terms": 5},
        Use(products=SPREAD, on_grids=False),
    ),
    "inflated": ({"method": "bias-field", "first_guess": "none", "inflate": True}, PLAIN),
    "no-first-guess": ({"predictors": WIND, "first_guess": "none"}, PLAIN),
    "vector-model": ({"method": "generalized", "vector_model": 2}, PLAIN),
    "gust": ({"gust": True, "predictors": [*WIND, "gust@10m"]}, PLAIN),
    "gust-alone": ({"predictand": "gust", "predictors": WIND}, PLAIN),
    "blend": (
        {"predictors": [*WIND, *(f"fine.{name}" for name in WIND)]},
        Use(products=SPREAD, blend=True),
    ),
    "ensemble": ({"ensemble": True, "predictors": WIND}, Use(products=SPREAD, ensemble=True)),
    "observed": (
        {"predictors": [*WIND, "observed_u", "observed_v", "observed_speed"]},
        Use(products=SPREAD, observed=True),
    ),
    "directions": (
        {"predictors": WIND, "direction_probabilities": True, "direction_difference": True},
        Use(products={"direction_probabilities": "clipped"}),
    ),
    "pressure-change": (
        {"predictand": "pressure-change", "predictors": PRESSURE},
        Use(products={"quantiles": [10, 90]}),
    ),
    "by-lead-and-season": ({"predictors": WIND, "stratify": ["lead", "season"]}, PLAIN),
    "by-cycle-and-region": ({"predictors": WIND, "stratify": ["cycle", "region"]}, PLAIN),
    "by-surface-and-speed": (
        {"predictors": WIND, "stratify": ["half_year", "surface", "speed"], "method": "bias-field"},
        PLAIN,
    ),
}
# Those that store or read something of the newest format that the others do not
KINDS_NOW = [
    *("local", "terrain", "updated", "directions", "cells", "cells-and-stations"),
    *("single-station", "inflated", "blend", "pressure-change"),
]


def simulated(times, seed, drift=0.0):
    main, ensemble, further = coast.runs(times, seed)
    stations, places = coast.stations(), coast.places()
    if drift:  # since training, some more stations report
        stations = pd.concat([stations, places[places.station.str.match("S0|fading")]])
    return Inputs(
        main=main,
        ensemble=ensemble,
        further=further.sel(lon=slice(None, -93)),
        reports=coast.reports(main, further, stations, seed, drift),
        stations=stations,
        places=places,
    )


def ragged(reports):
    """One station never reports, and one is so far off that it fails the buddy check."""
    factor = reports.station.map({"K19": 4.0}).fillna(1)
    return reports.assign(u=factor * reports.u, v=factor * reports.v).query("station != 'K11'")


def analysed(runs):
    """Of the western cells: the wind at lead 0, slowed by a factor that differs between rows."""
    wind = runs[["u@10m", "v@10m"]].isel(lead_time=[0]).sel(lon=slice(None, -93))
    factor = 0.8 + 0.15 * np.cos(3 * wind.lat)
    return wind.copy(data={name: (wind[name] * factor).values for name in wind})


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def store_inputs(folder):
    made = simulated(coast.RECENT.append(pd.Index([coast.ORDINARY, coast.STORM])), 2, drift=0.8)
    files = {}
    for name in ("main", "ensemble", "further"):
        getattr(made, name).to_netcdf(folder / "runs.nc")
        files[f"{name}.nc"] = (folder / "runs.nc").read_bytes()
    for name in ("reports", "stations", "places"):
        files[f"{name}.csv"] = getattr(made, name).to_csv(index=False)
    pack(HERE / "inputs.zip", files)


def store(name, model, use, inputs):
    """`model` is a file."""
    files, titles = {"model.nc": model.read_bytes()}, {}
    for kind in RESULTS:
        if kind == "bias-field" and "analysed_correction" not in gridmos.load_model(model):
            continue
        if kind in ("area", "around-a-station") and not use.on_grids:
            continue
        tables = result(kind, model, use, inputs)
        titles[kind] = list(tables)
        for k, table in enumerate(tables.values()):
            files[f"{kind}-{k}.csv"] = table.to_csv(index=False, float_format="%.6g")
    fingerprint = cube_of(model, use, inputs).attrs["equations_hash"] if use.on_grids else None
    facts = {"use": asdict(use), "fingerprint": fingerprint, "titles": titles}
    pack(HERE / "models" / f"{name}.zip", files | {"sample.json": json.dumps(facts, indent=1)})


def main(folder):
    if not (HERE / "inputs.zip").exists():
        store_inputs(folder)
    inputs, past = Inputs.unpacked(folder), simulated(coast.PAST, 1)
    if not (HERE / "models" / "1-local.zip").exists():
        store("1-local", HERE / "model-1.nc", PLAIN, inputs)
    for name in KINDS_NOW:
        options, use = RECIPES[name]
        given = {"stations": past.stations, "observations": past.reports} | use.further(past)
        if name == "ragged":
            given["observations"] = ragged(past.reports)
        if name.startswith("cells"):
            given["analysis"] = analysed(past.main)
        model = gridmos.train(past.ensemble if use.ensemble else past.main, **given | options)
        if name == "updated":
            given = {"stations": inputs.stations, "observations": inputs.reports}
            period = "2021-01-01/2021-01-20"
            model = gridmos.update(inputs.main, equations=model, period=period, **given)
        label = f"{model.attrs['gridmos_model_format']}-{name}"
        if not (HERE / "models" / f"{label}.zip").exists():
            gridmos.save_model(model, folder / f"{label}.nc")
            store(label, folder / f"{label}.nc", use, inputs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
