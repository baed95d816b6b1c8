import numpy as np
import pytest
import statsmodels.api as sm

import gridmos
from tests.methods.cases import EARLY, WIND, fit, joined, pairs, published

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


def test_a_stations_coefficients_agree_with_statsmodels():
    rows = joined(*pairs()[2:]).query("init_time <= '2020-03-31' and station == 'S005'")
    names = [*WIND, "height@850"]
    model = fit(method="single-station", predictors=names, force=names)
    equations = gridmos.describe_model(model)["Equations"].query("station == 'S005'")
    for output in ("u", "v", "speed"):
        truth = sm.OLS(rows[output], sm.add_constant(rows[names].astype(float))).fit().params
        np.testing.assert_allclose(equations[output], truth, rtol=1e-4, atol=1e-6)


def test_inflation_restores_each_stations_spread():
    _, _, table, reports = pairs()
    model = published(method="single-station", predictors=WIND, inflate=True)
    made = joined(gridmos.forecast(table, equations=model, period=EARLY), reports)
    spreads = made.groupby("station")[["speed", "speed_obs"]].std()
    np.testing.assert_allclose(spreads.speed, spreads.speed_obs, rtol=0.02)


def test_a_short_record_takes_the_shared_equation():
    _, _, table, reports = pairs()
    short = reports.drop(reports.query("station == 'S000'").index[20:])
    own, shared = (
        gridmos.forecast(table, equations=published(method=name, observations=short))
        for name in ("single-station", "generalized")
    )
    same = np.isclose(own.u, shared.u, atol=1e-5)
    assert same[own.station == "S000"].all() and same[own.station != "S000"].mean() < 0.01
