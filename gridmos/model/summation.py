"""Compiled steps of a forecast: adding a term, placing values, and the finishing of a wind."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridmos.core.arrays import Array
from gridmos.runtime.jit import kernel

f4 = np.float32


def add_term(out: Array, coefficient: Array, values: Array) -> None:
    """out (output, case, place) += coefficient (output, place or 1) x values.

    A term with no weight at a place has no say there, even if it is missing.
    """
    values = np.ascontiguousarray(values, f4)
    _add_term(out, np.ascontiguousarray(coefficient, f4), values)


def scattered(values: Array, places: Array, count: int) -> Array:
    """Values at some `places` along the last axis, among `count` that are otherwise 0."""
    out = np.zeros((*values.shape[:-1], count), f4)
    _scatter(values.reshape(-1, len(places)), places, out.reshape(-1, count))
    return out


def differ_in_gaps(values: Array, others: Array) -> bool:
    """Whether either is missing anywhere that the other is not."""
    shape = np.broadcast_shapes(values.shape, others.shape)
    return _differ_in_gaps(*(_full(one, shape).reshape(-1) for one in (values, others)))


def direction(u: Array, v: Array) -> Array:
    """As `wind.direction`, to 0.001 degrees and many times quicker."""
    out = np.empty(u.shape, f4)
    _direction(u.reshape(-1), v.reshape(-1), out.reshape(-1))
    return out


def settle(values: Array, *, lowest: float = -np.inf, step: float = 0) -> None:
    """In place: floor at `lowest`, and round to a multiple of `step` unless that is 0."""
    if step or lowest > -np.inf:
        _settle(values.reshape(-1), f4(lowest), f4(step))


def raise_to_length(values: Array, parts: Sequence[Array], *, step: float = 0) -> None:
    """In place: no less than the length of one or two `parts`, rounding up to `step` if not 0."""
    first, second = (part.reshape(-1) for part in (parts[0], parts[-1]))
    _raise_to_length(values.reshape(-1), first, second, float(len(parts) > 1), step)


def shorten(u: Array, v: Array, longest: Array) -> None:
    """In place: no longer than `longest`, in the same direction."""
    _shorten(u.reshape(-1), v.reshape(-1), longest.reshape(-1))


def _full(values: Array, shape: tuple[int, ...]) -> Array:
    """Of the one kind that the kernel is compiled for."""
    if values.shape == shape and values.dtype == f4 and values.flags.carray:
        return values
    return np.array(np.broadcast_to(values, shape), f4, order="C")


@kernel
def _add_term(out: Array, coefficient: Array, values: Array) -> None:
    for k in range(out.shape[0]):
        for n in range(out.shape[1]):
            total, c, x = out[k, n], coefficient[k], values[min(n, values.shape[0] - 1)]
            if c.size > 1 and x.size > 1:
                for i in range(total.size):
                    total[i] += c[i] * x[i] if c[i] != 0 else f4(0)
            elif c.size > 1 and not np.isnan(x[0]):
                scale = x[0]
                for i in range(total.size):
                    total[i] += c[i] * scale
            elif c.size > 1:
                for i in range(total.size):
                    total[i] += f4(np.nan) if c[i] != 0 else f4(0)
            elif c[0] != 0 and x.size > 1:
                weight = c[0]
                for i in range(total.size):
                    total[i] += weight * x[i]
            elif c[0] != 0:
                total += c[0] * x[0]


@kernel
def _scatter(values: Array, places: Array, out: Array) -> None:
    for k in range(len(values)):
        for i, place in enumerate(places):
            out[k, np.uint64(place)] = values[k, i]


@kernel
def _differ_in_gaps(values: Array, others: Array) -> bool:
    found = False
    for i in range(values.size):
        found |= np.isnan(values[i]) != np.isnan(others[i])
    return found


@kernel
def _direction(u: Array, v: Array, out: Array) -> None:
    for i in range(out.size):
        x, y = abs(u[i]), abs(v[i])
        t = (x - y) / (x + y)  # tan(angle - 45 degrees); not a number for calm
        s = t * t
        # Abramowitz and Stegun 4.4.47: arctan on [-1, 1], within 1e-5
        series = f4(0.1801410) + s * (f4(-0.0851330) + s * f4(0.0208351))
        series = f4(0.9998660) + s * (f4(-0.3302995) + s * series)
        angle = min(max(f4(45) + f4(57.29577951) * t * series, f4(0)), f4(90))
        angle = f4(180) - angle if v[i] > 0 else angle
        angle = f4(360) - angle if u[i] > 0 else angle
        out[i] = t if np.isnan(t) else (f4(0) if angle >= f4(360) else angle)


@kernel
def _raise_to_length(values: Array, first: Array, second: Array, both: float, step: float) -> None:
    for i in range(values.size):
        square = np.float64(first[i]) ** 2 + both * np.float64(second[i]) ** 2
        if np.float64(values[i]) ** 2 < square:
            length = np.sqrt(square)
            values[i] = np.ceil(length / step) * step if step > 0 else length * (1 + both * 2e-7)


@kernel
def _shorten(u: Array, v: Array, longest: Array) -> None:
    for i in range(u.size):
        share = max(longest[i], f4(0)) / np.sqrt(u[i] * u[i] + v[i] * v[i])
        share = share if share < 1 else f4(1)
        u[i] *= share
        v[i] *= share


@kernel
def _settle(values: Array, lowest: np.float32, step: np.float32) -> None:
    per_step = f4(1) / step
    for i in range(values.size):
        value = lowest if values[i] < lowest else values[i]
        values[i] = np.rint(value * per_step) * step + f4(0) if step > 0 else value
