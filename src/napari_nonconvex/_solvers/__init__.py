"""The one solver module: a loop, and one file for each method."""

from . import gnc, half_linear, lagged_diffusivity  # noqa: F401  (they join the registry)
from .base import Solver
from .matching import match_solver, suitable_solvers
from .model import Model, Setting
from .stack import Solution, solve
from .workspace import result_type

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
