import numpy as np
from sklearn.linear_model import Ridge

from gridmos.numerics.ridge import ridge_regress
from gridmos.numerics.triangles import Triangles, pair_numbers, products_with
from tests.numerics.products import products_of

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(1, 2, (200, 4)), RANDOM.normal(0, 1, (200, 2))


def test_a_scalar_agrees_with_scikit_learn():
    combinations = [{"constant": 1}, {"0": 1}, {"1": 1, "2": -2}]
    found = ridge_regress(products_of(X, Y), combinations, np.array([0, 30, 30]), as_vector=False)
    design = np.c_[X[:, 0], X[:, 1] - 2 * X[:, 2]]
    expected = Ridge(30).fit(design, Y).predict(design)
    np.testing.assert_allclose(np.c_[np.ones(200), X] @ found.values, expected, atol=1e-8)


def test_a_vector_is_only_stretched_and_turned():
    combinations = [{"0": 1, "1": 1j}, {"2": 1, "3": -1j}]
    found = ridge_regress(products_of(X, Y), combinations, np.zeros(2), as_vector=True)
    design = np.c_[X[:, 0] + 1j * X[:, 1], X[:, 2] - 1j * X[:, 3]]
    expected = design @ np.linalg.lstsq(design, Y @ [1, 1j])[0]
    np.testing.assert_allclose(np.c_[np.ones(200), X] @ found.values @ [1, 1j], expected, atol=1e-8)


def test_triangles_hold_each_stations_weighted_products():
    columns = np.vstack([np.ones(900), RANDOM.normal(5000, 30, (6, 900))]).astype("f4")
    station, shares = RANDOM.choice([0, 2, 3], 900), RANDOM.uniform(0.1, 1, 900)
    first, second = (
        Triangles.of(columns, np.flatnonzero(half), station=station, shares=shares, precision=2)
        for half in (station == 2, station != 2)
    )
    both, combinations = first + second, RANDOM.normal(size=(3, 2, 7))
    assert both.stations.tolist() == [0, 2, 3]
    for row, k in enumerate(both.stations):
        x = columns[:, station == k].astype(float)
        products = 2 * x * shares[station == k] @ x.T
        np.testing.assert_allclose(both.values[row, pair_numbers(*[np.arange(7)] * 2)], products)
        combined = products_with(both.values, combinations)[row]
        np.testing.assert_allclose(combined, combinations[row] @ products)
        np.testing.assert_allclose(both.reports[row], shares[station == k].sum())
