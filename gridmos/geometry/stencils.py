"""Compiled stencils on float32 stacks of shape (case, row, column), north up.

Derivatives are centred, and second-order one-sided at the edges. A missing value makes every
result that depends on it missing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry import kernels
from gridmos.geometry.mesh import Mesh
from gridmos.runtime.jit import kernel

f4 = np.float32


class Step(NamedTuple):
    """One use of a stencil that `kernels.run_steps` can repeat."""

    operation: int
    inputs: tuple[Array, ...]
    outputs: tuple[Array, ...]
    number: float = 0.0


_recorded: ContextVar[list[Step] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[list[Step]]:
    """List the steps inside the block, in place of taking them. Their results are zeros, and
    read-only, because a change to one would not be recorded."""
    steps: list[Step] = []
    token = _recorded.set(steps)
    try:
        yield steps
    finally:
        _recorded.reset(token)


def _take(step: Step, loop: Callable[..., None], *arguments: object) -> None:
    if (steps := _recorded.get()) is None:
        loop(*arguments)
        return
    steps.append(step)
    for values in step.outputs:
        values.fill(0)
        values.setflags(write=False)


def gradient(values: Array, mesh: Mesh) -> tuple[Array, Array]:
    """Change per metre toward true east and true north."""
    east, north = _pair(values)
    kernels.gradient(_wide_enough(values), *mesh.spacing, *mesh.rotation, None, east, north)
    if mesh.shear is not None:  # some of the change along a row belongs to grid north
        cos, sin = mesh.rotation
        excess = mesh.shear * (sin * east + cos * north)
        return east - cos * excess, north + sin * excess
    return east, north


def geostrophic_wind(height: Array, mesh: Mesh) -> tuple[Array, Array]:
    """u = -(g/f) dz/dy and v = (g/f) dz/dx, earth-relative, in m s-1 from height in m."""
    if mesh.shear is not None:
        east, north = gradient(height, mesh)
        return -mesh.geostrophic_factor * north, mesh.geostrophic_factor * east
    u, v = _pair(height)
    metrics = *mesh.spacing, *mesh.rotation, mesh.geostrophic_factor
    step = Step(kernels.GEOSTROPHIC, (height,), (u, v))
    _take(step, kernels.gradient, _wide_enough(height), *metrics, v, u)
    return u, v


def vorticity(grid_u: Array, grid_v: Array, mesh: Mesh) -> Array:
    """Relative vorticity in 1e-5 s-1: the circulation round a cell over its area."""
    grid_u = grid_u if mesh.shear is None else grid_u + mesh.shear * grid_v
    out = np.empty_like(grid_u)
    step = Step(kernels.CURL, (grid_u, grid_v), (out,))
    _take(step, kernels.curl, _wide_enough(grid_u), grid_v, *mesh.spacing, out)
    return out


def to_earth(grid_u: Array, grid_v: Array, mesh: Mesh) -> tuple[Array, Array]:
    """Turn components along the grid's axes into eastward and northward ones."""
    if mesh.whole.geographic:
        return grid_u, grid_v
    u, v = _pair(grid_u)
    step = Step(kernels.ROTATE, (grid_u, grid_v), (u, v))
    _take(step, kernels.rotate, grid_u, grid_v, *mesh.rotation, u, v)
    return u, v


def to_grid(u: Array, v: Array, mesh: Mesh) -> tuple[Array, Array]:
    """The inverse of `to_earth`."""
    grid_v, grid_u = to_earth(v, u, mesh)
    return grid_u, grid_v


def magnitude(u: Array, v: Array) -> Array:
    out = np.empty(u.shape, f4)
    step = Step(kernels.MAGNITUDE, (u, v), (out,))
    _take(step, kernels.magnitude, u.reshape(-1), v.reshape(-1), out.reshape(-1))
    return out


def five_point(values: Array, *, neighbour: float = 0.2) -> Array:
    """A + neighbour x laplacian(A); by default the mean of a cell and its four neighbours.

    Beyond an edge the field is taken to go on linearly.
    """
    out = np.empty_like(values)
    step = Step(kernels.FIVE_POINT, (values,), (out,), neighbour)
    _take(step, kernels.five_point, values, f4(neighbour), out)
    return out


def smooth(values: Array, mesh: Mesh, km: float) -> Array:
    """Two running means `km` wide along each axis: a triangle whose half-height width is `km`.

    A grid no finer than `km` is left alone. Beyond an edge the field is continued by point
    reflection, which leaves a uniform gradient exactly as it is.
    """
    across, down = mesh.cells_per(km)
    if max(across.max(), down.max()) <= 1:
        return values
    first, second = _pair(values)
    for source, a, b in zip(values, first, second, strict=True):
        gappy = _means_along_rows(source, across, b)
        _mean_down_columns(b, down, gappy, a)
        _mean_down_columns(a, down, gappy, b)
    return second


