"""Simulated pairs whose true equations are known, and training sets made from them."""

import functools

import numpy as np

import gridmos
from gridmos.engine import train_model
from gridmos.engine.combining import Combined
from gridmos.engine.observed import Matching
from gridmos.engine.sources import open_rows
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import WIND as WIND_PREDICTAND
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Surface
from gridmos.training.choosing import Asked
from gridmos.training.recipe import Recipe
from tests.builders import network, observe, weather

WIND = ["u@10m", "v@10m", "speed@10m"]
EARLY, LATE = "2020-01-01/2020-03-31", "2020-04-01/2020-04-29"


@functools.cache
def pairs():
    """The stretch grows and the turning falls toward the east, and the north has a steady drift."""
    grids, stations = weather(120), network(40)
    table = gridmos.extract(grids, stations=stations)
    site = stations.set_index("station").loc[table.station].reset_index()
    factor = (0.6 + 0.2 * np.sin(site.lon / 3)) * np.exp(0.3j * np.cos(site.lon / 3))
    return grids, stations, table, observe(table, factor, np.sin(site.lat / 2))


def fit(**options):
    _, stations, table, reports = pairs()
    given = {"stations": stations, "observations": reports, "period": EARLY}
    return gridmos.train(table, **given | options)


def published(**options):
    """The papers' free regression, which follows a linear truth into any storm."""
    return fit(first_guess="none", **options)


def joined(table, reports):
    return table.merge(
        gridmos.read_observations(reports),
        left_on=["station", "valid_time"],
        right_on=["station", "time"],
        suffixes=("", "_obs"),
    )


def training_set(method, table, stations, reports):
    run = train_model.Run(
        name="test",
        recipe=Recipe(WIND_PREDICTAND, method, corrects=True),
        asked=Asked(["auto"], None),
        source=Combined(open_rows(table, Selection())),
        matching=Matching(),
        terrain=Surface(),
    )
    sets, _ = train_model.summed(run, Sites(stations), reports)
    return sets.get((), frozenset())
