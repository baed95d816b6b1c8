"""Taking dates and stations out of the sums is the same as never having had them."""

import numpy as np
import pandas as pd
import pytest

from gridmos.methods import METHODS
from tests.methods.cases import pairs, training_set

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


def predicted(correction, cases, sample):
    given = sample.values(cases.network), sample.places(cases.network), (1, len(sample))
    return correction.predict(*given)


@pytest.mark.parametrize("name", METHODS)
def test_the_short_cut_equals_a_real_refit(name):
    _, stations, table, reports = pairs()
    whole = training_set(METHODS[name](), table, stations, reports)
    method, withheld = METHODS[name]().tuned(whole), whole.station_folds()[1]
    times = pd.to_datetime(whole.sample.time[whole.sample.fold == 2], unit="s")
    kept = ~reports.time.isin(times) & ~reports.station.isin(stations.station[withheld])
    assert 0.6 < kept.mean() < 0.7
    really = training_set(method, table, stations, reports[kept])
    by_sums = whole.without(dates=[2], stations=withheld)
    expected = predicted(method.fit(really), really, whole.sample)
    assert abs(expected - predicted(method.fit(whole), whole, whole.sample)).max() > 0.1
    np.testing.assert_allclose(
        predicted(method.fit(by_sums), by_sums, whole.sample), expected, atol=1e-4
    )
    elsewhere = withheld[whole.sample.station]
    quicker = predicted(method.fit_elsewhere(by_sums), by_sums, whole.sample)
    np.testing.assert_allclose(quicker[..., elsewhere], expected[..., elsewhere], atol=1e-4)


def test_products_are_those_of_the_cases_departures():
    _, stations, table, reports = pairs()
    cases = training_set(METHODS["generalized"](), table, stations, reports)
    rows = table.merge(stations).merge(
        reports, left_on=["station", "valid_time"], right_on=["station", "time"]
    )
    x = np.c_[np.ones(len(rows)), rows["v@10m"], rows["u@10m"] * rows.elev_m, rows.elev_m]
    y = np.c_[rows.u - rows["u@10m"], rows.v - rows["v@10m"]]
    terms = ["v@10m", "u@10m*elevation", "elevation"]
    for products in (cases.pooled(("u", "v"), terms), cases.by_station(("u", "v"), terms).total()):
        np.testing.assert_allclose(products.xx, x.T @ x, rtol=1e-5)
        np.testing.assert_allclose(products.xy, x.T @ y, rtol=1e-4)
        np.testing.assert_allclose(products.yy, (y**2).sum(axis=0), rtol=1e-5)