def _pair(like: Array) -> tuple[Array, Array]:
    return np.empty(like.shape, f4), np.empty(like.shape, f4)


def _wide_enough(values: Array) -> Array:
    if min(values.shape[1:]) < 3:
        raise InputError(
            f"A grid of {values.shape[1]} x {values.shape[2]} cells is too small for "
            "derivatives. Give a larger area, or use the model's own winds."
        )
    return values


@kernel
def _box(width: float, count: int) -> tuple[int, float, float]:
    """A box's whole cells each side of its centre, the weight of the next, and its width."""
    width = max(min(width, 2.0 * count - 3), 1.0)
    whole = int((width - 1) / 2)
    return whole, (width - 1) / 2 - whole, width


# Both running means use prefix sums. A missing value enters those as zero, and is counted.


@kernel
def _means_along_rows(z: Array, widths: Array, out: Array) -> bool:
    """Two running means, and whether any value is missing."""
    nx, gappy = z.shape[1], False
    padded, total, gaps = np.zeros(3 * nx + 4), np.zeros(3 * nx + 5), np.zeros(3 * nx + 1, np.int32)
    once = np.empty(nx, f4)
    for j in range(z.shape[0]):
        gappy |= _mean_along(z[j], widths[j], padded, total, gaps, once)
        _mean_along(once, widths[j], padded, total, gaps, out[j])
    return gappy


@kernel
def _mean_along(
    row: Array, cells: float, padded: Array, total: Array, gaps: Array, out: Array
) -> bool:
    nx = row.size
    whole, part, width = _box(cells, nx)
    pad, gappy = whole + 1, False
    middle = padded[pad:]
    for i in range(nx):
        middle[i] = row[i]
        gappy |= not np.isfinite(row[i])
    for i in range(1, pad + 1):
        padded[pad - i] = 2.0 * row[0] - row[i]
        padded[pad + nx - 1 + i] = 2.0 * row[nx - 1] - row[nx - 1 - i]
    for i in range(nx + 2 * pad if gappy else 0):
        gap = not np.isfinite(padded[i])
        padded[i], gaps[i + 1] = 0.0 if gap else padded[i], gaps[i] + gap
    running = 0.0
    for k in range((nx + 2 * pad + 3) // 4):  # in fours, so that few additions wait for another
        a, b, c, d = padded[4 * k], padded[4 * k + 1], padded[4 * k + 2], padded[4 * k + 3]
        total[4 * k + 1], total[4 * k + 2] = running + a, running + (a + b)
        total[4 * k + 3] = running + (a + b + c)
        total[4 * k + 4] = running = running + ((a + b) + (c + d))
    far, inner, outer = total[2 * pad :], (1 - part) / width, part / width
    for i in range(nx):
        out[i] = inner * (far[i] - total[i + 1]) + outer * (far[i + 1] - total[i])
    if gappy:
        skip = 0 if part > 0 else 1
        _blank(gaps[skip:], gaps[2 * pad + 1 - skip :], out)
    return gappy


@kernel
def _mean_down_columns(z: Array, widths: Array, gappy: bool, out: Array) -> None:
    ny, nx = z.shape
    pad = 0
    for cells in widths:  # not widths.max(): to load that, Numba imports SciPy's linear algebra
        pad = max(pad, _box(cells, ny)[0] + 1)
    ring = 2 * pad + 2
    total, gaps = np.zeros((ring, nx)), np.zeros((ring, nx), np.int32)
    for k in range(ny + 2 * pad):
        j = k - pad
        edge = z[min(max(j, 0), ny - 1)]
        mirror = z[-j if j < 0 else (2 * (ny - 1) - j if j >= ny else j)]
        old, new = k % ring, (k + 1) % ring
        before, after = total[old], total[new]
        for i in range(nx):
            value = 2.0 * edge[i] - mirror[i]
            after[i] = before[i] + (0.0 if np.isnan(value) else value)
        for i in range(nx if gappy else 0):
            gaps[new, i] = gaps[old, i] + np.isnan(edge[i] - mirror[i])
        j -= pad
        if j < 0:
            continue
        whole, part, width = _box(widths[j], ny)
        low, high = j + pad - whole, j + pad + whole + 1
        a, b = total[(low - 1) % ring], total[low % ring]
        c, d = total[high % ring], total[(high + 1) % ring]
        row, inner, outer = out[j], (1 - part) / width, part / width
        for i in range(nx):
            row[i] = inner * (c[i] - b[i]) + outer * (d[i] - a[i])
        if gappy:
            extra = 1 if part > 0 else 0
            _blank(gaps[(low - extra) % ring], gaps[(high + extra) % ring], row)


@kernel
def _blank(first: Array, last: Array, out: Array) -> None:
    """A mean is missing if the count of gaps has risen between its two ends."""
    for i in range(out.size):
        out[i] = out[i] if last[i] == first[i] else np.nan
