"""The one solver module: a loop, and one file for each method."""

from . import gnc, half_linear, lagged_diffusivity  # noqa: F401  (they join the registry)
from .base import Solver
from .matching import match_solver, suitable_solvers
from .stack import Model, Setting, Solution, result_type, solve

__all__ = [
    "Model",
    "Setting",
    "Solution",
    "Solver",
    "match_solver",
    "result_type",
    "solve",
    "suitable_solvers",
]
