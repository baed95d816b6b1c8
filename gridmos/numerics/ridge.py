"""Ridge regression on combinations of terms, in which a vector is a complex number.

One complex coefficient stretches and turns a vector, as in Glahn's Model 3. So an equation on
vectors gives the same wind however the map is turned.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.numerics.least_squares import Coefficients, CrossProducts, numbers_of

# The weight of each term in one regressor: {"u": 1, "v": 1j} is the wind as a complex number.
Combination = Mapping[str, complex]


def ridge_regress(
    products: CrossProducts,
    combinations: Sequence[Combination],
    penalties: Array,
    *,
    as_vector: bool,
) -> Coefficients:
    """Least squares, plus each combination's penalty times the square of its coefficient.

    With `as_vector`, the two outputs are the real and the imaginary part of one.
    """
    design = np.zeros((len(products.terms), len(combinations)), complex)
    for k, combination in enumerate(combinations):
        design[numbers_of(list(combination), products.terms), k] = list(combination.values())
    observed = products.xy
    if as_vector:
        observed = observed[..., :1] + 1j * observed[..., 1:]
    else:
        design = design.real
    normal = design.conj().T @ products.xx @ design
    # A trace of ridge on every combination shares the weight among those that are collinear.
    diagonal = normal.diagonal(axis1=-2, axis2=-1).real
    ridge = np.maximum(penalties + 1e-10 * diagonal, 1e-20)
    normal = normal + ridge[..., None] * np.eye(len(combinations))
    values = design @ np.linalg.solve(normal, design.conj().T @ observed)
    if as_vector:
        values = np.concatenate([values.real, values.imag], axis=-1)
    return products.equations(values)
