"""The one way in which a kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Real = np.floating[Any]  # a number of the arrays' own type, so that a loop stays in that precision

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without its runtime, Numba allocates nothing and counts no references. Each count is an atomic
# operation, on memory that all threads share.
_BARE = {**_OPTIONS, "_nrt": False}


def _compile(function: Function, options: dict[str, Any]) -> Function:
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, with no writable home folder either
        return cast(Function, numba.njit(**options)(function))
    if cache := getattr(compiled, "_cache", None):
        cache.save_overload = partial(_save_if_possible, cache, cache.save_overload)
    return cast(Function, compiled)


def _save_if_possible(cache: Any, save: Callable[..., None], *compiled: Any) -> None:
    """A full quota costs only the time to compile again."""
    try:
        save(*compiled)
    except OSError:
        with suppress(OSError):
            cache.flush()  # or its index may name a file of older code


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the code on disk where there is a place to write it.

    The cache notices a change only in the kernel's own file, so a kernel calls none from another.
    Kernels assume finite values.
    """
    return _compile(function, _OPTIONS)


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so passes its arrays to its parts at no cost."""
    return _compile(function, _BARE)


def inline(function: Function) -> Function:
    """A part of a bare kernel. A flag that it gets as a constant costs nothing in the loop."""
    # Python never calls it, and the wrapper for that would take longer to compile than it does.
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_BARE)(function))
