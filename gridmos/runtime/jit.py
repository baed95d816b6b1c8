"""The one way that kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gridmos.core.memo import Memo

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, and release the GIL."""
    return _cached(partial(numba.njit, nogil=True, error_model="numpy", **options), function)


def elementwise(function: F) -> F:
    """A function of numbers, compiled as one of arrays that broadcast. It makes one pass."""
    ufunc, compiled = _cached(numba.vectorize, function), Memo()

    @wraps(function)
    def call(*arrays: Any) -> Any:
        # Numba warns if two threads make the first call together.
        kinds = tuple(one.dtype for one in arrays)
        compiled.get(kinds, lambda: ufunc(*(np.ones(1, kind) for kind in kinds)))
        return ufunc(*arrays)

    return cast(F, call)


def reordering_kernel(function: F) -> F:
    """A kernel whose sums the compiler may reorder, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _cached(jit: Callable[..., Any], function: F) -> F:
    """Numba keeps the machine code for later runs: beside the source or, for a read-only install,
    in the user's cache folder. Where neither can be written, each process compiles for itself."""
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:
        return cast(F, jit()(function))
