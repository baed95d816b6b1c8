"""The one way that kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, release the GIL, and keep the machine code for later runs.

    Numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    Where neither can be written, each process compiles for itself.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:
        return cast(F, jit()(function))


def reordering_kernel(function: F) -> F:
    """A kernel whose sums the compiler may reorder, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
