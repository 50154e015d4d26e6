"""ADMM with a Fourier preconditioner, for any blur, confidence, order and bound."""

import math
from collections.abc import Iterator

import numpy as np

from ..._declarations import Array
from ..._operators import Blur
from ..._problem import Formula, Problem
from ..base import Step
from .base import InnerSolver, Measurement

_RELAXATION = 1.8
# Each ρ is one of these times weight / contrast. They took the fewest iterations on phantoms and
# photographs, over blurs of 1 to 4.5 voxels and weights from 1/2000 to 1/2 of the contrast.
_RHO_DATA, _RHO_PENALTY, _RHO_BOUND = 3.0, 8.0, 1.0
_MOVES_LEFT = 5.0  # in the gap, u's last move counts this many times


class FourierSplitting(InnerSolver):
    """Each term has a dual variable: q for the data, p for the penalty, s for the bound.

    They take proximal steps, voxel by voxel. Then u moves by M⁻¹(Kᵀq + Dᵀp + s), with the duals
    extrapolated, where M = ρ_q·KᵀK + ρ_p·DᵀD + ρ_s is diagonal in Fourier space. M takes D as
    periodic, which only makes it larger, so the method still converges to the true minimum.
    """

    effort = 0.4
    longest = 48

    def __init__(self, problem: Problem, squared: bool) -> None:
        super().__init__(problem, squared)
        f = problem.f
        self._blur = problem.blur or Blur.identity(f, problem.workers)
        self._confidence = np.ones_like(f) if problem.confidence is None else problem.confidence
        self._bounded = problem.lower_bound > -math.inf
        self._free = f.copy()  # u, before it is cut off at the bound
        self._spectrum = self._blur.transform(f)
        self._q = np.zeros_like(f)
        self._p = np.zeros((len(problem.differences.components), *f.shape), f.dtype)
        self._s = np.zeros_like(f) if self._bounded else None
        self._magnitudes = np.empty(0)
        self._change = math.inf
        self.radius = np.full(1, problem.weight, f.dtype)
        self.u = np.maximum(f, problem.lower_bound)
        self._precondition()

    @property
    def magnitudes(self) -> Array:
        return self._magnitudes

    def reweight(self, omega: Formula, t: Array) -> None:
        super().reweight(omega, t)
        if self.squared:
            self._precondition()

    def _precondition(self) -> None:
        problem = self.problem
        typical = float(self._confidence.sum() / np.count_nonzero(self._confidence))
        strength = problem.weight / problem.spread
        self._rho_p = _RHO_PENALTY * strength
        if self.squared:  # near the typical stiffness, short of that which acts as a constraint
            sample = self.radius.reshape(-1)[:: max(1, self.radius.size // 4099)]
            middle = math.exp(np.log(np.maximum(sample, 1e-12)).mean())
            self._rho_p = min(middle, 4 * self._rho_p)
            strength = self._rho_p / _RHO_PENALTY
        self._rho_q = min(_RHO_DATA * strength, typical) if problem.blur else typical
        self._rho_s = min(_RHO_BOUND * strength, typical) if self._bounded else 0.0
        matrix = self._rho_q * np.abs(self._blur.transfer) ** 2 + self._rho_s
        matrix = matrix + self._rho_p * problem.differences.spectrum(self._blur.frequencies)
        self._inverse = (1 / matrix).astype(problem.f.dtype)
        self._trust = self._confidence / (self._confidence + self._rho_q)

    def iterate(self, count: int) -> Iterator[Step]:
        for left in reversed(range(count)):
            # Without relaxation, the last step leaves the duals feasible, as the gap needs.
            self._iterate(_RELAXATION if left else 1.0)
            yield Step(self.u)
        self.u = np.maximum(self._free, self.problem.lower_bound)

    def _iterate(self, relaxation: float) -> None:
        from ..._kernels import dual_steps

        problem, blur, real = self.problem, self._blur, self.u.dtype.type
        alpha = real(relaxation)
        blurred = blur.invert(self._spectrum * blur.transfer) if problem.blur else self._free.copy()
        gradient, voxels = problem.differences(self._free), self.u[0].size
        q, f, trust = self._q.ravel(), problem.f.ravel(), self._trust.ravel()
        dual_steps.data_step(q, blurred.ravel(), f, trust, real(self._rho_q), alpha)
        p, rows = self._p.reshape(-1, voxels), gradient.reshape(-1, voxels)
        radius = self.radius.ravel()
        dual_steps.penalty_step(p, rows, radius, self.squared, real(self._rho_p), alpha)
        force = problem.differences.adjoint(gradient)
        if self._s is not None:
            s, bound, rho = self._s.ravel(), real(problem.lower_bound), real(self._rho_s)
            dual_steps.bound_step(s, self._free.ravel(), force.ravel(), bound, rho, alpha)
        if problem.blur:
            pull = blur.adjoint_spectrum(blurred)
            pull += blur.transform(force)
        else:
            pull = blur.transform(force + blurred)
        move = pull * self._inverse
        if relaxation == 1:  # the half spectrum counts twice
            self._change = 2 * float((move * pull.conj()).real.sum()) / self.u[0].size
        else:
            move *= alpha
        self._spectrum -= move
        self._free = blur.invert(self._spectrum)

    def measure(self, magnitudes: bool = True) -> Measurement:
        """The gap is each term's own, plus an allowance for how far u still moves.

        A true duality gap would be infinite until Kᵀq + Dᵀp + s is exactly zero.
        """
        problem, u, radius = self.problem, self.u, self.radius.reshape(-1)
        misfit = (self._blur(u) if problem.blur else u) - problem.f
        pull = self._confidence * misfit
        gap = 0.5 * _total((pull - self._q) ** 2 / (self._confidence + 1e-30))
        gradient = problem.differences(u)
        squares = np.einsum("kc...,kc...->...", gradient, gradient)
        self._magnitudes = np.sqrt(squares)
        if self.squared:
            penalty = 0.5 * _total(radius * squares.reshape(-1))
            duals = np.einsum("kc...,kc...->...", self._p, self._p).reshape(-1)
            gap += 0.5 * _total(duals / (radius + 1e-30))
        else:
            penalty = _total(radius * self._magnitudes.reshape(-1))
        gradient *= self._p
        gap += penalty - _total(gradient) + _MOVES_LEFT * self._change
        if self._s is not None:
            gap -= _total(self._s * (u - problem.lower_bound))
        return Measurement(0.5 * _total(pull * misfit), penalty, gap)


def _total(values: Array) -> float:
    return float(values.sum(dtype=float))
