"""Lagged diffusivity on the steered differences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._declarations import Array
from .._noise import Noise
from .._operators.steering import Steered, Steering
from .._problem import Problem
from .._traits import Traits
from .base import Solver, Step
from .conjugate_gradients import ConjugateGradients

_SMOOTHING = 1e-2  # ε over the problem's threshold, where φ has a corner or a cusp


def steer(
    steering: Steering, f: Array, pilot: float, spacing: Sequence[float], noise: Noise
) -> Iterator[None]:
    """Fit the steering to an image with this noise, pausing often."""
    sigma = noise.sigma or 1e-6  # without noise, every difference is structure
    return steering.follow(
        f, pilot, spacing, lambda u: noise.stabilise(u) / sigma, noise.correlations(len(spacing))
    )


@dataclass(frozen=True)
class SteeredDiffusivity(Solver):
    """What lagged diffusivity is on a steered model. A quadratic φ needs only one system."""

    order: Steered
    noise: Noise  # in the problem's units

    def objection(self, traits: Traits) -> str | None:
        return None

    def steps(self, problem: Problem) -> Iterator[Step]:
        f, spacing = problem.f[None], problem.differences.spacing
        steering = Steering(f.shape, f.dtype)
        for _ in steer(steering, f, self.order.width, spacing, self.noise):
            yield Step(problem.f)
        if problem.blur and problem.emphasis is not None:
            for strength in steering.strengths:
                steering.shaped(strength)[...] *= problem.emphasis
        system = ConjugateGradients(f, problem.confidence, problem.blur, problem.workers)
        u = system.u[0]
        if not problem.traits.quadratic:
            yield from self._reweighted(problem, steering, system)
        system.start(steering, self.order.weights(problem.weight * problem.traits.curvature))
        while True:
            yield from (Step(u) for _ in system.iterate())
            # Under a blur, the same excess of energy leaves u much further from its limit.
            yield Step(u, system.energy, system.excess * (10 if problem.blur else 1))

    def _reweighted(
        self, problem: Problem, steering: Steering, system: ConjugateGradients
    ) -> Iterator[Step]:
        potential, u = problem.potential, system.u[0]
        epsilon = problem.threshold * (1e-6 if problem.traits.curvature < math.inf else _SMOOTHING)
        strengths, last = np.zeros_like(steering.strengths), math.inf
        while True:
            t = np.hypot(steering.magnitude(system.u, self.order.weights(1)), epsilon)
            energy = problem.fidelity(u) + problem.weight * problem.total(potential, t)
            if last < math.inf:
                yield Step(u, energy, 4 * abs(last - energy))
            last = energy
            problem.evaluate(lambda t: potential.derivative(t) / t, t, t)
            for fixed, scaled in zip(steering.strengths, strengths, strict=True):
                np.multiply(steering.shaped(fixed), t, out=steering.shaped(scaled))
            system.start(steering, self.order.weights(problem.weight), strengths)
            for _ in range(3):
                yield from (Step(u) for _ in system.iterate())
