"""Winds, trained on the past and scored on what follows, beside the raw model and LightGBM."""

import numpy as np
import pandas as pd

import gridmos
from benchmarks.scoring import (
    DATA,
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
)
from gridmos.sites.surface import builtin_land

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
        model = gridmos.train(past, stations=fit, observations=observations, **more)
        asked = {"stations": scored, "quantiles": [10, 90], "outside_domain": True}
        return gridmos.forecast(later, equations=model, **asked)

    made = {"raw model": raw(later)} if "u@10m" in later else {}
    made["known: local"] = mos(stations, stations)
    if not cut:
        made |= {f"known: {one}": mos(stations, stations, method=one) for one in METHODS}
        before, after = split(features(table, stations), SETS[name][1])
        made["known: LightGBM"] = boosted(before, after, observations, WIND, known=True)
        folds = fifths(stations)
        if name == "france":  # each station in turn
            alone = [(stations.drop(k), stations.loc[[k]]) for k in stations.index]
            made["left out singly: local"] = pd.concat(mos(*fold) for fold in alone)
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


def open_sea():
    """The mean speed of the cells that are over 150 km from any land."""
    from scipy.spatial import KDTree

    def on_sphere(lon, lat):
        lon, lat = np.deg2rad(lon), np.deg2rad(lat)
        return 6371 * np.stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
        )

    folder, stations, observations = pairs("japan_gfs")
    given = {"stations": stations, "observations": observations, "period": "2026-07-07/2026-07-22"}
    model = gridmos.train(folder / "gfs.nc", **given)
    asked = {"period": "2026-08-03/2026-08-06", "outside_domain": True}
    ours, theirs = (
        gridmos.forecast(folder / "gfs.nc", equations=one, **asked)
        .speed.mean(["init_time", "lead_time"])
        .compute()
        for one in (model, "raw")
    )
    mask = builtin_land()
    row, column = np.nonzero(mask.values)
    land = KDTree(on_sphere(mask.grid.x[column], mask.grid.y[row]))
    far = np.isinf(
        land.query(
            on_sphere(*np.meshgrid(ours.longitude, ours.latitude)), distance_upper_bound=150
        )[0]
    )
    ratio = (ours / theirs).values[far]
    show(
        "Japan, cells over 150 km from land: mean speed over the raw model's",
        {
            "local": {
                "cells": far.sum(),
                "mean": ratio.mean(),
                "least": ratio.min(),
                "most": ratio.max(),
            }
        },
    )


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


def france_terrain():
    folder, stations, observations = pairs("france")
    past, later = split(at_stations(folder, stations), SETS["france"][1])
    given = {"observations": observations, "terrain": DATA / "static" / "etopo5_france.nc"}
    made = (
        gridmos.forecast(
            later,
            equations=gridmos.train(past, stations=fit, **given),
            stations=scored,
            outside_domain=True,
        )
        for fit, scored in fifths(stations)
    )
    show("france with 5-minute terrain", {"left out: local": scores(pd.concat(made), observations)})
