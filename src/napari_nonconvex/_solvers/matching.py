"""Which solver goes with which potential."""

from .._operators.steering import Steered
from .._traits import Traits, traits_of
from ..potentials import Potential
from .base import Solver
from .half_linear import HalfLinear
from .lagged_diffusivity import LaggedDiffusivity


def suitable_solvers(potential: Potential, order: float | Steered = 1) -> list[str]:
    """The names of the solvers whose mathematics holds for this potential."""
    traits = traits_of(potential)
    return [
        name
        for name, solver in Solver.registry.items()
        if traits.increasing and _objection(solver(), traits, order) is None
    ]


def match_solver(potential: Potential, solver: Solver | None, order: float | Steered = 1) -> Solver:
    """The solver asked for, if it suits the potential, or else the best one."""
    traits = traits_of(potential)
    label = repr(potential.name or type(potential).__name__)
    if not traits.increasing:
        raise ValueError(
            f"The potential {label} decreases somewhere, or is flat, so no solver can smooth with "
            "it. Its derivative must not be negative."
        )
    if solver is None:
        solver = HalfLinear() if traits.concave else LaggedDiffusivity()
        solver = LaggedDiffusivity() if isinstance(order, Steered) else solver
    if objection := _objection(solver, traits, order):
        others = ", ".join(map(repr, suitable_solvers(potential, order)))
        remedy = f"Use {others}." if others else "No solver does: choose another potential."
        raise ValueError(
            f"The solver {solver.name!r} doesn't suit the potential {label}: {objection}. {remedy}"
        )
    return solver


def _objection(solver: Solver, traits: Traits, order: float | Steered) -> str | None:
    if isinstance(order, Steered) and not isinstance(solver, LaggedDiffusivity):
        return "the steered order is solved as a series of linear systems"
    return solver.objection(traits)
