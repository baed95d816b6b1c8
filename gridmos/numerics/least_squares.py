"""Least squares from sums of cross-products, whose rows and columns are known by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmos.core.arrays import Array

FLAT = 1e-10  # a column whose variance is under this share of its mean square is constant
TINY = 1e-30  # stands in for a zero that must divide


def numbers_of(names: Sequence[str], among: Sequence[str]) -> Array:
    number = {name: k for k, name in enumerate(among)}
    return np.array([number[name] for name in names], int)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Linear equations, as (..., term, output). A leading axis counts stations.

    >>> slope = Coefficients(("x",), ("y",), np.array([[2.0]]))
    >>> (slope + slope).on(["constant", "x"]).values.tolist()
    [[0.0], [4.0]]
    """

    terms: tuple[str, ...]
    outputs: tuple[str, ...]
    values: Array

    @classmethod
    def none(cls, outputs: Sequence[str], *stations: int) -> Coefficients:
        return cls((), tuple(outputs), np.zeros((*stations, 0, len(outputs))))

    def on(self, terms: Sequence[str], outputs: Sequence[str] | None = None) -> Coefficients:
        """For other terms and outputs. Those that it lacks get zero."""
        outputs = self.outputs if outputs is None else outputs
        rows = sorted(set(terms) & set(self.terms))
        columns = sorted(set(outputs) & set(self.outputs))
        values = np.zeros((*self.values.shape[:-2], len(terms), len(outputs)))
        ours = np.ix_(numbers_of(rows, self.terms), numbers_of(columns, self.outputs))
        theirs = np.ix_(numbers_of(rows, terms), numbers_of(columns, outputs))
        values[..., theirs[0], theirs[1]] = self.values[..., ours[0], ours[1]]
        return Coefficients(tuple(terms), tuple(outputs), values)

    def used(self) -> Coefficients:
        """Without the terms that have no weight anywhere."""
        other_axes = (*range(self.values.ndim - 2), -1)
        has_weight = np.ravel((np.abs(self.values) > 0).any(axis=other_axes))
        terms = tuple(term for term, has in zip(self.terms, has_weight, strict=True) if has)
        return Coefficients(terms, self.outputs, self.values[..., has_weight, :])

    def by_term(self) -> dict[str, Array]:
        """Each term's coefficients, as (..., output)."""
        return dict(zip(self.terms, np.moveaxis(self.values, -2, 0), strict=True))

    def __add__(self, other: Coefficients) -> Coefficients:
        terms = tuple(dict.fromkeys([*self.terms, *other.terms]))
        outputs = tuple(dict.fromkeys([*self.outputs, *other.outputs]))
        values = self.on(terms, outputs).values + other.on(terms, outputs).values
        return Coefficients(terms, outputs, values)

    def __mul__(self, factor: Array | float) -> Coefficients:
        return replace(self, values=self.values * factor)

    def __sub__(self, other: Coefficients) -> Coefficients:
        return self + other * -1.0


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Weighted sums over cases, of the products of terms x and outputs y.

    The first term is the constant 1. A leading axis counts stations.
    """

    terms: tuple[str, ...]
    outputs: tuple[str, ...]
    xx: Array  # (..., term, term)
    xy: Array  # (..., term, output)
    yy: Array  # (..., output)

    @property
    def weight(self) -> Array:
        """The sum of the cases' weights."""
        return np.asarray(self.xx[..., 0, 0])

    @property
    def term_means(self) -> Array:
        return np.asarray(self.xx[..., 0, :] / np.maximum(self.weight, TINY)[..., None])

    @property
    def output_means(self) -> Array:
        return np.asarray(self.xy[..., 0, :] / np.maximum(self.weight, TINY)[..., None])

    @property
    def variation(self) -> Array:
        """Each output's sum of squares about its mean; never zero, so that it can divide."""
        return np.asarray(np.maximum(self.yy - self.xy[..., 0, :] * self.output_means, TINY))

    def __getitem__(self, stations: Any) -> CrossProducts:
        return replace(self, xx=self.xx[stations], xy=self.xy[stations], yy=self.yy[stations])

    def total(self) -> CrossProducts:
        """Summed over the stations."""
        return replace(self, xx=self.xx.sum(0), xy=self.xy.sum(0), yy=self.yy.sum(0))

    def select(self, terms: Sequence[str], outputs: Sequence[str] | None = None) -> CrossProducts:
        """Of the constant and some other terms."""
        terms = tuple(dict.fromkeys([self.terms[0], *terms]))
        outputs = self.outputs if outputs is None else tuple(outputs)
        some, columns = (
            self.numbered(numbers_of(terms, self.terms)),
            numbers_of(outputs, self.outputs),
        )
        return replace(some, outputs=outputs, xy=some.xy[..., columns], yy=some.yy[..., columns])

    def numbered(self, rows: Array) -> CrossProducts:
        """Of the terms with these numbers."""
        xx, xy = self.xx.take(rows, -2).take(rows, -1), self.xy.take(rows, -2)
        return replace(self, terms=tuple(self.terms[k] for k in rows), xx=xx, xy=xy)

    def about(self, centre: Array) -> CrossProducts:
        """With each term but the constant measured from its `centre`. A term that does not differ
        from it, but for rounding, comes out as zeros."""
        centre = np.append(0, centre[1:])
        # (x - c)(x - c)' sums to xx - cw' - wc', where w is the sum of x - c / 2.
        halfway = self.xx[..., 0, :] - self.weight[..., None] * centre / 2
        both = np.stack(np.broadcast_arrays(-centre, halfway), axis=-1)
        xx = both @ both[..., ::-1].swapaxes(-1, -2).copy()
        xx += self.xx
        xy = self.xy - centre[:, None] * self.xy[..., :1, :]
        varies = _diagonal(xx) > FLAT * _diagonal(self.xx)
        xx[~varies] = xx.swapaxes(-1, -2)[~varies] = 0
        return replace(self, xx=xx, xy=xy * varies[..., None])

    def after(self, equations: Coefficients) -> CrossProducts:
        """With the errors that some equations on these terms leave, in place of the outputs."""
        values = equations.on(self.terms, self.outputs).values
        left = self.xy - self.xx @ values
        return replace(self, xy=left, yy=self.yy - (values * (self.xy + left)).sum(axis=-2))

    def equations(self, values: Array) -> Coefficients:
        return Coefficients(self.terms, self.outputs, values)


def _diagonal(matrices: Array) -> Array:
    return np.asarray(matrices.diagonal(axis1=-2, axis2=-1))


def regress(products: CrossProducts) -> Coefficients:
    """Each output on all the terms. Of terms that are collinear, each takes a share."""
    centred = products.about(products.term_means)
    scale = np.sqrt(_diagonal(centred.xx)[1:, None])
    scale[scale == 0] = 1
    values = np.zeros(products.xy.shape)
    if scale.size:
        correlations = centred.xx[1:, 1:] / scale / scale.T
        values[1:] = np.linalg.lstsq(correlations, centred.xy[1:] / scale, rcond=1e-12)[0] / scale
    return unbiased(products, products.equations(values))


def unbiased(products: CrossProducts, equations: Coefficients) -> Coefficients:
    """The same equations, with constants that make the mean error zero."""
    mean_errors = products.after(equations).output_means[..., None, :]
    return equations + Coefficients(products.terms[:1], products.outputs, mean_errors)


def uncentred(equations: Coefficients, centre: Array) -> Coefficients:
    """Equations on terms that are measured from their `centre`, for the terms as they are."""
    values = equations.values.copy()
    values[..., 0, :] -= centre[1:] @ values[..., 1:, :]
    return replace(equations, values=values)
