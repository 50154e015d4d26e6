"""Lagged diffusivity on the steered differences."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from ..._base import Array
from ..._energy import Problem
from ..._energy.noise import Noise
from ..._energy.traits import traits_of
from ..._solvers.base import Step
from ...potentials import Potential, Quadratic
from ..base import Clues, Pairing, Regulariser, WarmSolver
from .conjugate_gradients import ConjugateGradients
from .steering import Steering

_SMOOTHING = 1e-2  # ε over the problem's threshold, where φ has a corner or a cusp
_MOST_ROUNDS = 50  # of conjugate gradients in all trials, after which the search had better end


class Directional(Regulariser):
    """Differences of orders 1 to 3 along the axes and diagonals, whose weights are a `Steering`."""

    plain_potential = Quadratic()
    is_adaptive = True
    automatic_ndims: ClassVar[tuple[int, ...]]  # the numbers of axes for which "auto" tries it

    @classmethod
    def candidates(cls, potential: Potential | None, blurred: bool, ndim: int) -> list[Pairing]:
        potential = potential or cls.plain_potential
        is_suited = traits_of(potential).quadratic and not blurred and ndim in cls.automatic_ndims
        return [(potential, cls())] if is_suited else []

    def num_arrays(self, ndim: int, blurred: bool) -> int:
        return 16 + ndim**2 + 10 * blurred


def steer(
    steering: Steering, f: Array, pilot: float, spacing: Sequence[float], noise: Noise
) -> Iterator[None]:
    """Fit the steering to an image with this noise, pausing often."""
    sigma = noise.sigma or 1e-6  # without noise, every difference is structure
    return steering.follow(
        f, pilot, spacing, lambda u: noise.stabilise(u) / sigma, noise.correlations(len(spacing))
    )


def cut_out_holes(steering: Steering, problem: Problem) -> None:
    """Unlink the large gaps, with their rims. Filling them in would take most of a solve's time."""
    if problem.fills_gaps or problem.blur or problem.confidence is None or problem.coverage is None:
        return
    from scipy import ndimage

    near = ndimage.maximum_filter(problem.coverage == 0, 5)
    steering.isolate(near & ~problem.confidence.any(axis=0))


def minimising_steps(problem: Problem, steering: Steering, shares: Array) -> Iterator[Step]:
    """The steps once the steering is set. A quadratic φ needs only one system."""
    f = problem.f[None]
    if (emphasis := problem.emphasis if problem.blur else problem.local_weight) is not None:
        for strength in steering.strengths:
            steering.shaped(strength)[...] *= emphasis
    system = ConjugateGradients(f, problem.confidence, problem.blur, problem.workers)
    u = system.u[0]
    if not problem.traits.quadratic:
        yield from _reweighted(problem, shares, steering, system)
    system.start(steering, problem.weight * problem.traits.curvature * shares)
    while True:
        yield from (Step(u) for _ in system.iterate())
        # Under a blur, the same excess of energy leaves u much further from its limit.
        yield Step(u, system.energy, system.excess * (10 if problem.blur else 1))


def _reweighted(
    problem: Problem, shares: Array, steering: Steering, system: ConjugateGradients
) -> Iterator[Step]:
    potential, u = problem.potential, system.u[0]
    epsilon = problem.threshold * (1e-6 if problem.traits.curvature < math.inf else _SMOOTHING)
    strengths, last = np.zeros_like(steering.strengths), math.inf
    while True:
        t = np.hypot(steering.magnitude(system.u, shares), epsilon)
        energy = problem.fidelity(u) + problem.weight * problem.total(potential, t)
        if last < math.inf:
            yield Step(u, energy, 4 * abs(last - energy))
        last = energy
        problem.evaluate(lambda t: potential.derivative(t) / t, t, t)
        for fixed, scaled in zip(steering.strengths, strengths, strict=True):
            np.multiply(steering.shaped(fixed), t, out=steering.shaped(scaled))
        system.start(steering, problem.weight * shares, strengths)
        for _ in range(3):
            yield from (Step(u) for _ in system.iterate())


class WarmSteered(WarmSolver):
    """Keeps the steering of each pilot, and the last solution."""

    def __init__(self, f: Array, known: Array, clues: Clues, workers: int) -> None:
        self._f, self._clues, self._rounds = f, clues, 0
        self._system = ConjugateGradients(f, known, None, workers)
        self._steerings: dict[float, Steering] = {}
        self.u, self.exhausted = self._system.u, False

    def solve(self, regulariser: Any, stiffness: float) -> Iterator[None]:
        system, pilot = self._system, regulariser.pilot
        if pilot not in self._steerings:
            steering = self._steerings[pilot] = Steering(self._f.shape, np.float32)
            yield from steer(steering, self._f, pilot, self._clues.spacing, self._clues.noise)
        system.start(self._steerings[pilot], stiffness * regulariser.shares)
        for _ in range(_MOST_ROUNDS):
            self._rounds += 1
            yield from system.iterate()
            if system.excess <= 2e-4 * system.energy:
                break
        self.exhausted = self._rounds > _MOST_ROUNDS
