"""Passing over the cells that have no support changes no forecast."""

import numpy as np
import pytest

import gridmos
from gridmos.model import equation, summation
from tests.builders import network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
ASKED = {"init": "latest", "outside_domain": True, "quantiles": [90]}


@pytest.fixture(scope="module")
def trained():
    runs, stations = weather(40), network(20)
    predictors = ["u@10m", "v@10m", "speed@10m", "height@850"]
    table = gridmos.extract(runs, stations=stations, predictors=predictors)
    reports = observe(table, 0.7, 0.05 * (table["height@850"] - 1500))
    return runs, gridmos.train(table, stations=stations, observations=reports)


@pytest.mark.parametrize("has_hole", [False, True])
def test_the_cube_is_that_of_working_out_every_cell(trained, monkeypatch, has_hole):
    runs, model = trained[0].copy(deep=True), trained[1]
    if has_hole:
        runs["height@850"][..., -1, -1] = np.nan  # far from every station
    scattered, calls = summation.scattered, []
    monkeypatch.setattr(summation, "scattered", lambda *given: calls.append(1) or scattered(*given))
    quick = gridmos.forecast(runs, equations=model, **ASKED).load()
    assert bool(calls) != has_hole
    monkeypatch.setattr(equation, "MOST_SUPPORTED", 0)
    plain = gridmos.forecast(runs, equations=model, **ASKED).load()
    assert quick.equals(plain)
    assert quick.speed.isnull().any() == has_hole
    assert 0.1 < (quick.support > 0).mean() < 0.8
