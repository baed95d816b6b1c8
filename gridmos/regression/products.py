"""Least squares from sums of cross-products, which merge by addition.

A matrix of products holds the float64 sums of a_i a_j over cases, where a_0 = 1 and the other
columns are centred on fixed values near their means. So entry (0, 0) counts the cases, chunks
and stations add up, and a withheld part can be subtracted. Leading axes are groups.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gridmos.core.arrays import Array

Columns = Sequence[int] | Array
FLAT = 1e-10  # a column whose variance is under this share of its mean square is constant


def products_of(values: Array, centre: Array) -> Array:
    """The products of one chunk of shape (case, column)."""
    rows = np.empty((len(values), values.shape[1] + 1))
    rows[:, 0], rows[:, 1:] = 1, values
    rows -= np.append(0, centre)
    return np.asarray(rows.T @ rows)


def block(products: Array, rows: Columns, columns: Columns) -> Array:
    return np.asarray(products[..., np.array(rows, int)[:, None], np.array(columns, int)])


def about_means(products: Array) -> Array:
    """The products about the exact means. A constant column comes out as zeros."""
    sums = products[0]
    centred = products - np.outer(sums, sums) / max(sums[0], 1)
    varies = np.diag(centred) > FLAT * np.diag(products)
    return np.asarray(centred * np.outer(varies, varies))


def regress(products: Array, terms: Columns, outputs: Columns) -> Array:
    """Coefficients (column, output) on the constant and `terms`, and zero on other columns."""
    centred, terms = about_means(products), np.array(terms, int)
    coefficients = np.zeros((len(products), len(outputs)))
    if terms.size:
        scale = np.sqrt(np.diag(centred)[terms])[:, None]
        scale[scale == 0] = 1
        correlations = block(centred, terms, terms) / scale / scale.T
        right = block(centred, terms, outputs) / scale
        coefficients[terms] = np.linalg.lstsq(correlations, right, rcond=1e-12)[0] / scale
    return unbiased(products, coefficients, outputs)


def ridge_regress(
    products: Array, terms: list[int], ridges: Mapping[int, float], outputs: Columns
) -> Array:
    """Add more terms, each penalised by its ridge times the variation that `terms` leave it."""
    if not (damped := [t for t, ridge in ridges.items() if ridge < np.inf and t not in terms]):
        return regress(products, terms, outputs)
    left = squared_errors(products, regress(products, terms, damped), damped)
    useful = left > 1e-8 * variation(products, damped)
    kept = np.array(damped)[useful & about_means(products)[damped, damped].astype(bool)]
    penalised = products.copy()
    penalised[damped, damped] += np.array([ridges[t] for t in damped]) * np.maximum(left, 0)
    return regress(penalised, [*terms, *kept], outputs)


def unbiased(products: Array, coefficients: Array, outputs: Columns) -> Array:
    """The same equations, with constants that make the mean error zero."""
    sums = products[..., :1, :]
    errors = (sums @ coefficients - sums[..., np.array(outputs)]) / np.maximum(sums[..., :1], 1)
    result = np.array(np.broadcast_to(coefficients, (*errors.shape[:-2], *coefficients.shape[-2:])))
    result[..., :1, :] -= errors
    return result


def residual_products(products: Array, coefficients: Array, outputs: Columns) -> Array:
    """The sum of each column times (observed - fitted), as (..., column, output)."""
    return np.asarray(products[..., np.array(outputs)] - products @ coefficients)


def squared_errors(products: Array, coefficients: Array, outputs: Columns) -> Array:
    """The sum of squared errors of each output."""
    cross = products[..., np.array(outputs)]
    own = products[..., np.array(outputs), np.array(outputs)]
    return np.asarray(own + (coefficients * (products @ coefficients - 2 * cross)).sum(axis=-2))


def variation(products: Array, outputs: Columns) -> Array:
    """Each output's sum of squares about its mean; never zero, so that it can divide."""
    return np.asarray(np.maximum(np.diag(about_means(products))[np.array(outputs)], 1e-30))
