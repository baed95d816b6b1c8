import numpy as np
import pytest
import statsmodels.api as sm

import gridmos
from tests.methods.cases import EARLY, WIND, fit, joined, pairs, published

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


def test_coefficients_agree_with_statsmodels_even_for_site_constants():
    _, stations, table, reports = pairs()
    rows = joined(table, reports).query("init_time <= '2020-03-31'").merge(stations)
    rows["elevation"], rows["u@10m*elevation"] = rows.elev_m, rows["u@10m"] * rows.elev_m
    names = [*WIND, "height@850", "elevation", "u@10m*elevation"]
    model = fit(method="generalized", predictors=names, force=names)
    equations = gridmos.describe_model(model)["Equations"]
    for output in ("u", "v", "speed"):
        truth = sm.OLS(rows[output], sm.add_constant(rows[names].astype(float))).fit().params
        np.testing.assert_allclose(equations[output], truth, rtol=1e-4, atol=1e-6)


def test_inflation_restores_the_observed_spread():
    _, _, table, reports = pairs()
    models = (published(method="generalized", inflate=flag) for flag in (False, True))
    plain, inflated = (
        joined(gridmos.forecast(table, equations=model, period=EARLY), reports) for model in models
    )
    assert plain.speed.std() < 0.97 * plain.speed_obs.std()
    assert inflated.speed.std() == pytest.approx(inflated.speed_obs.std(), rel=0.005)
    np.testing.assert_array_equal(plain.u, inflated.u)
