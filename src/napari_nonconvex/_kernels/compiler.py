"""The one way in which a kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the code on disk where there is a place to write it.

    The cache notices a change only in the kernel's own file, so a kernel calls none from another.
    Kernels assume finite values.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # a read-only install, with no writable home folder either
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of a kernel. A flag that it gets as a constant costs nothing in the loop."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
