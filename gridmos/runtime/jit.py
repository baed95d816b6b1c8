"""The one way that kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

F = TypeVar("F", bound=Callable[..., Any])
# `_QuickCache` uses Numba's private methods, so any other release gets the ordinary cache.
KNOWN_RELEASE = (0, 68)


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which takes half a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, release the GIL, and keep the machine code for later runs.

    Numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    Where neither can be written, each process compiles for itself.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    compiled: Any = jit()(function)
    with suppress(RuntimeError):
        if numba.version_info.short == KNOWN_RELEASE:
            compiled._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
        else:
            compiled = jit(cache=True)(function)
    return cast(F, compiled)


def reordering_kernel(function: F) -> F:
    """A kernel whose sums the compiler may reorder, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
