"""The methods that have a widget. Each names potentials; their declarations supply the rest."""

from dataclasses import dataclass
from typing import Any

from .._operators.steering import Steered
from .._solvers import Solver, suitable_solvers
from ..potentials import Potential


@dataclass(frozen=True)
class Method:
    """A paper's potentials and its solver, which is "auto" where the paper has none of its own."""

    name: str
    summary: str
    potentials: tuple[str, ...]
    solver: str = "auto"
    cites_solver: bool = False

    @property
    def choices(self) -> list[str]:
        """Its potentials. The baselines have each that no paper claims, a user's own included."""
        claimed = {name for method in METHODS for name in method.potentials}
        return list(self.potentials) or [name for name in Potential.registry if name not in claimed]

    def solvers(self, potential: str | dict[str, Any], order: float | Steered = 1) -> list[str]:
        """The method's own solver, and then the others that suit a potential."""
        suitable = ["auto", *suitable_solvers(Potential.parse(potential, "potential"), order)]
        return sorted(suitable, key=lambda name: name != self.solver)

    def citation(self, potential: str) -> str:
        """The potential's paper, or the solver's where a paper applies it to others' potentials."""
        cited = Solver.registry[self.solver] if self.cites_solver else Potential.registry[potential]
        return str(cited.citation)


CHARTRAND = Method(
    "chartrand", "Keeps cusps, thin lines and contrast.", ("power",), "lagged_diffusivity"
)
COLL_DURAN_SBERT = Method(
    "coll_duran_sbert",
    "Gives flat regions with sharp edges.",
    ("fractional", "log", "saturating"),
    "half_linear",
)
ANTROPOV = Method(
    "antropov",
    "Keeps thin borders between flat objects.",
    ("quasi_duration",),
    "lagged_diffusivity",
)
WEI_XU = Method(
    "wei_xu", "Keeps ramps smooth, where TV makes stairs.", ("wei_xu",), "lagged_diffusivity"
)
LIU_GAO = Method(
    "liu_gao",
    "Moves step by step from TV to a nonconvex model.",
    ("fractional", "log", "power"),
    "gnc",
    cites_solver=True,
)
BASELINES = Method("baseline", "The models that the papers compare with.", ())
METHODS = (CHARTRAND, COLL_DURAN_SBERT, ANTROPOV, WEI_XU, LIU_GAO, BASELINES)
