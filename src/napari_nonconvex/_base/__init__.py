"""Declarations, results, warnings and cancelling."""

from .cancelling import Callback, Watcher, cancellable, checkpoint
from .declarations import Array, Declared, DType, Parameter, declared_parameters, one_of
from .result import Progress, Result, Status
from .warnings import USER_ERRORS, redirected, warn

__all__ = ["Array", "Declared", "Parameter", "Progress", "Result", "Status", "declared_parameters"]
__all__ += [
    "USER_ERRORS",
    "Callback",
    "DType",
    "Watcher",
    "cancellable",
    "checkpoint",
    "one_of",
    "redirected",
    "warn",
]
