import numpy as np
import pytest
import statsmodels.api as sm

from gridmos.core import wind
from gridmos.numerics.least_squares import regress
from gridmos.numerics.screening import Rules, adjusted, miller_f, regression_f, screen
from gridmos.numerics.vector_models import fit_vector_model, stretch_and_turn
from tests.numerics.products import products_of

FREE = Rules(max_terms=6, min_gain=0, f_enter=0, f_remove=0)


def sample(outputs=3, cases=400):
    random = np.random.default_rng(0)
    x = random.normal(size=(cases, 12)) @ (np.eye(12) + 0.3 * random.normal(size=(12, 12)))
    return x, x[:, :8] @ random.normal(size=(8, outputs)) * [1, 30, 0.1][:outputs] + random.normal(
        size=(cases, outputs)
    )


def test_the_reports_f_values():
    assert miller_f(28, 450) == pytest.approx(9.9, abs=0.05)
    assert regression_f(0.2204, 6, 450) == pytest.approx(20.9, abs=0.05)
    assert regression_f(0.146, 2, 720) == pytest.approx(61.3, abs=0.05)
    assert adjusted(90.6 / (90.6 + 448), 1, 450) == pytest.approx(0.1664, abs=1e-4)


def test_order_and_coefficients_agree_with_brute_force_and_statsmodels():
    x, y = sample()
    chosen = [11]
    while len(chosen) < 6:
        fits = {
            c: [sm.OLS(one, sm.add_constant(x[:, [*chosen, c]])).fit() for one in y.T]
            for c in range(12)
            if c not in chosen
        }
        chosen.append(max(fits, key=lambda c: sum(fit.rsquared for fit in fits[c])))
    found = screen(products_of(x, y), FREE, forced=["11"])
    assert found.terms == [str(c) for c in chosen]
    np.testing.assert_allclose(
        found.steps[-1].explained, [fit.rsquared for fit in fits[chosen[-1]]]
    )
    slopes = regress(products_of(x, y).select(found.terms)).values[1:]
    np.testing.assert_allclose(slopes.T, [fit.params[1:] for fit in fits[chosen[-1]]])


def test_f_to_enter_is_the_square_of_t():
    x, y = sample(1)
    found = screen(products_of(x, y), FREE)
    fit = sm.OLS(y, sm.add_constant(x[:, np.array(found.terms, int)])).fit()
    assert found.steps[-1].f == pytest.approx(fit.tvalues[-1] ** 2)


def test_a_term_that_others_make_redundant_is_removed():
    a, b, e, noise = np.random.default_rng(1).normal(size=(4, 500))
    found = screen(products_of(np.c_[a, b, a + b + 0.5 * e], a + b + 0.1 * noise), Rules())
    assert [(s.term, s.action) for s in (found.steps[0], found.steps[-1])] == [
        ("2", "entered"),
        ("2", "removed"),
    ]
    assert sorted(found.terms) == ["0", "1"]


def test_guards():
    a, b, tiny, noise = np.random.default_rng(2).normal(size=(4, 5000))
    x = np.c_[a, a + 0.01 * tiny, 0 * a + 7.1, b]
    products = products_of(x, a + 0.01 * b + 0.1 * tiny)
    assert screen(products, Rules(min_gain=0), forced=["0"]).terms == ["0", "3"]
    assert screen(products, Rules(min_gain=0.01), forced=["0"]).terms == ["0"]
    assert screen(products_of(x, noise), Rules()).terms == []


def test_terms_far_from_zero_keep_their_slopes():
    """As heights of 5,600 m that differ by a few metres."""
    x, y = sample(1)
    expected = sm.OLS(y, sm.add_constant(x)).fit().params[1:]
    np.testing.assert_allclose(regress(products_of(x + 5600, y)).values[1:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("model", [1, 2, 3, 4])
def test_glahns_models_against_plain_least_squares(model):
    random = np.random.default_rng(model)
    u0, v0 = random.normal(2, 5, (2, 300))
    u, v = np.array([[0.3, -0.2], [0.1, 0.4]]) @ [u0, v0] + random.normal(1, 1, (2, 300))
    fitted = fit_vector_model(model, products_of(np.c_[u0, v0], np.c_[u, v]))
    ours = np.c_[np.ones(300), u0, v0] @ fitted.values
    constant = [np.ones(300)] * (model < 3)
    if model in (2, 3):  # a constant turn and stretch is one complex slope
        design = np.column_stack([*constant, u0 + 1j * v0])
        fit = design @ np.linalg.lstsq(design, u + 1j * v)[0]
        truth = np.c_[fit.real, fit.imag]
    else:
        design = np.column_stack([*constant, u0, v0])
        truth = design @ np.linalg.lstsq(design, np.c_[u, v])[0]
    np.testing.assert_allclose(ours, truth, atol=1e-9)


def test_stretch_and_turning_of_the_published_equation():
    a1, a2 = wind.components(0.37, 240)
    table = stretch_and_turn(np.array([[0, 0], [a1, a2], [-a2, a1]]), 4)
    np.testing.assert_allclose(table[["stretch_ratio", "turning_angle"]], [[0.37, 30]] * 8)
