"""A method that is not linear needs no edit to the package, beyond its registration."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import gridmos
from gridmos.cli.commands.modelling import COMMANDS
from gridmos.methods import METHODS, Method
from gridmos.model.correction import Correction
from tests.builders import observe
from tests.methods.cases import WIND, pairs

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


@dataclass(frozen=True, eq=False)
class Curve(Correction):
    kind = "curve"

    knots: np.ndarray
    ratios: np.ndarray

    def terms(self, *, at_stations=True):
        return list(WIND)

    def predict(self, values, places, shape):
        ratio = np.interp(values["speed@10m"], self.knots, self.ratios)
        return np.array([(ratio - 1) * values[term] for term in WIND], np.float32)

    def to_dataset(self):
        return xr.Dataset({"ratio": ("knot", self.ratios)}, {"knot": self.knots})

    @classmethod
    def from_dataset(cls, stored):
        return cls(stored.knot.values, stored.ratio.values)


@dataclass(frozen=True)
class MedianRatio(Method):
    """The wind is scaled by the median ratio of observed to raw speed, in classes of speed."""

    name = "median-ratio"

    classes: int = 12

    def fit(self, cases):
        raw = cases.sample.values(cases.network)["speed@10m"][0]
        order, ratio = np.argsort(raw), 1 + cases.departures()[2] / raw
        parts = np.array_split(order, self.classes)
        return Curve(*(np.array([np.median(one[part]) for part in parts]) for one in (raw, ratio)))


def truth(speed):
    return 0.9 - 0.4 * np.tanh(speed / 6)


def test_it_trains_cross_validates_is_stored_and_forecasts_on_a_grid(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, MedianRatio.name, MedianRatio)
    grids, stations, table, _ = pairs()
    reports = observe(table, truth(table["speed@10m"]), noise=0.1)
    given = {"stations": stations, "observations": reports, "stratify": ["lead"]}
    model = gridmos.train(table, method="median-ratio", out=tmp_path / "model.nc", **given)
    raw, known, left_out = model.cross_validation.sel(scored_cases="all", score="vector RMSE")
    assert raw > 2 and known < 0.25 and left_out < 0.4
    assert "left-out stations it beats the raw model" in model.verdict
    asked = {"grid": "-105,33,-95,41", "resolution": 0.5, "period": "2020-04-20/2020-04-29"}
    ours = gridmos.forecast(grids, equations=tmp_path / "model.nc", quantiles=[90], **asked)
    theirs = gridmos.forecast(grids, equations="raw", **asked)
    assert abs(ours.speed - truth(theirs.speed) * theirs.speed).mean() < 0.06
    assert (ours.speed_p90 > ours.speed).all() and (ours.support == 1).all()
    far = gridmos.forecast(grids, equations=model, init="latest", outside_domain=True)
    corner = {"latitude": 50, "longitude": -80}
    np.testing.assert_allclose(
        far.u[0].sel(corner), grids["u@10m"][-1].sel(lat=50, lon=-80), atol=0.02
    )


def test_the_command_line_offers_every_method():
    (option,) = (one for one in COMMANDS["train"].options if one.key == "method")
    assert set(option.choices) == set(METHODS)
