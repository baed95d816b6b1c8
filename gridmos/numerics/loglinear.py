"""Error ~ Normal(0, exp(alpha + sum beta_j x_j)), by maximum likelihood (Gaver and Jacobs)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn

_LARGEST_EXPONENT = 300.0
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class LogVariance:
    """A fitted variance model, in the squared units of the errors.

    `coefficients` holds alpha, then one beta a covariate. A covariate that is constant, or a
    combination of earlier ones, has a beta of 0 and no standard error. `log_likelihood` is that of
    the training sample, as the function of that name defines it.
    """

    coefficients: Array
    standard_errors: Array
    log_likelihood: float

    def variance(self, covariates: ArrayLike) -> Array:
        """exp(alpha + sum beta_j x_j) for covariates of shape (..., p)."""
        x = np.asarray(covariates, dtype=float)
        if x.shape[-1:] != (len(self.coefficients) - 1,):
            raise InputError(
                f"The variance model has {len(self.coefficients) - 1} covariates, but was given an "
                f"array of shape {x.shape}. Give one column for each."
            )
        return _exp(self.coefficients[0] + x @ self.coefficients[1:])


def log_likelihood(errors: ArrayLike, variance: ArrayLike) -> float:
    """-1/2 sum(log variance + error^2 / variance): equation A.4, which leaves out constants."""
    return float(-0.5 * np.sum(np.log(variance) + np.square(errors) / np.asarray(variance)))


def least_variance(errors: ArrayLike) -> float:
    """A floor for squared errors, without which exact zeros can make the likelihood unbounded."""
    return max(1e-8 * float(np.mean(np.square(errors))), 1e-24)


def fit_log_variance(
    errors: ArrayLike, covariates: ArrayLike, weights: Array | None = None
) -> LogVariance:
    """Fit the variance of `errors` (n) to `covariates` (n, p). With p = 0 it is a constant.

    Standard errors come from the expected information, X'X / 2. Cases with a missing value are
    left out, with a note. `weights` are for complete cases that are not each worth one.

    >>> fit_log_variance([2.0, -2.0], np.empty((2, 0))).variance(np.empty((1, 0))).round(6)
    array([4.])
    """
    y, x = _complete_cases(errors, covariates)
    centre, spread = x.mean(axis=0), x.std(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    design = np.ones((len(y), x.shape[1] + 1))
    np.subtract(x, centre, out=design[:, 1:])
    design[:, 1:] /= spread
    del x
    weights = np.ones(len(y)) if weights is None else weights
    products = (design.T * weights) @ design
    kept = _independent_columns(products / weights.sum())
    if idle := sorted(set(range(len(products))) - set(kept)):
        note(f"Variance covariates {listing(idle)} are constant or collinear, and get no weight.")
        design = design[:, kept]
    standardised = _maximise(np.maximum(y * y, least_variance(y)), design, weights / weights.sum())

    to_raw = np.diag(np.r_[1.0, 1 / spread])
    to_raw[0, 1:] = -centre / spread
    to_raw = to_raw[:, kept]
    covariance = 2 * to_raw @ np.linalg.inv(products[np.ix_(kept, kept)]) @ to_raw.T
    standard_errors = np.sqrt(np.diag(covariance))
    standard_errors[idle] = np.nan
    fitted = _exp(design @ standardised)
    return LogVariance(to_raw @ standardised, standard_errors, log_likelihood(y, fitted))


def _exp(exponent: Array) -> Array:
    return np.asarray(np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)))


def _complete_cases(errors: ArrayLike, covariates: ArrayLike) -> tuple[Array, Array]:
    y, x = np.asarray(errors, dtype=float), np.asarray(covariates, dtype=float)
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y):
        raise InputError(
            f"Errors of shape {y.shape} do not go with covariates of shape {x.shape}. "
            "Give n errors and an (n, p) array."
        )
    complete = np.isfinite(y) & np.isfinite(x).all(axis=1)
    if not complete.all():
        note(f"The variance fit leaves out {np.sum(~complete):,} cases with a missing value.")
        y, x = y[complete], x[complete]
    if len(y) <= x.shape[1]:
        raise InputError(
            f"{len(y)} complete cases are too few to fit a variance with {x.shape[1]} covariates. "
            "Give more cases."
        )
    return y, x


def _independent_columns(correlation: Array) -> list[int]:
    """Each column that the ones before it do not explain, by Gaussian elimination."""
    left, kept = correlation.copy(), []
    for j in range(len(left)):
        if left[j, j] > 1e-9:
            kept.append(j)
            left -= np.outer(left[j], left[j]) / left[j, j]
    return kept


def _maximise(squares: Array, design: Array, shares: Array) -> Array:
    """Newton's method with step halving. The log-likelihood is concave, so it has one maximum."""

    def cost(beta: Array) -> tuple[float, Array]:
        exponent = design @ beta
        ratio = squares * _exp(-exponent)
        return float(shares @ (exponent + ratio)), ratio

    beta = np.zeros(design.shape[1])
    beta[0] = np.log(shares @ squares)
    least, ratio = cost(beta)
    for _ in range(_MOST_STEPS):
        slope = design.T @ (shares * (ratio - 1))
        curvature = (design.T * (shares * ratio)) @ design
        step = np.linalg.lstsq(curvature, slope, rcond=1e-14)[0]
        if slope @ step < 1e-12:
            return np.asarray(beta + step)
        while (trial := cost(beta + step))[0] > least and np.abs(step).max() > 1e-14:
            step /= 2
        beta, (least, ratio) = beta + step, trial
    warn(f"The variance fit had not settled after {_MOST_STEPS} steps. Try fewer covariates.")
    return beta
