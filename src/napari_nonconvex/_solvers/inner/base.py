"""What every inner solver is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._energy import Formula, Problem
from ..base import Step


class Measurement(NamedTuple):
    """The two terms of the inner energy, and how far their sum is above its minimum, at most."""

    fidelity: float
    penalty: float
    gap: float


class InnerSolver(ABC):
    """Minimises fidelity + Σ radius·|Du| or, if `squared`, fidelity + Σ radius·|Du|²/2.

    It starts from u = f, with the problem's weight as every radius, and keeps its dual variables,
    so each solve starts warm.
    """

    u: Array
    radius: Array
    effort = 1.0  # iterations of this method that do the work of one of the primal-dual method
    shortest = 20  # the fewest iterations that are worth a first measurement
    longest = 4096  # the most iterations that are worth doing between two measurements
    refills = 0.0  # the measurements still to come after which missing voxels start it afresh

    def __init__(self, problem: Problem, squared: bool) -> None:
        self.problem = problem
        self.squared = squared

    @abstractmethod
    def iterate(self, count: int) -> Iterator[Step]:
        """Do some iterations, with a sign of life at least every few tenths of a second."""

    @abstractmethod
    def measure(self, magnitudes: bool = True) -> Measurement:
        """Measure the current u, and make `magnitudes` ready if asked."""

    @property
    @abstractmethod
    def magnitudes(self) -> Array:
        """|Du| as last measured. It lasts until the next iteration."""

    def _first_radius(self, shape: tuple[int, ...]) -> Array:
        """The weight, in this shape, or for each voxel if their emphasis differs."""
        problem = self.problem
        if problem.emphasis is None:
            return np.full(shape, problem.weight, problem.f.dtype)
        return problem.weight * problem.emphasis

    def reweight(self, omega: Formula, t: Array) -> None:
        """Set each radius to weight·omega(t), where t is |Du| of some image."""
        weight = self.problem.weight
        if self.radius.shape != t.shape:
            self.radius = np.empty_like(t)
        self.problem.evaluate(lambda t: weight * omega(t), t, self.radius)
        if self.problem.emphasis is not None:
            self.radius *= self.problem.emphasis
