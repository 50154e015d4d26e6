"""Which solvers suit a regulariser and a potential."""

from .._energy.traits import Traits, traits_of
from .._solvers.base import Solver
from .._solvers.half_linear import HalfLinear
from .._solvers.lagged_diffusivity import LaggedDiffusivity
from ..potentials import Potential
from .base import Regulariser


def suitable_solvers(regulariser: Regulariser, potential: Potential) -> list[str]:
    """The names of the solvers whose mathematics holds for this pair."""
    traits = traits_of(potential)
    if not traits.increasing:
        return []
    solvers = Solver.registry.items()
    return [name for name, kind in solvers if not _objection(regulariser, kind(), traits)]


def match_solver(
    regulariser: Regulariser, potential: Potential, solver: Solver | None = None
) -> Solver:
    """The solver asked for, if it suits the pair, or else the best one."""
    traits = traits_of(potential)
    label = repr(potential.name or type(potential).__name__)
    if not traits.increasing:
        raise ValueError(
            f"The potential {label} decreases somewhere, or is flat, so no solver can smooth "
            "with it. Its derivative must not be negative."
        )
    is_linearised = traits.concave and not regulariser.is_adaptive
    solver = solver or (HalfLinear() if is_linearised else LaggedDiffusivity())
    if reason := _objection(regulariser, solver, traits):
        others = ", ".join(map(repr, suitable_solvers(regulariser, potential)))
        remedy = f"Use {others}." if others else "No solver does: choose another potential."
        raise ValueError(
            f"The solver {solver.name!r} doesn't suit the potential {label}: {reason}. {remedy}"
        )
    # An adaptive D always starts from the image, so another start is not recorded.
    is_kept = not regulariser.is_adaptive or getattr(solver, "start", None) == "image"
    return solver if is_kept else type(solver)()


def _objection(regulariser: Regulariser, solver: Solver, traits: Traits) -> str | None:
    """Why this solver doesn't serve, or None if it does."""
    if not (regulariser.has_penalty or traits.quadratic):
        return f"{regulariser.name!r} has no penalty, and takes only the quadratic potential"
    if regulariser.is_adaptive and not isinstance(solver, LaggedDiffusivity):
        return "this order is solved as a series of linear systems"
    return solver.objection(traits)
