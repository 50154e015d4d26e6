"""The half-linear method of Coll, Duran and Sbert, and El Hamidi's weighted TV."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from .._declarations import Array, Parameter
from .._problem import Problem
from .._traits import Traits
from ..potentials import Fractional
from .base import Solver, Step
from .inner import ChambolleProjection, InnerSolver, fastest_inner_solver
from .reweighting import Descent, solve_convex

# A power below 1 has an infinite slope at 0, so φ(t + ε) stands in. ε is this share of the
# problem's threshold.
_SHIFT = 1e-2


@dataclass(frozen=True)
class HalfLinear(Solver):
    """Alternate ω = φ′(|∇u|) with a weighted total-variation solve. The energy never rises."""

    name = "half_linear"
    citation = Fractional.citation
    start: Annotated[
        str,
        Parameter(
            "Start from",
            "The TV solution usually ends lower than the noisy image, which the paper uses",
            choices=("tv", "image"),
        ),
    ] = "tv"
    inner: Annotated[
        str,
        Parameter(
            "Inner step",
            "Chambolle's projection is the paper's; it's much slower, and takes no PSF",
            choices=("primal_dual", "chambolle"),
        ),
    ] = "primal_dual"

    def objection(self, traits: Traits) -> str | None:
        return None if traits.concave else "its tangents lie above φ only if φ is concave"

    def steps(self, problem: Problem) -> Iterator[Step]:
        if self.inner == "primal_dual":
            inner = fastest_inner_solver(problem)
        elif problem.blur is None:
            inner = ChambolleProjection(problem)
        else:
            raise ValueError(
                "Chambolle's projection solves denoising only, and there is a psf. "
                "Leave inner of half_linear at 'primal_dual'."
            )
        slope = problem.traits.slope
        inner.radius *= slope if slope < math.inf else problem.threshold / problem.weight
        if problem.traits.linear:
            return solve_convex(inner)
        return half_linear(inner, reweight_first=self.start == "image")


def half_linear(inner: InnerSolver, reweight_first: bool) -> Iterator[Step]:
    """The outer steps, from wherever the inner solver stands."""
    problem, potential = inner.problem, inner.problem.potential
    shift = _SHIFT * problem.threshold if problem.traits.slope == math.inf else 0

    def phi(t: Array) -> Array:
        return potential(t + shift if shift else t)

    def omega(t: Array) -> Array:
        return potential.derivative(t + shift if shift else t)

    descent = Descent(inner)
    if reweight_first:
        inner.measure()
        inner.reweight(omega)
    yield (yield from descent.step(phi, at_least=48))
    while True:
        inner.reweight(omega)
        yield (yield from descent.step(phi))


@dataclass(frozen=True)
class ElHamidi(Solver):
    """The half-linear loop with ω = φ(t)/t. Its fixed point doesn't minimise the energy."""

    name = "el_hamidi"
    citation = f"El Hamidi et al.'s weighted TV, as described in {Fractional.citation}"

    def objection(self, traits: Traits) -> str | None:
        smooth = traits.slope == 0 and traits.subcubic
        return None if smooth else "its weights φ(t)/t are meant for a φ that is smooth at 0"

    def steps(self, problem: Problem) -> Iterator[Step]:
        def omega(t: Array) -> Array:
            t = np.maximum(t, 1e-6 * problem.threshold)
            return np.asarray((problem.potential(t) - problem.potential(0 * t[:1])) / t)

        inner = fastest_inner_solver(problem)
        descent = Descent(inner, monotone=False)
        inner.measure()
        while True:
            inner.reweight(omega)
            yield (yield from descent.step(problem.potential, at_least=48))
