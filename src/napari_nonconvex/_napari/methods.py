"""The methods that have a widget. Each names potentials; their declarations supply the rest."""

from dataclasses import dataclass
from typing import Any

from .._pipeline.flattening import POTENTIALS
from .._regularisers import PLAIN
from .._regularisers.base import Regulariser
from .._regularisers.solvers import suitable_solvers
from .._solvers.base import Solver
from ..potentials import Potential

ORDER = 1  # all five papers penalise first differences


@dataclass(frozen=True)
class Method:
    """A paper's potentials and its solver, which is "auto" where the paper has none of its own."""

    summary: str
    potentials: tuple[str, ...]
    solver: str = "auto"
    cites_solver: bool = False

    @property
    def choices(self) -> list[str]:
        """Its potentials. The baselines have each that no paper claims, a user's own included."""
        claimed = {name for method in METHODS.values() for name in method.potentials}
        return list(self.potentials) or [name for name in Potential.registry if name not in claimed]

    def solvers(
        self, potential: str | dict[str, Any], regulariser: Regulariser = PLAIN
    ) -> list[str]:
        """The method's own solver, and then the others that suit a potential."""
        suitable = ["auto", *suitable_solvers(regulariser, Potential.parse(potential, "potential"))]
        return sorted(suitable, key=lambda name: name != self.solver)

    def citation(self, potential: str) -> str:
        """The potential's paper, or the solver's where a paper applies it to others' potentials."""
        cited = Solver.registry[self.solver] if self.cites_solver else Potential.registry[potential]
        return str(cited.citation)


_LAGGED = "lagged_diffusivity"
METHODS = {
    "chartrand": Method(
        "Suits two-tone shapes with cusps, under strong noise. Try the sample Astroid.",
        ("power",),
        _LAGGED,
    ),
    "coll_duran_sbert": Method(
        "Suits a head or any image to be mapped as flat regions. Try the sample Grainy mosaic.",
        POTENTIALS,
        "half_linear",
    ),
    "antropov": Method(
        "Suits thin, strong borders on a gently shaded ground. Try the sample Walls.",
        ("quasi_duration",),
        _LAGGED,
    ),
    "wei_xu": Method(
        "Suits slopes and domes, where TV makes stairs. Try the sample Ramps.", ("wei_xu",), _LAGGED
    ),
    "liu_gao": Method(
        "Suits flat regions in strong noise, and keeps their contrast. Try the sample Mosaic.",
        ("fractional", "log", "power"),
        "gnc",
        cites_solver=True,
    ),
    "baseline": Method(
        "The standard smoothers, such as total variation (TV), to compare with.", ()
    ),
}
