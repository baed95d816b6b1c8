import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.stats import norm

from gridmos.core.errors import InputError
from gridmos.numerics.loglinear import fit_log_variance


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.gamma(2, 3, 4000), rng.normal(5500, 100, 4000)])
    return rng.normal(0, np.exp((0.5 + 0.15 * x[:, 0] - 0.004 * (x[:, 1] - 5500)) / 2)), x


def test_agrees_with_a_gamma_glm(sample):
    errors, x = sample
    family = sm.families.Gamma(sm.families.links.Log())
    glm = sm.GLM(errors**2, sm.add_constant(x), family=family).fit(scale=2.0, tol=1e-12)
    fit = fit_log_variance(errors, x)
    assert fit.coefficients == approx(glm.params, rel=1e-5)
    assert fit.standard_errors == approx(glm.bse, rel=1e-5)
    assert fit.variance(x) == approx(glm.fittedvalues, rel=1e-5)
    density = norm.logpdf(errors, scale=np.sqrt(glm.fittedvalues)).sum()
    assert fit.log_likelihood == approx(density + 2000 * np.log(2 * np.pi))


def test_a_constant_variance_matches_the_report():
    fit = fit_log_variance(np.full(1809, np.exp(2.442 / 2)), np.empty((1809, 0)))
    assert 2 * fit.log_likelihood == approx(-6226.6, abs=0.1)
    assert (fit.coefficients[0], fit.standard_errors[0]) == approx((2.442, np.sqrt(2 / 1809)))


def test_constant_and_collinear_columns_get_no_weight(sample):
    errors, x = sample
    padded = np.column_stack([np.full(4000, 0.1), x, x @ [2, 1] + 3, np.zeros(4000)])
    fit, plain = fit_log_variance(errors, padded), fit_log_variance(errors, x)
    assert fit.coefficients == approx(np.insert(plain.coefficients, [1, 3, 3], 0))
    expected = np.insert(plain.standard_errors, [1, 3, 3], np.nan)
    assert fit.standard_errors == approx(expected, nan_ok=True)


@pytest.mark.filterwarnings("error")
def test_exact_zeros_give_a_small_finite_variance():
    errors, calm = np.tile([0, 0, 2, -2], 50), np.tile([1, 1, 0, 0], 50)[:, None]
    windy, still = fit_log_variance(errors, calm).variance([[0], [1]])
    assert windy == approx(4)
    assert 0 < still < 1e-6
    assert 0 < fit_log_variance(0 * errors, calm).variance([[0]])[0] < 1e-6


def test_missing_cases_are_left_out_with_a_note(sample, caplog):
    caplog.set_level("INFO")
    errors, x = sample
    errors[0], x[1, 1] = np.nan, np.inf
    expected = fit_log_variance(errors[2:], x[2:]).coefficients
    assert fit_log_variance(errors, x).coefficients == approx(expected)
    assert "leaves out 2 cases" in caplog.text


def test_bad_shapes_are_refused(sample):
    errors, x = sample
    with pytest.raises(InputError, match="do not go with"):
        fit_log_variance(errors[1:], x)
    with pytest.raises(InputError, match="too few"):
        fit_log_variance(errors[:2], x[:2])
    with pytest.raises(InputError, match="has 2 covariates"):
        fit_log_variance(errors, x).variance(x[:, :1])
