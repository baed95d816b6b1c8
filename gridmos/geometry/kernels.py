"""The compiled loops of the stencils, and one that runs many of them in turn on strips of rows.

They share a file because Numba compiles a kernel again only when its own file changes.
"""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.runtime.jit import kernel

f4 = np.float32
GEOSTROPHIC, CURL, ROTATE, MAGNITUDE, FIVE_POINT, ADD = range(6)
AT_ONCE = 4  # terms in one pass: few enough to be still in the cache, having just been made
STRETCH = 2048  # values that stay in a core's own cache while every output takes its share


@kernel
def run_steps(
    steps: Array,
    numbers: Array,
    weights: Array,
    constant: Array,
    inputs: tuple[Array, ...],
    metrics: tuple[Array, Array, Array, Array, Array],
    strips: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Fill `out` (output, cell) with the sum that some steps make, case by case and strip by strip.

    A step is an operation and four maps: two read and two written, or for ADD four read. A map
    is a number k for a scratch strip, or ~k for an input. A strip is the first and last row that
    are worked on, and of those the first and last that are wanted.
    """
    cases, _, nx = inputs[0].shape
    at = 0
    for case in range(cases):
        for strip in range(len(strips)):
            top, bottom, first, last = strips[strip]
            rows, wanted = slice(top, bottom), slice((first - top) * nx, (last - top) * nx)
            dx, dy, factor = metrics[0][rows], metrics[1][rows], metrics[4][rows]
            cos, sin, added = metrics[2][rows], metrics[3][rows], 0
            for n in range(len(steps)):
                operation, i, j, k, m = steps[n]
                a, b = _map(i, inputs, scratch, case, rows), _map(j, inputs, scratch, case, rows)
                c, d = _map(k, inputs, scratch, case, rows), _map(m, inputs, scratch, case, rows)
                p, q, r, s = a.reshape(-1), b.reshape(-1), c.reshape(-1), d.reshape(-1)
                if operation == GEOSTROPHIC:
                    gradient(a, dx, dy, cos, sin, factor, d, c)
                elif operation == CURL:
                    curl(a, b, dx, dy, c)
                elif operation == ROTATE:
                    rotate(a, b, cos, sin, c, d)
                elif operation == MAGNITUDE:
                    magnitude(p, q, r)
                elif operation == FIVE_POINT:
                    five_point(a, numbers[n], c)
                else:
                    p, q, r, s = p[wanted], q[wanted], r[wanted], s[wanted]
                    add_four(out, at, p, q, r, s, weights[added], constant, added == 0)
                    added += 1
            at += (last - first) * nx


@kernel
def _map(number: int, inputs: tuple[Array, ...], scratch: Array, case: int, rows: slice) -> Array:
    """As a stack of one case."""
    height = rows.stop - rows.start
    values: Array = inputs[~number][case][rows] if number < 0 else scratch[number][:height]
    return values.reshape(1, height, values.shape[1])


def in_fours(coefficients: Array) -> Array:
    """(term, output) as the weights of each call of `add_four`; a spare place has none."""
    terms, outputs = coefficients.shape
    padded = np.zeros((terms + -terms % AT_ONCE, outputs), f4)
    padded[:terms] = coefficients
    return padded.reshape(-1, AT_ONCE, outputs).transpose(0, 2, 1).copy()


@kernel
def add_four(
    out: Array,
    at: int,
    a: Array,
    b: Array,
    c: Array,
    d: Array,
    weights: Array,
    base: Array,
    first: bool,
) -> None:
    """Add four weighted terms to out[:, at:]; or, if they are the `first`, to `base`."""
    for start in range(0, a.size, STRETCH):
        part = slice(start, start + STRETCH)
        p, q, r, s = a[part], b[part], c[part], d[part]
        for k in range(out.shape[0]):
            total, constant, (wp, wq, wr, ws) = out[k][at + start :], base[k], weights[k]
            for i in range(p.size):
                before = constant if first else total[i]
                total[i] = before + ((wp * p[i] + wq * q[i]) + (wr * r[i] + ws * s[i]))


@kernel
def _taps(index: int, count: int) -> tuple[int, np.float32, np.float32]:
    """The middle of three points, and the weights of the other two's differences from it."""
    if index == 0:
        return 1, f4(-1.5), f4(-0.5)
    if index == count - 1:
        return count - 2, f4(0.5), f4(1.5)
    return index, f4(-0.5), f4(0.5)


@kernel
def _along(row: Array, out: Array) -> None:
    """The derivative by column number."""
    for i in range(row.size - 2):
        out[i + 1] = f4(0.5) * (row[i + 2] - row[i])
    for i in (0, row.size - 1):
        k, before, after = _taps(i, row.size)
        out[i] = before * (row[k - 1] - row[k]) + after * (row[k + 1] - row[k])


@kernel
def gradient(
    z: Array, dx: Array, dy: Array, cos: Array, sin: Array, scale: Array | None, a: Array, b: Array
) -> None:
    """a, b = the eastward and northward gradient; or, with `scale`, those times +-scale."""
    cases, ny, nx = z.shape
    along = np.empty(nx, f4)
    for n in range(cases):
        for j in range(ny):
            _along(z[n, j], along)
            k, before, after = _taps(j, ny)
            above, middle, below = z[n, k - 1], z[n, k], z[n, k + 1]
            for i in range(nx):
                x = along[i] / dx[j, i]
                y = (before * (middle[i] - above[i]) + after * (middle[i] - below[i])) / dy[j, i]
                east, north = cos[j, i] * x + sin[j, i] * y, cos[j, i] * y - sin[j, i] * x
                if scale is not None:
                    east, north = scale[j, i] * east, -scale[j, i] * north
                a[n, j, i], b[n, j, i] = east, north


@kernel
def curl(u: Array, v: Array, dx: Array, dy: Array, out: Array) -> None:
    cases, ny, nx = u.shape
    flux, along = np.empty(nx, f4), np.empty(nx, f4)
    for n in range(cases):
        for j in range(ny):
            for i in range(nx):
                flux[i] = v[n, j, i] * dy[j, i]
            _along(flux, along)
            k, before, after = _taps(j, ny)
            for i in range(nx):
                middle = u[n, k, i] * dx[k, i]
                down = before * (u[n, k - 1, i] * dx[k - 1, i] - middle)
                down += after * (u[n, k + 1, i] * dx[k + 1, i] - middle)
                out[n, j, i] = f4(1e5) * (along[i] + down) / (dx[j, i] * dy[j, i])


@kernel
def rotate(x: Array, y: Array, cos: Array, sin: Array, u: Array, v: Array) -> None:
    for n in range(x.shape[0]):
        for j in range(x.shape[1]):
            for i in range(x.shape[2]):
                a, b, c, s = x[n, j, i], y[n, j, i], cos[j, i], sin[j, i]
                u[n, j, i], v[n, j, i] = c * a + s * b, c * b - s * a


@kernel
def magnitude(u: Array, v: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = np.sqrt(u[i] * u[i] + v[i] * v[i])


@kernel
def five_point(z: Array, weight: np.float32, out: Array) -> None:
    cases, ny, nx = z.shape
    for n in range(cases):
        for j in range(ny):
            edge = j == 0 or j == ny - 1
            row, to = z[n, j], out[n, j]
            above, below = (row, row) if edge else (z[n, j - 1], z[n, j + 1])
            for i in range(nx - 2):
                c = row[i + 1]
                around = (row[i] - c) + (row[i + 2] - c) + (above[i + 1] - c) + (below[i + 1] - c)
                to[i + 1] = c + weight * around
            for i in (0, nx - 1):
                to[i] = row[i] + weight * ((above[i] - row[i]) + (below[i] - row[i]))
