"""What the user has pinned, and what is left to choose."""

from dataclasses import dataclass
from typing import Literal

from .._noise import Noise
from .._operators.steering import Steered
from .._solvers import Solver
from ..potentials import Fractional, Potential


@dataclass(frozen=True)
class Request:
    """None is automatic, here and inside the potential, the order and the noise."""

    weight: float | Literal["discrepancy"] | None = None
    potential: Potential | None = None
    order: float | Steered | None = None
    noise: Noise | None = None
    solver: Solver | None = None

    @property
    def needs_trials(self) -> bool:
        """Whether the weight has to be found by restoring parts of the image."""
        return not isinstance(self.weight, float)

    @property
    def needs_data(self) -> bool:
        """Whether anything has to be estimated from the image."""
        if self.needs_trials or getattr(self.potential or Fractional(), "scale", 1) is None:
            return True
        if self.noise is None or self.noise.name == "gaussian":
            return isinstance(self.order, Steered) and not (self.noise and self.noise.resolved)
        return not self.noise.resolved
