"""Lagged diffusivity (Vogel and Oman, 1996) on the weighted differences."""

import math
from collections.abc import Iterator

import numpy as np

from ..._energy import Problem
from ..._energy.steering import Steering
from ..._solvers.base import Step
from .conjugate_gradients import ConjugateGradients

_SMOOTHING = 1e-2  # ε over the problem's threshold, where φ has a corner or a cusp
# The network sees for itself how alike the slices are, so their distance counts only a little.
_SPACING_POWER = 0.25


def minimising_steps(problem: Problem) -> Iterator[Step]:
    """A quadratic φ needs only one linear system."""
    steering = problem.steering
    assert steering is not None
    if problem.blur:
        steering = steering.padded(problem.blur.margins)
    steering.close_borders()
    steering.stretch(problem.differences.spacing, _SPACING_POWER)
    if problem.blur:
        for strength in steering.strengths:
            steering.shaped(strength)[...] *= problem.emphasis
    else:
        _cut_out_holes(steering, problem)
    system = ConjugateGradients(problem.f, problem.confidence, problem.blur, problem.workers)
    if not problem.traits.quadratic:
        yield from _reweighted(problem, steering, system)
    system.start(steering, problem.weight * problem.traits.curvature)
    while True:
        yield from (Step(system.u) for _ in system.iterate())
        # Under a blur, the same excess of energy leaves u much further from its limit.
        yield Step(system.u, system.energy, system.excess * (10 if problem.blur else 1))


def _cut_out_holes(steering: Steering, problem: Problem) -> None:
    """Unlink the large gaps, with their rims. Filling them in would take most of a solve's time."""
    if problem.confidence is None or problem.coverage is None:
        return
    from scipy import ndimage

    near = ndimage.maximum_filter(problem.coverage == 0, 5)
    steering.isolate(near & ~problem.confidence.any(axis=0))


def _reweighted(problem: Problem, steering: Steering, system: ConjugateGradients) -> Iterator[Step]:
    potential = problem.potential
    u = system.u
    epsilon = problem.threshold * (1e-6 if problem.traits.curvature < math.inf else _SMOOTHING)
    strengths = np.zeros_like(steering.strengths)
    last = math.inf
    while True:
        t = np.hypot(steering.magnitude(u), epsilon)
        energy = problem.fidelity(u) + problem.weight * problem.total(potential, t)
        if last < math.inf:
            yield Step(u, energy, 4 * abs(last - energy))
        last = energy
        problem.evaluate(lambda t: potential.derivative(t) / t, t, t)
        for fixed, scaled in zip(steering.strengths, strengths, strict=True):
            np.multiply(steering.shaped(fixed), t, out=steering.shaped(scaled))
        system.start(steering, problem.weight, strengths)
        for _ in range(3):
            yield from (Step(u) for _ in system.iterate())
