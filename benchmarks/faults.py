"""Faulty stations: how many of some spoilt ones are named, and what is named on the real sets."""

import numpy as np
import pandas as pd

import gridmos
from benchmarks.forward import SETS
from benchmarks.scoring import at_stations, pairs, scores, show, split

# Each way of spoiling a station's reports, and the fault that it should be given
WAYS = {
    "turned 90 degrees": ("turned vane", lambda r: r.assign(direction=(r.direction + 90) % 360)),
    "knots as m/s": ("wrong units", lambda r: r.assign(speed=r.speed * 3600 / 1852)),
    "clock 6 h behind": ("wrong clock", lambda r: r.assign(time=r.time - pd.Timedelta(hours=6))),
    "always calm": ("dead sensor", lambda r: r.assign(speed=0.0)),
    "always the same": ("stuck sensor", lambda r: r.assign(speed=3.1, direction=200.0)),
}


def loaded(name):
    folder, stations, observations = pairs(name)
    table = at_stations(folder / SETS[name][0], stations)
    return table, stations, observations[["station", "time", "speed", "direction"]], observations


def spoilt(reports, count, seed=0):
    """The reports with some stations drawn at random and spoilt, and the way of each."""
    ids = np.random.default_rng(seed).choice(reports.station.unique(), count, replace=False)
    ways = pd.Series(np.resize(list(WAYS), count), ids)
    way = reports.station.map(ways)
    parts = [spoil(reports[way == name]) for name, (_, spoil) in WAYS.items()]
    return pd.concat([reports[way.isna()], *parts]), ways


def spoilt_stations():
    for name, count in (("plains_hrrr", 30), ("nordic_meps", 65), ("japan_gfs", 10)):
        table, stations, reports, _ = loaded(name)
        false, ways = spoilt(reports, count)
        faults = gridmos.train(table, stations=stations, observations=false).station_fault
        faults = faults.to_series()
        way, rows = ways.reindex(faults.index, fill_value="not spoilt"), {}
        for label, theirs in faults.groupby(way):
            rows[label] = {"stations": len(theirs), "named": (theirs != "").sum()}
            if label in WAYS:
                rows[label]["with that cause"] = (theirs == WAYS[label][0]).sum()
        show(f"{name}, with {count} stations spoilt", rows)


def named_stations():
    """On the sets as they are; and what withholding those stations does to later forecasts."""
    for name in ("plains_hrrr", "nordic_meps", "japan_gfs"):
        table, stations, reports, truth = loaded(name)
        model = gridmos.train(table, stations=stations, observations=reports)
        found = gridmos.describe_model(model)["Stations"].query("fault != ''")
        print(f"\n{name}: {len(found)} of {len(stations)} stations are named")
        if len(found):
            print(found.round(2).to_string(index=False))
        past, later = split(table, SETS[name][1])
        rows = {}
        for label, sound in (("faults withheld", []), ("every station used", ["all"])):
            model = gridmos.train(
                past, stations=stations, observations=reports, sound_stations=sound
            )
            rows[label] = scores(gridmos.forecast(later, equations=model), truth)
        show(f"{name}, scored from {SETS[name][1]}", rows)
