"""Gusts, an ensemble and a blend, trained on the past and scored on what follows."""

import numpy as np
import pandas as pd

import gridmos
from benchmarks.scoring import (
    KEYS,
    PERCENTS,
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
from gridmos.core.units import KNOT


def raw_gust(table):
    return table[KEYS].assign(gust=table["gust@10m"])


def gusts():
    folder, stations, observations = pairs("germany_gusts")
    table = at_stations(folder / "rea6.csv.gz", stations)
    (past, later), (before, after) = split(table, "2011"), split(features(table, stations), "2011")

    def mos(fit, scored):
        model = gridmos.train(past, stations=fit, observations=observations, predictand="gust")
        return gridmos.forecast(later, equations=model, stations=scored, quantiles=[10, 90])

    made = {
        "raw model": raw_gust(later),
        "known: local": mos(stations, stations),
        "known: LightGBM": boosted(before, after, observations, ["gust"], known=True),
        "left out: local": pd.concat(mos(*fold) for fold in fifths(stations)),
    }
    show("germany_gusts, 2011-14", {k: scores(v, observations, "gust") for k, v in made.items()})

    folder, stations, observations = pairs("nordic_meps")
    past, later = split(at_stations(folder / "meps.csv.gz", stations), "2019-02-18T12")
    model = gridmos.train(past, stations=stations, observations=observations, gust=True)
    made = {
        "raw model": raw_gust(later),
        "local": gridmos.forecast(later, equations=model, quantiles=[10, 90]),
    }
    show("nordic_meps, gusts", {k: scores(v, observations, "gust") for k, v in made.items()})


def metar_gusts():
    """Where no gust is reported, it was under the threshold unless the mean wind was over it."""
    rows = {}
    for name, file, cut in (
        ("japan_gfs", "gfs.nc", "2026-07-26"),
        ("plains_hrrr", "hrrr.nc", "2026-08-18T12"),
    ):
        folder, stations, observations = pairs(name)
        past, later = split(at_stations(folder / file, stations), cut)
        model = gridmos.train(past, stations=stations, observations=observations, gust=True)
        made = gridmos.forecast(later, equations=model, thresholds=["25kt"])
        both = observed(made.merge(later[[*KEYS, "speed@10m"]]), observations).dropna(subset="gust")
        both = both[both.station.isin(observations.dropna(subset="gust").station)]
        seen = (both.gust_obs.fillna(both.speed_obs) > 25 * KNOT).sum()
        rows[name] = {
            "observed": seen,
            "gust": (both.gust > 25 * KNOT).sum() / seen,
            "probabilities": both.prob_gust_above_25kt.sum() / seen,
            "1.4 x raw speed": (1.4 * both["speed@10m"] > 25 * KNOT).sum() / seen,
        }
    show("Frequency bias of gusts over 25 kt, at stations that have reported a gust", rows)


def ensemble():
    folder, stations, observations = pairs("nordic_meps")
    past, later = split(at_stations(folder / "ensemble.csv.gz", stations), "2019-02-17T18")
    model = gridmos.train(past, stations=stations, observations=observations, ensemble=True)
    made = gridmos.forecast(later, equations=model, quantiles=PERCENTS)
    members = later.pivot(index=KEYS, columns="member", values="speed@10m")
    both = observed(members.reset_index(), observations)
    x = both[members.columns].to_numpy()
    between = np.nanmean(np.abs(x[:, None] - x[..., None]))
    crps = np.nanmean(np.abs(x - both[["speed_obs"]].to_numpy())) - between / 2
    show(
        "nordic_meps, ensemble",
        {"local": scores(made, observations), "raw members": {"cases": len(both), "CRPS": crps}},
    )


def blend():
    folder, stations, observations = pairs("nordic_meps")
    meps, arome = (
        at_stations(folder / f"{name}.csv.gz", stations) for name in ("meps", "arome_arctic")
    )

    def mos(table, **blend):
        past, later = split(table, "2019-02-18T12")
        model = gridmos.train(past, stations=stations, observations=observations, **blend)
        return gridmos.forecast(later, equations=model, quantiles=[10, 90], **blend)

    made = {
        "MEPS": mos(meps),
        "AROME-Arctic": mos(arome),
        "blend": mos(meps, blend={"arome": arome}),
    }
    both = made["MEPS"][KEYS].merge(made["AROME-Arctic"].dropna(subset="speed")[KEYS])
    rows = {
        f"{name}, calibrated": scores(one.merge(both), observations) for name, one in made.items()
    }
    show("nordic_meps, where both models reach", rows)
