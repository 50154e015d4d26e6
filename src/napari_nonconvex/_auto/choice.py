"""Fill in what the user left automatic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._declarations import Array
from .._noise import Gaussian, Noise
from .._operators.steering import Steered
from .._result import Progress
from .._solvers import Model, Setting, Solver, match_solver
from ..potentials import Fractional, Potential


@dataclass(frozen=True)
class Request:
    """What the user asked for. None is automatic, here and inside the potential and the noise."""

    weight: float | None = None
    potential: Potential | None = None
    order: float | Steered | None = None
    noise: Noise | None = None
    solver: Solver | None = None

    @property
    def needs_data(self) -> bool:
        """Whether anything has to be estimated from the image."""
        return self.weight is None or getattr(self.potential or Fractional(), "scale", 1) is None


def choose(
    stacks: Sequence[Array], request: Request, setting: Setting, report: Callable[[Progress], bool]
) -> Model:
    """One model for all these (channel, *space) stacks. If `report` cancels, any model will do."""
    potential, noise = request.potential or Fractional(), request.noise or Gaussian()
    weight = request.weight
    if request.needs_data:
        f = stacks[len(stacks) // 2].astype(float)
        detail = np.abs(np.diff(f))
        detail = detail[np.isfinite(detail)]
        sigma = float(np.median(detail)) / 0.9539 if detail.size else 0.0
        noise = Gaussian(sigma)
        weight = 2 * sigma if weight is None else weight
        if getattr(potential, "scale", 1) is None:
            potential = potential.replace(scale=3 * sigma or weight or 1.0)
    assert weight is not None
    return Model(
        weight, potential, request.order or 1, noise, match_solver(potential, request.solver)
    )
